"""Rank-normalised R-hat and bulk and tail ESS (Vehtari et al. 2021), for many quantities at once."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from bgsmtr_dask.maths import Array

FEWEST_DRAWS = 8
GOOD_RHAT = 1.01
# Quantities are taken in batches of about this many values, which stay in the processor's cache.
_BATCH_VALUES = 2**17
_DIRECT_LAGS = 60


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
    chains, length = draws.shape[:2]
    flat = draws.reshape(chains * length, -1)
    step = max(1, _BATCH_VALUES // len(flat))
    columns = np.empty((len(fields(DrawSummary)), flat.shape[1]))
    for start in range(0, flat.shape[1], step):
        batch = np.ascontiguousarray(flat[:, start : start + step].astype(np.float32).T)
        columns[:, start : start + step] = _summarise_batch(batch.reshape(-1, chains, length))
    return DrawSummary(*columns.reshape(-1, *draws.shape[2:]))


def _summarise_batch(draws: Array) -> list[Array]:
    count, chains, length = draws.shape
    half = length // 2
    everything = draws.reshape(count, -1)
    halves = (np.delete(draws, half, axis=2) if length % 2 else draws).reshape(count, -1)
    scores, ordered = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - _quantile(ordered, 0.5).astype(np.float32)[:, None]))[0]
    if length % 2:
        ordered = np.sort(everything)
    # A quantile lies between two draws, so the lower of them marks the same tail.
    tails = [halves <= ordered[:, [int(share * (ordered.shape[1] - 1))]] for share in (0.05, 0.95)]
    series = np.stack([scores, *tails], dtype=np.float32).reshape(3 * count, 2 * chains, half)
    ess, rhat = (value.reshape(3, count) for value in _ess_and_rhat(series))
    rhat_folded = _rhat(*_centre(folded.reshape(count, 2 * chains, half)), half)
    mean = everything.mean(axis=1, dtype=float)
    centred = everything - mean.astype(np.float32)[:, None]
    sd = np.sqrt(np.vecdot(centred, centred) / (chains * length - 1))
    interval = _quantile(ordered, 0.025), _quantile(ordered, 0.975)
    return [mean, sd, *interval, np.maximum(rhat[0], rhat_folded), ess[0], np.minimum(ess[1], ess[2])]


def _quantile(ordered: Array, share: float) -> Array:
    below, fraction = divmod(share * (ordered.shape[1] - 1), 1)
    low, high = ordered[:, int(below) : int(below) + 2].astype(float).T
    return low + fraction * (high - low)


@lru_cache(maxsize=4)
def _score_table(size: int) -> Array:
    """The normal score of every rank from 1 to `size` in steps of a half, which ties need."""
    return ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4)).astype(np.float32)


def _normal_scores(values: Array) -> tuple[Array, Array]:
    """Each row's normal scores, with ties at their mean rank, and the rows in order.

    A float32 leaves the low 29 bits of a float64 empty. With each value's place kept there, a plain sort
    does the work of `argsort`, in half of its time.
    """
    count, size = values.shape
    keys = values.astype(np.float64)
    bits = keys.view(np.int64)
    bits |= np.arange(values.size).reshape(count, size)
    keys.sort()
    places = bits.ravel() & (2**28 - 1)
    ordered = keys.astype(np.float32)
    table = _score_table(size)
    scores = np.empty(values.size, np.float32)
    scores[places] = np.tile(table[::2], count)
    flat = ordered.ravel()
    tied = np.flatnonzero(flat[1:] == flat[:-1])
    tied = tied[(tied + 1) % size > 0]
    if len(tied):
        opens = np.append(True, np.diff(tied) > 1)
        first, last = tied[opens], tied[np.append(opens[1:], True)] + 1
        shared = table[first % size + last % size][np.cumsum(opens) - 1]
        scores[places[tied]] = scores[places[tied + 1]] = shared
    return scores.reshape(count, size), ordered


def _centre(series: Array) -> tuple[Array, Array]:
    """Centre each chain of (quantity, chain, draw) in place. Returns the variances within and between chains."""
    length = series.shape[2]
    means = np.vecdot(series, np.ones(length, np.float32)) / length
    series -= means[:, :, None]
    return np.vecdot(series, series).mean(axis=1, dtype=float) / (length - 1), means.var(axis=1, ddof=1, dtype=float)


def _rhat(within: Array, between: Array, length: float) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt((length - 1) / length + between / within)


def _ess_and_rhat(series: Array) -> tuple[Array, Array]:
    """By Geyer's initial monotone sequence. Lags are computed only for the quantities whose sequence goes on."""
    count, chains, length = series.shape
    within, between = _centre(series)
    pooled = within * (length - 1) / length + between
    tau = np.ones(count)  # what a constant series keeps
    active = np.flatnonzero(pooled > 1e-12)
    series = series if len(active) == count else series[active]
    every_lag = None

    def correlation(lag: int) -> Array:
        if every_lag is not None:
            products = every_lag[:, lag]
        else:
            products = np.vecdot(series[:, :, lag:], series[:, :, :-lag]).sum(axis=1, dtype=float)
        return 1 - (within[active] - products / (chains * length)) / pooled[active]

    even, lag = np.ones(len(active)), 0
    pair = even + correlation(1)
    total, ceiling = np.zeros(len(active)), pair
    while len(active):
        goes_on = (pair > 0) & (lag < length - 4)
        tau[active] = 2 * total - 1 + np.where((even > 0) | (pair >= 0), even, 0)
        ceiling = np.minimum(ceiling, pair)
        total = total + ceiling
        if not goes_on.all():
            active, series, total, ceiling = active[goes_on], series[goes_on], total[goes_on], ceiling[goes_on]
            every_lag = None if every_lag is None else every_lag[goes_on]
        lag += 2
        if lag == _DIRECT_LAGS:
            power = np.abs(np.fft.rfft(series, 2 * length)) ** 2
            every_lag = np.fft.irfft(power.sum(axis=1, dtype=float))
        if len(active):
            even = correlation(lag)
            pair = even + correlation(lag + 1)
    size = chains * length
    return size / np.maximum(tau, 1 / np.log10(size)), _rhat(within, between, length)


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
