"""WAIC and Pareto-smoothed importance-sampling LOO (Vehtari, Gelman and Gabry 2017), as −2 elpd."""

from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from bgsmtr_dask.maths import Array

# The rows of `pointwise_criteria`.
POINTWISE = ("waic", "waic_penalty", "loo", "pareto_k")
_LARGE_PENALTY = 0.4
_SHORTEST_TAIL = 5


def pointwise_criteria(log_likelihood: Array) -> Array:
    """Each subject's WAIC, its penalty Var log p, its LOO and its Pareto k, (4, n), from (draws, n)."""
    ordered = np.sort(log_likelihood.T.astype(float))[:, ::-1]
    draws = ordered.shape[1]
    penalty = ordered.var(axis=1, ddof=1)
    waic = -2 * (logsumexp(ordered, axis=1) - np.log(draws) - penalty)
    weights, shape = _smoothed_log_weights(ordered[:, -1:] - ordered)
    loo = -2 * (logsumexp(weights + ordered, axis=1) - logsumexp(weights, axis=1))
    return np.array([waic, penalty, loo, shape])


def _smoothed_log_weights(weights: Array) -> tuple[Array, Array]:
    """Replace the largest of each row's rising log weights, which end at 0, by a fitted Pareto's quantiles."""
    draws = weights.shape[1]
    length = int(min(draws / 5, 3 * np.sqrt(draws)))
    if length < _SHORTEST_TAIL:
        return weights, np.full(len(weights), np.inf)
    floor = np.exp(weights[:, [-length - 1]])
    with np.errstate(all="ignore"):  # a tail of equal or vanishing weights has no fit
        shape, scale = _fit_pareto(np.exp(weights[:, -length:]) - floor)
        levels = (np.arange(length) + 0.5) / length
        quantiles = scale[:, None] * np.expm1(-shape[:, None] * np.log1p(-levels)) / shape[:, None]
        smoothed = np.minimum(np.log(quantiles + floor), 0)
    fitted = np.isfinite(shape)
    weights[fitted, -length:] = smoothed[fitted]
    return weights, np.where(fitted, shape, np.inf)


def _fit_pareto(excess: Array) -> tuple[Array, Array]:
    """Shape and scale of a generalised Pareto for each rising row, by Zhang and Stephens' (2009) grid posterior."""
    length = excess.shape[1]
    points = 30 + int(np.sqrt(length))
    offsets = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = 1 / excess[:, [-1]] + offsets / (3 * excess[:, [int(length / 4 + 0.5) - 1]])
    shapes = np.column_stack([np.log1p(-theta[:, None] * excess).mean(axis=1) for theta in grid.T])
    theta = np.vecdot(softmax(length * (np.log(-grid / shapes) - shapes - 1), axis=1), grid)
    shape = np.log1p(-theta[:, None] * excess).mean(axis=1)
    return (length * shape + 5) / (length + 10), -shape / theta  # ten observations' pull toward 0.5


def total_with_error(pointwise: Array) -> tuple[float, float]:
    """A sum over subjects, and its standard error."""
    return float(pointwise.sum()), float(np.sqrt(len(pointwise) * pointwise.var()))


def total_criteria(pointwise: Array, draws: int) -> dict[str, Any]:
    """The totals with their standard errors, and for how many subjects each is unreliable."""
    waic, penalty, loo, shape = pointwise
    totals = dict(
        zip(("waic", "waic_se", "loo", "loo_se"), total_with_error(waic) + total_with_error(loo), strict=True)
    )
    return totals | {
        "p_waic": float(penalty.sum()),
        "waic_unreliable": int((penalty > _LARGE_PENALTY).sum()),
        "loo_unreliable": int((shape > min(1 - 1 / np.log10(draws), 0.7)).sum()),
    }
