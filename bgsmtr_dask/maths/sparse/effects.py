"""W as a sum of single effects, fitted in turn, each to what the others leave.

An effect is absent, or lies on one variant of a locus: those in LD with its most probable one. Effects are added
where the residual still points to one, and dropped when it no longer does, so their number needs no setting.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.hidden import hidden_effects
from bgsmtr_dask.maths.sparse.patterns import PATTERNS
from bgsmtr_dask.maths.sparse.prior import SparseModel, Tally
from bgsmtr_dask.maths.sparse.single_effect import Regression, Variants
from bgsmtr_dask.maths.sparse.weak import LINKED, TO_JOIN, Further, Links

MOST_SWEEPS = 500
# Staying takes less than joining, so that no effect goes in and out for ever.
_TO_STAY = np.log([0.3, 3.0])
_SWEEPS_BETWEEN_SEARCHES = 4
_FEW_EFFECTS = 16
_NEGLIGIBLE = 1e-6
# Two effects that both give a variant this probability are taken as two patterns of one variant's effect.
_SAME_VARIANT = 0.01
# Keeps the posterior proper where other effects' variants determine this one's.
_LEAST_UNSHARED = 0.01
# A sweep has converged if it moves no effect's fitted values by this many SDs of the noise.
_TOLERANCE, _ROUGH_TOLERANCE = 0.01, 0.3
# An outline leaves out the variants with a smaller probability.
OUTLINED = 1e-4


@dataclass(frozen=True)
class Outline:
    """All that other effects need of one: `mean` (v, c) is its part of E[W], on the variants `support` (v,).

    `probability` (v,) sums to the probability that the effect exists, and so do its `counts` by pattern and by scale.
    """

    support: Array
    probability: Array
    mean: Array
    counts: Array

    @property
    def lead(self) -> int:
        return int(self.support[self.probability.argmax()])

    def moved(self, support: Array) -> "Outline":
        """The same, with its variants numbered otherwise."""
        return Outline(support, self.probability, self.mean, self.counts)


def tally_of(effects: Sequence[Outline], model: SparseModel) -> Tally:
    counts = np.reshape([effect.counts for effect in effects], (-1, len(model.no_counts)))
    return Tally.of(counts, counts)


@dataclass(frozen=True)
class Effect(Outline):
    """One effect's posterior. `variants` are those of its support, less all other effects.

    `log_total` is log(1 + its odds), and `moment` (c, c) is E[W'GW] of its part of W.
    """

    regression: Regression
    variants: Variants
    log_total: float
    moment: Array

    def outline(self, numbers: Array) -> Outline:
        """With the variants named by `numbers`."""
        kept = self.probability >= min(OUTLINED, self.probability.max())
        return Outline(numbers[self.support[kept]], self.probability[kept], self.mean[kept], self.counts)


@dataclass
class SumOfEffects:
    """The fit to some variants with X'X = `gram`. `residual` and `scatter` are h and S, less all `effects`.

    `elsewhere` are the counts of all other effects: those of other loci, and those too weak to be fitted.
    `tried` are the variants that `split` has proposed, which it does once each.
    """

    model: SparseModel
    gram: Array
    residual: Variants
    scatter: Array
    elsewhere: Array
    effects: list[Effect] = field(default_factory=list)
    tried: set[int] = field(default_factory=set)
    sweeps: int = 0
    converged: bool = False
    crowded: bool = False
    _latest: Regression | None = None
    _exact: Effect | None = None  # one that was fitted with no other, and around its own lead

    @property
    def own_counts(self) -> Array:
        return sum((effect.counts for effect in self.effects), self.model.no_counts)

    def regression(self) -> Regression:
        """The regression for one more effect."""
        if self._latest is None or self._latest.scatter is not self.scatter:
            self._latest = Regression(self.model, self.scatter, self.model.weights(self.elsewhere + self.own_counts))
        return self._latest

    def relearn(self, counts: Array) -> None:
        """Take the prior from these counts, which include the fit's own."""
        self.elsewhere, self._latest, self._exact = np.maximum(counts - self.own_counts, 0), None, None

    def linkage(self, variants: int | Array) -> Array:
        """r² of some variants with all."""
        squares = self.residual.squares
        return self.gram[variants] ** 2 / squares / squares[variants, None]

    @cached_property
    def _links(self) -> Links:
        tops = range(0, size := len(self.gram), 512)
        return Links.joined([Links.within(self.linkage(np.arange(top, min(top + 512, size))), top) for top in tops])

    def further(self) -> tuple[Further, Array]:
        """The case for one more effect, and how it would count on each variant."""
        regression = self.regression()
        evidence, shares = regression.evidence(self.residual)
        return Further(evidence, regression.weights.log_odds, self._links, regression.weights.effects), shares

    def uncertainty(self) -> Array:
        """The posterior covariance (c, c) of XW, summed over the subjects."""
        parts = (effect.moment - self._squared(effect) for effect in self.effects)
        return sum(parts, np.zeros_like(self.scatter))

    def resume(self, effect: Outline) -> None:
        """Take in an effect that `residual` and `scatter` already lack. The next sweep replaces it."""
        variants = self.residual[effect.support]
        parts = effect.support, effect.probability, effect.mean, effect.counts
        self.effects.append(Effect(*parts, self.regression(), variants, 0.0, self._squared(effect)))

    def settle(self, *, split: bool = True) -> None:
        """Go on until no effect moves and no locus asks for another."""
        self.converged, settled = False, self._sweep_a_little(_TOLERANCE)
        while self.sweeps < MOST_SWEEPS:
            if not self.grow() and settled and not (split and self.split()):
                self.converged = True
                return
            settled = self._sweep_a_little(_TOLERANCE)

    def refresh(self, *, grow: bool) -> None:
        """Bring the effects roughly up to date with the residual."""
        self._sweep_a_little(_ROUGH_TOLERANCE)
        if grow and self.grow():
            self._sweep_a_little(_ROUGH_TOLERANCE)

    def grow(self) -> bool:
        """Add an effect in each locus that asks for one, the strongest first. Returns whether any was added."""
        before = len(self.effects)
        for lead in self.further()[0].leads():
            if self._has_room():
                self._add(self._fit_effect(lead, TO_JOIN))
        return len(self.effects) > before

    def split(self) -> bool:
        """Add an effect wherever one hides behind another. Returns whether any was tried."""
        before = len(self.tried)
        for _ in range(len(self.effects)):
            old = self.effects.pop(0)
            self._restore(old)
            locus = self._locus(old.lead)
            odds, sizes = hidden_effects(
                self.regression(),
                self.residual[old.lead : old.lead + 1],
                self.residual[locus],
                self.gram[old.lead, locus],
            )
            odds[np.isin(locus, list(self.tried))] = -np.inf
            if odds.max() == -np.inf or not self._has_room(2):
                self._add(old)
                continue
            best = [odds.argmax()]
            self.tried.update(locus[odds >= odds.max() - 1e-6].tolist())
            # A stand-in at its joint least-squares size, so that the old effect lets go of that part. The next
            # sweep replaces it.
            variant, size = locus[best], sizes[best]
            moment = self.residual.squares[variant] * size.T @ size
            self._add(
                replace(
                    old,
                    support=variant,
                    variants=self.residual[variant],
                    probability=np.ones(1),
                    mean=size,
                    moment=moment,
                )
            )
            self._add(self._fit_effect(old.lead, _TO_STAY))
        return len(self.tried) > before

    def variance_inflation(self, effect: Effect) -> float:
        """1/(1 − R²) of an effect's lead on the other effects' leads, which its own posterior takes as known."""
        own = effect.support[effect.probability >= _SAME_VARIANT]
        others = [
            other.lead
            for other in self.effects
            if not np.isin(other.support[other.probability >= _SAME_VARIANT], own).any()
        ]
        shared = self.gram[effect.lead, others]
        among = self.gram[np.ix_(others, others)] * (1 + 1e-9 * np.eye(len(others)))  # leads may be copies
        explained = shared @ np.linalg.solve(among, shared)
        return float(1 / max(1 - explained / self.residual.squares[effect.lead], _LEAST_UNSHARED))

    def _sweep_a_little(self, tolerance: float) -> bool:
        return not self.effects or any(self._sweep(tolerance) for _ in range(_SWEEPS_BETWEEN_SEARCHES))

    def _sweep(self, tolerance: float) -> bool:
        """Refit each effect. Returns whether another sweep would leave all as they are."""
        self.sweeps += 1
        settled = True
        for _ in range(len(self.effects) * (not self._is_exact)):
            old = self.effects.pop(0)
            self._restore(old)
            new = self._fit_effect(old.lead, _TO_STAY)
            self._add(new)
            settled = settled and new is not None and (self._is_exact or self._distance(old, new) < tolerance)
        return settled

    @property
    def _is_exact(self) -> bool:
        return len(self.effects) == 1 and self.effects[0] is self._exact

    def _has_room(self, wanted: int = 1) -> bool:
        room = len(self.effects) + wanted <= self.model.subjects // 2
        self.crowded |= not room
        return room

    def _squared(self, effect: Outline) -> Array:
        return effect.mean.T @ self.gram[np.ix_(effect.support, effect.support)] @ effect.mean

    def _locus(self, lead: int) -> Array:
        return np.flatnonzero(self.linkage(lead) >= LINKED)

    def _fit_effect(self, lead: int, needed: Array) -> Effect | None:
        regression = self.regression()
        locus = self._locus(lead)
        evidence = regression.log_bayes_factors(self.residual[locus])
        odds = regression.weights.log_odds + evidence
        locus_odds = logsumexp(odds)
        if locus_odds < needed[0] or evidence.max() < needed[1]:
            return None
        log_total = float(np.logaddexp(0, locus_odds))
        probability = np.exp(odds - log_total)
        kept = probability > _NEGLIGIBLE
        support, probability = locus[kept], probability[kept]
        variants, c = self.residual[support], self.model.measures
        mean, moment, counts = np.zeros((len(support), c)), np.zeros((c, c)), self.model.no_counts
        for component in regression.posterior(variants):
            slabs = component.basis.slabs
            mean += slabs.join(component.first_moment, c)
            moment[slabs.blocks()] += component.scatter(probability)
            by_scale = probability @ component.weight.sum(axis=0)
            counts[slabs.pattern] += by_scale.sum()
            counts[len(PATTERNS) :] += by_scale
        mean *= (probability / np.sqrt(variants.squares))[:, None]
        regression = regression if len(self.effects) < _FEW_EFFECTS else regression.uncached()
        effect = Effect(support, probability, mean, counts, regression, variants, log_total, moment)
        self._exact = effect if not self.effects and effect.lead == lead else self._exact
        return effect

    def _add(self, effect: Effect | None) -> None:
        if effect is not None:
            self.scatter = self.scatter - self._explained(effect)
            self.residual.cross[...] -= self.gram[effect.support].T @ effect.mean
            self.effects.append(effect)

    def _restore(self, effect: Effect) -> None:
        self.residual.cross[...] += self.gram[effect.support].T @ effect.mean
        self.scatter = self.scatter + self._explained(effect)

    def _explained(self, effect: Effect) -> Array:
        """What an effect takes from the expected scatter of a residual that still holds it."""
        shared = effect.mean.T @ self.residual.cross[effect.support]
        return shared + shared.T - (effect.moment + effect.moment.T) / 2

    def _distance(self, old: Effect, new: Effect) -> float:
        """The largest change in a measure's fitted values: their norm, in SDs of its noise."""
        support, change = np.concatenate([old.support, new.support]), np.vstack([-old.mean, new.mean])
        squares = np.einsum("ij,ij->j", change, self.gram[np.ix_(support, support)] @ change)
        return float(np.sqrt(np.abs(squares / np.diag(self.scatter)).max() * self.model.noise.dof))
