"""What every genotype format provides: its subjects, and either a `Matrix` or a `Stream` of genotypes.

Values count the effect allele. They are int8 calls with -1 for missing, or float32 dosages with NaN.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.store.cohort import MISSING_CALL

VARIANT_NAME = r"#?(variants?|snps?|rs|markers?)([ _.]?(id|name))?"
BLOCK_VALUES = 1 << 24
_ROUNDING = 0.005  # dosages are written with few digits, and may pass 2 by this much
_NUMBERED = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT", "0": "", ".": ""}

Indices = NDArray[np.int64]


@lru_cache(maxsize=4096)
def plain_chromosome(name: str) -> str:
    """One spelling for a chromosome: chr1 and 01 are 1, and 23 is X."""
    bare = name[3:] if name.lower().startswith("chr") else name
    bare = str(int(bare)) if bare.isdecimal() else bare.upper() if len(bare) < 3 else bare
    return _NUMBERED.get(bare, bare)


class Variant(NamedTuple):
    """One column of genotypes. What a format does not record is empty, or 0."""

    id: str
    chromosome: str = ""
    position: int = 0
    other_allele: str = ""
    effect_allele: str = ""

    @property
    def site(self) -> str:
        return f"{self.chromosome}:{self.position}:{self.other_allele}:{self.effect_allele}"


class Variants(NamedTuple):
    """The fields of many a `Variant`, as arrays."""

    id: NDArray[Any]
    chromosome: NDArray[Any]
    position: NDArray[Any]
    other_allele: NDArray[Any]
    effect_allele: NDArray[Any]

    @classmethod
    def of(cls, variants: Sequence[Sequence[Any]]) -> Variants:
        return cls(*(np.array([row[i] for row in variants], np.int64 if i == 2 else object) for i in range(5)))

    def take(self, columns: Any) -> Variants:
        return Variants(*(values[columns] for values in self))


Wanted = Callable[[Variant], bool]


class Block(NamedTuple):
    """Consecutive wanted subjects (from `row`) by consecutive wanted variants (from `column`).

    `variants` labels the columns, in the blocks whose `row` is 0.
    """

    row: int
    column: int
    values: NDArray[Any]
    variants: list[Variant]


class Matrix(Protocol):
    """Genotypes that can be read in any order. Small and picklable, since tasks get it."""

    def read(self, rows: Indices, columns: Indices) -> NDArray[Any]:
        """The genotypes of some subjects, in any order, at some variants, in rising order."""


class Stream(Protocol):
    """Genotypes that can only be read from first to last. Small and picklable, since tasks get it."""

    def blocks(self, rows: Indices, wanted: Wanted) -> Iterator[Block]:
        """The genotypes of some subjects, in rising order. `wanted` is asked once about each variant."""


@dataclass(frozen=True)
class Source:
    """An open genotype file. It has a `matrix` and its `variants`, or else a `stream`."""

    origin: str
    description: str  # the format, and which allele is counted
    files: tuple[str, ...]  # all that is read, the genotypes themselves first
    subjects: Sequence[str]
    families: Sequence[str] | None = None
    matrix: Matrix | None = None
    variants: Sequence[Variant] = ()
    stream: Stream | None = None
    notes: list[str] = field(default_factory=list)


def as_dosages(values: NDArray[Any]) -> NDArray[np.float32]:
    if values.dtype.kind == "f":
        return values
    return np.where(values == MISSING_CALL, np.float32(np.nan), values)


def narrowed(values: NDArray[Any]) -> NDArray[Any]:
    """Dosages as calls if they are all whole, so that the format does not decide how a cohort is stored."""
    if values.dtype.kind == "i":
        return values
    filled = np.where(np.isnan(values), MISSING_CALL, values)
    calls = filled.astype(np.int8)
    return calls if (calls == filled).all() else values


def checked(values: NDArray[Any], place: Callable[..., str]) -> NDArray[Any]:
    """Numbers as genotypes. `place` names an index, for the message about one that is no genotype."""
    missing = (values == -1) | (values == -9) | np.isnan(values)
    wrong = ~missing & ((values < -_ROUNDING) | (values > 2 + _ROUNDING))
    if wrong.any():
        index = tuple(np.argwhere(wrong)[0])
        raise InputError(
            f"{place(*index)}: {values[index]:g} is not a genotype. Give allele counts or dosages from 0 to 2, "
            "and NA for a missing call."
        )
    if values.dtype.kind in "iub":
        return np.where(missing, np.int8(MISSING_CALL), values.astype(np.int8))
    return narrowed(np.where(missing, np.nan, values.clip(0, 2)).astype(np.float32))


def stacked(vectors: Sequence[NDArray[Any]]) -> NDArray[Any]:
    if any(vector.dtype.kind == "f" for vector in vectors):
        return narrowed(np.array([as_dosages(vector) for vector in vectors], np.float32))
    return np.array(vectors, np.int8)


def blocks_of_variants(columns: Iterable[tuple[Variant, NDArray[Any]]], subjects: int) -> Iterator[Block]:
    """Gather a stream of single variants into blocks."""
    columns, start = iter(columns), 0
    while batch := list(islice(columns, min(max(BLOCK_VALUES // subjects, 1), 8192))):
        yield Block(0, start, stacked([values for _, values in batch]).T, [variant for variant, _ in batch])
        start += len(batch)
