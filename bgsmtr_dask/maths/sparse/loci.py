"""Loci: groups of effects that are in LD, each fitted to the residual that all the others leave.

A locus is no stretch of the genome. It has the leads of some effects, and every variant that is linked to them more
closely than to any other lead, wherever that lies. So no signal has a border through it, and no two loci take up one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.effects import Outline, SumOfEffects
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.single_effect import Variants

# A locus with more variants keeps those in the strongest LD with its leads. Its G then takes 128 MB.
MOST_VARIANTS = 4000
# Leaving out a partner with this r² could cost a credible set its causal variant.
_CLOSE_PARTNER = 0.5
# Leads that both have this r² with one variant share a locus, since either effect could lie on it.
_CONTESTED = 0.2
_MOST_ECHO = 0.7

# For each lead: its partners, itself among them, and their r² with it.
Partners = dict[int, tuple[Array, Array]]


@dataclass(frozen=True)
class Locus:
    """Its `variants` (v,) in order, and its `effects` so far. If it `grows`, the residual asks for another."""

    variants: Array
    effects: list[Outline]
    grows: bool
    lacks_partners: bool


def form_loci(effects: list[Outline], seeds: Array, partners: Partners) -> list[Locus]:
    """From the effects so far and the leads of new ones, in the order of their first leads."""
    leads = np.union1d([effect.lead for effect in effects], seeds).astype(int)
    if not len(leads):
        return []
    variant, squared = (np.concatenate(part) for part in zip(*(partners[lead] for lead in leads), strict=True))
    source = np.repeat(np.arange(len(leads)), [len(partners[lead][0]) for lead in leads])
    order = np.argsort(-squared, kind="stable")
    variant, squared, source = variant[order], squared[order], source[order]
    _, closest, each = np.unique(variant, return_index=True, return_inverse=True)
    joins = (squared >= _CONTESTED) | np.isin(variant, leads)
    links = coo_array((np.ones(joins.sum()), (source[joins], source[closest[each]][joins])), (len(leads),) * 2)
    count, labels = connected_components(links, directed=False)
    claims = closest[np.lexsort((closest, labels[source[closest]]))]  # by locus, and the closest partners first
    ends = np.searchsorted(labels[source[claims]], np.arange(1, count))
    fitted: list[list[Outline]] = [[] for _ in range(count)]
    for effect in effects:
        fitted[labels[np.searchsorted(leads, effect.lead)]].append(effect)
    grows = np.isin(np.arange(count), labels[np.searchsorted(leads, seeds)])
    return [
        Locus(
            np.unique(np.concatenate([variant[own[:MOST_VARIANTS]], *(effect.support for effect in its)])),
            its,
            bool(more),
            bool((squared[own[MOST_VARIANTS:]] >= _CLOSE_PARTNER).any()),
        )
        for own, its, more in zip(np.split(claims, ends), fitted, grows, strict=True)
    ]


def fit_locus(
    locus: Locus, model: SparseModel, gram: Array, residual: Variants, scatter: Array, counts: Array, *, thorough: bool
) -> SumOfEffects:
    """Go on from the locus's effects. `residual` and `scatter` are h and S, less those and all others.

    `counts` are the whole genome's. A fit that is not `thorough` is only as exact as the next round needs.
    """
    fit = SumOfEffects(model, gram, residual, scatter, model.no_counts)
    for effect in locus.effects:
        fit.resume(effect.moved(np.searchsorted(locus.variants, effect.support)))
    fit.relearn(counts)
    if thorough or not locus.effects:
        fit.settle()
    else:
        fit.refresh(grow=locus.grows)
    return fit


def step_size(locus: Locus, new: list[Outline], gram: Array, precision: Array) -> float:
    """How far the `new` effects move the locus's fitted values, as a χ². `precision` is the noise's."""
    change = np.zeros((len(gram), len(precision)))
    for sign, effects in ((-1, locus.effects), (1, new)):
        for effect in effects:
            change[np.searchsorted(locus.variants, effect.support)] += sign * effect.mean
    rows = np.flatnonzero(change.any(axis=1))
    return float(np.vdot(gram[np.ix_(rows, rows)] @ change[rows], change[rows] @ precision))


def echo(uncertainty: Array, noise: Array, subjects: int) -> Array:
    """The share (c, c) of a residual that the fitted values take up by chance: their degrees of freedom over ν.

    `uncertainty` is the posterior covariance of XW, summed over the subjects. Thousands of effects overfit, and what
    they leave would show every other effect as weaker, and their own as surer, than it is. Giving that share of the
    last residual back undoes both. It is the Onsager term of approximate message passing.
    """
    largest = eigvalsh(uncertainty, noise)[-1] / subjects
    return np.linalg.solve(noise, uncertainty) / subjects * _MOST_ECHO / max(largest, _MOST_ECHO)
