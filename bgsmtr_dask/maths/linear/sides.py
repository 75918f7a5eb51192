"""Weighted sums of a pair's left and right effects, such as their average and their difference."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.regressions import Regressions

_BATCH_VALUES = 1 << 20


@dataclass(frozen=True)
class SideSums:
    """k sums for each of m pairs, by their weights (k, 1, m) on the `left` and on the `right` side."""

    left: Array
    right: Array

    @classmethod
    def average_and_difference(cls, scale: Array) -> "SideSums":
        """Of the effects times `scale` (2m,), in which each pair is left, then right."""
        return cls(np.array([[scale[::2] / 2], [scale[::2]]]), np.array([[scale[1::2] / 2], [-scale[1::2]]]))

    def split(self, columns: Array) -> tuple[Array, Array]:
        """The left and the right ones (..., m) of columns (..., c), of which the pairs come first."""
        paired = 2 * self.left.shape[-1]
        return columns[..., :paired:2].astype(float), columns[..., 1:paired:2].astype(float)

    def of(self, left: Array, right: Array) -> Array:
        """The sums (..., k, v, m), from each side's values (..., v, m)."""
        return self.left * left[..., None, :, :] + self.right * right[..., None, :, :]

    def variance(self, left: Array, shared: Array, right: Array) -> Array:
        """The sums' variances, likewise, from each side's variance and their covariance."""
        left, shared, right = (part[..., None, :, :] for part in (left, shared, right))
        return np.maximum(self.left**2 * left + 2 * self.left * self.right * shared + self.right**2 * right, 0)


def side_blocks(matrix: Array, pairs: int) -> Array:
    """Each pair's entries (3, m) of a symmetric (c, c) matrix: left with left, left with right, right with right."""
    diagonal = np.diag(matrix)[: 2 * pairs]
    return np.array([diagonal[::2], np.diag(matrix, 1)[: 2 * pairs : 2], diagonal[1::2]])


def spread_of_draws(sums: SideSums, draws: Array) -> Array:
    """The sums' SDs and their 2.5% and 97.5% quantiles (3, k, v, m), from draws (N, v, c)."""
    step, parts = max(1, _BATCH_VALUES // draws[:, 0].size), []
    for start in range(0, draws.shape[1], step):
        values = np.moveaxis(sums.of(*sums.split(draws[:, start : start + step])), 0, -1).astype(np.float32, order="C")
        values.sort()  # the quantiles of sorted values are found so much sooner that it pays
        parts.append([values.std(axis=-1, ddof=1, dtype=float), *np.quantile(values, [0.025, 0.975], axis=-1)])
    return np.concatenate(parts, axis=2)


def regress_sums(sums: SideSums, alone: Regressions, total: Array, null_total: Array) -> Regressions:
    """The regressions (k, v, m) of the sums of measures, from those of each measure `alone` (v, c).

    `total` and `null_total` (3, v, m) are the `side_blocks` of the T and T̃ that each variant was tested under. A
    measure's or a sum's squared error is (T/G − slope²)/dof × T̃/T, and so the measures' own errors give G.
    """
    (left, right), errors = sums.split(alone.slope), sums.split(alone.error)
    inverse_squares = (alone.dof * errors[0] ** 2 * total[0] / null_total[0] + left**2) / total[0]
    slope, own = sums.of(left, right), sums.variance(*total)
    # Sides that are copies of each other leave their difference nothing to vary by.
    excess = np.divide(sums.variance(*null_total), own, out=np.ones_like(own), where=own > 0)
    return Regressions(slope, np.sqrt(np.maximum(own * inverse_squares - slope**2, 0) * excess / alone.dof), alone.dof)
