"""The prepared genotypes X, block by block: imputed, weighted, and free of the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import spans

ALL = slice(None)


def missing_genotypes(raw: NDArray[Any]) -> NDArray[np.bool_]:
    return raw == names.MISSING_CALL if raw.dtype.kind == "i" else np.isnan(raw)


def imputed(raw: NDArray[Any], means: NDArray[Any], dtype: Any = np.float64) -> NDArray[Any]:
    """Stored genotypes as floats, with each variant's mean where they are missing."""
    values = raw.astype(dtype)
    if not raw.min() >= 0:  # true for -1 and for NaN
        np.copyto(values, means.astype(dtype), where=missing_genotypes(raw))
    return values


def read_scaled(cohort: Store, subjects: slice, variants: slice, dtype: Any = np.float64) -> NDArray[Any]:
    """Imputed genotypes times √weight: X before the covariates are projected out."""
    raw = cohort.read(names.GENOTYPES, (subjects, variants))
    values = imputed(raw, cohort.read(names.GENOTYPE_MEAN, variants), dtype)
    row_scale = cohort.read(names.ROW_SCALE, subjects)
    if (row_scale != 1).any():
        values *= row_scale.astype(dtype)[:, None]
    return values


def read_design(cohort: Store, subjects: slice = ALL, variants: slice = ALL, dtype: Any = np.float64) -> NDArray[Any]:
    """A block of X, (subjects, variants)."""
    values = read_scaled(cohort, subjects, variants, dtype)
    basis = cohort.read(names.BASIS, subjects).astype(dtype)
    loadings = cohort.read(names.LOADINGS, (ALL, variants)).astype(dtype)
    for rows in spans(len(values), 64):  # small enough to need no second copy of the block
        values[rows] -= basis[rows] @ loadings
    return values


@dataclass(frozen=True)
class Tiling:
    """The cohort's size, and the slices that follow its chunks."""

    subjects: int
    variants: int
    rows: list[slice]
    columns: list[slice]

    @classmethod
    def of(cls, cohort: Store) -> "Tiling":
        genotypes = cohort.array(names.GENOTYPES)
        (subjects, variants), (height, width) = genotypes.shape, genotypes.chunks
        return cls(subjects, variants, spans(subjects, height), spans(variants, width))


@dataclass(frozen=True)
class Stripes:
    """X by stripes of subjects, for work that passes over it many times: from memory, or from a cohort each time."""

    source: NDArray[Any] | Store

    def __iter__(self) -> Iterator[tuple[slice, NDArray[Any]]]:
        if isinstance(self.source, Store):
            yield from ((rows, read_design(self.source, rows)) for rows in Tiling.of(self.source).rows)
        else:
            yield ALL, self.source

    def times(self, effects: NDArray[Any]) -> NDArray[Any]:
        """XW."""
        return np.concatenate([stripe @ effects for _, stripe in self])

    def cross(self, values: NDArray[Any]) -> NDArray[Any]:
        """X'Y."""
        return np.asarray(sum(stripe.T @ values[rows] for rows, stripe in self))


def batches(parts: list[slice], most: int) -> list[list[slice]]:
    """Consecutive parts in at most `most` batches, one for each task. Their sums then add in a fixed order."""
    return [parts[span] for span in spans(len(parts), -(-len(parts) // most))]
