"""WAIC and Pareto-smoothed importance sampling over draws of W (Vehtari, Gelman and Gabry 2017), and the totals of all
criteria, as −2 elpd."""

from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from bgsmtr_dask.maths import Array

# The rows of `all_criteria`. The Pareto k is that of `psis_loo`.
POINTWISE = ("waic", "waic_penalty", "loo", "pareto_k", "loo_penalty", "psis_loo")
_LARGE_PENALTY, _LARGE_LOO_PENALTY = 0.4, 1.0
_SHORTEST_TAIL = 5


def pointwise_criteria(log_likelihood: Array) -> Array:
    """Each subject's WAIC, its penalty Var log p, its PSIS-LOO and its Pareto k, (4, n), from (draws, n)."""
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


def all_criteria(of_draws: Array, left_out: Array) -> Array:
    """From `pointwise_criteria`, and from LOO and its penalty."""
    return np.array([*of_draws[:2], left_out[0], of_draws[3], left_out[1], of_draws[2]])


def total_with_error(pointwise: Array) -> tuple[float, float]:
    """A sum over the subjects who have a value, and its standard error."""
    pointwise = pointwise[~np.isnan(pointwise)]
    return float(pointwise.sum()), float(np.sqrt(len(pointwise) * pointwise.var()))


def total_loo(loo: Array, penalty: Array) -> dict[str, Any]:
    return dict(zip(("loo", "loo_se"), total_with_error(loo), strict=True)) | {
        "loo_unreliable": int((penalty > _LARGE_LOO_PENALTY).sum()),
        "loo_unscored": int(np.isnan(loo).sum()),
        "loo_method": "integrated",
    }


def total_criteria(pointwise: Array) -> dict[str, Any]:
    """The totals with their standard errors, and for how many subjects each is unreliable."""
    waic, penalty, loo, _, loo_penalty, _ = pointwise
    totals = dict(zip(("waic", "waic_se"), total_with_error(waic), strict=True)) | total_loo(loo, loo_penalty)
    return totals | {"p_waic": float(penalty.sum()), "waic_unreliable": int((penalty > _LARGE_PENALTY).sum())}
