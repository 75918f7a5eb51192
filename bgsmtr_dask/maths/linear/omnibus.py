"""The omnibus test: whether a variant has an effect on any of the measures."""

import numpy as np
from scipy.special import betainc, betaln, chdtri, gammaln

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import varying

# Below this, p-values are worked with as logarithms, by series that need no more than these terms.
_FAR = 1e-200
_TERMS = np.arange(1, 100)[:, None]


def omnibus(cross: Array, squares: Array, total: Array, null_total: Array, dof: int) -> tuple[Array, Array]:
    """χ² on c degrees of freedom and −log₁₀ p, from rows of H (d, c), G's diagonal, T, T̃ and ν.

    With r the rank of T, R² = h'T⁻¹h/G_ii is Beta(r/2, (ν − r)/2): a MANOVA's exact test. With relatives, T̃ stands
    for T in the numerator of R²/(1 − R²). The χ² is the one with the same p-value. Both are NaN for a variant that
    does not vary, and for all if r = ν.
    """
    sizes, axes = np.linalg.eigh(total)
    kept = sizes > 1e-11 * sizes[-1]
    rank, axes = int(kept.sum()), axes[:, kept] / np.sqrt(sizes[kept])
    chi2, log_p = np.full((2, len(cross)), np.nan)
    if rank < dof:
        tested = varying(squares)
        excess, turn = np.linalg.eigh(axes.T @ null_total @ axes)
        excess[excess < 0.01] = 1  # T̃ comes from a thresholded matrix, which need not be positive definite
        parts = (cross[tested] @ (axes @ turn)) ** 2 / squares[tested, None]
        odds = parts @ (1 / excess) / np.maximum(1 - parts.sum(axis=1), np.finfo(float).eps)
        log_p[tested] = _log_beta_tail(odds, (dof - rank) / 2, rank / 2)
        chi2[tested] = _chi2_of(log_p[tested], len(total))
    return chi2, np.abs(log_p) / np.log(10)


def _series(b: float, divisors: Array) -> Array:
    """1 + (b − 1)/v₁ + (b − 1)(b − 2)/(v₁v₂) + …: the ratio of a far tail to its leading term."""
    return 1 + np.cumprod((b - _TERMS) / divisors, axis=0).sum(axis=0)


def _log_beta_tail(odds: Array, a: float, b: float) -> Array:
    """log Pr(B/(1 − B) > odds), for B of Beta(b, a)."""
    p_value = betainc(a, b, 1 / (1 + odds))
    log_p, far = np.log(np.maximum(p_value, _FAR)), odds[p_value < _FAR]
    leading = (b - 1) * np.log(far) - (a + b - 1) * np.log1p(far) - np.log(a) - betaln(a, b)
    log_p[p_value < _FAR] = leading + np.log(_series(b, (a + _TERMS) * far))
    return log_p


def _chi2_of(log_p: Array, dof: int) -> Array:
    """The χ² with that upper tail. Far out it is found by Newton's method, from an upper bound."""
    is_far, b = log_p < np.log(_FAR), dof / 2
    chi2, far = chdtri(dof, np.maximum(np.exp(log_p), _FAR)), log_p[is_far]
    half = b - far + np.sqrt(-2 * b * far)
    for _ in range(6):
        ratio = _series(b, half)
        half += ratio * ((b - 1) * np.log(half) - half - gammaln(b) + np.log(ratio) - far)
    chi2[is_far] = 2 * half
    return chi2


def inflation(chi2: Array, dof: int) -> tuple[float, float] | None:
    """The mean and the median of the tests that were made, each over its value under the null hypothesis."""
    made = chi2[np.isfinite(chi2)]
    return (float(made.mean() / dof), float(np.median(made) / chdtri(dof, 0.5))) if len(made) else None
