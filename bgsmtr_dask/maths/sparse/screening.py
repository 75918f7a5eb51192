"""Among many variants, finding the few that can matter: the *active* ones, to which the effects are fitted.

A pass checks every variant against the fit, one chunk at a time. It needs G only as the product
G[chunk, active] @ `Screen.loadings`, which X gives as X_chunk'(X_active @ loadings).
"""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import varying
from bgsmtr_dask.maths.sparse.effects import LINKED, SumOfEffects
from bgsmtr_dask.maths.sparse.hidden import hidden_effects
from bgsmtr_dask.maths.sparse.single_effect import Regression, Variants

# A variant whose sum of squares is below this does not vary, rounding aside.


@dataclass(frozen=True)
class Rival:
    """A fitted effect, as if it all lay on its lead variant. `lead` still holds the `effect` (c,)."""

    regression: Regression
    log_total: float
    lead: Variants
    effect: Array


@dataclass(frozen=True)
class Screen:
    """What a pass needs of a fit. `loadings` (active, c + effects) is E[W], then an indicator of each lead."""

    regression: Regression
    rivals: list[Rival]
    loadings: Array

    @classmethod
    def of(cls, fit: SumOfEffects) -> "Screen":
        c, rivals = fit.model.measures, []
        loadings = np.zeros((len(fit.gram), c + len(fit.effects)))
        for column, effect in enumerate(fit.effects, c):
            loadings[effect.support, :c] += effect.mean
            loadings[effect.lead, column] = 1
            lead = effect.variants[effect.support == effect.lead]
            on_lead = fit.gram[effect.lead, effect.support] @ effect.mean / lead.squares
            rivals.append(Rival(effect.regression.uncached(), effect.log_total, lead, on_lead))
        return cls(fit.regression(), rivals, loadings)


def screen_chunk(screen: Screen, variants: Variants, products: Array) -> Array:
    """Each variant's largest log odds (v,): of a further effect, of taking over a fitted one, or of hiding by it.

    `variants` has H's rows, and `products` (v, c + effects) is G[chunk, active] @ `screen.loadings`.
    """
    varies, c = varying(variants.squares), variants.cross.shape[1]
    variants, products = variants[varies], products[varies]
    residual = Variants(variants.cross - products[:, :c], variants.squares, variants.inflation)
    odds = screen.regression.weights.log_odds + screen.regression.log_bayes_factors(residual)
    for rival, shared in zip(screen.rivals, products[:, c:].T, strict=True):
        linked = np.flatnonzero(shared**2 >= LINKED * rival.lead.squares * residual.squares)
        partners = residual[linked]
        partners.cross[...] += np.outer(shared[linked], rival.effect)
        evidence = rival.regression.uncached().log_bayes_factors(partners)
        takes_over = rival.regression.weights.log_odds + evidence - rival.log_total
        hides, _ = hidden_effects(rival.regression, rival.lead, partners, shared[linked])
        odds[linked] = np.fmax.reduce([odds[linked], takes_over, hides])
    everywhere = np.full(len(varies), -np.inf)
    everywhere[varies] = odds
    return everywhere
