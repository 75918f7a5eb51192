"""The sparse model's prior, and how it is learned.

It is learned from *counts*: the expected number of effects of each pattern, and then of each scale, in one vector.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart
from bgsmtr_dask.maths.sparse.noise import noise_prior
from bgsmtr_dask.maths.sparse.patterns import PATTERNS, Slabs, effect_slabs

# A scale is an effect's expected χ², for a slab that spans one direction. Effects below the smallest could not be
# told from none even by their numbers.
_SMALLEST_SCALE = 2.0
_VISIBLE_SCALE = 8.0
_LARGEST_SCALE_PER_SUBJECT = 100.0
# The starting weights, which are even for the patterns and fall with the scale, count as this many effects.
_PRIOR_EFFECTS = 2.0
_EM_STEPS = 300
# A tally says how the counts follow the prior only for a change of up to this factor.
_LARGEST_CHANGE = 10.0
_RELATIVE_TOLERANCE = 0.05
_LEAST_COUNTED = 0.25


@dataclass(frozen=True)
class Weights:
    """The prior of one effect: its log odds of lying on a given variant, and of each pattern and scale.

    It rests on this many other `effects`.
    """

    log_odds: float
    patterns: Array
    scales: Array
    effects: float

    @property
    def rates(self) -> Array:
        """The odds of an effect of each scale."""
        return np.exp(self.log_odds) * self.scales


@dataclass(frozen=True)
class SparseModel:
    """What is fixed before a fit. `prior` is the noise covariance's, and `noise` its posterior without effects."""

    variants: int
    subjects: int
    prior: InverseWishart
    noise: InverseWishart
    slabs: tuple[Slabs, ...]
    scales: Array

    @classmethod
    def of(cls, total: Array, dof: int, adjacency: Array, variants: int) -> "SparseModel":
        """From T (c, c), ν, the adjacency (m, m) of the first 2m measures, and the number of variants that vary."""
        prior = noise_prior(total, dof, adjacency)
        doublings = np.log2(_LARGEST_SCALE_PER_SUBJECT * dof / _SMALLEST_SCALE)
        scales = _SMALLEST_SCALE * 2 ** np.arange(doublings)
        slabs = effect_slabs(np.sqrt(np.diag(total) / dof), adjacency)
        return cls(variants, dof, prior, prior.updated(dof, total), slabs, scales)

    @property
    def pairs(self) -> int:
        return sum(len(slabs.factors) for slabs in self.slabs if PATTERNS[slabs.pattern] == "bilateral")

    @property
    def measures(self) -> int:
        return len(self.noise.scale)

    def learned(self, counts: Array, tally: "Tally") -> Array:
        """The counts at which EM would end, from the `tally` under the prior that `counts` give.

        The count of effects too weak to be fitted mostly echoes the prior, so EM needs hundreds of steps. They are
        taken here on a model of how the tally would change, and need no pass over the variants.
        """
        patterns, found = np.split(tally.counts, [len(PATTERNS)])
        if not found.sum():
            return tally.counts
        certainty = tally.rivalry / np.maximum(np.maximum(found, tally.rivalry.sum(axis=1)), 1e-300)[:, None]
        before, scales, unsure = self.weights(counts).rates, found, 1 - certainty.sum(axis=1)
        for _ in range(_EM_STEPS):
            odds, weights = self._scale_prior(scales)
            change = np.clip(odds * weights / before, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
            scales, last = found * change / (unsure + certainty @ change), scales
            if np.abs(scales - last).sum() < 1e-4 * (1 + scales.sum()):
                break
        return np.concatenate([patterns * scales.sum() / found.sum(), scales])

    @property
    def no_counts(self) -> Array:
        return np.zeros(len(PATTERNS) + len(self.scales))

    def weights(self, counts: Array) -> Weights:
        """The prior of one more effect, given the others' counts."""
        patterns, scales = np.split(counts, [len(PATTERNS)])
        possible = np.isin(np.arange(len(PATTERNS)), [slabs.pattern for slabs in self.slabs])
        patterns = patterns + _PRIOR_EFFECTS * possible / possible.sum()
        odds, scales = self._scale_prior(scales)
        return Weights(np.log(odds), patterns / patterns.sum(), scales, expected_effects(counts))

    def _scale_prior(self, counts: Array) -> tuple[float, Array]:
        others, falling = counts.sum(), self.scales**-0.5
        odds = odds_of_another(others) / max(self.variants, 1)
        return odds, (counts + _PRIOR_EFFECTS * falling / falling.sum()) / (others + _PRIOR_EFFECTS)


@dataclass(frozen=True)
class Tally:
    """The `counts` that some variants show under a prior. `rivalry` (scales, scales) is how much of each scale's
    count lies on signals that another scale, or the same, explains too, and so would not grow with the prior."""

    counts: Array
    rivalry: Array

    @classmethod
    def of(cls, counts: Array, linked: Array) -> "Tally":
        """From each signal's counts (v, patterns + scales), and those of all that is linked to it."""
        return cls(counts.sum(axis=0), counts[:, len(PATTERNS) :].T @ linked[:, len(PATTERNS) :])

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.counts + other.counts, self.rivalry + other.rivalry)

    def for_all(self, counted: Array) -> "Tally":
        """From a tally of the weak effects on the variants that are `counted`, that of all variants.

        Those in LD with a fitted effect are not counted, since it has absorbed some of what they would show.
        """
        factor = 1 / max(counted.mean(), _LEAST_COUNTED) if len(counted) else 1
        return Tally(self.counts * factor, self.rivalry * factor)


def odds_of_another(effects: Any) -> Any:
    """The prior odds of one more effect anywhere, beside K others.

    K has a prior in proportion to 1/((K + 1)(K + 2)), whose tail is heavy enough to let the data ask for thousands.
    """
    return (effects + 1) ** 2 / (effects + 3)


def expected_effects(counts: Array) -> float:
    return float(counts[: len(PATTERNS)].sum())


def damped(counts: Array, learned: Array, late: int) -> Array:
    """A step toward the `learned` counts, halved for each update by which it is `late`.

    An effect at the threshold of being fitted can tip the prior to and fro for ever.
    """
    return counts + (learned - counts) / 2 ** max(late, 0)


def is_learned(counts: Array, learned: Array) -> bool:
    """Whether the prior has all but stopped changing: by a twentieth of its effects, and half an effect more.

    What matters is the number of effects from each scale upward, in which the faintest count for less.
    """
    change = (learned - counts)[len(PATTERNS) :]
    change *= np.minimum(_SMALLEST_SCALE * 2.0 ** np.arange(len(change)) / _VISIBLE_SCALE, 1)
    moved = np.abs(np.cumsum(change[::-1])).max()
    return bool(moved <= 0.5 + _RELATIVE_TOLERANCE * expected_effects(counts))
