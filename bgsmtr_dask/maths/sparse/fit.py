"""Fitting the sparse model: one algorithm, wherever the genotypes are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import expit

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.sparse.credible_sets import CredibleSet, credible_sets
from bgsmtr_dask.maths.sparse.effects import MOST_SWEEPS, SumOfEffects, fit_effects
from bgsmtr_dask.maths.sparse.mixture import Mixture, effect_mixture
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.screening import Screen, screen_chunk
from bgsmtr_dask.maths.sparse.single_effect import Variants

# Up to here all variants are active. It is also the most that one pass adds.
ALL_ACTIVE = 1500
MOST_PASSES = 20
# A pass adds the variants above the first probability, but only if there is one above the second.
_WORTH_ADDING, _WORTH_A_PASS = 1e-5, 1e-3
_WORTH_KEEPING = 1e-7


class Genotypes(Protocol):
    """The two things that a fit asks of the data. `active` are variant numbers, in increasing order."""

    def gather(self, active: Array) -> tuple[Array, Variants]:
        """G[active, active], and those variants' statistics."""

    def screen(self, active: Array, screen: Screen) -> Array:
        """`screen_chunk` for all variants, (d,)."""


@dataclass(frozen=True)
class SparseFit:
    """`pip` (d,) is each variant's inclusion probability, and `pairs` the posterior of W's rows `active`.

    The other rows are taken as zero: none has a probability above 0.001. `noise` (c, c) is the estimate of the
    noise covariance, `effects` their expected number, and `patterns` the learned weight of each.
    """

    pip: Array
    active: Array
    pairs: Mixture
    sets: list[CredibleSet]
    noise: Array
    effects: float
    patterns: Array
    passes: int
    warnings: list[str]


def fit_genotypes(model: SparseModel, genotypes: Genotypes, varies: Array) -> SparseFit:
    """Fit to the active variants, and check all others against that fit, until a pass finds none to add."""
    pip = np.zeros(len(varies))
    few = model.variants <= ALL_ACTIVE
    active = np.flatnonzero(varies & few)
    passes, verified = 0, few
    while True:
        fit = fit_effects(model, *genotypes.gather(active))
        inside, further = _inclusion(fit)
        if few:
            break
        passes += 1
        odds = genotypes.screen(active, Screen.of(fit))
        odds[active] = -np.inf
        pip = expit(odds)
        # The first pass has no fit behind it, so its variants are always taken up.
        verified = pip.max() < (_WORTH_A_PASS if passes > 1 else _WORTH_ADDING)
        if verified or passes == MOST_PASSES:
            break
        cut = np.partition(odds, last := -min(ALL_ACTIVE, len(odds)))[last]
        added = np.flatnonzero((pip >= _WORTH_ADDING) & (odds >= cut - 1e-6))
        active = np.union1d(active[inside >= _WORTH_KEEPING], added)
    pip[active] = inside
    regression = fit.regression()
    pairs = effect_mixture(regression, fit.residual, further)
    for effect in fit.effects:
        own = effect_mixture(
            effect.regression.uncached(), effect.variants, effect.probability, fit.variance_inflation(effect)
        )
        pairs[effect.support] = pairs[effect.support].plus(own)
    return SparseFit(
        pip,
        active,
        pairs,
        credible_sets(fit, active),
        fit.scatter / model.noise.dof,
        float(sum(effect.probability.sum() for effect in fit.effects)),
        regression.weights.patterns,
        passes,
        _warnings(fit, verified),
    )


def joined(fits: Sequence[SparseFit], places: Sequence[Array]) -> SparseFit:
    """One fit from those of separate groups of variants, which stand at `places` among all."""
    own = list(zip(fits, places, strict=True))
    active = np.concatenate([at[fit.active] for fit, at in own])
    slabs = zip(*((fit.pairs.weight, fit.pairs.location, fit.pairs.scale) for fit in fits), strict=True)
    sets = [replace(found, variants=at[found.variants]) for fit, at in own for found in fit.sets]
    effects = np.array([fit.effects for fit in fits])
    return SparseFit(
        np.concatenate([fit.pip for fit in fits])[np.argsort(np.concatenate(places))],
        np.sort(active),
        Mixture(*(np.concatenate(part, axis=1) for part in slabs))[np.argsort(active)],
        sorted(sets, key=lambda found: found.variants.min()),
        np.mean([fit.noise for fit in fits], axis=0),
        float(effects.sum()),
        np.average([fit.patterns for fit in fits], axis=0, weights=effects + 1e-9),
        max(fit.passes for fit in fits),
        list(dict.fromkeys(warning for fit in fits for warning in fit.warnings)),
    )


def _inclusion(fit: SumOfEffects) -> tuple[Array, Array]:
    """Each active variant's probability of holding any effect, and of holding one too weak to have been fitted."""
    _, odds, locus = fit.further_effects()
    further = np.exp(odds - np.logaddexp(0, locus))
    pip = further.copy()
    for effect in fit.effects:
        pip[effect.support] += (1 - pip[effect.support]) * effect.probability
    return np.minimum(pip, 1), further


def _warnings(fit: SumOfEffects, verified: bool) -> list[str]:
    problems = {
        f"The fit stopped adding effects at {len(fit.effects)}, the most it takes for this cohort, and the data ask "
        "for more. Credible sets may be missing or wrong. Fit fewer variants at a time, or use the spatial "
        "model, which suits many small effects.": fit.capped,
        f"The effects had not settled after {MOST_SWEEPS} sweeps, as happens when several lie in strong LD. "
        "Treat credible sets that are in LD with each other as one finding.": not fit.converged,
        f"After {MOST_PASSES} passes over the genotypes, variants outside the fit still showed effects. Credible "
        "sets may be missing or wrong. Fit fewer variants at a time, such as one chromosome.": not verified,
    }
    return [message for message, found in problems.items() if found]


@dataclass(frozen=True)
class InMemory:
    """`Genotypes` from G or from X."""

    statistics: Statistics
    variants: Variants

    @classmethod
    def of(cls, statistics: Statistics, inflation: Array) -> "InMemory":
        return cls(statistics, Variants(statistics.cross, statistics.squares, inflation))

    def gather(self, active: Array) -> tuple[Array, Variants]:
        design = self.statistics.design
        if design is None:
            return self.statistics.full_gram()[np.ix_(active, active)], self.variants[active]
        columns = design[:, active]
        return columns.T @ columns, self.variants[active]

    def screen(self, active: Array, screen: Screen) -> Array:
        design = self.statistics.design
        if design is None:
            return screen_chunk(screen, self.variants, self.statistics.full_gram()[:, active] @ screen.loadings)
        return screen_chunk(screen, self.variants, design.T @ (design[:, active] @ screen.loadings))
