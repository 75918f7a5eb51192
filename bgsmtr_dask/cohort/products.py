"""One pass over the stored genotypes that gives H = X'Y, the diagonal of G, and their coordinates in the basis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.data.sources import Places
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.schema import joined, spans

# The diagonal of G is a difference. Below this share of its first term, float32 would leave it too few digits.
_LEAST_LEFT = 0.1


class Products(NamedTuple):
    """Of some variants: their rows of H, their coordinates in the basis as columns, and G's diagonal."""

    cross: Array
    loadings: Array
    squares: Array


def products(data: Data, chunks: list[slice], dtype: Any) -> Products:
    """Of some consecutive chunks. Y is orthogonal to the basis, so H needs no adjusted copy of the genotypes."""
    c, variants, sums = data.measures, joined(chunks), _sums(data, chunks, dtype)
    if dtype != np.float64 and len(lost := np.flatnonzero(_left(sums, c) < _LEAST_LEFT * sums[:, -1])):
        sums[lost] = _sums(data, [variants.start + lost[span] for span in spans(len(lost), 256)], np.float64)
    # The sums are of centred genotypes. What was taken out lies in the basis, along the intercept.
    ones = data.weigh(np.ones((data.subjects, 1)))
    intercept = sum(data.read(names.BASIS, rows).T @ ones[rows] for rows in data.rows)
    loadings = sums[:, c:-1].T + intercept * data.read(names.GENOTYPE_MEAN, variants)
    return Products(sums[:, :c], loadings, _left(sums, c))


def _left(sums: Array, measures: int) -> Array:
    return np.maximum(sums[:, -1] - (sums[:, measures:-1] ** 2).sum(axis=1), 0)


def _sums(data: Data, groups: Sequence[Places], dtype: Any) -> Array:
    """S'[Y, basis] and then the diagonal of S'S, with S the centred genotypes before the covariates are taken out."""
    totals: list[Any] = [0.0] * len(groups)
    for rows in (part for stripe in data.rows for part in data.apart(stripe)):
        others = np.hstack([data.adjusted(rows), data.read(names.BASIS, rows)], dtype=dtype)
        for index, group in enumerate(groups):
            totals[index] += _of_block(data, rows, group, others)
    return np.vstack(totals)


def _of_block(data: Data, rows: slice, variants: Places, others: Array) -> Array:
    block = data.scaled(rows, variants, others.dtype, centred=True)
    # A long sum of like terms would lose digits in float32. BLAS keeps many running sums, and `einsum` one.
    if block.flags.f_contiguous:
        parts = [np.vecdot(block[at].T, block[at].T) for at in spans(len(block), 2048)]
    else:
        parts = [np.einsum("ij,ij->j", block[at], block[at]) for at in spans(len(block), 64)]
    return np.column_stack([block.T @ others, np.sum(parts, axis=0, dtype=np.float64)])
