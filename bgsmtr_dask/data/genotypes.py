"""The prepared genotypes X, block by block.

X = P W D R. R is the genotypes, with means in place of missing ones. D has the roots of the weights, W whitens
relatives, and P projects the intercept and the covariates out.
"""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bgsmtr_dask.data.sources import Places, Source
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import varying
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store import kinship as kinship_names
from bgsmtr_dask.store.chunks import in_order
from bgsmtr_dask.store.schema import ALL, Variable, spans

_FEW_GENOTYPES = 2e7
# Several steps over so many values find them still in a core's cache.
_STRIP_VALUES = 1 << 17


def missing_genotypes(raw: Array) -> Array:
    return raw == names.MISSING_CALL if raw.dtype.kind == "i" else np.isnan(raw)


def strips(block: Array) -> list[tuple[slice, slice]]:
    """Parts of a block that are small, and lie together in memory."""
    by_column = abs(block.strides[0]) < abs(block.strides[1])
    lines, length = block.shape[::-1] if by_column else block.shape
    return [(ALL, at) if by_column else (at, ALL) for at in spans(lines, max(_STRIP_VALUES // max(length, 1), 1))]


def imputed(raw: Array, means: Array, dtype: Any = np.float64, *, centred: bool = False) -> Array:
    """Stored genotypes as floats, with each variant's mean where they are missing; if `centred`, less that mean."""
    values, means = np.empty_like(raw, dtype), means.astype(dtype)
    for at in strips(raw):
        given, strip, mean = raw[at], values[at], means[at[1]]
        np.copyto(strip, given)
        if raw.dtype.kind == "i" and given.min(initial=0) < 0:
            np.maximum(strip * -mean, strip, out=strip)  # −1 becomes the mean, and no count changes
        elif raw.dtype.kind == "f" and np.isnan(given.min(initial=0)):
            np.copyto(strip, mean, where=np.isnan(given))
        if centred:
            strip -= mean
    return values


@dataclass(frozen=True)
class Kinship:
    """How relatives are allowed for. If K comes from the cohort's own variants, then each chromosome of the
    `tested_variants` is `left out` of the K that it is fitted under, or they are `in K`."""

    common_h2: float
    dense_kinship: bool
    tested_variants: Literal["elsewhere", "left out", "in K"]

    def in_words(self) -> str:
        form = "a dense relationship matrix" if self.dense_kinship else "a relationship matrix of family blocks"
        left_out = ", from which the tested chromosome was left out" * (self.tested_variants == "left out")
        return (
            f"Relatedness was allowed for by a mixed model with {form}{left_out}; the measures' common heritability "
            f"was estimated at {self.common_h2:.2f}."
        )


@dataclass(frozen=True, eq=False)
class Genotypes:
    """X of n `subjects` and d `variants`, in blocks that follow the `chunks`, unless it is held whole."""

    source: Source
    subjects: int
    variants: int
    _: KW_ONLY
    chunks: tuple[int, ...]
    weighted: bool = False
    kinship: Kinship | None = None
    held_design: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A task reads W and the basis itself."""
        return {name: value for name, value in vars(self).items() if name not in ("whitening", "_basis", "_related")}

    def read(self, variable: Variable, index: Any = ...) -> Array:
        """One of a cohort's variables."""
        return self.source.read(variable, index)

    def has(self, variable: Variable) -> bool:
        return self.source.has(variable)

    @property
    def rows(self) -> list[slice]:
        """The subjects, in slices that follow the chunks."""
        return spans(self.subjects, self.chunks[0])

    @property
    def columns(self) -> list[slice]:
        """The variants, likewise."""
        return spans(self.variants, self.chunks[1])

    @property
    def rank(self) -> int:
        """The side of the smaller of X'X and XX'."""
        return min(self.subjects, self.variants)

    @property
    def is_small(self) -> bool:
        """Whether the genotypes are no more than a few chunks, which a task may as well hold."""
        return self.subjects * self.variants <= _FEW_GENOTYPES

    @property
    def precision(self) -> Any:
        """float32 halves the time of a pass, and moves a z-score by about 10⁻⁶. Few genotypes would gain nothing."""
        return np.float64 if self.is_small else np.float32

    @property
    def whitening_bytes(self) -> float:
        """What W adds to a task that reads genotypes."""
        return 12.0 * self.subjects**2 if self.kinship and self.kinship.dense_kinship else 0.0

    @cached_property
    def whitening(self) -> Any:
        """W, dense or sparse."""
        return kinship_names.WHITENING.read(self, self.subjects)

    @cached_property
    def _basis(self) -> Array:
        return self.read(names.BASIS)

    @cached_property
    def _related(self) -> int:
        """W leaves all subjects after these first ones as they are."""
        if self.kinship is None or self.kinship.dense_kinship:
            return self.subjects if self.kinship else 0
        mixed = np.flatnonzero((np.diff(self.whitening.indptr) > 1) | (self.whitening.diagonal() != 1))
        return int(mixed.max(initial=-1)) + 1

    def raw(self, subjects: slice = ALL, variants: Places = ALL, dtype: Any = np.float64) -> Array:
        """A block of R. Products with X go through it by `lift` and `lower`, which act where arrays are small."""
        if self.held_design is not None:
            return self.held_design[subjects, variants].astype(dtype)
        return self._imputed(self.read(names.GENOTYPES, (subjects, variants)), variants, dtype)

    def _imputed(self, stored: Array, variants: Places, dtype: Any, *, centred: bool = False) -> Array:
        return imputed(stored, self.read(names.GENOTYPE_MEAN, variants), dtype, centred=centred)

    def lift(self, vectors: Array) -> Array:
        """(PWD)' times vectors over all subjects, so that X'v = R' lift(v)."""
        vectors = vectors - self._basis @ (self._basis.T @ vectors)
        if self.held_design is None and self.kinship:
            vectors = self.whitening.T @ vectors
        return vectors * self.read(names.ROW_SCALE)[:, None] if self.held_design is None and self.weighted else vectors

    def lower(self, products: Array) -> Array:
        """PWD times them, so that Xw = lower(Rw)."""
        if self.held_design is None:
            products = self.weigh(products)
        return products - self._basis @ (self._basis.T @ products)

    def weigh(self, values: Array) -> Array:
        """WD times vectors over all subjects."""
        return self.whiten(values * self.read(names.ROW_SCALE)[:, None] if self.weighted else values)

    def whiten(self, values: Array) -> Array:
        return self.whitening @ values if self.kinship else values

    def scaled(
        self, subjects: slice = ALL, variants: Places = ALL, dtype: Any = np.float64, *, centred: bool = False
    ) -> Array:
        """A block of WDR, or with `centred` of WD times R less its means, which has the same X and smaller values.

        With no `dtype` it is float32 if that is exact, as it is for sums of products of counts.
        """
        start, stop, _ = subjects.indices(self.subjects)
        mixing, needed = self._mixing(start, stop)
        stored = self.read(names.GENOTYPES, (needed, variants))
        if dtype is None:
            whole = stored.dtype.kind == "i" and not self.weighted and mixing is None and stored.min() >= 0
            dtype = np.float32 if whole else np.float64
        if mixing is not None and not isinstance(mixing, np.ndarray):  # SciPy would turn the floats, more slowly
            stored = in_order(stored, "C")
        values = self._imputed(stored, variants, dtype, centred=centred)
        if self.weighted:
            values *= self.read(names.ROW_SCALE, needed).astype(dtype)[:, None]
        return values if mixing is None else mixing.astype(dtype, copy=False) @ values

    def _mixing(self, start: int, stop: int) -> tuple[Any, slice]:
        """These rows of W, or None if they are the identity's; and the subjects that they reach."""
        if self.kinship is None or start >= self._related:
            return None, slice(start, stop)
        rows = self.whitening[start:stop]
        if self.kinship.dense_kinship:
            return rows, slice(0, self.subjects)
        needed = slice(int(rows.indices.min()), int(rows.indices.max()) + 1)
        return rows[:, needed], needed

    def apart(self, subjects: slice) -> list[slice]:
        """These subjects, cut after the last whom W mixes, so that those after are `scaled` without it."""
        cut = min(max(self._related, subjects.start), subjects.stop)
        return [part for part in (slice(subjects.start, cut), slice(cut, subjects.stop)) if part.start < part.stop]

    def design(self, subjects: slice = ALL, variants: Places = ALL, dtype: Any = np.float64) -> Array:
        """A block of X."""
        if self.held_design is not None:
            return self.held_design[subjects, variants].astype(dtype, copy=False)
        values = self.scaled(subjects, variants, dtype)
        basis = self.read(names.BASIS, subjects).astype(dtype, copy=False)
        loadings = self.read(names.LOADINGS, (ALL, variants)).astype(dtype, copy=False)
        # In tiles, which need no second copy of the block, and in the order that it has in memory.
        lines, left, right = (values, basis, loadings) if values.flags.c_contiguous else (values.T, loadings.T, basis.T)
        for across in spans(lines.shape[1], 2048):
            for down in spans(len(lines), _STRIP_VALUES // (across.stop - across.start)):
                lines[down, across] -= left[down] @ right[:, across]
        return values

    def stripes(self) -> Iterator[tuple[slice, Array]]:
        """X, some subjects at a time."""
        return ((rows, self.design(rows)) for rows in (self.rows if self.held_design is None else [ALL]))

    def times(self, effects: Array) -> Array:
        """XW."""
        return np.concatenate([stripe @ effects for _, stripe in self.stripes()])

    def raw_cross(self, variants: Places, lifted: Array) -> Array:
        """R' times vectors over all subjects. Blocks are multiplied in the vectors' precision, and added in float64."""
        if self.held_design is not None:
            return self.held_design[:, variants].T @ lifted
        # In float32, large means would drown the few carriers of a rare allele in rounding.
        centred = lifted.dtype == np.float32
        means = self.read(names.GENOTYPE_MEAN, variants)
        total = np.multiply.outer(means, lifted.sum(axis=0, dtype=np.float64) * centred)
        for rows in self.rows:
            stored = self.read(names.GENOTYPES, (rows, variants))
            total += imputed(stored, means, lifted.dtype, centred=centred).T @ lifted[rows]
        return total

    def gram(self) -> Array:
        """G."""
        if self.has(names.GRAM):
            return self.read(names.GRAM)
        gram = np.zeros((self.variants, self.variants))
        for _, stripe in self.stripes():
            gram += stripe.T @ stripe
        return gram

    def gram_block(self, rows: slice, columns: Array) -> Array:
        """G[rows, columns]."""
        if self.has(names.GRAM):
            return self.read(names.GRAM, rows)[:, columns]
        return self.design(ALL, rows).T @ self.design(ALL, columns)

    def squares(self, variants: Places = ALL) -> Array:
        """G's diagonal."""
        return self.read(names.GRAM_DIAGONAL, variants)

    def informed(self) -> Array:
        """Which variants have something left after the adjustment."""
        return varying(self.squares())

    def families(self) -> Array:
        """Each subject's, numbered from 0."""
        return self.read(kinship_names.FAMILY) if self.kinship else np.arange(self.subjects)
