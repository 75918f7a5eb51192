"""What a fit of the sparse model finds, and the fit of variants that are few enough to be held together."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import varying
from bgsmtr_dask.maths.sparse.credible_sets import CredibleSet, credible_sets
from bgsmtr_dask.maths.sparse.effects import MOST_SWEEPS, SumOfEffects, tally_of
from bgsmtr_dask.maths.sparse.mixture import EffectRows, effect_mixture
from bgsmtr_dask.maths.sparse.prior import SparseModel, Tally, damped, expected_effects, is_learned
from bgsmtr_dask.maths.sparse.single_effect import Variants
from bgsmtr_dask.maths.sparse.weak import LINKED

_FREE_UPDATES, _MOST_UPDATES = 2, 8


@dataclass(frozen=True)
class SparseFit:
    """`pip` (d,) is each variant's inclusion probability. W's rows other than the `active` ones are taken as zero.

    `noise` (c, c) is the estimate of the noise covariance, `effects` their expected number, and `patterns` the learned
    weight of each. `rounds` is 0 if all variants were fitted together, and otherwise they were fitted as `loci`.
    """

    pip: Array
    active: Array
    sets: list[CredibleSet]
    noise: Array
    effects: float
    patterns: Array
    warnings: list[str]
    rounds: int = 0
    loci: int = 0


def fit_together(model: SparseModel, gram: Array, variants: Variants) -> tuple[SparseFit, EffectRows]:
    """The fit to all variants as one locus, and the posterior of its active rows."""
    active = np.flatnonzero(varying(variants.squares))
    if len(active) < len(gram):
        gram = gram[np.ix_(active, active)]
    fit = SumOfEffects(model, gram, variants[active], model.noise.scale, model.no_counts)
    fit.settle()
    for update in count():
        counts = fit.own_counts + fit.elsewhere
        learned = damped(counts, model.learned(counts, _weak(fit)[1]), update - _FREE_UPDATES)
        fit.relearn(learned)
        before = len(fit.effects)
        if not is_learned(counts, learned):
            fit.refresh(grow=True)
            continue
        fit.settle()
        # An effect that has just joined still has its own count in its prior.
        if len(fit.effects) <= before or update >= _MOST_UPDATES:
            break
    weak, tally = _weak(fit)
    found = tally.counts
    rows, probability, own_pairs = fitted_part(fit)
    pip, pairs = np.zeros(len(variants)), effect_mixture(fit.regression(), fit.residual, weak)
    pairs.add(rows, own_pairs)
    pip[active] = weak
    pip[active[rows]] = either(weak[rows], probability)
    warnings = problems(crowded=fit.crowded, unsettled=not fit.converged)
    noise, patterns = fit.scatter / model.noise.dof, model.weights(found).patterns
    return SparseFit(pip, active, credible_sets(fit, active), noise, expected_effects(found), patterns, warnings), pairs


def _weak(fit: SumOfEffects) -> tuple[Array, Tally]:
    """Each variant's probability of a weak effect, and the tally of all effects."""
    further, shares = fit.further()
    weak, leads = further.probability(), np.array([effect.lead for effect in fit.effects], int)
    apart = (fit.linkage(leads) >= LINKED).sum(axis=0) == 0
    return weak, tally_of(fit.effects, fit.model) + further.tally(weak * apart, shares).for_all(apart)


def either(one: Array, other: Array) -> Array:
    """The probability of at least one of two independent events."""
    return np.minimum(one + (1 - one) * other, 1)


def fitted_part(fit: SumOfEffects, least: float = 0.0) -> tuple[Array, Array, EffectRows]:
    """The variants on which a fitted effect has a probability above `least`; that of any; and their rows' posterior."""
    kept = [effect.probability > least for effect in fit.effects]
    supports = [effect.support[some] for effect, some in zip(fit.effects, kept, strict=True)]
    rows = np.unique(np.concatenate([np.empty(0, int), *supports]))
    probability, pairs = np.zeros(len(rows)), EffectRows.at_zero(len(rows), fit.model.measures, fit.model.pairs)
    for effect, some, support in zip(fit.effects, kept, supports, strict=True):
        at, own = np.searchsorted(rows, support), effect.probability[some]
        regression = effect.regression.borrowed()
        pairs.add(at, effect_mixture(regression, effect.variants[some], own, fit.variance_inflation(effect)))
        probability[at] = either(probability[at], own)
    return rows, probability, pairs


def problems(*, crowded: bool, unsettled: bool) -> list[str]:
    """The warnings that the fit of any locus can give."""
    found = {
        "The data ask for more effects in one locus than half the number of subjects, which is more than can be told "
        "apart. Credible sets may be missing or wrong. The spatial model suits many small effects.": crowded,
        f"The effects had not settled after {MOST_SWEEPS} sweeps, as happens when several lie in strong LD. "
        "Treat credible sets that are in LD with each other as one finding.": unsettled,
    }
    return [message for message, is_so in found.items() if is_so]
