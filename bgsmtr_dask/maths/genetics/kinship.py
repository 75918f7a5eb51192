"""KING-robust kinship (Manichaikul et al. 2010), and the choice of which relatives to drop."""

import heapq
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


def add_kinship_sums(sums: NDArray[np.float32], first: NDArray[np.int8], second: NDArray[np.int8]) -> None:
    """Add some variants to `sums` (3, a, b), for calls (a, variants) and (b, variants) with -1 for missing.

    Over the variants where both subjects are called, the sums are Σ (x − y)², and each one's heterozygous calls.
    They are whole numbers, exact in float32 below 2²⁴.
    """
    (x, x_het, x_lost), (y, y_het, y_lost) = (
        (np.where(calls < 0, 0, calls - 1).astype(np.float32), calls == 1, calls < 0) for calls in (first, second)
    )
    sums[0] -= x @ (2 * y).T
    sums[0] += np.einsum("ij,ij->i", x, x)[:, None]
    sums[0] += np.einsum("ij,ij->i", y, y)
    sums[1] += x_het.sum(axis=1, dtype=np.float32)[:, None]
    sums[2] += y_het.sum(axis=1, dtype=np.float32)
    # Missing calls are few, so what they take away is a sparse product.
    if y_lost.any():
        sums[0] -= _where_lost(y_lost, x * x).T
        sums[1] -= _where_lost(y_lost, x_het).T
    if x_lost.any():
        sums[0] -= _where_lost(x_lost, y * y)
        sums[2] -= _where_lost(x_lost, y_het)


def _where_lost(lost: NDArray[np.bool_], values: NDArray[Any]) -> NDArray[np.float32]:
    from scipy.sparse import csr_array

    return csr_array(lost).astype(np.float32) @ np.ascontiguousarray(values.T, np.float32)


def kinship(sums: NDArray[Any]) -> NDArray[np.float64]:
    """1/2 − Σ (x − y)² / (4 min(heterozygous calls)): 1/2 for twins, 1/4 for siblings. NaN if it is 0/0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 0.5 - sums[0] / (4 * np.minimum(sums[1], sums[2]).astype(np.float64))


def relatives_to_drop(pairs: Iterable[tuple[int, int]]) -> list[int]:
    """Subjects whose removal leaves no pair, by PLINK's greedy rule.

    While a subject has a single relative, the first such subject's relative goes. Otherwise the first
    subject with the most relatives goes.
    """
    relatives: dict[int, set[int]] = {}
    for first, second in pairs:
        relatives.setdefault(first, set()).add(second)
        relatives.setdefault(second, set()).add(first)

    def rank(subject: int) -> tuple[bool, int, int]:
        return len(relatives[subject]) != 1, -len(relatives[subject]), subject

    queue, dropped = sorted(map(rank, relatives)), []
    while queue:
        entry = heapq.heappop(queue)
        subject = entry[2]
        if not relatives[subject] or entry != rank(subject):  # out of date
            continue
        dropped.append(min(relatives[subject]) if len(relatives[subject]) == 1 else subject)
        for other in relatives[dropped[-1]]:
            relatives[other].remove(dropped[-1])
            heapq.heappush(queue, rank(other))
        relatives[dropped[-1]] = set()
    return sorted(dropped)
