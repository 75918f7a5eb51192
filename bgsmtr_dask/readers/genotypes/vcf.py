"""VCF and BCF, through htslib. Each ALT allele is counted in a column of its own."""

import os
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.errors import import_extra
from bgsmtr_dask.readers.files import InputError, damaged, leading_bytes, reading
from bgsmtr_dask.readers.genotypes.source import (
    Block,
    Indices,
    Source,
    Variant,
    Wanted,
    as_dosages,
    blocks_of_variants,
    checked,
    plain_chromosome,
)
from bgsmtr_dask.store.cohort import MISSING_CALL

_FORM = "VCF or BCF"
_PADDING = -2  # stands for the second allele of a haploid call
_BGZF_START, _BGZF_END = b"\x1f\x8b\x08\x04", b"\x1b\x00\x03" + bytes(9)


def alt_values(
    origin: str, variant: Variant, allele: int, alleles: NDArray[Any] | None, doses: NDArray[Any] | None
) -> NDArray[Any]:
    """One ALT allele's column, from a site's GT (ploidy, subjects) and that allele's DS; either may be None.

    As in PLINK 2, a haploid call or dosage counts twice, and GT stands in where DS is missing. Half a call is missing.
    """
    place = f"{origin}, variant {variant.id} at {variant.chromosome}:{variant.position}"
    if alleles is None:
        if doses is None:
            raise InputError(f"{place} has neither GT nor DS. Give a file with calls or dosages, or check --vcf-field.")
        if variant.chromosome in ("X", "Y", "MT"):
            raise InputError(f"{place} has DS without GT, so it is unclear which dosages are haploid. Add GT.")
        return checked(doses, lambda _: place)
    if len(alleles) > 2 and (alleles[2:] != _PADDING).any():
        raise InputError(f"{place} has a call with more than two alleles. Only haploid and diploid calls are read.")
    first, second = alleles[0], alleles[1] if len(alleles) > 1 else np.full_like(alleles[0], _PADDING)
    haploid = second == _PADDING
    if haploid.any():
        second = np.where(haploid, first, second)
    calls = (first == allele).view(np.int8) + (second == allele).view(np.int8)
    calls[(first | second) < 0] = MISSING_CALL
    if doses is None:
        return calls
    # A lone "." says nothing of ploidy, and a dosage above 1 is on the diploid scale already.
    halved = haploid & (first >= 0)
    if not (doses[halved] > 1).any():
        doses = np.where(halved & (doses >= 0), 2 * doses, doses)
    return checked(np.where(np.isnan(doses), as_dosages(calls), doses), lambda _: place)


def alt_variants(name: str | None, chromosome: str, position: int, alleles: list[str]) -> list[Variant]:
    """A site's variants: one for each allele but the first. A site with no such allele gets one that never varies."""
    return [
        Variant(name or ".", plain_chromosome(chromosome), position, alleles[0], alt) for alt in alleles[1:] or [""]
    ]


def _open(path: str) -> Any:
    cyvcf2 = import_extra("cyvcf2", "vcf", f"Reading {path}")
    with reading(path, _FORM):
        return cyvcf2.VCF(path)


@dataclass(frozen=True)
class Vcf:
    path: str
    dosages: bool

    def blocks(self, rows: Indices, wanted: Wanted) -> Iterator[Block]:
        return blocks_of_variants(self._columns(rows, wanted), len(rows))

    def _columns(self, rows: Indices, wanted: Wanted) -> Iterator[tuple[Variant, NDArray[Any]]]:
        with closing(_open(self.path)) as file, reading(self.path, _FORM):
            kept = slice(None) if len(rows) == len(file.samples) else rows
            for number, record in enumerate(file, 1):
                # First of all: htslib lets a short line by, and asking for its alleles then ends the process.
                if not (fields := record.FORMAT):
                    raise damaged(self.path, _FORM, f"record {number:,} has no genotypes")
                variants = alt_variants(record.ID, record.CHROM, record.POS, [record.REF, *record.ALT])
                picked = [allele for allele, variant in enumerate(variants, 1) if wanted(variant)]
                if not picked:
                    continue
                alleles = record.genotype.array()[kept].T[:-1].copy() if "GT" in fields else None
                doses = record.format("DS")[kept] if self.dosages and "DS" in fields else None
                if alleles is not None and alleles.max() > len(record.ALT):
                    raise damaged(self.path, _FORM, f"a call at {variants[0].site} names an allele that is not there")
                if doses is not None and doses.shape[1] != len(variants) and not np.isnan(doses).all():
                    raise damaged(self.path, _FORM, f"DS at {variants[0].site} lacks one value for each ALT allele")
                for allele in picked:
                    dose = None if doses is None else doses[:, min(allele, doses.shape[1]) - 1]
                    yield variants[allele - 1], alt_values(self.path, variants[allele - 1], allele, alleles, dose)


def _check_end(path: str) -> None:
    """htslib would read a file that was cut at the end of a block, or inside its last call, as if it were whole."""
    start = leading_bytes(path, 16)
    with open(path, "rb") as file:
        file.seek(max(0, os.path.getsize(path) - 64))
        end = file.read()
    if start.startswith(_BGZF_START) and start[12:14] == b"BC" and not end.endswith(_BGZF_END):
        raise damaged(path, _FORM, "it lacks bgzip's end-of-file mark")
    if start.startswith(b"##") and not re.search(rb"(\n|\t[\d.][/|][\d.])$", end):
        raise damaged(path, _FORM, "its last line has no end")


def field_in_use(origin: str, has_dosages: bool, vcf_field: str | None) -> tuple[bool, str]:
    """Whether to read DS, and that in words."""
    if vcf_field == "DS" and not has_dosages:
        raise InputError(f"{origin} has no DS field of numbers. Leave --vcf-field out to read its calls.")
    dosages = has_dosages and vcf_field != "GT"
    return dosages, f"{'dosages (DS)' if dosages else 'calls (GT)'}, counting ALT"


def open_vcf(path: str, vcf_field: str | None) -> Source:
    _check_end(path)
    with closing(_open(path)) as file, reading(path, _FORM):
        subjects = list(file.samples)
        has_dosages = re.search(r"^##FORMAT=<ID=DS,.*Type=Float", file.raw_header, re.MULTILINE) is not None
    dosages, words = field_in_use(path, has_dosages, vcf_field)
    return Source(path, f"VCF {words}", (path,), subjects, stream=Vcf(path, dosages))
