"""BGEN. Each allele after the first is counted in a column of its own, as its expected dosage."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.errors import import_extra
from bgsmtr_dask.readers.files import InputError, damaged, existing, reading
from bgsmtr_dask.readers.genotypes.source import Block, Indices, Source, Variant, Wanted, blocks_of_variants, checked
from bgsmtr_dask.readers.genotypes.vcf import alt_variants
from bgsmtr_dask.readers.text import find_encoding, lines

_FORM = "BGEN"


def _open(path: str) -> Any:
    bgen = import_extra("bgen", "bgen", f"Reading {path}")
    with reading(path, _FORM):
        return bgen.BgenReader(path, delay_parsing=True)


def _copies(allele: int, alleles: int, ploidy: int, phased: bool) -> NDArray[np.float64]:
    """The dosage that each of a subject's probabilities stands for. A haploid allele counts twice, as in PLINK 2."""
    single = np.arange(alleles) == allele
    if ploidy == 1 or phased:
        return np.tile(single, ploidy) * (2 / ploidy)
    # The format orders diploid genotypes as 00, 01, 11, 02, 12, 22, …
    return np.array([1.0 * single[low] + single[high] for high in range(alleles) for low in range(high + 1)])


@dataclass(frozen=True)
class Bgen:
    path: str

    def blocks(self, rows: Indices, wanted: Wanted) -> Iterator[Block]:
        return blocks_of_variants(self._columns(rows, wanted), len(rows))

    def _columns(self, rows: Indices, wanted: Wanted) -> Iterator[tuple[Variant, NDArray[Any]]]:
        with _open(self.path) as file, reading(self.path, _FORM):
            sites, end = 0, 0
            for record in file:
                sites, end = sites + 1, record.next_variant_offset
                name = record.rsid if record.rsid not in ("", ".") else record.varid
                for allele, variant in enumerate(alt_variants(name, record.chrom, record.pos, record.alleles), 1):
                    if wanted(variant):
                        yield variant, self._dosages(record, rows, allele, variant)
            if sites != file.header.nvariants or (sites and end != os.path.getsize(self.path)):
                raise damaged(self.path, _FORM, f"it does not end after its {file.header.nvariants:,} variants")

    def _dosages(self, record: Any, rows: Indices, allele: int, variant: Variant) -> NDArray[Any]:
        place = f"{self.path}, variant {variant.id}"
        probabilities, ploidies = record.probabilities[rows], np.asarray(record.ploidy)[rows]
        if ploidies.max() > 2:
            raise InputError(f"{place} has a call with more than two alleles. Only haploid and diploid calls are read.")
        dosages = np.full(len(rows), np.nan)
        for ploidy in (1, 2):
            if (which := ploidies == ploidy).any():
                copies = _copies(allele, len(record.alleles), ploidy, record.is_phased)
                dosages[which] = probabilities[which, : len(copies)] @ copies
        # Probabilities come in single precision, which would leave a call a hair from whole.
        return checked(dosages.round(6), lambda _: place)


def _read_sample_file(path: str) -> tuple[list[str], list[str] | None]:
    """Oxford's .sample: names, then types, then a row for each subject. Its second version has one ID column."""
    rows = [cells for line in lines(path, find_encoding(path)) if (cells := line.split())]
    if len(rows) < 2 or any(len(row) != len(rows[0]) for row in rows):
        raise damaged(path, "a .sample file", "its lines differ in length")
    first = [row[0] for row in rows[2:]]
    if len(rows[0]) > 1 and rows[1][1] == "0" and rows[0][1].lower() != "missing":
        return [row[1] for row in rows[2:]], first
    return first, None


def open_bgen(path: str) -> Source:
    with _open(path) as file, reading(path, _FORM):
        count = file.header.nsamples
        inside = list(file.samples) if file.header.has_sample_ids else []
    description, sample = "BGEN, counting each variant's second allele", path.removesuffix(".bgen") + ".sample"
    if inside and not os.path.exists(sample):
        return Source(path, description, (path,), inside, stream=Bgen(path))
    subjects, families = _read_sample_file(existing(sample, f"{path} holds no subject IDs, so it needs that file."))
    named = set(subjects)
    if len(subjects) != count or any(a != b and a in named for a, b in zip(inside, subjects, strict=False)):
        raise InputError(
            f"{sample} does not list the {count:,} subjects of {path} in their order. Restore the file that came "
            "with it, and leave subjects out with --remove."
        )
    return Source(path, description, (path, sample), subjects, families, stream=Bgen(path))
