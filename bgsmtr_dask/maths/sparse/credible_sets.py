"""Credible sets: the fewest variants that hold an effect with 95% probability."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.effects import Effect, SumOfEffects
from bgsmtr_dask.maths.sparse.mixture import EffectRows, effect_mixture
from bgsmtr_dask.maths.sparse.patterns import PATTERNS

LEVEL = 0.95
SMALLEST_PURITY = 0.5
# Probabilities this close differ by rounding alone, as those of identical variants do.
_TIED = 1e-6
# From this |r| between two effects on, fitting each as if the other were known is a poor approximation.
STRONG_LD = 0.5


@dataclass(frozen=True)
class CredibleSet:
    """`variants` (v,), the most probable first, and each one's `probability` (v,) of holding the effect.

    `purity` is the smallest |r| among them, and `patterns` the probability of each pattern. `effect` is the
    posterior over the measures, for one variant, if the effect lies on the first. `linked` says that
    another effect lies in strong LD with that one.
    """

    variants: Array
    probability: Array
    purity: float
    patterns: Array
    effect: EffectRows
    linked: bool


def credible_sets(fit: SumOfEffects, numbers: Array) -> list[CredibleSet]:
    """The sets that reach the level and the purity, in the order of their variants, which are named by `numbers`.

    An effect that no one pattern describes is fitted as several on one variant. These share the narrowest's set.
    """
    found = [(effect, members) for effect in fit.effects if len(members := _members(effect))]
    groups: list[tuple[Array, list[Effect]]] = []
    for effect, members in sorted(found, key=lambda item: (len(item[1]), -item[0].log_total)):
        same = [effects for kept, effects in groups if effects[0].support[kept[0]] in effect.support[members]]
        if same:
            same[0].append(effect)
        else:
            groups.append((members, [effect]))
    sets = [_credible_set(fit, members, effects, numbers) for members, effects in groups]
    return sorted((found for found in sets if found.purity >= SMALLEST_PURITY), key=lambda found: found.variants.min())


def _members(effect: Effect) -> Array:
    """Positions in the effect's support; none if the effect itself is too uncertain."""
    # Rounded, so that the first of several identical variants leads on every route.
    order = np.argsort(-effect.probability.astype(np.float32), kind="stable")
    ranked = effect.probability[order]
    last = np.searchsorted(np.cumsum(ranked), LEVEL)
    return order[ranked >= ranked[last] * (1 - _TIED)] if last < len(order) else order[:0]


def _credible_set(fit: SumOfEffects, members: Array, effects: list[Effect], numbers: Array) -> CredibleSet:
    variants = effects[0].support[members]
    parts = (
        effect_mixture(
            effect.regression.borrowed(),
            effect.variants[effect.support == variants[0]],
            np.ones(1),
            fit.variance_inflation(effect),
        )
        for effect in effects
    )
    patterns = sum(effect.counts[: len(PATTERNS)] for effect in effects)
    others = [other.lead for other in fit.effects if all(other is not effect for effect in effects)]
    return CredibleSet(
        numbers[variants],
        effects[0].probability[members],
        float(np.sqrt(min(fit.linkage(variants)[:, variants].min(), 1))),
        patterns / np.sum(patterns),
        reduce(EffectRows.joined, parts),
        bool((fit.linkage(variants[0])[others] >= STRONG_LD**2).any()),
    )
