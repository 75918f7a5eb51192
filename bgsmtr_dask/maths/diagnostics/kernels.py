"""The loops over each quantity's draws: ranks, and sums of autocorrelations. Unsigned indices spare a test each."""

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.compiled import kernel

_BITS, _DIGITS = 11, 3
_MASK = 2**_BITS - 1


@kernel("void(Array(f4, 2, 'A', readonly=True), f4[:, ::1])")
def turn(draws: Array, turned: Array) -> None:
    """Transpose, reading a few rows at a time from end to end."""
    for start in range(0, len(draws), 16):
        for column in range(draws.shape[1]):
            for row in range(start, min(start + 16, len(draws))):
                turned[column, np.uint64(row)] = draws[np.uint64(row), column]


@kernel("void(f4[::1], u8[:, ::1], u4[::1], f4[::1])")
def _sort(values: Array, work: Array, places: Array, ordered: Array) -> None:
    """A radix sort, of words that have a value's bits above its place. It takes a fifth of the time of NumPy's."""
    bits, starts = values.view(np.uint32), np.zeros((_DIGITS, _MASK + 1), np.uint32)
    for place in range(len(values)):
        key = np.uint32(bits[place] ^ (-(bits[place] >> 31) | 2**31))  # in the order of the floats
        work[0, place] = np.uint64(key) << np.uint64(32) | np.uint64(place)
        for digit in range(_DIGITS):
            starts[digit, np.uint32(key >> _BITS * digit & _MASK)] += 1
    for digit in range(_DIGITS):
        total, start, source, target = 0, starts[digit], work[digit % 2], work[1 - digit % 2]
        for bucket in range(_MASK + 1):
            start[bucket], total = total, total + start[bucket]
        for word in source:
            slot = word >> np.uint64(32 + _BITS * digit) & np.uint64(_MASK)
            target[start[slot]] = word
            start[slot] += 1
    for rank in range(len(values)):
        places[rank] = np.uint32(work[_DIGITS % 2, rank])
        ordered[rank] = values[places[rank]]


@kernel("void(f4[::1], u4[::1], f4[::1], f4[::1])")
def _score(ordered: Array, places: Array, table: Array, scores: Array) -> None:
    """Ties share their mean rank."""
    size, ties = len(ordered), 0
    for rank in range(size):
        scores[places[rank]] = table[2 * rank]
        if rank + 1 < size and ordered[rank + 1] == ordered[rank]:
            ties += 1
        elif ties:
            for tied in range(rank - ties, rank + 1):
                scores[places[tied]] = table[2 * rank - ties]
            ties = 0


@kernel("void(f4[:, ::1], f4[::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def normal_scores(values: Array, table: Array, ordered: Array, scores: Array, folded: Array) -> None:
    """For each row of an even length: its values in order, their normal scores, and those of their distances from
    the median. `table` has the score of every rank, in steps of a half."""
    size = values.shape[1]
    work, distances = np.empty((2, size), np.uint64), np.empty(size, np.float32)
    places, folded_places = np.empty(size, np.uint32), np.empty(size, np.uint32)
    for row in range(len(values)):
        rising = ordered[row]
        _sort(values[row], work, places, rising)
        _score(rising, places, table, scores[row])
        median = np.float32((np.float64(rising[size // 2 - 1]) + np.float64(rising[size // 2])) / 2)
        low, high = np.uint32(0), np.uint32(size - 1)
        for rank in range(size - 1, -1, -1):  # the farthest that is left is at one end
            below, above = median - rising[low], rising[high] - median
            is_low = below > above
            distances[rank], folded_places[rank] = max(below, above), places[low if is_low else high]
            low, high = np.uint32(low + is_low), np.uint32(high + is_low - 1)
        _score(distances, folded_places, table, folded[row])


@kernel("void(f4[:, ::1], f4[::1], f4[:, ::1])")
def mark_tail(values: Array, edges: Array, marks: Array) -> None:
    for row in range(len(values)):
        edge = edges[row]
        for draw in range(values.shape[1]):
            marks[row, draw] = np.float32(1) if values[row, draw] <= edge else np.float32(0)


@kernel("void(f4[:, ::1], f8[::1], f8[::1])", any_order=True)
def centre(rows: Array, means: Array, variances: Array) -> None:
    """Take each row's mean from it."""
    length = rows.shape[1]
    for row in range(len(rows)):
        total, squares = 0.0, 0.0
        for draw in range(length):
            total += rows[row, draw]
        mean = np.float32(total / length)
        for draw in range(length):
            rows[row, draw] = value = rows[row, draw] - mean
            squares += np.float64(value) * value
        means[row], variances[row] = total / length, squares / (length - 1)


@kernel("f8(f4[:, ::1], i8)", any_order=True)
def _lagged_product(chains: Array, lag: int) -> float:
    total = 0.0
    for chain in range(len(chains)):
        for start in range(0, chains.shape[1] - lag, 4096):  # float32 is exact enough for a sum of this many
            early, late, part = chains[chain, start:], chains[chain, start + lag : start + lag + 4096], np.float32(0)
            for draw in range(len(late)):
                part += early[draw] * late[draw]
            total += float(part)
    return total


@kernel("void(f4[:, :, ::1], f8[::1], f8[::1], f8[:, ::1], i8, f8[::1])")
def correlation_times(series: Array, within: Array, pooled: Array, products: Array, most: int, times: Array) -> None:
    """Of centred (quantity, chain, draw), by Geyer's initial monotone sequence; NaN if it needs over `most` lags.

    `products` (quantity, lag) has the sums of lagged products, as far as they are known.
    """
    count, chains, length = series.shape
    pair = np.ones(2)
    for row in range(count):
        times[row], total, ceiling = np.nan if pooled[row] > 1e-12 else 1.0, 0.0, np.inf
        for even in range(0, most if pooled[row] > 1e-12 else 0, 2):
            pair[0] = 1
            for lag in range(max(even, 1), even + 2):
                product = products[row, lag] if lag < products.shape[1] else _lagged_product(series[row], lag)
                pair[lag - even] = 1 - (within[row] - product / (chains * length)) / pooled[row]
            both = pair[0] + pair[1]
            if not (both > 0 and even < length - 4):
                times[row] = 2 * total - 1 + (pair[0] if pair[0] > 0 or both >= 0 else 0)
                break
            ceiling = min(ceiling, both)
            total += ceiling
