"""PLINK 1: .bed, .bim and .fam. The first allele of the .bim, A1, is counted."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError, damaged, existing, leading_bytes, reading
from bgsmtr_dask.readers.genotypes.source import Indices, Source, Variant, Variants, plain_chromosome
from bgsmtr_dask.readers.text import find_encoding, lines
from bgsmtr_dask.store.cohort import MISSING_CALL
from bgsmtr_dask.store.schema import spans

_FORM, _TEXT_FORM = "a PLINK 1 .bed file", "as PLINK writes it"
_MAGIC = b"\x6c\x1b\x01"
# A byte has four subjects' codes, from its low bits up. This table has their four calls as one number.
_CALLS = np.array([2, MISSING_CALL, 1, 0], np.int8)[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3].view(np.uint32)
_BYTES_IN_CACHE, _MOST_MAPPED, _LINES = 1 << 16, 1 << 24, 1 << 12

_BIM = ("CHROM", "ID", "CM", "POS", "ALT", "REF")
_FAM = ("FID", "IID", "PAT", "MAT", "SEX", "PHENO")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_PLAIN_POSITIONS = re.compile(r"\d{1,15}(?:\t\d{1,15})*+", re.ASCII)
_NO_ALLELE = ("0", ".")


def set_bits(rows: NDArray[Any]) -> NDArray[np.int64]:
    return np.bitwise_count(rows).sum(axis=1, dtype=np.uint32).astype(np.int64)


@dataclass(frozen=True)
class Bed:
    path: str
    subjects: int

    def read(self, rows: Indices, columns: Indices) -> NDArray[Any]:
        # Only the bytes that hold one of these subjects are decoded.
        used, byte = np.unique(rows // 4, return_inverse=True)
        low, high, places = int(used[0]), int(used[-1]) + 1, 4 * byte + rows % 4
        fours = np.empty((len(columns), len(used)), np.uint32)
        for at, packed in self._packed(columns, low, high):
            own = packed if len(used) == high - low else packed.take(used - low, axis=1, mode="wrap")
            _CALLS.take(own, out=fours[at], mode="wrap")
        calls, is_run = fours.view(np.int8), (np.diff(places) == 1).all()
        return (calls[:, places[0] : places[-1] + 1] if is_run else calls.take(places, axis=1, mode="wrap")).T

    def count(self, rows: Indices, columns: Indices) -> NDArray[np.int64]:
        """How many of these subjects have 0, 1 and 2 copies at each variant, from the codes as they are packed."""
        width, counts = -(-self.subjects // 4), np.empty((3, len(columns)), np.int64)
        bits = np.zeros(64 * -(-width // 8), bool)
        bits[2 * rows] = True
        mask = np.packbits(bits, bitorder="little").view("<u8")
        for at, packed in self._packed(columns, 0, width, 4 * _BYTES_IN_CACHE):
            words = np.empty((len(packed), len(mask)), "<u8")
            words.view(np.uint8)[:, :width] = packed
            first, second = words & mask, words >> 1 & mask
            zeros, ones_or_zeros = set_bits(first & second), set_bits(second)
            counts[:, at] = zeros, ones_or_zeros - zeros, len(rows) - set_bits(first) - ones_or_zeros + zeros
        return counts

    def _packed(
        self, columns: Indices, low: int, high: int, size: int = _BYTES_IN_CACHE
    ) -> Iterator[tuple[slice, NDArray[np.uint8]]]:
        """Bytes `low` to `high` of a few variants at a time, with their places among `columns`."""
        width, start = -(-self.subjects // 4), 0
        while start < len(columns):
            first = int(columns[start])
            stop = int(np.searchsorted(columns, first + _MOST_MAPPED // width, "right"))
            shape = int(columns[stop - 1]) + 1 - first, width
            with reading(self.path, _FORM):
                mapped = np.asarray(np.memmap(self.path, np.uint8, "r", len(_MAGIC) + first * width, shape))
            for span in spans(stop - start, 1 + size // (high - low)):
                at = slice(start + span.start, start + span.stop)
                yield at, mapped[span if len(mapped) == stop - start else columns[at] - first, low:high]
            start = stop


def _columns(path: str, layouts: Sequence[Sequence[str]]) -> Iterator[dict[str, Sequence[str]]]:
    """A .bim or .fam by column, some lines at a time. The first line settles which of the `layouts` it has.

    As for PLINK, a line that starts with # is a comment or a header, and further columns are ignored.
    """
    source, names, number = lines(path, find_encoding(path)), list[str](), 0
    headers = tuple(f"#{name}" for name in layouts[0][:2] if name != "ID")
    while batch := list(islice(source, _LINES)):
        rows = list(map(str.split, batch))
        if set(map(len, rows)) != {len(names)} or "#" in "".join(batch):
            rows = []
            for place, line in enumerate(batch, number + 1):
                if not (cells := line.split()) or cells[0].startswith("#"):
                    names = names or (line.strip()[1:].split() if cells and cells[0] in headers else [])
                    continue
                names = names or list(next((own for own in layouts if len(cells) >= len(own)), layouts[0]))
                rows.append(_fields(path, place, line, names))
        number += len(batch)
        if rows:
            yield dict(zip(names, zip(*rows, strict=True), strict=True))


def _fields(path: str, number: int, line: str, names: list[str]) -> list[str]:
    cells, count = line.split(), len(names)
    if len(cells) != count and len(tabbed := [cell.strip() for cell in line.split("\t")]) == count:
        return [*tabbed[:-1], tabbed[-1].partition(" ")[0]]  # a field has spaces, or is empty
    # In a longer line of a .bim, a position where an allele should be shows that the fields have slipped along.
    alleles = [cell for name, cell in zip(names, cells, strict=False) if name in ("ALT", "REF")]
    if len(cells) < count or (len(cells) > count and any(re.fullmatch(r"\d\d+", allele) for allele in alleles)):
        raise damaged(path, _TEXT_FORM, f"line {number} has {len(cells)} fields, and not {count}: {', '.join(names)}")
    return cells[:count]


def _position(path: str, name: str, text: str) -> int:
    """R and spreadsheets write 100000 as 1e+05, or as 100000.0."""
    if not (_NUMBER.fullmatch(text) and abs(float(text)) < 1e15):
        raise damaged(path, _TEXT_FORM, f"the position of {name} is {text[:40]!r}")
    return int(float(text))


def plink_variant(path: str, name: str, chromosome: str, position: str, other: str, effect: str) -> Variant:
    other, effect = "" if other in _NO_ALLELE else other, "" if effect in _NO_ALLELE else effect
    return Variant(name, plain_chromosome(chromosome), _position(path, name, position), other, effect)


def _named(path: str, columns: dict[str, Sequence[str]], *names: str) -> list[Sequence[str]]:
    if lacking := [name for name in names if name not in columns]:
        raise damaged(path, _TEXT_FORM, f"its header has no {lacking[0]}")
    return [columns[name] for name in names]


def read_bim(path: str) -> Variants:
    parts = [Variants.of([])]
    for columns in _columns(path, (_BIM, [name for name in _BIM if name != "CM"])):
        ids, chromosomes, texts, *alleles = _named(path, columns, "ID", "CHROM", "POS", "REF", "ALT")
        if _PLAIN_POSITIONS.fullmatch("\t".join(texts)):
            positions = list(map(int, texts))
        else:
            positions = [_position(path, name, text) for name, text in zip(ids, texts, strict=True)]
        other, effect = (np.array(["" if text in _NO_ALLELE else text for text in own], object) for own in alleles)
        labels = np.array(ids, object), np.array(list(map(plain_chromosome, chromosomes)), object)
        parts.append(Variants(*labels, np.array(positions, np.int64), other, effect, np.full(len(ids), np.nan)))
    return Variants.joined(parts)


def read_fam(path: str) -> tuple[list[str], list[str]]:
    """The IIDs and the FIDs."""
    ids: list[str] = []
    families: list[str] = []
    for columns in _columns(path, (_FAM,)):
        ids += (own := _named(path, columns, "IID")[0])
        families += columns.get("FID", ["0"] * len(own))
    return ids, families


def open_plink1(prefix: str) -> Source:
    role = "PLINK 1 genotypes are three files of one name: .bed, .bim and .fam."
    bed, bim, fam = (existing(prefix + ending, role) for ending in (".bed", ".bim", ".fam"))
    magic = leading_bytes(bed, 3)
    if magic == b"\x6c\x1b\x00":
        raise InputError(f"{bed} is in PLINK's old subject-major order. Rewrite it with plink --make-bed.")
    if magic != _MAGIC:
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
    if len(subjects) % 4 and len(variants):
        shape = min(len(variants), 2000), width
        if len(np.unique(np.memmap(bed, np.uint8, "r", 3, shape)[:, -1] >> 2 * (len(subjects) % 4))) > 1:
            raise InputError(
                f"{bed} holds calls for more subjects than the {len(subjects):,} in {fam}. A line of the .fam is "
                "lost, so IDs may be shifted. Restore it, and leave subjects out with --remove."
            )
    matrix = Bed(bed, len(subjects))
    return Source(bed, "PLINK 1, counting A1", (bed, bim, fam), subjects, families, matrix, variants)
