"""The omnibus test: whether a variant has an effect on any of the measures."""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import varying
from bgsmtr_dask.maths.linear.tails import chi2_of, log_beta_tail


def independent_axes(total: Array) -> Array:
    """A (c, r) with A'TA = I, for r the rank of T."""
    sizes, axes = np.linalg.eigh(total)
    kept = sizes > 1e-11 * sizes[-1]
    return axes[:, kept] / np.sqrt(sizes[kept])


def omnibus(
    cross: Array, squares: Array, total: Array, null_total: Array, dof: int, discount: Callable[[Array], Array] | None
) -> Array:
    """Three rows, from rows of H (d, c), G's diagonal, T, T̃ and ν: χ², −log₁₀ p, and −log₁₀ p without the `discount`.

    With r the rank of T, R² = h'T⁻¹h/G_ii is Beta(r/2, (ν − r)/2): a MANOVA's exact test. With relatives, T̃ stands
    for T in the numerator of R²/(1 − R²), which the `discount` then lowers. The χ², on c degrees of freedom, is the
    one with the same p-value. All are NaN for a variant that does not vary, and for every variant if r = ν.
    """
    axes = independent_axes(total)
    if (rank := axes.shape[1]) >= dof:
        return np.full((3, len(cross)), np.nan)
    excess, turn = np.linalg.eigh(axes.T @ null_total @ axes)
    excess[excess < 0.01] = 1  # T̃ comes from a thresholded matrix, which need not be positive definite
    sums = (cross @ (axes @ turn)) ** 2 @ np.column_stack([1 / excess, np.ones(rank)])
    null_share, share = sums.T / np.where(varying(squares), squares, np.nan)
    odds = null_share / np.maximum(1 - share, np.finfo(float).eps)
    plain = log_beta_tail(odds, (dof - rank) / 2, rank / 2)
    log_p = plain.copy()
    if discount:
        lowered = discount(odds)
        log_p[lowered < odds] = log_beta_tail(lowered[lowered < odds], (dof - rank) / 2, rank / 2)
    return np.array([chi2_of(log_p, len(total)), np.abs(log_p) / np.log(10), np.abs(plain) / np.log(10)])


def inflation(chi2: Array, dof: int) -> tuple[float, float] | None:
    """The mean and the median of the tests that were made, each over its value under the null hypothesis."""
    made = chi2[np.isfinite(chi2)]
    return (float(made.mean() / dof), float(np.median(made) / chdtri(dof, 0.5))) if len(made) else None
