"""PLINK 2: .pgen, .pvar and .psam. Each ALT allele is counted in a column of its own."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.errors import import_extra
from bgsmtr_dask.readers.files import damaged, existing, leading_bytes, reading
from bgsmtr_dask.readers.genotypes.fields import SCORE_KEYS, score_in_words, score_of, scores_in
from bgsmtr_dask.readers.genotypes.plink1 import plink_variant, read_bim, read_fam
from bgsmtr_dask.readers.genotypes.source import Indices, Source, Variant, narrowed
from bgsmtr_dask.readers.text import find_encoding, lines
from bgsmtr_dask.store.cohort import MISSING_CALL

_FORM = "a PLINK 2 .pgen file that fits its .pvar and .psam"
_MISSING = -9
_OVERRUN = 64  # where a damaged record has bits set beyond its last subject, pgenlib writes beyond the last too


@dataclass(frozen=True)
class Pgen:
    """`first_columns` has each site's first column, and then the number of columns."""

    path: str
    subjects: int
    first_columns: Indices
    may_have_dosages: bool

    def read(self, rows: Indices, columns: Indices) -> NDArray[Any]:
        pgenlib = import_extra("pgenlib", "pgen", f"Reading {self.path}")
        count = len(self.first_columns) - 1
        sites = np.searchsorted(self.first_columns, columns, side="right") - 1
        offsets = (self.first_columns + np.arange(count + 1)).astype(np.uintp)
        subset, order = np.unique(rows, return_inverse=True)
        kind = np.float32 if self.may_have_dosages else np.int8
        room: NDArray[Any] = np.empty(len(columns) * len(subset) + _OVERRUN, kind)
        values = room[:-_OVERRUN].reshape(len(columns), len(subset))
        with (
            reading(self.path, _FORM),
            pgenlib.PgenReader(
                os.fsencode(self.path),
                raw_sample_ct=self.subjects,
                variant_ct=count,
                sample_subset=subset.astype(np.uint32) if len(subset) < self.subjects else None,
                allele_idx_offsets=offsets if self.first_columns[-1] > count else None,
            ) as file,
        ):
            read = file.read_dosages if self.may_have_dosages else file.read
            for vector, site, allele in zip(values, sites, columns - self.first_columns[sites] + 1, strict=True):
                read(site, vector, allele)
        if values.min() < 0:
            values[values == _MISSING] = np.nan if self.may_have_dosages else MISSING_CALL
        if values.dtype.kind == "f" and (values > 2).any():
            raise damaged(self.path, _FORM, "it has a dosage above 2")
        values = narrowed(values)
        return (values if (np.diff(rows) > 0).all() else values.take(order, axis=1)).T


def _may_have_dosages(path: str) -> bool:
    """The third byte gives the kind of file. Where records vary, the twelfth tells if their types have room for any."""
    start = leading_bytes(path, 12).ljust(12, b"\0")
    return not (start[2] in (1, 2) or (start[2] == 0x10 and start[11] & 15 < 4))


def _records(path: str, *first_names: str) -> Iterator[dict[str, str]]:
    """The rows of a .pvar or .psam, by column name. One without a header, a .bim or .fam in fact, has none."""
    names: list[str] = []
    for number, line in enumerate(lines(path, find_encoding(path)), 1):
        if not names and line.startswith(first_names):
            names = line[1:].split()
        elif line.strip() and not line.startswith("#"):
            if not names:
                return
            cells = line.rstrip("\n").split("\t") if "\t" in line else line.split()
            if len(cells) < len(names):
                raise damaged(path, "as PLINK writes it", f"line {number} does not have {len(names)} fields")
            yield dict(zip(names, cells, strict=False))


def _companion(prefix: str, *endings: str) -> str:
    present = [prefix + ending for ending in endings if os.path.exists(prefix + ending)]
    role = "PLINK 2 genotypes are three files of one name: .pgen, .pvar and .psam."
    return existing((present or [prefix + endings[0]])[0], role)


def open_plink2(prefix: str) -> Source:
    pgen, pvar = _companion(prefix, ".pgen"), _companion(prefix, ".pvar", ".pvar.zst", ".bim")
    psam = _companion(prefix, ".psam", ".fam")
    with reading(psam, "a .psam file"):
        people = [(row["IID"], row.get("FID", "0")) for row in _records(psam, "#FID", "#IID")]
    subjects, families = ([pair[0] for pair in people], [pair[1] for pair in people]) if people else read_fam(psam)
    variants: list[Variant] = []
    first_columns, keys = [0], list[str]()
    with reading(pvar, "a .pvar file"):
        for row in _records(pvar, "#CHROM"):
            site = pvar, row["ID"], row["CHROM"], row["POS"], row["REF"]
            own = [plink_variant(*site, alt) for alt in row["ALT"].split(",")]
            if "INFO" in row and (scores := scores_in(row["INFO"])):
                own = [variant._replace(score=score_of(scores, alt)) for alt, variant in enumerate(own)]
                keys = keys or [key for key in SCORE_KEYS if f";{key}=" in ";" + row["INFO"]]
            variants += own
            first_columns.append(len(variants))
    if not variants:
        variants = list(read_bim(pvar))
        first_columns = list(range(len(variants) + 1))
    matrix = Pgen(pgen, len(subjects), np.array(first_columns), _may_have_dosages(pgen))
    if subjects and variants:  # finds a truncated file at once
        matrix.read(np.array([0]), np.array([len(variants) - 1]))
    description = f"PLINK 2, counting ALT{score_in_words(keys)}"
    return Source(pgen, description, (pgen, pvar, psam), subjects, families, matrix, variants)
