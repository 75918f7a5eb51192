"""The joint posterior of a pair's two effects: a spike where both are zero, and a few bivariate normal slabs."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.patterns import PATTERNS

PARTS = ("weight", "left mean", "right mean", "left variance", "covariance", "right variance")
# One effect needs a slab for each pattern, and a second for the local one, which lies on either side.
SLABS = len(PATTERNS) + 1
# What is left of a sum of weights is rounding error, if it is a smaller share of them than this.
_ROUNDING = 1e-10
# Single precision does not show a smaller share of a weight.
_UNSEEN = 1e-8
# Slabs that weigh less than this together leave both ends of a 95% interval at zero, whatever their shape.
_WITHIN_TAIL = 0.02


@dataclass(frozen=True)
class Sides:
    """`values` (parts, slabs, variants, pairs) has the `PARTS` of each slab."""

    values: Array

    @classmethod
    def at_zero(cls, variants: int, pairs: int) -> "Sides":
        return cls(np.zeros((len(PARTS), SLABS, variants, pairs)))

    @classmethod
    def of_patterns(cls, moments: Array, products: Array) -> "Sides":
        """One effect's, from each pattern's probability and its parts of E[w] and E[w²], as (3, patterns, v, c), and
        its part of E[left · right], as (patterns, v, m)."""
        paired = 2 * products.shape[-1]
        left, right = moments[..., :paired:2], moments[..., 1:paired:2]
        joint = np.zeros((len(PARTS), SLABS, *products.shape[1:]))
        joint[:, :-1] = left[0], left[1], right[1], left[2], products, right[2]
        local = PATTERNS.index("local")
        joint[[0, 2, 5], -1], joint[[2, 5], local] = right[:, local], 0
        return cls(_centred(joint))

    def scaled(self, probability: Array, factor: Array, widening: float) -> "Sides":
        """For each variant, the effect times `factor`, if it is there with this `probability`."""
        factors = np.array([probability, factor, factor, *[widening * factor**2] * 3])
        return Sides(self.values * factors[:, None, :, None])

    def plus(self, other: "Sides") -> "Sides":
        """The sum of two independent effects, with its exact means and covariance.

        Each slab or spike of one, with each of the other, gives a slab. The most probable of those are kept as they
        are, and the rest are merged into one.
        """
        first, second = self._with_spike(), other._with_spike()
        weights = (first[0, :, None] * second[0]).reshape((SLABS + 1) ** 2, *first.shape[2:])[:-1]
        best = np.argsort(-weights, axis=0, kind="stable")[: SLABS - 1]
        one, two = np.divmod(best[None], SLABS + 1)
        kept = np.take_along_axis(first, one, axis=1) + np.take_along_axis(second, two, axis=1)
        kept[0] = np.take_along_axis(weights, best, axis=0)
        mine, theirs = _moments(self.values).sum(axis=1), _moments(other.values).sum(axis=1)
        whole = mine + theirs
        whole[0] = weights.sum(axis=0)
        whole[3:] += _products(mine[1:3], theirs[1:3]) + _products(theirs[1:3], mine[1:3])
        rest = whole - _moments(kept).sum(axis=1)
        rest *= rest[0] > _ROUNDING * whole[0]
        return Sides(np.concatenate([kept, _centred(rest[:, None])], axis=1))

    def condensed(self) -> "Sides":
        """With the same means, covariance and 95% intervals in single precision, and mostly zeros, which compress.

        An improbable pair has just one slab, and the others lose those of next to no weight.
        """
        merged, total = np.zeros_like(self.values), self.values[0].sum(axis=0)
        merged[:, :1] = _centred(_moments(self.values).sum(axis=1, keepdims=True))
        return Sides(np.where(total < _WITHIN_TAIL, merged, np.where(self.values[0] > _UNSEEN * total, self.values, 0)))

    def _with_spike(self) -> Array:
        spike = np.zeros_like(self.values[:, :1])
        spike[0, 0] = np.maximum(1 - self.values[0].sum(axis=0), 0)
        return np.concatenate([self.values, spike], axis=1)


def _products(one: Array, other: Array) -> Array:
    """Left with left, left with right, and right with right."""
    return np.array([one[0] * other[0], one[0] * other[1], one[1] * other[1]])


def _moments(values: Array) -> Array:
    """Each slab's weight, and its parts of the first and second moments. These add over slabs."""
    weight, means = values[:1], values[1:3]
    return np.concatenate([weight, weight * means, weight * (values[3:] + _products(means, means))])


def _centred(moments: Array) -> Array:
    """The inverse of `_moments`."""
    values = moments / np.where(moments[0] > 0, moments[0], 1)
    values[0] = moments[0]
    values[3:] -= _products(values[1:3], values[1:3])
    return values
