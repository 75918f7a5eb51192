"""Tail probabilities as logarithms, which stay exact far below the least float."""

from functools import lru_cache

import numpy as np
from scipy.special import betainc, betaln, chdtri, gammaln, stdtr

from bgsmtr_dask.maths import Array

# Below this, p-values come from series that need no more than these terms.
_FAR = 1e-200
_TERMS = np.arange(1, 100)[:, None]
# Up to this |t|, log p is interpolated between so many knots for each unit. That is exact to 1e-11.
_TABULATED, _KNOTS = 8, 256
_CACHED_VALUES = 16384


def _series(b: float, divisors: Array) -> Array:
    """1 + (b − 1)/v₁ + (b − 1)(b − 2)/(v₁v₂) + …: the ratio of a far tail to its leading term."""
    return 1 + np.cumprod((b - _TERMS) / divisors, axis=0).sum(axis=0)


def log_beta_tail(odds: Array, a: float, b: float) -> Array:
    """log Pr(B/(1 − B) > odds), for B of Beta(b, a)."""
    p_value = betainc(a, b, 1 / (1 + odds))
    log_p, far = np.log(np.maximum(p_value, _FAR)), odds[p_value < _FAR]
    leading = (b - 1) * np.log(far) - (a + b - 1) * np.log1p(far) - np.log(a) - betaln(a, b)
    log_p[p_value < _FAR] = leading + np.log(_series(b, (a + _TERMS) * far))
    return log_p


def chi2_of(log_p: Array, dof: int) -> Array:
    """The χ² with that upper tail. Far out it is found by Newton's method, from an upper bound."""
    is_far, b = log_p < np.log(_FAR), dof / 2
    chi2, far = chdtri(dof, np.maximum(np.exp(log_p), _FAR)), log_p[is_far]
    half = b - far + np.sqrt(-2 * b * far)
    for _ in range(6):
        ratio = _series(b, half)
        half += ratio * ((b - 1) * np.log(half) - half - gammaln(b) + np.log(ratio) - far)
    chi2[is_far] = 2 * half
    return chi2


def log_t_tail(t: Array, dof: int) -> Array:
    """log Pr(|T| > |t|), for Student's T. A genome has millions of these, and a table is ten times as fast as SciPy."""
    cubics, sizes = _t_cubics(dof), np.abs(t, dtype=np.float64).ravel()
    others = np.flatnonzero(~(sizes < _TABULATED))
    # A fit without any residual has the p-value of one whose residuals are rounding errors.
    odds = np.minimum(sizes[others] ** 2 / dof, 1 / np.finfo(float).eps)
    sizes[others] = 0
    for start in range(0, len(sizes), _CACHED_VALUES):
        values = sizes[start : start + _CACHED_VALUES]
        along = values * _KNOTS
        knots = along.astype(np.intp)
        along -= knots
        cubics[0].take(knots, out=values, mode="clip")
        for coefficients in cubics[1:]:
            values *= along
            values += coefficients.take(knots, mode="clip")
    sizes[others] = log_beta_tail(odds, dof / 2, 0.5)
    return sizes.reshape(np.shape(t))


@lru_cache(8)
def _t_cubics(dof: int) -> Array:
    """The cubics (4, knots) that have the value and the slope of log p at the knots on either side."""
    t = np.arange(_TABULATED * _KNOTS + 1) / _KNOTS
    log_p = np.log(2 * stdtr(dof, -t))
    log_density = -(dof + 1) / 2 * np.log1p(t**2 / dof) - np.log(dof) / 2 - betaln(dof / 2, 0.5)
    slope, rise = -2 * np.exp(log_density - log_p) / _KNOTS, np.diff(log_p)
    left, right = slope[:-1], slope[1:]
    return np.array([left + right - 2 * rise, 3 * rise - 2 * left - right, left, log_p[:-1]])
