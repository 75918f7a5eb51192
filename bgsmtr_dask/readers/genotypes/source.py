"""What every genotype format provides: its subjects, and either a `Matrix` or a `Stream` of genotypes.

Values count the effect allele. They are int8 calls with -1 for missing, or float32 dosages with NaN.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.store.cohort import MISSING_CALL
from bgsmtr_dask.words import counted

VARIANT_NAME = r"#?(variants?|snps?|rs|markers?)([ _.]?(id|name))?"
NO_ALLELE = "0"  # what a .raw counts at a variant where PLINK saw one allele alone
BLOCK_VALUES = 1 << 24
PART_VALUES = 1 << 22
MOST_PARTS = 1024
_BLOCK_VARIANTS = 8192
_ROUNDING = 0.005  # dosages are written with few digits, and may pass 2 by this much
_SITE = re.compile(r"([^:]+)(:\d+:.*)")
_NUMBERED = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT", "0": "", ".": ""}

Indices = NDArray[np.int64]
Item = TypeVar("Item")


@lru_cache(maxsize=4096)
def plain_chromosome(name: str) -> str:
    """One spelling for a chromosome: chr1 and 01 are 1, and 23 is X."""
    bare = name[3:] if name.lower().startswith("chr") else name
    bare = str(int(bare)) if bare.isdecimal() and len(bare) < 19 else bare.upper() if len(bare) < 3 else bare
    return _NUMBERED.get(bare, bare)


def plain_site(name: str) -> str:
    """chr1:5:A:C as a variant's `site` has it. Any other name stays as it is."""
    return f"{plain_chromosome(found[1])}{found[2]}" if ":" in name and (found := _SITE.fullmatch(name)) else name


class Variant(NamedTuple):
    """One column of genotypes. What a format does not record is empty, 0 or None."""

    id: str
    chromosome: str = ""
    position: int = 0
    other_allele: str = ""
    effect_allele: str = ""
    score: float | None = None  # the file's own measure of imputation quality

    @property
    def site(self) -> str:
        return f"{self.chromosome}:{self.position}:{self.other_allele}:{self.effect_allele}"


@dataclass(frozen=True, eq=False)
class Variants(Sequence[Variant]):
    """Many a `Variant`, held as an array for each field."""

    id: NDArray[Any]
    chromosome: NDArray[Any]
    position: NDArray[Any]
    other_allele: NDArray[Any]
    effect_allele: NDArray[Any]
    score: NDArray[np.float64]  # NaN where the file gives none

    @classmethod
    def of(cls, variants: Sequence[Sequence[Any]]) -> Variants:
        if isinstance(variants, Variants):
            return variants
        types = object, object, np.int64, object, object, np.float64
        return cls(*(np.array([row[i] for row in variants], kind) for i, kind in enumerate(types)))

    @classmethod
    def joined(cls, parts: Sequence[Variants]) -> Variants:
        return cls(*map(np.concatenate, zip(*(part._arrays() for part in parts), strict=True)))

    def take(self, columns: Any) -> Variants:
        return Variants(*(values[columns] for values in self._arrays()))

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, index: Any) -> Any:
        return self.take(index) if isinstance(index, slice) else next(iter(self.take([index])))

    def __iter__(self) -> Iterator[Variant]:
        scores = np.where(np.isnan(self.score), np.array(None), self.score)
        return map(Variant, *(values.tolist() for values in (*self._arrays()[:-1], scores)))

    def _arrays(self) -> list[NDArray[Any]]:
        return [getattr(self, name) for name in Variant._fields]


Wanted = Callable[[Variant], bool]


class Part(NamedTuple):
    """A stretch of a file, from one byte to another. None is the file's own start or end."""

    start: int | None = None
    stop: int | None = None


class Remark(NamedTuple):
    """What was guessed about some variants, as it follows their number. A doubtful guess has a `cure`."""

    what: str
    cure: str = ""

    def about(self, origin: str, count: int) -> str:
        return f"{origin}: {counted(count, 'variant')} {self.what}."


class Column(NamedTuple):
    """A variant's genotypes, and what had to be guessed in reading them."""

    variant: Variant
    values: NDArray[Any]
    remarks: tuple[Remark, ...] = ()


class Block(NamedTuple):
    """The next wanted variants, for consecutive wanted subjects from `row`.

    A block whose `row` is not 0 has the variants of the one before it. Reading can go on from `resume`, if given.
    """

    row: int
    values: NDArray[Any]
    variants: list[Variant]
    resume: int | None = None
    remarks: Sequence[tuple[Remark, int]] = ()


class Matrix(Protocol):
    """Genotypes that can be read in any order. Small and picklable, since tasks get it."""

    def read(self, rows: Indices, columns: Indices) -> NDArray[Any]:
        """The genotypes of some subjects, in any order, at some variants, in rising order."""


class Stream(Protocol):
    """Genotypes in parts, each of which is read from first to last. Small and picklable, since tasks get it."""

    def parts(self) -> list[Part]:
        """Stretches that between them hold each variant once, in order. They depend on the file alone."""

    def blocks(self, rows: Indices, wanted: Wanted, part: Part, resume: int | None = None) -> Iterator[Block]:
        """The genotypes of some subjects, in rising order.

        `wanted` is asked once about each variant, and about none that lies beyond a block until that is taken.
        """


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
    if (values.flat[:: 1 + values.size // 509] % 1 > 0).any():  # spares most dosages the whole test
        return values
    filled = np.where(np.isnan(values), MISSING_CALL, values)
    calls = filled.astype(np.int8)
    return calls if (calls == filled).all() else values


def checked(values: NDArray[Any], place: Callable[..., str]) -> NDArray[Any]:
    """Numbers as genotypes. `place` names an index, for the message about one that is no genotype."""
    if values.dtype == np.float32 and values.size and _all_genotypes(values):
        return narrowed(values)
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


def _all_genotypes(dosages: NDArray[Any]) -> bool:
    return bool(np.fmin.reduce(dosages, axis=None) >= 0 and np.fmax.reduce(dosages, axis=None) <= 2)


def stacked(vectors: Sequence[NDArray[Any]]) -> NDArray[Any]:
    if any(vector.dtype.kind == "f" for vector in vectors):
        return narrowed(np.array([as_dosages(vector) for vector in vectors], np.float32))
    return np.array(vectors, np.int8)


def gathered(sites: Iterable[tuple[list[Item], int]], subjects: int) -> Iterator[tuple[list[Item], int]]:
    """Each site has an item for each wanted variant, and the place where the next starts. Each block likewise."""
    items: list[Item] = []
    width = min(max(BLOCK_VALUES // subjects, 1), _BLOCK_VARIANTS)
    for of_site, resume in sites:
        items += of_site
        if len(items) >= width:
            yield items, resume
            items = []
    if items:
        yield items, resume


def blocks_of_variants(origin: str, sites: Iterable[tuple[list[Column], int]], subjects: int) -> Iterator[Block]:
    return (_block(origin, *block) for block in gathered(sites, subjects))


def _block(origin: str, columns: list[Column], resume: int) -> Block:
    """Empties `columns`, so that the genotypes are not held twice."""
    variants = [column.variant for column in columns]
    remarks = Counter(remark for column in columns for remark in column.remarks)
    if any(column.values.dtype.kind == "f" for column in columns):
        values = np.array([as_dosages(column.values) for column in columns], np.float32)
        columns.clear()
        values = checked(values, lambda index, _: place_of(origin, variants[index]))
    else:
        values = np.array([column.values for column in columns], np.int8)
        columns.clear()
    return Block(0, values.T, variants, resume, list(remarks.items()))


def place_of(origin: str, variant: Variant) -> str:
    return f"{origin}, variant {variant.id} at {variant.chromosome}:{variant.position}"
