"""Rules that select variant–measure pairs."""

import numpy as np
from scipy.special import expit, ndtr, ndtri

from bgsmtr_dask.maths import Array

NORMAL_975 = 1.959963984540054
# Probabilities from draws are multiples of 1/N, and a mean of them can equal α but for rounding.
_ROUNDING = 1e-12


def default_c_star(median_sd: float) -> float:
    return 2 * median_sd


def tail_from_draws(draws: Array, c_star: float) -> Array:
    """Pr(|W| > c*) from draws (N, ...). N draws cannot show certainty, so 1 becomes 1 − 1/(2N)."""
    count = sum((np.abs(draws[start : start + 64]) > c_star).sum(axis=0) for start in range(0, len(draws), 64))
    return np.minimum(count, len(draws) - 0.5) / len(draws)


def tail_from_normal(mean: Array, sd: Array, c_star: float) -> Array:
    """Pr(|W| > c*) for W ~ N(mean, sd²)."""
    mean, sd = np.asarray(mean, float), np.asarray(sd, float)
    return ndtr((mean - c_star) / sd) + ndtr((-mean - c_star) / sd)


def draws_exclude_zero(draws: Array, alpha: float) -> Array:
    """Whether the equal-tail interval of level 1 − α excludes zero, from draws (N, ...)."""
    lower, upper = np.quantile(draws, [alpha / 2, 1 - alpha / 2], axis=0)
    return (lower > 0) | (upper < 0)


def normal_excludes_zero(mean: Array, sd: Array, alpha: float) -> Array:
    return np.abs(mean) > -ndtri(alpha / 2) * sd


def fdr_cut(probabilities: Array, alpha: float) -> float:
    """The least probability that is selected at Bayesian FDR `alpha`; infinity if none is.

    The selection is the longest run from the top whose mean of 1 − p is at most α. Ties at its end go together.
    """
    ordered = np.sort(probabilities, axis=None)[::-1]
    within = np.cumsum(1 - ordered) <= (alpha + _ROUNDING) * np.arange(1, len(ordered) + 1)
    allowed = np.flatnonzero(within & np.append(ordered[1:] < ordered[:-1], True))
    return float(ordered[allowed[-1]]) if len(allowed) else np.inf


def only_informed(probabilities: Array, informed: Array) -> Array:
    """Probabilities (d, c) to rank by, in which no cut reaches the variants that the data say nothing of.

    With nothing but its prior, a variant's posterior can be wide enough to pass for an effect.
    """
    return probabilities if informed.all() else np.where(informed[:, None], probabilities, -np.inf)


def fdr_groups(probabilities: Array, scope: str) -> Array:
    """One row for each set of pairs that shares a cut."""
    return probabilities.T if scope == "phenotype" else probabilities.reshape(1, -1)


def fdr_allowance(probabilities: Array, alpha: float) -> float:
    """How many expected false discoveries the pairs above 1 − α leave for others. It adds over parts."""
    return float(np.maximum(alpha + 2 * _ROUNDING - (1 - probabilities), 0).sum())


def fdr_candidates(probabilities: Array, alpha: float, allowance: float) -> Array:
    """The values of one part that can bear on `fdr_cut`, given the allowance of all parts together."""
    ordered = np.sort(probabilities)[::-1]
    spent = np.cumsum(np.maximum(1 - ordered - alpha - 2 * _ROUNDING, 0))
    return ordered[: np.searchsorted(spent, allowance, side="right") + 1].copy()


def bfdp(estimate: Array, standard_error: Array, prior_null: float, prior_sd: float) -> Array:
    """Wakefield's Bayesian false-discovery probability, from each pair's own regression."""
    ratio = (prior_sd / standard_error) ** 2
    log_bayes_factor = (np.log1p(ratio) - (estimate / standard_error) ** 2 * ratio / (1 + ratio)) / 2
    return expit(log_bayes_factor + np.log(prior_null / (1 - prior_null)))
