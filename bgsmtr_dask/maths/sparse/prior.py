"""The sparse model's prior, and what it learns from the effects found so far."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart
from bgsmtr_dask.maths.sparse.noise import noise_prior
from bgsmtr_dask.maths.sparse.patterns import PATTERNS, Slabs, effect_slabs

# A scale is an effect's expected χ², for a slab that spans one direction. Below the smallest, an effect could
# not be told from none, and its inclusion probability would only echo the prior.
_SMALLEST_SCALE = 8.0
_LARGEST_SCALE_PER_SUBJECT = 100.0
# The starting weights of the patterns, which are even, count as this many effects.
_PRIOR_EFFECTS = 2.0


@dataclass(frozen=True)
class Weights:
    """The prior of one effect: its log odds of lying on a given variant, and of each pattern and scale."""

    log_odds: float
    patterns: Array
    scales: Array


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
    def measures(self) -> int:
        return len(self.noise.scale)

    def weights(self, patterns: Array, scales: Array) -> Weights:
        """The prior of one more effect, given the others' expected counts by pattern and by scale.

        The number K of effects has the prior 2^−(K+1), which gives one more the odds (K + 1)/(2d) on each variant.
        """
        others = float(patterns.sum())
        possible = np.isin(np.arange(len(PATTERNS)), [slabs.pattern for slabs in self.slabs])
        # Small effects are the commoner. They are also the less often found, so half the weight is never learned.
        falling = self.scales**-0.5 / (self.scales**-0.5).sum()
        return Weights(
            np.log((others + 1) / (2 * max(self.variants, 1))),
            (patterns + _PRIOR_EFFECTS * possible / possible.sum()) / (others + _PRIOR_EFFECTS),
            (falling + (scales + falling) / (others + 1)) / 2,
        )
