"""BGEN 1.1 to 1.3. Each allele after the first is counted in a column of its own, as its expected dosage."""

import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import comb
from typing import IO, Any, NamedTuple

import deflate
import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError, damaged, existing, reading
from bgsmtr_dask.readers.genotypes.fields import allele_copies, alt_variants, polyploid
from bgsmtr_dask.readers.genotypes.source import (
    MOST_PARTS,
    PART_VALUES,
    Block,
    Indices,
    Part,
    Source,
    Variant,
    Wanted,
    gathered,
    narrowed,
    place_of,
)
from bgsmtr_dask.readers.genotypes.variant_calls import decoded
from bgsmtr_dask.readers.text import LONGEST_LINE, find_encoding, lines
from bgsmtr_dask.store.schema import spans

_FORM = "BGEN"
_PLAIN, _ZLIB, _ZSTD = range(3)
_MISSING, _PLOIDY = 128, 63  # the bits of a subject's byte
_COUNTS = struct.Struct("<IHBB")  # subjects, alleles, and the least and greatest ploidy
_USUAL_KINDS = [bytes([phased, bits]) for phased in (0, 1) for bits in (8, 16)]
_SHORT, _LONG = struct.Struct("<H").unpack_from, struct.Struct("<I").unpack_from
_SHORT_VARIANT, _LARGEST_RECORD = 1 << 16, 1 << 30
_VALUES_IN_CACHE = 1 << 18


class _Site(NamedTuple):
    """What precedes a variant's probabilities, which take `size` bytes from `start`."""

    name: bytes
    chromosome: bytes
    position: int
    alleles: list[bytes]
    start: int
    size: int


class _Column(NamedTuple):
    """A wanted variant: the number of its allele among its site's, and the bytes of its probabilities."""

    variant: Variant
    allele: int
    alleles: int
    start: int
    size: int


def _number(file: IO[bytes], size: int) -> int:
    if len(data := file.read(size)) < size:
        raise ValueError("it ends too soon")
    return int.from_bytes(data, "little")


@dataclass(frozen=True)
class Bgen:
    """A file whose variants lie from the byte `first` to its end."""

    path: str
    subjects: int
    variants: int
    first: int
    layout: int
    compression: int

    def parts(self) -> list[Part]:
        """Each variant gives its own length, so the borders are found by stepping over the probabilities."""
        step = max(1 << max(PART_VALUES // self.subjects, 1).bit_length() - 1, -(-self.variants // MOST_PARTS))
        borders, end = [], os.path.getsize(self.path)
        with reading(self.path, _FORM), self._open() as file:
            at = self.first
            for index in range(self.variants):
                if index % step == 0:
                    borders.append(at)
                site = self._site(file, at)
                at = site.start + site.size
        if at != end:
            raise damaged(self.path, _FORM, f"it does not end after its {self.variants:,} variants")
        return [Part(*ends) for ends in pairwise([*borders, end])]

    def blocks(self, rows: Indices, wanted: Wanted, part: Part, resume: int | None = None) -> Iterator[Block]:
        kept = slice(None) if len(rows) == self.subjects else rows
        start, stop = resume or part.start or self.first, part.stop or os.path.getsize(self.path)
        with reading(self.path, _FORM), self._open() as file:
            for columns, following in gathered(self._sites(file, start, stop, wanted), len(rows)):
                dosages = np.empty((len(columns), len(rows)), np.float32)
                for strip in spans(len(columns), 1 + _VALUES_IN_CACHE // self.subjects):
                    records = [self._unpacked(file, column) for column in columns[strip]]
                    if not self._fill_common(records, columns[strip], kept, dosages[strip]):
                        pairs = zip(records, columns[strip], strict=True)
                        dosages[strip] = [self._dosages(record, column, kept) for record, column in pairs]
                yield Block(0, narrowed(dosages).T, [column.variant for column in columns], following)

    def _open(self) -> IO[bytes]:
        """Short variants are read many at a time, since every call to the system lets another thread cut in."""
        are_short = os.path.getsize(self.path) < _SHORT_VARIANT * self.variants
        return open(self.path, "rb", 16 * _SHORT_VARIANT if are_short else -1)

    def _sites(self, file: IO[bytes], at: int, stop: int, wanted: Wanted) -> Iterator[tuple[list[_Column], int]]:
        while at < stop:
            name, chromosome, position, alleles, start, size = self._site(file, at)
            variants = alt_variants(decoded(name), decoded(chromosome), position, list(map(decoded, alleles)))
            at, numbered = start + size, enumerate(variants, 1)
            yield [_Column(one, allele, len(alleles), start, size) for allele, one in numbered if wanted(one)], at

    def _site(self, file: IO[bytes], at: int, length: int = 128) -> _Site:
        """If it does not lie within `length` bytes, more are read."""
        file.seek(at)
        head = file.read(length)
        try:
            return self._parsed(head, at)
        except struct.error:
            if len(head) < length or length > LONGEST_LINE:
                raise ValueError(f"the variant at byte {at:,} has no end") from None
        return self._site(file, at, 16 * length)

    def _parsed(self, head: bytes, start: int) -> _Site:
        """Two IDs, the chromosome, the position and the alleles. Each word follows its length."""
        is_old, words = self.layout == 1, []
        if is_old and _LONG(head, 0)[0] != self.subjects:
            raise ValueError("a variant has another number of subjects than the header")
        at = 4 * is_old
        for _ in range(3):
            words.append(head[at + 2 : (at := at + 2 + _SHORT(head, at)[0])])
        position, count = _LONG(head, at)[0], 2 if is_old else _SHORT(head, at + 4)[0]
        at += 4 if is_old else 6
        for _ in range(count):
            words.append(head[at + 4 : (at := at + 4 + _LONG(head, at)[0])])
        if not count:
            raise ValueError("a variant has no alleles")
        size = _LONG(head, at)[0]
        size, at = (6 * self.subjects, at) if is_old and self.compression == _PLAIN else (size, at + 4)
        own_name, rsid, chromosome, *alleles = words
        return _Site(own_name if rsid in (b"", b".") else rsid, chromosome, position, alleles, start + at, size)

    def _unpacked(self, file: IO[bytes], column: _Column) -> Any:
        file.seek(column.start)
        data, alleles = file.read(column.size), column.alleles
        if self.compression == _PLAIN:
            return data
        size, packed = 6 * self.subjects, memoryview(data)
        if self.layout == 2:
            size, packed = int.from_bytes(data[:4], "little"), packed[4:]
        # More than 32 bits for each genotype of a diploid is damage, or a ploidy that is refused below.
        if size > min(_LARGEST_RECORD, 1000 + self.subjects * 64 * alleles * (alleles + 1)):
            raise ValueError(f"a variant claims {size:,} bytes")
        if self.compression == _ZSTD:
            import pyarrow as pa

            return pa.decompress(packed, size, "zstd", asbytes=True)
        if len(unpacked := deflate.zlib_decompress(packed, size)) != size:
            raise ValueError("a variant is shorter than it claims")
        return unpacked

    def _fill_common(self, records: list[Any], columns: list[_Column], kept: Any, out: NDArray[np.float32]) -> bool:
        """Several variants at once, if all are of one usual kind: two alleles, diploid subjects, and 8 or 16 bits."""
        n, at = self.subjects, _COUNTS.size + self.subjects
        start, kind = _COUNTS.pack(n, 2, 2, 2), bytes(records[0][at : at + 2])
        if self.layout == 1 or kind not in _USUAL_KINDS or any(column.alleles != 2 for column in columns):
            return False
        phased, bits = kind
        size, whole = at + 2 + n * bits // 4, (1 << bits) - 1
        if any(len(own) != size or own[at : at + 2] != kind or not own.startswith(start) for own in records):
            return False
        data = np.frombuffer(b"".join(records), np.uint8).reshape(len(records), -1)
        flags, pairs = data[:, _COUNTS.size : at], data[:, at + 2 :].view(f"<u{bits // 4}")
        if len(out.T) < n:
            flags, pairs = flags.take(kept, axis=1), pairs.take(kept, axis=1)
        first = pairs & whole
        others = first + (pairs >> bits)  # the first allele's copies, in steps of the probabilities
        if not phased:
            if others.max() > whole:
                return False
            others += first
        np.divide(2 * whole - others, np.float32(whole), out=out)
        if (flags != 2).any():
            out[flags >= _MISSING] = np.nan
            return bool((flags & _PLOIDY == 2).all())
        return True

    def _dosages(self, data: Any, column: _Column, kept: Any) -> NDArray[Any]:
        n, (variant, allele, alleles, *_) = self.subjects, column
        if self.layout == 1:
            probabilities = np.frombuffer(data, "<u2").reshape(n, 3)[kept].astype(np.float64)
            with np.errstate(invalid="ignore"):  # three zeros stand for a missing call
                return (probabilities @ allele_copies(1, 2) / probabilities.sum(axis=1)).round(6)
        if len(data) < _COUNTS.size + n + 2 or _COUNTS.unpack_from(data)[:2] != (n, alleles):
            raise ValueError(f"the probabilities of {variant.id} are not of its subjects and alleles")
        flags = np.frombuffer(data, np.uint8, n, _COUNTS.size)
        phased, bits = struct.unpack_from("BB", data, _COUNTS.size + n)
        packed = np.frombuffer(data, np.uint8, offset=_COUNTS.size + n + 2)
        if phased > 1 or not 1 <= bits <= 32:
            raise ValueError(f"{variant.id} has probabilities of no known kind")
        if (flags[kept] & _PLOIDY > 2).any():
            raise polyploid(place_of(self.path, variant))
        dosages = _any_dosages(packed, bits, flags & _PLOIDY, kept, bool(phased), allele, alleles)
        dosages[flags[kept] >= _MISSING] = np.nan
        if np.fmax.reduce(dosages) > 2:
            raise ValueError(f"a subject's probabilities at {variant.id} add up to more than 1")
        return dosages


def _any_dosages(
    packed: NDArray[np.uint8], bits: int, ploidies: NDArray[Any], kept: Any, phased: bool, allele: int, alleles: int
) -> NDArray[np.float32]:
    """The last probability of each genotype or haplotype is left out. A haploid allele counts twice, as in PLINK 2."""
    counts = _stored_counts(alleles, phased)[ploidies]
    if len(packed) != -(-int(counts.sum()) * bits // 8):
        raise ValueError("a variant has too few or too many probabilities")
    stored, whole = _integers(packed, bits), (1 << bits) - 1
    starts, ploidies = (np.cumsum(counts) - counts)[kept], ploidies[kept]
    dosages = np.full(len(starts), np.nan, np.float32)
    for ploidy in (1, 2):
        if not len(which := np.flatnonzero(ploidies == ploidy)):
            continue
        by_haplotype = phased or ploidy == 1
        copies = 2 / ploidy * (np.arange(alleles) == allele) if by_haplotype else allele_copies(allele, alleles)
        at, total = starts[which], np.zeros(len(which))
        for _ in range(ploidy if by_haplotype else 1):
            rest = np.full(len(which), float(whole))
            for weight in copies[:-1]:
                share, at = stored[at].astype(np.float64), at + 1
                rest -= share
                total += weight * share
            # Writers that round each probability by itself may pass 1 by a step or two.
            total += np.where(rest < -2, np.inf, copies[-1] * np.maximum(rest, 0))
        dosages[which] = np.where(np.isfinite(total), np.minimum(total / whole, 2), np.inf)
    return dosages


@cache
def _stored_counts(alleles: int, phased: bool) -> NDArray[np.int64]:
    """How many probabilities a subject of each ploidy has in the file."""
    counts = [
        ploidy * (alleles - 1) if phased else comb(ploidy + alleles - 1, ploidy) - 1 for ploidy in range(_PLOIDY + 1)
    ]
    return np.array([min(count, 8 * _LARGEST_RECORD) for count in counts])


def _integers(packed: NDArray[np.uint8], bits: int) -> NDArray[Any]:
    if bits in (8, 16, 32):
        return packed.view(f"<u{bits // 8}")
    first_bits = np.arange(8 * len(packed) // bits) * bits
    padded = np.concatenate([packed, np.zeros(8, np.uint8)])
    words = np.ndarray(len(packed) + 1, "<i8", padded, strides=(1,))  # one that starts at every byte
    return words[first_bits >> 3] >> (first_bits & 7) & (1 << bits) - 1


def _read_header(path: str) -> tuple[Bgen, list[str]]:
    """With the subjects' IDs, if the file holds them."""
    with reading(path, _FORM), open(path, "rb") as file:
        first, length, variants, subjects = (_number(file, 4) for _ in range(4))
        if file.read(4) not in (b"bgen", bytes(4)) or not 20 <= length <= first <= os.path.getsize(path) - 4:
            raise ValueError("it does not start as one does")
        file.seek(length)
        flags = _number(file, 4)
        layout, compression, names = flags >> 2 & 15, flags & 3, []
        if layout not in (1, 2) or compression > (_ZSTD if layout == 2 else _ZLIB):
            raise ValueError("it is not of version 1.1, 1.2 or 1.3")
        if flags >> 31:
            size, count = _number(file, 4), _number(file, 4)
            if count != subjects or not 8 + 2 * count <= size <= first - length:
                raise ValueError("its subjects' IDs do not fit its header")
            names = [decoded(file.read(_number(file, 2))) for _ in range(count)]
            if file.tell() > first + 4:
                raise ValueError("its subjects' IDs run into its variants")
    return Bgen(path, subjects, variants, first + 4, layout, compression), names


def _read_sample_file(path: str) -> tuple[list[str], list[str] | None]:
    """Oxford's .sample: names, then types, then a row for each subject. Its second version has one ID column."""
    rows = [cells for line in lines(path, find_encoding(path)) if (cells := line.split())]
    if len(rows) < 2 or rows[1][0] != "0":
        raise InputError(
            f"{path} is not a .sample file, which has a line of names and then one of types, as 0 0 0. Give the one "
            "that came with the genotypes."
        )
    if any(len(row) != len(rows[0]) for row in rows):
        raise damaged(path, "a .sample file", "its lines differ in length")
    first = [row[0] for row in rows[2:]]
    if len(rows[0]) > 1 and rows[1][1] == "0" and rows[0][1].lower() != "missing":
        return [row[1] for row in rows[2:]], first
    return first, None


def own_sample_file(path: str) -> str:
    return path.removesuffix(".bgen") + ".sample"


def open_bgen(path: str, sample: str | None = None) -> Source:
    """The IDs come from `sample`, else from the .sample of the file's own name, else from the file."""
    stream, inside = _read_header(path)
    description, sample = "BGEN, counting each variant's second allele", sample or own_sample_file(path)
    if inside and not os.path.exists(sample):
        return Source(path, description, (path,), inside, stream=stream)
    sample = existing(sample, f"{path} holds no subject IDs, so it needs a .sample file. Name it with --sample.")
    subjects, families = _read_sample_file(sample)
    named = set(subjects)
    if len(subjects) != stream.subjects or any(a != b and a in named for a, b in zip(inside, subjects, strict=False)):
        raise InputError(
            f"{sample} does not list the {stream.subjects:,} subjects of {path} in their order. Restore the file that "
            "came with it, and leave subjects out with --remove."
        )
    description += f", with the IDs of {os.path.basename(sample)}"
    return Source(path, description, (path, sample), subjects, families, stream=stream)
