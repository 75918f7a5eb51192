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
from bgsmtr_dask.store.schema import ALL, Variable, spans

_FEW_GENOTYPES = 2e7


def missing_genotypes(raw: Array) -> Array:
    return raw == names.MISSING_CALL if raw.dtype.kind == "i" else np.isnan(raw)


def imputed(raw: Array, means: Array, dtype: Any = np.float64) -> Array:
    """Stored genotypes as floats, with each variant's mean where they are missing."""
    values = raw.astype(dtype)
    if not raw.min() >= 0:  # true for -1 and for NaN
        np.copyto(values, means.astype(dtype), where=missing_genotypes(raw))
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
        """A task reads W itself."""
        return {name: value for name, value in vars(self).items() if name != "whitening"}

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
    def whitening_bytes(self) -> float:
        """What W adds to a task that reads genotypes."""
        return 12.0 * self.subjects**2 if self.kinship and self.kinship.dense_kinship else 0.0

    @cached_property
    def whitening(self) -> Any:
        """W, dense or sparse."""
        return kinship_names.WHITENING.read(self, self.subjects)

    def raw(self, subjects: slice = ALL, variants: Places = ALL, dtype: Any = np.float64) -> Array:
        """A block of R. Products with X go through it by `lift` and `lower`, which act where arrays are small."""
        if self.held_design is not None:
            return self.held_design[subjects, variants].astype(dtype)
        return imputed(
            self.read(names.GENOTYPES, (subjects, variants)), self.read(names.GENOTYPE_MEAN, variants), dtype
        )

    def lift(self, vectors: Array) -> Array:
        """(PWD)' times vectors over all subjects, so that X'v = R' lift(v)."""
        basis = self.read(names.BASIS)
        vectors = vectors - basis @ (basis.T @ vectors)
        if self.held_design is None and self.kinship:
            vectors = self.whitening.T @ vectors
        return vectors * self.read(names.ROW_SCALE)[:, None] if self.held_design is None and self.weighted else vectors

    def lower(self, products: Array) -> Array:
        """PWD times them, so that Xw = lower(Rw)."""
        basis = self.read(names.BASIS)
        if self.held_design is None:
            products = self.whiten(products * self.read(names.ROW_SCALE)[:, None] if self.weighted else products)
        return products - basis @ (basis.T @ products)

    def whiten(self, values: Array) -> Array:
        return self.whitening @ values if self.kinship else values

    def scaled(self, subjects: slice = ALL, variants: Places = ALL, dtype: Any = np.float64) -> Array:
        """A block of WDR. With no `dtype` it is float32 if that is exact, as it is for sums of products of counts."""
        start, stop, _ = subjects.indices(self.subjects)
        mixing, mixed, needed = self._mixing(start, stop)
        raw = self.read(names.GENOTYPES, (needed, variants))
        if dtype is None:
            whole = raw.dtype.kind == "i" and not self.weighted and mixing is None and raw.min() >= 0
            dtype = np.float32 if whole else np.float64
        values = imputed(raw, self.read(names.GENOTYPE_MEAN, variants), dtype)
        if self.weighted:
            values *= self.read(names.ROW_SCALE, needed).astype(dtype)[:, None]
        block = values[start - needed.start : stop - needed.start]
        if mixing is not None:
            block[mixed] = mixing.astype(dtype, copy=False) @ values
        return block

    def _mixing(self, start: int, stop: int) -> tuple[Any, Places, slice]:
        """Of these rows of W, those that are not the identity's; which they are; and the subjects that they reach."""
        if self.kinship is None:
            return None, ALL, slice(start, stop)
        rows = self.whitening[start:stop]
        if self.kinship.dense_kinship:
            return rows, ALL, slice(0, self.subjects)
        mixed = np.flatnonzero((np.diff(rows.indptr) > 1) | (rows.diagonal(start) != 1))
        needed = slice(min(start, int(rows.indices.min())), max(stop, int(rows.indices.max()) + 1))
        return rows[mixed][:, needed] if len(mixed) else None, mixed, needed

    def apart(self, subjects: slice) -> list[slice]:
        """These subjects, cut after the last whom W mixes, so that those after can be `scaled` exactly in float32."""
        mixing, mixed, _ = self._mixing(subjects.start, subjects.stop)
        cut = subjects.stop if mixing is None or isinstance(mixed, slice) else subjects.start + int(mixed[-1]) + 1
        return [part for part in (slice(subjects.start, cut), slice(cut, subjects.stop)) if part.start < part.stop]

    def design(self, subjects: slice = ALL, variants: Places = ALL, dtype: Any = np.float64) -> Array:
        """A block of X."""
        if self.held_design is not None:
            return self.held_design[subjects, variants].astype(dtype, copy=False)
        values = self.scaled(subjects, variants, dtype)
        basis = self.read(names.BASIS, subjects).astype(dtype)
        loadings = self.read(names.LOADINGS, (ALL, variants)).astype(dtype)
        for rows in spans(len(values), 64):  # small enough to need no second copy of the block
            values[rows] -= basis[rows] @ loadings
        return values

    def stripes(self) -> Iterator[tuple[slice, Array]]:
        """X, some subjects at a time."""
        return ((rows, self.design(rows)) for rows in (self.rows if self.held_design is None else [ALL]))

    def times(self, effects: Array) -> Array:
        """XW."""
        return np.concatenate([stripe @ effects for _, stripe in self.stripes()])

    def raw_cross(self, variants: slice, lifted: Array) -> Array:
        """R' times vectors over all subjects."""
        return np.asarray(sum(self.raw(rows, variants).T @ lifted[rows] for rows in self.rows))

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
