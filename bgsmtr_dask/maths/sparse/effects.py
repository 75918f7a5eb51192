"""W as a sum of single effects, fitted in turn, each to what the others leave.

An effect is absent, or lies on one variant of a locus: those in LD with its most probable one. Effects are added
where the residual still points to one, and dropped when it no longer does, so their number needs no setting.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logsumexp

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.hidden import hidden_effects
from bgsmtr_dask.maths.sparse.patterns import PATTERNS
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.single_effect import Regression, Variants

MOST_EFFECTS = 300
MOST_SWEEPS = 500
# The squared correlation from which two variants compete for one signal.
LINKED = 0.05
# What an effect needs, as (posterior odds of its locus, Bayes factor of its best variant). Staying takes less than
# joining, so that none goes in and out for ever. The second number keeps the prior alone from adding effects.
_TO_JOIN = np.log([1.0, 10.0])
_TO_STAY = np.log([0.3, 3.0])
_SWEEPS_BETWEEN_SEARCHES = 4
_NEGLIGIBLE = 1e-9
# Two effects that both give a variant this probability are taken as two patterns of one variant's effect.
_SAME_VARIANT = 0.01
# Keeps the posterior proper where other effects' variants determine this one's.
_LEAST_UNSHARED = 0.01
# A sweep has converged if it moves no effect's fitted values by this many SDs of the noise.
_TOLERANCE = 0.01


@dataclass(frozen=True)
class Effect:
    """One effect's posterior, over the variants `support` (v,), which are `variants` less all other effects.

    `probability` (v,) sums to the probability that the effect exists, and `log_total` is log(1 + its odds).
    `mean` (v, c) is its part of E[W], and `moment` (c, c) is E[W'GW] of that part. `patterns` and `scales` are
    its probabilities of each.
    """

    regression: Regression
    support: Array
    variants: Variants
    probability: Array
    log_total: float
    mean: Array
    moment: Array
    patterns: Array
    scales: Array

    @property
    def lead(self) -> int:
        return int(self.support[self.probability.argmax()])


@dataclass
class SumOfEffects:
    """The fit to some variants with X'X = `gram`. `residual` and `scatter` are h and S, less all `effects`.

    `tried` are the variants that `split` has proposed, which it does once each.
    """

    model: SparseModel
    gram: Array
    residual: Variants
    scatter: Array
    effects: list[Effect] = field(default_factory=list)
    tried: set[int] = field(default_factory=set)
    sweeps: int = 0
    converged: bool = False
    capped: bool = False

    def regression(self) -> Regression:
        """The regression for one more effect."""
        patterns = sum((effect.patterns for effect in self.effects), np.zeros(len(PATTERNS)))
        scales = sum((effect.scales for effect in self.effects), np.zeros(len(self.model.scales)))
        return Regression(self.model, self.scatter, self.model.weights(patterns, scales))

    def linkage(self, variants: int | Array) -> Array:
        """r² of some variants with all."""
        squares = self.residual.squares
        return self.gram[variants] ** 2 / squares / squares[variants, None]

    def further_effects(self) -> tuple[Array, Array, Array]:
        """For one more effect: each variant's log Bayes factor, its log odds, and the log odds of its locus.

        A locus's odds add up its variants', each times its r²: in full for a copy, and not at all without LD.
        """
        regression = self.regression()
        evidence = regression.log_bayes_factors(self.residual)
        odds = regression.weights.log_odds + evidence
        bounded = np.exp(np.minimum(odds, 300))
        locus = np.empty(len(odds))
        for start in range(0, len(odds), 512):
            rows = np.arange(start, min(start + 512, len(odds)))
            linkage = self.linkage(rows)
            locus[rows] = np.where(linkage >= LINKED, linkage, 0) @ bounded
        return evidence, odds, np.maximum(np.log(locus), odds)

    def grow(self) -> bool:
        """Add an effect in each locus that asks for one, the strongest first. Returns whether any was added."""
        evidence, odds, locus = self.further_effects()
        wanted = (locus >= _TO_JOIN[0]) & (evidence >= _TO_JOIN[1])
        before = len(self.effects)
        while wanted.any() and self._has_room():
            lead = int(np.where(wanted, odds, -np.inf).argmax())
            wanted &= self.linkage(lead) < LINKED
            self._add(self._fit_effect(lead, _TO_JOIN))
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
        explained = shared @ np.linalg.pinv(self.gram[np.ix_(others, others)], 1e-10, hermitian=True) @ shared
        return float(1 / max(1 - explained / self.residual.squares[effect.lead], _LEAST_UNSHARED))

    def sweep(self) -> bool:
        """Refit each effect. Returns whether all stayed as they were."""
        self.sweeps += 1
        settled = True
        for _ in range(len(self.effects)):
            old = self.effects.pop(0)
            self._restore(old)
            new = self._fit_effect(old.lead, _TO_STAY)
            self._add(new)
            settled = settled and new is not None and self._distance(old, new) < _TOLERANCE
        return settled

    def _has_room(self, wanted: int = 1) -> bool:
        room = len(self.effects) + wanted <= min(MOST_EFFECTS, self.model.subjects // 2)
        self.capped |= not room
        return room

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
        support, probability = locus[probability > _NEGLIGIBLE], probability[probability > _NEGLIGIBLE]
        variants, c = self.residual[support], self.model.measures
        mean, moment = np.zeros((len(support), c)), np.zeros((c, c))
        patterns, scales = np.zeros(len(PATTERNS)), np.zeros(len(self.model.scales))
        for component in regression.posterior(variants):
            slabs = component.basis.slabs
            mean += slabs.join(component.first_moment, c)
            moment[slabs.blocks()] += component.scatter(probability)
            by_scale = probability @ component.weight.sum(axis=0)
            patterns[slabs.pattern] += by_scale.sum()
            scales += by_scale
        mean *= (probability / np.sqrt(variants.squares))[:, None]
        return Effect(regression.uncached(), support, variants, probability, log_total, mean, moment, patterns, scales)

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


def fit_effects(model: SparseModel, gram: Array, variants: Variants) -> SumOfEffects:
    """Fit from no effects, until none moves and no locus asks for another."""
    residual = Variants(variants.cross.copy(), variants.squares, variants.inflation)
    fit = SumOfEffects(model, gram, residual, model.noise.scale)
    settled = True
    while fit.sweeps < MOST_SWEEPS:
        if not fit.grow() and settled and not fit.split():
            fit.converged = True
            break
        settled = any(fit.sweep() for _ in range(_SWEEPS_BETWEEN_SEARCHES))
    return fit
