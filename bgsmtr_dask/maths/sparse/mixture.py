"""The posterior of each pair's effect: a spike at zero, and one normal slab for each pattern."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.sides import SideSums
from bgsmtr_dask.maths.sparse.patterns import PATTERNS
from bgsmtr_dask.maths.sparse.sides import PARTS, SLABS, Sides
from bgsmtr_dask.maths.sparse.single_effect import Regression, Variants

_BISECTIONS = 50


@dataclass(frozen=True)
class Mixture:
    """Each slab's probability, mean and SD, as (patterns, variants, measures). The rest of the mass is at zero."""

    weight: Array
    location: Array
    scale: Array

    @classmethod
    def from_moments(cls, weight: Array, first: Array, second: Array) -> "Mixture":
        """From each slab's probability, and its parts of E[w] and E[w²]."""
        present = weight > 0
        location = np.divide(first, weight, out=np.zeros_like(first), where=present)
        square = np.divide(second, weight, out=np.ones_like(first), where=present)
        return cls(weight, location, np.sqrt(np.maximum(square - location**2, 1e-15 * square)))

    @property
    def spike(self) -> Array:
        """Pr(w = 0)."""
        return np.maximum(1 - self.weight.sum(axis=0), 0)

    @property
    def mean(self) -> Array:
        return (self.weight * self.location).sum(axis=0)

    @property
    def sd(self) -> Array:
        mean = self.mean
        within = (self.weight * (self.scale**2 + (self.location - mean) ** 2)).sum(axis=0)
        return np.sqrt(within + self.spike * mean**2)

    @property
    def lfsr(self) -> Array:
        """The local false sign rate, min(Pr(w ≥ 0), Pr(w ≤ 0))."""
        return np.minimum(self.spike + np.minimum(self._below(0.0), self._mirrored()._below(0.0)), 1)

    def tail_probability(self, threshold: float) -> Array:
        """Pr(|w| > threshold), for a threshold of 0 or more."""
        return np.minimum(self._below(-threshold) + self._mirrored()._below(-threshold), 1)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The equal-tail interval. An end is exactly zero where the spike holds that quantile."""
        tail = (1 - level) / 2
        return self._quantile(tail), 0.0 - self._mirrored()._quantile(tail)

    def estimates(self) -> tuple[Array, ...]:
        """The mean, the SD and the ends of the 95% interval."""
        return self.mean, self.sd, *self.interval()

    def plus(self, other: "Mixture") -> "Mixture":
        """The sum of two independent effects, with its exact mean and SD.

        Each product of two slabs joins the pattern of the one with the larger E[w²], which keeps the slabs few.
        """
        weight = self.weight[:, None] * other.weight
        location = self.location[:, None] + other.location
        square = location**2 + self.scale[:, None] ** 2 + other.scale**2
        mine = self._squares[:, None] >= other._squares
        joint = np.array([weight, weight * location, weight * square])
        moments = (joint * mine).sum(axis=2) + (joint * ~mine).sum(axis=1)
        for alone, absent in ((self, other), (other, self)):
            moments += absent.spike * alone.weight * [np.ones_like(alone.weight), alone.location, alone._squares]
        return Mixture.from_moments(*moments)

    @property
    def _squares(self) -> Array:
        return self.location**2 + self.scale**2

    def _mirrored(self) -> "Mixture":
        return Mixture(self.weight, -self.location, self.scale)

    def _below(self, value: float | Array) -> Array:
        """The slabs' mass below a value."""
        return (self.weight * ndtr((value - self.location) / self.scale)).sum(axis=0)

    def _quantile(self, probability: float) -> Array:
        negative, spike = self._below(0.0), self.spike
        quantile = np.zeros_like(spike)
        outside = (probability < negative) | (probability > negative + spike)
        target = np.where(probability < negative, probability, probability - spike)[outside]
        slabs = Mixture(self.weight[:, outside], self.location[:, outside], self.scale[:, outside])
        high = np.where(slabs.weight > 0, np.abs(slabs.location) + 10 * slabs.scale, 0).max(axis=0)
        low = -high
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            under = slabs._below(middle) < target
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        quantile[outside] = (low + high) / 2
        return quantile


@dataclass(frozen=True)
class EffectRows(Mixture):
    """Rows of W: each measure's own posterior, and the joint one of each pair's `sides`."""

    sides: Sides

    @classmethod
    def at_zero(cls, variants: int, measures: int, pairs: int) -> "EffectRows":
        shape = len(PATTERNS), variants, measures
        return cls(np.zeros(shape), np.zeros(shape), np.ones(shape), Sides.at_zero(variants, pairs))

    @classmethod
    def of(cls, array: Array, measures: int) -> "EffectRows":
        """The inverse of `array`."""
        own, joint = np.hsplit(array, [3 * len(PATTERNS) * measures])
        own = own.reshape(len(array), 3, len(PATTERNS), measures)
        joint = joint.reshape(len(array), len(PARTS), SLABS, joint.shape[1] // (len(PARTS) * SLABS))
        weight, location, scale = np.moveaxis(own, 0, 2)
        return cls(weight, location, scale, Sides(np.moveaxis(joint, 0, 2)))

    @property
    def array(self) -> Array:
        """All in one, with a row for each variant."""
        parts = np.array([self.weight, self.location, self.scale]), self.sides.values
        rows = [np.moveaxis(part, 2, 0) for part in parts]
        return np.hstack([part.reshape(len(part), math.prod(part.shape[1:])) for part in rows])

    def add(self, variants: Array, other: "EffectRows") -> None:
        """Add an independent effect to these rows."""
        held = np.asarray(self.weight[:, variants].any(axis=(0, 2)))
        if held.any():
            self[variants[held]] = self[variants[held]].joined(other[held])
        self[variants[~held]] = other[~held]

    def joined(self, other: "EffectRows") -> "EffectRows":
        """The sum of two independent effects."""
        each = self.plus(other)
        return EffectRows(each.weight, each.location, each.scale, self.sides.plus(other.sides))

    def __getitem__(self, variants: slice | Array) -> "EffectRows":
        sides = Sides(self.sides.values[:, :, variants])
        return EffectRows(self.weight[:, variants], self.location[:, variants], self.scale[:, variants], sides)

    def __setitem__(self, variants: slice | Array, other: "EffectRows") -> None:
        self.weight[:, variants] = other.weight
        self.location[:, variants] = other.location
        self.scale[:, variants] = other.scale
        self.sides.values[:, :, variants] = other.sides.values


def mixture_of_sums(sides: Sides, sums: SideSums) -> Mixture:
    """The posterior of sums of the two sides, with arrays (slabs, k, variants, pairs)."""
    weight, left, right, *covariance = sides.values.astype(float)
    location = sums.of(left, right)
    scale = np.sqrt(np.maximum(sums.variance(*covariance), np.finfo(np.float32).tiny))
    return Mixture(np.broadcast_to(weight[:, None], location.shape), location, scale)


def effect_mixture(regression: Regression, variants: Variants, probability: Array, widening: float = 1.0) -> EffectRows:
    """One effect's posterior, where it lies on each of `variants` with the given probability (v,).

    `widening` multiplies the slabs' variances.
    """
    c, m = regression.model.measures, regression.model.pairs
    rows, at = EffectRows.at_zero(len(variants), c, m), slice(0, 0)
    for batch in variants.batches():
        at = slice(at.stop, at.stop + len(batch))
        moments, products = np.zeros((3, len(PATTERNS), len(batch), c)), np.zeros((len(PATTERNS), len(batch), m))
        for component in regression.posterior(batch):
            slabs, first, (second, across) = component.basis.slabs, component.first_moment, component.second_moments()
            weight = np.broadcast_to(component.weight.sum(axis=2, keepdims=True), first.shape)
            moments[:, slabs.pattern] += [slabs.join(part, c) for part in (weight, first, second)]
            products[slabs.pattern] += slabs.join(across, c // 2)[:, :m]
        given, root = Mixture.from_moments(*moments), np.sqrt(batch.squares)
        rows[at] = EffectRows(
            given.weight * probability[at, None],
            given.location / root[:, None],
            given.scale * np.sqrt(widening) / root[:, None],
            Sides.of_patterns(moments, products).scaled(probability[at], 1 / root, widening),
        )
    return rows
