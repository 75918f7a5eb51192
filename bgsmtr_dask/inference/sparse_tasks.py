"""The tasks of a round of the sparse model's fit by loci. Variants are numbered within their group."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.data.sources import Places, compact
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import varying
from bgsmtr_dask.maths.sparse import sketch
from bgsmtr_dask.maths.sparse.credible_sets import CredibleSet, credible_sets
from bgsmtr_dask.maths.sparse.effects import Outline
from bgsmtr_dask.maths.sparse.fit import fitted_part, problems
from bgsmtr_dask.maths.sparse.loci import Locus, fit_locus, step_size
from bgsmtr_dask.maths.sparse.mixture import EffectRows
from bgsmtr_dask.maths.sparse.noise import MANY_CARRIERS, noise_inflation
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.single_effect import Regression, Variants
from bgsmtr_dask.maths.sparse.weak import Further, Links
from bgsmtr_dask.store import sparse as names
from bgsmtr_dask.store.checkpoint import as_result, from_result
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import spans

# A row of W whose variant is less probable than this is never kept.
LEAST_ACTIVE = 1e-3
# The stages under which a group records what it keeps of a block.
SKETCHES, LINKS = "sketches", "links"
_BLOCK = 4096
# Where all the odds of a block add up to less, its LD changes no probability by more than this share.
_LD_MATTERS = 0.05


@dataclass(frozen=True)
class Residual:
    """The measures less all effects after a `step`, which lie in the store, and their S. Step 0 is Y itself."""

    step: int
    scatter: Array


@dataclass(frozen=True)
class Group:
    """Variants that share their Y: all of them, or a chromosome that is left out of its K."""

    number: int
    shared: Data
    model: SparseModel
    store: AnyStore

    def data(self) -> Data:
        """A copy, so that no process holds every chromosome's whitening."""
        return replace(self.shared)

    @property
    def blocks(self) -> list[slice]:
        width = min(self.shared.chunks[1], 2 * _BLOCK)
        return spans(self.shared.variants, width * max(1, _BLOCK // width))

    def pieces(self, variants: Array) -> list[Places]:
        """Some variants in order, no more at a time than a chunk holds."""
        return [compact(variants[some]) for some in spans(len(variants), self.shared.chunks[1])]

    def cross(self, variants: Array, residual: Residual) -> Array:
        """X' times the residual, in single precision."""
        data = self.data()
        if not (residual.step or data.has_own_measures):
            return data.cross(compact(variants))
        lifted = self.store.read(names.by_subject("lifted", self.number, residual.step)).astype(np.float32)
        return np.concatenate([data.raw_cross(piece, lifted) for piece in self.pieces(variants)])

    def sketches(self, block: slice) -> Array:
        """They are made when they are first needed, which with no effects is never."""
        name, variable = f"{self.number}-{block.start}", names.sketches(self.number)
        if self.store.result(SKETCHES, name):
            return self.store.read(variable, block)
        data = self.data()
        folded = [
            sum(sketch.folded(data.design(rows, piece, np.float32), rows.start, data.subjects) for rows in data.rows)
            for piece in self.pieces(np.arange(block.start, block.stop))
        ]
        values = sketch.rounded(np.vstack(folded) * varying(data.squares(block))[:, None])
        self.store.write(variable, block, values)
        self.store.mark(SKETCHES, name)
        return values

    def links(self, block: slice, varies: Array) -> Links:
        """Among those of a block's variants that vary. They are kept likewise."""
        name = f"{self.number}-{block.start}"
        if (kept := self.store.result(LINKS, name)) is None:
            found = sketch.local_links(self.sketches(block)[varies])
            kept = as_result([found.first.astype("u2"), found.second.astype("u2"), found.squared.astype("f2")])
            self.store.mark(LINKS, name, kept)
        first, second, squared = from_result(kept)
        return Links(first.astype(int), second.astype(int), squared.astype(float))


def carriers_noise(data: Data, variants: slice, distances: Array) -> Array:
    """Each variant's noise inflation. Only variants with few carriers are read, which a large cohort may not have."""
    squares = data.squares(variants)
    weighted, few = np.zeros_like(squares), np.flatnonzero(squares < MANY_CARRIERS)
    dtype = data.precision
    for some in spans(len(few), data.chunks[1]):
        for rows in data.rows:
            block = data.design(rows, compact(variants.start + few[some]), dtype)
            weighted[few[some]] += distances[rows].astype(dtype) @ np.square(block)
    return noise_inflation(weighted, squares)


def inflate(task: tuple[int, slice], groups: list[Group], distances: list[Array]) -> list[Any]:
    number, block = task
    return as_result([carriers_noise(groups[number].data(), block, distances[number])])


def scan(task: tuple[int, slice, Array, Array, Residual], groups: list[Group], counts: Array) -> list[Any]:
    """Each variant's probability of a weak effect; their tally; the seeds of new effects, and their loci's log odds."""
    number, block, inflation, apart, residual = task
    group = groups[number]
    squares = group.shared.squares(block)
    varies = varying(squares)
    variants = Variants(group.cross(np.arange(block.start, block.stop), residual), squares, inflation)[varies]
    regression = Regression(group.model, residual.scatter, group.model.weights(counts))
    evidence, shares = regression.evidence(variants, np.float32)
    further = Further(evidence, regression.weights.log_odds, Links.joined([]), regression.weights.effects)
    if np.exp(further.locus_odds).sum() > _LD_MATTERS:
        further = replace(further, links=group.links(block, varies))
    probability, leads = np.zeros(len(squares), np.float32), further.leads()
    probability[varies] = weak = further.probability()
    seeds = block.start + np.flatnonzero(varies)[leads]
    tally = further.tally(weak * apart[varies], shares)
    return as_result([probability, tally.counts[None], tally.rivalry[None], seeds, further.locus_odds[leads]])


def sketches_of(task: tuple[int, slice, Array], groups: list[Group]) -> Array:
    number, block, variants = task
    return groups[number].sketches(block)[variants - block.start]


def find_partners(task: tuple[int, slice], groups: list[Group], leads: dict[int, tuple[Array, Array]]) -> list[Any]:
    number, block = task
    return as_result(sketch.partners(*leads[number], block.start, groups[number].sketches(block)))


@dataclass(frozen=True)
class Batch:
    """The loci of one task, with all their `variants` in order, and the `inflation` of those."""

    group: int
    number: int
    loci: list[Locus]
    variants: Array
    inflation: Array
    residual: Residual


@dataclass(frozen=True)
class Fitted:
    """Each locus's `effects` and the size of its step, and the `uncertainty` of them all.

    A thorough round adds the `sets`, the `warnings`, and the variants whose `slabs` it has put in the store.
    """

    effects: list[list[Outline]]
    steps: Array
    uncertainty: Array
    sets: list[CredibleSet]
    slabs: Array
    warnings: list[str]

    def as_result(self) -> dict[str, Any]:
        return {
            "effects": [
                [as_result([each.support, each.probability, each.mean.astype("f4"), each.counts]) for each in locus]
                for locus in self.effects
            ],
            "arrays": as_result([self.steps, self.uncertainty, self.slabs]),
            "sets": [
                [
                    each.purity,
                    each.linked,
                    as_result([each.variants, each.probability, each.patterns, each.effect.array]),
                ]
                for each in self.sets
            ],
            "warnings": self.warnings,
        }

    @classmethod
    def from_result(cls, result: dict[str, Any], measures: int) -> "Fitted":
        steps, uncertainty, slabs = from_result(result["arrays"])
        sets = []
        for purity, linked, arrays in result["sets"]:
            variants, probability, patterns, effect = from_result(arrays)
            sets.append(CredibleSet(variants, probability, purity, patterns, EffectRows.of(effect, measures), linked))
        effects = [[Outline(*from_result(each)) for each in locus] for locus in result["effects"]]
        return cls(effects, steps, uncertainty, sets, slabs, result["warnings"])


def fit_batch(batch: Batch, groups: list[Group], counts: Array, step: int, thorough: bool) -> dict[str, Any]:
    group, scatter = groups[batch.group], batch.residual.scatter
    precision = np.linalg.inv(scatter) * group.model.noise.dof
    places = [np.searchsorted(batch.variants, locus.variants) for locus in batch.loci]
    cross, grams = _statistics(group, batch, places)
    effects, steps, uncertainty, sets, warnings = [], [], np.zeros_like(scatter), [], []
    rows, slabs = [], []
    for locus, at, gram in zip(batch.loci, places, grams, strict=True):
        residual = Variants(cross[at], np.diag(gram), batch.inflation[at])
        fit = fit_locus(locus, group.model, gram, residual, scatter, counts, thorough=thorough)
        effects.append([effect.outline(locus.variants) for effect in fit.effects])
        steps.append(step_size(locus, effects[-1], gram, precision))
        uncertainty += fit.uncertainty()
        if thorough:
            sets += credible_sets(fit, locus.variants)
            warnings += problems(crowded=fit.crowded, unsettled=not fit.converged)
            own, _, pairs = fitted_part(fit, LEAST_ACTIVE)
            rows.append(locus.variants[own])
            slabs.append(pairs.array)
    if thorough:
        group.store.put(names.fitted_slabs(step, batch.number), np.concatenate(slabs))
    kept = np.concatenate([np.empty(0, int), *rows])
    return Fitted(effects, np.array(steps), uncertainty, sets, kept, warnings).as_result()


def _statistics(group: Group, batch: Batch, places: list[Array]) -> tuple[Array, list[Array]]:
    """X' times the residual for the batch's variants, and G for each locus."""
    data, step = group.data(), batch.residual.step
    cross = np.zeros((len(batch.variants), data.measures))
    grams = [np.zeros((len(at), len(at))) for at in places]
    for rows in data.rows:
        design = data.design(rows, compact(batch.variants))
        values = (
            group.store.read(names.by_subject("residual", group.number, step), rows) if step else data.adjusted(rows)
        )
        cross += design.T @ values
        for gram, at in zip(grams, places, strict=True):
            block = design[:, compact(at)]
            gram += block.T @ block
    return cross, grams


def fitted_values(task: tuple[Array, Array], data: Data) -> Array:
    """XW, for some rows of W."""
    (variants, mean), data = task, replace(data)
    return data.lower(np.concatenate([data.raw(rows, compact(variants)) @ mean for rows in data.rows]))


def keep_residual(groups: list[Group], number: int, step: int, residual: Array) -> None:
    group = groups[number]
    data = group.data()
    for name, values in (("residual", residual), ("lifted", data.lift(residual))):
        group.store.put(names.by_subject(name, number, step), values, (data.chunks[0], data.measures))
