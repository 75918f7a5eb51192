"""PLINK 1: .bed, .bim and .fam. The first allele of the .bim, A1, is counted."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError, damaged, existing, leading_bytes, reading
from bgsmtr_dask.readers.genotypes.source import Indices, Source, Variant, plain_chromosome
from bgsmtr_dask.readers.text import find_encoding, lines

_FORM = "a PLINK 1 .bed file"


@dataclass(frozen=True)
class Bed:
    path: str
    subjects: int
    variants: int

    def read(self, rows: Indices, columns: Indices) -> NDArray[Any]:
        from bed_reader import open_bed

        with reading(self.path, _FORM), open_bed(Path(self.path), self.subjects, self.variants, num_threads=1) as bed:
            calls = bed.read(np.s_[rows, columns], dtype="int8")
        calls |= calls >> 7  # turns the library's -127 for a missing call into -1
        return calls


def fields(path: str, count: int) -> Iterator[list[str]]:
    """The rows of a PLINK text file without a header, which has `count` columns."""
    for number, line in enumerate(lines(path, find_encoding(path)), 1):
        cells = line.split()
        if cells and len(cells) != count:
            cells = [cell.strip() for cell in line.split("\t")]
            if len(cells) != count:
                raise damaged(path, "as PLINK writes it", f"line {number} does not have {count} fields")
        if cells:
            yield cells


def plink_variant(path: str, name: str, chromosome: str, position: str, other: str, effect: str) -> Variant:
    if not position.removeprefix("-").isdecimal() or len(position) > 18:
        raise damaged(path, "as PLINK writes it", f"the position of {name} is {position!r}")
    unknown = ("0", ".")
    other, effect = "" if other in unknown else other, "" if effect in unknown else effect
    return Variant(name, plain_chromosome(chromosome), int(position), other, effect)


def read_bim(path: str) -> list[Variant]:
    return [plink_variant(path, row[1], row[0], row[3], row[5], row[4]) for row in fields(path, 6)]


def read_fam(path: str) -> tuple[list[str], list[str]]:
    """The IIDs and the FIDs."""
    ids, families = [], []
    for row in fields(path, 6):
        families.append(row[0])
        ids.append(row[1])
    return ids, families


def open_plink1(prefix: str) -> Source:
    role = "PLINK 1 genotypes are three files of one name: .bed, .bim and .fam."
    bed, bim, fam = (existing(prefix + ending, role) for ending in (".bed", ".bim", ".fam"))
    magic = leading_bytes(bed, 3)
    if magic == b"\x6c\x1b\x00":
        raise InputError(f"{bed} is in PLINK's old subject-major order. Rewrite it with plink --make-bed.")
    if magic != b"\x6c\x1b\x01":
        raise damaged(bed, _FORM, "it does not start as one does")
    (subjects, families), variants = read_fam(fam), read_bim(bim)
    width = -(-len(subjects) // 4)
    size, expected = os.path.getsize(bed), 3 + width * len(variants)
    if size != expected:
        raise InputError(
            f"{bed} has {size:,} bytes, but {len(subjects):,} subjects in the .fam and {len(variants):,} variants in "
            f"the .bim take {expected:,}. One of the three is truncated, or is from another set. Copy them again."
        )
    # A .fam that lost a line or two may still fit the size. The calls of those subjects are then in the padding.
    if len(subjects) % 4 and variants:
        last = np.memmap(bed, np.uint8, "r", 3)[width - 1 :: width][:2000] >> 2 * (len(subjects) % 4)
        if len(np.unique(last)) > 1:
            raise InputError(
                f"{bed} holds calls for more subjects than the {len(subjects):,} in {fam}. A line of the .fam is "
                "lost, so IDs may be shifted. Restore it, and leave subjects out with --remove."
            )
    matrix = Bed(bed, len(subjects), len(variants))
    return Source(bed, "PLINK 1, counting A1", (bed, bim, fam), subjects, families, matrix, variants)
