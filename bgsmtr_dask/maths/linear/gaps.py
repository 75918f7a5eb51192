"""Measures with gaps, as rows of a multivariate normal regression on the covariates.

A gap's conditional mean carries the effects of the measures that it is filled from: if subject l's filled residual is
M_l r_l, a variant's slopes estimate M̄β and not β. The pseudo-values M̄⁻¹M_l r_l undo that. Their slopes estimate β as
precisely as maximum likelihood does, and their variance is larger by what the gaps cost, so ordinary errors are right.
With P = Σ⁻¹, and C_l the covariance of l's gaps given the rest (0 elsewhere), M_l = I − C_l P.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.maths import Array

_MOST_ROUNDS = 200
# In SDs. Slopes are unbiased whatever Σ is, so it need not be found closely.
_TOLERANCE = 3e-4
_BATCH_VALUES = 1 << 21


@dataclass(frozen=True)
class Filled:
    """`means` (n, c) has each gap's conditional mean. `inflation` (c,) is the variance of the adjusted
    `pseudo_values` over that of the measure."""

    means: Array
    pseudo_values: Array
    inflation: Array


def observed_fit(values: Array, basis: Array) -> Array:
    """The coefficients (q, c) of each column's observed values on an orthonormal basis (n, q). Gaps are NaN."""
    gaps = np.isnan(values)
    coefficients = basis.T @ np.where(gaps, 0, values)
    for column in np.flatnonzero(gaps.any(axis=0)):
        seen = basis[~gaps[:, column]]
        coefficients[:, column] = np.linalg.lstsq(seen.T @ seen, coefficients[:, column], rcond=1e-10)[0]
    return coefficients


def fill_gaps(values: Array, basis: Array, weights: Array) -> Filled:
    """Estimate the regression and Σ by EM. The rows of `values` and `basis` are scaled by √`weights` already."""
    (n, c), gaps = values.shape, np.isnan(values)
    residuals = values - basis @ observed_fit(values, basis)
    scale = np.sqrt(np.nanmean(residuals**2, axis=0))
    scaled, batches = values / scale, list(_batches(gaps))
    coefficients, covariance = observed_fit(scaled, basis), np.eye(c)
    for _ in range(_MOST_ROUNDS):
        # c/2 imagined subjects with uncorrelated measures keep Σ invertible, and steady where subjects are few.
        precision = np.linalg.inv((n * covariance + c / 2 * np.diag(np.diag(covariance))) / (n + c / 2))
        fitted = basis @ coefficients
        residuals = np.where(gaps, 0, scaled - fitted)
        unknown, weighted_unknown = _fill(residuals, precision, batches, weights / weights.mean())
        step = basis.T @ residuals
        previous, covariance = covariance, (residuals.T @ residuals - step.T @ step) / n + unknown
        coefficients += step
        if max(np.abs(covariance - previous).max(), np.sqrt((step**2).sum(axis=0).max() / n)) < _TOLERANCE:
            break
    pseudo = residuals @ np.linalg.inv(np.eye(c) - precision @ weighted_unknown)
    variance = ((pseudo**2).sum(axis=0) - ((basis.T @ pseudo) ** 2).sum(axis=0)) / n
    return Filled((fitted + residuals) * scale, (fitted + pseudo) * scale, variance / np.diag(covariance))


def _batches(gaps: Array) -> Iterator[tuple[Array, Array]]:
    """Patterns of m gaps that k subjects each have, to be solved together: rows (patterns, k), gaps (patterns, m)."""
    keys = np.packbits(gaps, axis=1).copy().view(f"V{-(-gaps.shape[1] // 8)}").ravel()
    _, first, pattern, shared = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    order, starts, sizes = np.argsort(pattern, kind="stable"), np.cumsum(shared) - shared, gaps[first].sum(axis=1)
    for m, k in np.unique(np.column_stack([sizes, shared])[sizes > 0], axis=0).tolist():
        alike = np.flatnonzero((sizes == m) & (shared == k))
        for some in np.array_split(alike, min(len(alike), 1 + len(alike) * m * max(m, k) // _BATCH_VALUES)):
            yield order[starts[some, None] + np.arange(k)], np.nonzero(gaps[first[some]])[1].reshape(-1, m)


def _fill(residuals: Array, precision: Array, batches: list[tuple[Array, Array]], weights: Array) -> Array:
    """Put conditional means in the gaps, which hold 0. Returns the plain and the weighted mean of C_l."""
    (n, c), pull = residuals.shape, residuals @ precision
    unknown = np.zeros((2, c * c))
    for rows, columns in batches:
        cells, block = (rows[:, :, None], columns[:, None, :]), (columns[:, :, None] * c + columns[:, None, :])
        covariances = np.linalg.inv(precision.ravel()[block])
        residuals[cells] = -pull[cells] @ covariances
        for total, counts in zip(unknown, (rows.shape[1], weights[rows].sum(axis=1)[:, None, None]), strict=True):
            total += np.bincount(block.ravel(), (counts * covariances).ravel(), c * c)
    return unknown.reshape(2, c, c) / n
