"""The records of a BCF, the binary form of a VCF."""

import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.genotypes.content import END, Cursor
from bgsmtr_dask.readers.genotypes.fields import PADDING, SCORE_KEYS, alt_variants, site_columns
from bgsmtr_dask.readers.genotypes.source import Column, Indices, Variant, Wanted
from bgsmtr_dask.readers.genotypes.variant_calls import Header, Records, decoded
from bgsmtr_dask.readers.text import LONGEST_LINE

MAGIC = b"BCF\x02"
# The lengths of a record's two halves, contig, position, INFO fields, alleles; and subjects below FORMAT fields.
_FIXED = struct.Struct("<IIii8xHHI")
_SUBJECTS_AT = _FIXED.size - 4
_TYPES = {code: np.dtype(name) for code, name in {0: "u1", 1: "<i1", 2: "<i2", 3: "<i4", 5: "<f4", 7: "u1"}.items()}
_LONG = 15  # in place of a length, which then follows
_BYTES_A_SUBJECT = 4096


def read_header(path: str, cursor: Cursor) -> Header:
    """From the start of the file."""
    size = int.from_bytes(cursor.read(9)[5:], "little")
    if size > 4 * LONGEST_LINE or len(text := cursor.read(size)) < size:
        raise ValueError("its header is shorter than it claims")
    return Header.of(path, decoded(text).rstrip("\0\n").split("\n"))


def numbered(header: Header, *kinds: str) -> dict[int, str]:
    """Records name contigs, and fields of all other kinds, by their numbers in these two lists."""
    numbers, following = ({}, 0) if "contig" in kinds else ({"PASS": 0}, 1)
    for kind, properties in header.declared:
        if kind in kinds and properties["ID"] not in numbers:
            number = numbers[properties["ID"]] = int(properties.get("IDX", following))
            following = max(following, number + 1)
    return {number: name for name, number in numbers.items()}


class _Vector(NamedTuple):
    """Where some typed values lie in a record. In a FORMAT field there are `length` for each subject."""

    start: int
    stop: int
    length: int
    type: np.dtype[Any]


def _vector(data: bytes, at: int, times: int = 1) -> _Vector:
    length, code = divmod(data[at], 16)
    at += 1
    if length == _LONG:
        length, at = _integer(data, at)
    if code not in _TYPES or length < 0:
        raise ValueError("a record has a value of no known type")
    return _Vector(at, at + length * times * _TYPES[code].itemsize, length, _TYPES[code])


def _integer(data: bytes, at: int) -> tuple[int, int]:
    if not 0x11 <= data[at] <= 0x13:
        raise ValueError("a record lacks a number where one belongs")
    stop = at + 1 + _TYPES[data[at] & 15].itemsize
    return int.from_bytes(data[at + 1 : stop], "little", signed=True), stop


def _alleles(codes: NDArray[Any]) -> NDArray[Any]:
    """Each allele is stored as twice one more than its number, plus its phase."""
    alleles = (codes >> 1) - 1
    if codes.min() < 0:
        alleles[codes < 0] = -1
        alleles[codes == np.iinfo(codes.dtype).min + 1] = PADDING
    return alleles


@dataclass(frozen=True)
class Bcf(Records):
    contigs: dict[int, str]
    keys: dict[int, str]

    bytes_a_call = 2

    def border(self, position: int) -> int:
        """Nothing marks a record's start, but it states the number of subjects, and its lengths must all agree."""
        mark = self.subjects.to_bytes(3, "little")
        with closing(self.content.pieces(position)) as pieces:
            for (start, piece), (_, following) in pairwise(chain(pieces, [(END, b"")])):
                window, at = bytes(piece) + following[: _FIXED.size - 1], _SUBJECTS_AT - 1
                while 0 < (at := window.find(mark, at + 1)) <= len(window) - 4:
                    with suppress(ValueError, IndexError, struct.error):
                        self._fixed(window[at - _SUBJECTS_AT : at + 4])
                        with closing(Cursor(self.content, start + at - _SUBJECTS_AT)) as cursor:
                            self._record(cursor)
                        return start + at - _SUBJECTS_AT
        return END

    def sites(self, cursor: Cursor, rows: Indices, wanted: Wanted) -> Iterator[list[Column]]:
        kept = slice(None) if len(rows) == self.subjects else rows
        while True:
            try:
                variants, data, vectors = self._record(cursor)
            except (IndexError, struct.error) as error:
                raise ValueError("a record is shorter than it claims") from error
            if not (picked := [index for index, variant in enumerate(variants) if wanted(variant)]):
                yield []
                continue
            field = next((field for field in self.fields if field in vectors), None)
            codes = self._values(data, vectors["GT"], "i", kept) if "GT" in vectors else None
            numbers = self._values(data, vectors[field], "f", kept) if field else None
            if numbers is not None:  # BCF's own marks are NaN of a kind that arithmetic complains of
                numbers[np.isnan(numbers)] = np.nan
            alleles, field = None if codes is None else _alleles(codes), field or next(iter(self.fields), None)
            yield site_columns(self.content.path, variants, picked, alleles, field, numbers)

    def _values(self, data: bytes, vector: _Vector, kind: str, kept: Any) -> NDArray[Any]:
        if vector.type.kind != kind:
            raise ValueError("a record has calls or dosages of the wrong type")
        values = np.frombuffer(data, vector.type, self.subjects * vector.length, vector.start)
        return values.reshape(self.subjects, -1)[kept].T.copy()

    def _fixed(self, data: bytes) -> tuple[int, ...]:
        shared, own, contig, position, infos, alleles, counts = _FIXED.unpack(data)
        formats, subjects = divmod(counts, 1 << 24)
        if subjects != self.subjects or contig not in self.contigs or not alleles or position < -1:
            raise ValueError("a record does not fit the header")
        if not _FIXED.size - 8 < shared < LONGEST_LINE or own > LONGEST_LINE + _BYTES_A_SUBJECT * subjects:
            raise ValueError("a record has an impossible length")
        return shared - (_FIXED.size - 8), own, contig, position + 1, infos, alleles, formats

    def _record(self, cursor: Cursor) -> tuple[list[Variant], bytes, dict[str, _Vector]]:
        """A record's variants, its bytes, and where its FORMAT fields lie in those."""
        shared, own, contig, position, infos, alleles, formats = self._fixed(cursor.read(_FIXED.size))
        data, at, words = cursor.read(shared + own), 0, []
        for _ in range(1 + alleles):
            start, at, *_ = _vector(data, at)
            words.append(decoded(data[start:at]).rstrip("\0"))
        at, scores = _vector(data, at).stop, {}
        for _ in range(infos):
            key, at = _integer(data, at)
            start, at, length, kind = _vector(data, at)
            if self.keys.get(key) in SCORE_KEYS and kind.kind == "f":
                scores[self.keys[key]] = struct.unpack_from(f"<{length}f", data, start)
        shared_ends, vectors = at, {}
        for _ in range(formats):
            key, at = _integer(data, at)
            vector = _vector(data, at, self.subjects)
            at = vector.stop
            if vector.length:
                vectors[self.keys.get(key, "")] = vector
        if shared_ends != shared or not at == shared + own == len(data):
            raise ValueError("a record's lengths do not add up")
        score = next((scores[key] for key in SCORE_KEYS if key in scores), ())
        alts = [] if words[2:] == ["."] else words[2:]
        return alt_variants(words[0], self.contigs[contig], position, [words[1], *alts], score), data, vectors
