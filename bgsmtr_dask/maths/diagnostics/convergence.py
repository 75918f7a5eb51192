"""Rank-normalised R-hat and bulk and tail ESS (Vehtari et al. 2021), for many quantities at once."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from bgsmtr_dask.maths import Array

FEWEST_DRAWS = 8
GOOD_RHAT = 1.01
# Quantities are taken in batches of about this many values, which stay in the processor's cache.
_BATCH_VALUES = 2**17
_BATCHES_A_STRIP = 8
_DIRECT_LAGS = 200


@dataclass(frozen=True)
class DrawSummary:
    """One value for each quantity. `lower` and `upper` bound the 95% equal-tail interval."""

    mean: Array
    sd: Array
    lower: Array
    upper: Array
    rhat: Array
    ess_bulk: Array
    ess_tail: Array


def summarise_draws(draws: Array) -> DrawSummary:
    """From draws (chain, draw, ...), taken as float32."""
    from bgsmtr_dask.maths.diagnostics.kernels import turn

    chains, length = draws.shape[:2]
    flat = draws.reshape(chains * length, -1)
    step, parts = max(1, _BATCH_VALUES // len(flat)), []
    for start in range(0, flat.shape[1], _BATCHES_A_STRIP * step):
        strip = flat[:, start : start + _BATCHES_A_STRIP * step].astype(np.float32, copy=False)
        turned = np.empty((strip.shape[1], chains, length), np.float32)
        turn(strip, turned.reshape(len(turned), -1))
        parts += [_summarise_batch(turned[at : at + step]) for at in range(0, len(turned), step)]
    columns = np.hstack(parts)
    return DrawSummary(*columns.reshape(-1, *draws.shape[2:]))


def _summarise_batch(draws: Array) -> list[Array]:
    """From (quantity, chain, draw), which it overwrites."""
    from bgsmtr_dask.maths.diagnostics.kernels import mark_tail, normal_scores

    count, chains, length = draws.shape
    half = length // 2
    everything = draws.reshape(count, -1)
    halves = np.ascontiguousarray((np.delete(draws, half, axis=2) if length % 2 else draws).reshape(count, -1))
    # The normal scores, the marks of both tails, and the scores of the distances from the median.
    ordered, series = np.empty_like(halves), np.empty((4, *halves.shape), np.float32)
    normal_scores(halves, _score_table(halves.shape[1]), ordered, series[0], series[3])
    if length % 2:
        ordered = np.sort(everything)
    for tail, share in ((1, 0.05), (2, 0.95)):  # a quantile lies between two draws, and the lower marks the same tail
        mark_tail(halves, ordered[:, int(share * (ordered.shape[1] - 1))].copy(), series[tail])
    split = series.reshape(4 * count, 2 * chains, half)
    means, variances = _centre(split)
    within, between = variances.mean(axis=1), means.var(axis=1, ddof=1)
    rhat = _rhat(within, between, half).reshape(4, count)
    ess = _effective_sizes(*(part[: 3 * count] for part in (split, within, between))).reshape(3, count)
    mean, variance = _centre(everything)
    interval = _quantile(ordered, 0.025), _quantile(ordered, 0.975)
    return [mean, np.sqrt(variance), *interval, np.maximum(rhat[0], rhat[3]), ess[0], np.minimum(ess[1], ess[2])]


def _quantile(ordered: Array, share: float) -> Array:
    below, fraction = divmod(share * (ordered.shape[1] - 1), 1)
    low, high = ordered[:, int(below) : int(below) + 2].astype(float).T
    return low + fraction * (high - low)


@lru_cache(maxsize=4)
def _score_table(size: int) -> Array:
    """The normal score of every rank from 1 to `size` in steps of a half, which ties need."""
    return ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)).astype(np.float32)


def _centre(series: Array) -> Array:
    """Centre along the last axis, in place. Returns the means and the variances."""
    from bgsmtr_dask.maths.diagnostics.kernels import centre

    moments = np.empty((2, *series.shape[:-1]))
    centre(series.reshape(-1, series.shape[-1]), *moments.reshape(2, -1))
    return moments


def _rhat(within: Array, between: Array, length: float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((length - 1) / length + between / within)


def _effective_sizes(series: Array, within: Array, between: Array) -> Array:
    """Of centred series. Those whose autocorrelations last long have all their lags from a Fourier transform."""
    from bgsmtr_dask.maths.diagnostics.kernels import correlation_times

    count, chains, length = series.shape
    pooled, times = within * (length - 1) / length + between, np.empty(count)
    correlation_times(series, within, pooled, np.empty((count, 0)), _DIRECT_LAGS, times)
    if (slow := np.isnan(times)).any():
        power, rest = np.abs(np.fft.rfft(series[slow], 2 * length)) ** 2, times[slow]
        products = np.ascontiguousarray(np.fft.irfft(power.sum(axis=1, dtype=float)))
        correlation_times(series[slow], within[slow], pooled[slow], products, length, rest)
        times[slow] = rest
    size = chains * length
    return size / np.maximum(times, 1 / np.log10(size))


def moments_from_sums(halves: Iterable[tuple[int, Array]]) -> tuple[Array, Array, Array]:
    """Mean, SD and split R-hat, from each half chain's number of draws and its sums of x and of x², (2, ...)."""
    counts, totals = [], np.zeros(())
    for count, (sums, squares) in halves:
        means = sums / count
        totals = totals + np.array([sums, squares, means, means**2, (squares - sums * means) / (count - 1)])
        counts.append(count)
    sums, squares, means, mean_squares, variances = totals
    k, size = len(counts), sum(counts)
    between = (mean_squares - means**2 / k) / (k - 1)
    rhat = _rhat(variances / k, between, k / sum(1 / count for count in counts))
    return sums / size, np.sqrt((squares - sums**2 / size) / (size - 1)), rhat
