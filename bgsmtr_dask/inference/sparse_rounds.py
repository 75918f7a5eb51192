"""The sparse model's fit by loci: rounds of tasks, between which the residual and the prior are pooled.

A round scans all variants against the residual, groups the effects and the seeds of new ones into loci, fits those
side by side, and takes the new residual. Every task's result is recorded, so a rerun retraces the rounds that are done.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cluster.workspace import ONCE, Stage, Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.inference import sparse_tasks as tasks
from bgsmtr_dask.inference.sparse_tasks import Batch, Fitted, Group, Residual
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse import sketch
from bgsmtr_dask.maths.sparse.effects import Outline, tally_of
from bgsmtr_dask.maths.sparse.loci import MOST_VARIANTS, Locus, Partners, echo, form_loci
from bgsmtr_dask.maths.sparse.noise import subject_distances
from bgsmtr_dask.maths.sparse.prior import Tally, damped, is_learned
from bgsmtr_dask.store import sparse as names
from bgsmtr_dask.store.checkpoint import from_result
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import spans
from bgsmtr_dask.words import counted

MOST_ROUNDS = 30
BATCH_VARIANTS = 2048
# The loci have settled once their steps shift what another variant sees by less than this χ².
_CALM = 0.02
# Steps shrink by about this factor from round to round.
_SHRINKING = 5
_FREE_UPDATES = 6
# Steps that move the fitted values by more than this many times the sum of their own sizes make the fit worse.
_MOST_OVERLAP = 2.0
# If that happens in this many rounds, the variants share a cause, and their weak signals cannot be counted apart.
_ENTANGLED = 2
# Such a fit has the wrong model, and is not worth more rounds.
_ENTANGLED_ROUNDS = 10
# Steps that were cut back must overlap less than this, or the next round would only undo them.
_CUT_OVERLAP = 1.3
# A seed with these log odds could be a credible set.
_SURE = np.log(19)
# Below these, no seed is worth the pass over the genotypes that a first effect costs. It stays a weak effect.
_WORTH_FITTING = np.log(4)
# The stage before the first round, and those of each round.
_INFLATION = "noise-inflation"
_SCAN, _PARTNERS, _LOCI = _EACH_ROUND = "scan", "partners", "loci"


@dataclass
class Progress:
    """How far the fit of one group has got. `values` is the residual itself, and `fitted` is XW."""

    group: Group
    measures: Array
    residual: Residual
    values: Array
    fitted: Array
    uncertainty: Array
    inflation: Array = field(default_factory=lambda: np.empty(0))
    weak: Array = field(default_factory=lambda: np.empty(0))
    seeds: Array = field(default_factory=lambda: np.empty(0, int))
    effects: list[Outline] = field(default_factory=list)
    partners: Partners = field(default_factory=dict)
    batches: list[tuple[Batch, Fitted]] = field(default_factory=list)

    @classmethod
    def start(cls, group: Group) -> "Progress":
        measures, scatter = group.data().adjusted(), group.model.noise.scale
        return cls(group, measures, Residual(0, scatter), measures, np.zeros_like(measures), np.zeros_like(scatter))

    @property
    def leads(self) -> Array:
        return np.union1d([effect.lead for effect in self.effects], self.seeds).astype(int)

    def apart(self) -> Array:
        """Which variants are in no locus with an effect."""
        apart = np.ones(len(self.inflation), bool)
        for batch, fitted in self.batches:
            for locus, effects in zip(batch.loci, fitted.effects, strict=True):
                apart[locus.variants] &= not effects
        return apart

    @cached_property
    def _prior_scatter(self) -> Array:
        return self.group.model.noise.scale - self.measures.T @ self.measures

    def scatter(self, values: Array) -> Array:
        """S, with these values in the place of Y."""
        return self._prior_scatter + values.T @ values


class Rounds:
    """`counts` set the prior, and `found` are those that the last scan found under it."""

    def __init__(self, groups: list[Group], workspace: Workspace[AnyStore], runner: Runner) -> None:
        self.workspace, self.runner, self.groups = workspace, runner, runner.share(groups)
        self.progress = [Progress.start(group) for group in groups]
        self.model = groups[0].model  # all groups have the same patterns and scales
        self.counts = self.found = self.model.no_counts
        self.step, self.scans, self.converged, self._is_last = 0, 0, False, False
        self._overlapping: set[int] = set()

    @property
    def is_entangled(self) -> bool:
        return len(self._overlapping) >= _ENTANGLED

    @property
    def loci(self) -> list[Locus]:
        """Those of the last round that have an effect."""
        batches = (batch for each in self.progress for batch in each.batches)
        return [locus for batch, fit in batches for locus, own in zip(batch.loci, fit.effects, strict=True) if own]

    @property
    def warnings(self) -> list[str]:
        """Those of the loci's own fits, and then of the rounds."""
        found = [warning for each in self.progress for _, fit in each.batches for warning in fit.warnings]
        if any(locus.lacks_partners for locus in self.loci):
            found.append(
                f"A locus has more than {MOST_VARIANTS:,} variants in strong LD with its effects, and the rest were "
                "left out of its credible sets. If ancestry is the cause, ingest with --pcs or --kinship."
            )
        if self.is_entangled:
            found.append(
                "Many loci explain the same variation, as they do when relatives or ancestry are not allowed for. "
                "Credible sets may be false, and the prior was learned from fitted effects alone. Ingest with "
                "--kinship or --pcs."
            )
        if not self.converged:
            rounds = counted(self.step, "round")
            found.append(f"The loci had not settled after {rounds}. Credible sets may be missing or wrong.")
        return list(dict.fromkeys(found))

    @property
    def _fitted_tally(self) -> Tally:
        return tally_of([effect for each in self.progress for effect in each.effects], self.model)

    def run(self) -> None:
        self._prepare()
        unrest, thorough = np.inf, False
        while True:
            tally, strongest = self._scan()
            self.found = tally.counts
            idle = not any(len(each.leads) for each in self.progress) or (not self.step and strongest < _WORTH_FITTING)
            # Before any effect is fitted, a strong one is counted on several of its partners.
            counts = self.model.learned(self.counts, tally) if self.step or idle else tally.counts
            counts = self._fitted_tally.counts if self.is_entangled else counts
            counts = damped(self.counts, counts, self.scans - _FREE_UPDATES)
            learned = is_learned(self.counts, counts)
            self.converged = (idle and learned) or (thorough and unrest <= _CALM and strongest < _SURE)
            if self.converged or self._is_last:
                return
            self._is_last = self.scans >= (_ENTANGLED_ROUNDS if self.is_entangled else MOST_ROUNDS)
            thorough = self._is_last or (unrest <= _SHRINKING * _CALM and learned)
            self.counts = counts
            if self._is_last and self.is_entangled:  # no later round could cut new effects back
                for each in self.progress:
                    each.seeds = each.seeds[:0]
            if not idle:
                self.step += 1
                self._find_partners()
                self._fit_loci(thorough)
                unrest = max(self._advance(each) for each in self.progress)

    def _map(self, name: str, label: str, function: Any, items: list[Any], *shared: Any) -> list[Any]:
        stage = Stage(self.workspace.store, _stage_name(name, self.scans), self.runner)
        label = f"Round {self.scans}: {label}" if self.scans else label
        return stage.map(function, items, self.groups, *shared, label=label)

    def _by_block(self, results: list[Any]) -> list[list[Array]]:
        """For each group, the results of its blocks, joined."""
        decoded = map(from_result, results)
        blocks = ([next(decoded) for _ in each.group.blocks] for each in self.progress)
        return [[np.concatenate(part) for part in zip(*own, strict=True)] for own in blocks]

    def _prepare(self) -> None:
        distances = []
        for each in self.progress:
            data, number = each.group.shared, each.group.number
            rows = min(data.subjects, sketch.ROWS)
            self.workspace.store.create(
                names.sketches(number), (data.variants, rows), (each.group.blocks[0].stop, rows)
            )
            own = subject_distances(each.measures, each.residual.scatter)
            distances.append(own / own.mean())
            if data.has_own_measures:
                self._keep(each)
        items = [(each.group.number, block) for each in self.progress for block in each.group.blocks]
        results = self._map(_INFLATION, "Carriers' noise", tasks.inflate, items, self.runner.share(distances))
        for each, (inflation,) in zip(self.progress, self._by_block(results), strict=True):
            each.inflation = inflation

    def _scan(self) -> tuple[Tally, float]:
        """Returns the tally of all effects, and the log odds of the strongest seed."""
        self.scans += 1
        aparts = [each.apart() for each in self.progress]
        items = [
            (each.group.number, block, each.inflation[block], apart[block], each.residual)
            for each, apart in zip(self.progress, aparts, strict=True)
            for block in each.group.blocks
        ]
        tally, strongest = self._fitted_tally, -np.inf
        results = self._by_block(self._map(_SCAN, "scan", tasks.scan, items, self.counts))
        for each, apart, (weak, counts, rivalry, seeds, odds) in zip(self.progress, aparts, results, strict=True):
            each.weak, each.seeds = weak, seeds
            tally += Tally(counts.sum(axis=0), rivalry.sum(axis=0)).for_all(apart)
            strongest = max(strongest, odds.max(initial=-np.inf))
        return tally, strongest

    def _find_partners(self) -> None:
        """Of the leads that are new, among all variants of their group."""
        new = {each.group.number: np.setdiff1d(each.leads, list(each.partners)).astype(int) for each in self.progress}
        new = {number: leads for number, leads in new.items() if len(leads)}
        items = [(number, block) for number in new for block in self.progress[number].group.blocks]
        holding = [
            (number, block, new[number][slice(*np.searchsorted(new[number], [block.start, block.stop]))])
            for number, block in items
        ]
        holding = [item for item in holding if len(item[2])]
        own = list(zip(holding, self.runner.map(tasks.sketches_of, holding, self.groups), strict=True))
        sketched = {
            number: (leads, np.concatenate([values for item, values in own if item[0] == number]))
            for number, leads in new.items()
        }
        results = self._map(_PARTNERS, "LD", tasks.find_partners, items, self.runner.share(sketched))
        for number, leads in new.items():
            found = (from_result(result) for item, result in zip(items, results, strict=True) if item[0] == number)
            lead, partner, squared = (np.concatenate(part) for part in zip(*found, strict=True))
            order = np.argsort(lead, kind="stable")
            for one, links in zip(
                leads.tolist(), np.split(order, np.searchsorted(lead[order], leads[1:])), strict=True
            ):
                self.progress[number].partners[one] = partner[links], squared[links]

    def _fit_loci(self, thorough: bool) -> None:
        batches: list[Batch] = []
        for each in self.progress:
            for loci in _batched(form_loci(each.effects, each.seeds, each.partners)):
                variants = np.unique(np.concatenate([locus.variants for locus in loci]))
                inflation = each.inflation[variants]
                batches.append(Batch(each.group.number, len(batches), loci, variants, inflation, each.residual))
            each.batches = []
        results = self._map(_LOCI, "loci", tasks.fit_batch, batches, self.counts, self.step, thorough)
        for batch, result in zip(batches, results, strict=True):
            self.progress[batch.group].batches.append((batch, Fitted.from_result(result, self.model.measures)))

    def _advance(self, each: Progress) -> float:
        """Take the loci's steps, and return the χ² by which they together shift what another variant sees.

        Loci that share a cause, as ancestry is, would each explain all of it. Then only the larger steps are taken.
        """
        if not each.batches:
            return 0.0
        model = each.group.model
        old = [locus.effects for batch, _ in each.batches for locus in batch.loci]
        new = [effects for _, fit in each.batches for effects in fit.effects]
        steps = np.concatenate([fit.steps for _, fit in each.batches])
        noise, order = each.residual.scatter / model.noise.dof, np.argsort(-steps, kind="stable")
        unrest = steps.sum() / max(model.subjects, 5 * len(each.effects))
        while True:
            taken = np.isin(np.arange(len(steps)), order)
            each.effects = [effect for at, is_taken in enumerate(taken) for effect in (new if is_taken else old)[at]]
            fitted = self._fitted_values(each, len(order))
            change = fitted - each.fitted
            overlap = np.trace(np.linalg.solve(noise, change.T @ change)) / max(steps[order].sum(), 1e-9)
            if unrest <= _CALM or overlap <= (_MOST_OVERLAP if taken.all() else _CUT_OVERLAP) or len(order) == 1:
                break
            if self._is_last:  # each locus's fit stands, as one to the last residual
                return float(unrest)
            self._overlapping.add(self.step)
            order = order[: max(1, int(len(order) / overlap))]
        proposed = sum(len(effects) for effects in new)
        each.uncertainty = np.sum([fit.uncertainty for _, fit in each.batches], axis=0)
        each.uncertainty *= min(1, len(each.effects) / max(proposed, 1))
        each.values = each.measures - fitted + each.values @ echo(each.uncertainty, noise, model.subjects)
        each.fitted, each.residual = fitted, Residual(self.step, each.scatter(each.values))
        self._keep(each)
        return float(unrest)

    def _fitted_values(self, each: Progress, attempt: int) -> Array:
        kept = names.by_subject("fitted", each.group.number, f"{self.step}-{attempt}")
        return self.workspace.kept(kept, lambda: fitted_values(each.effects, each.group.shared, self.runner))

    def _keep(self, each: Progress) -> None:
        given = self.groups, each.group.number, each.residual.step, each.values
        self.workspace.once(f"residual-{given[1]}-{given[2]}", lambda: self.runner.call(tasks.keep_residual, *given))


def fitted_values(effects: list[Outline], data: Data, runner: Runner) -> Array:
    """XW."""
    if not effects:
        return np.zeros((data.subjects, data.measures))
    variants, places = np.unique(np.concatenate([effect.support for effect in effects]), return_inverse=True)
    mean = np.zeros((len(variants), data.measures))
    np.add.at(mean, places, np.concatenate([effect.mean for effect in effects], dtype=float))
    items = [(variants[some], mean[some]) for some in spans(len(variants), BATCH_VARIANTS)]
    return runner.sum(tasks.fitted_values, items, runner.share(data))


def discard_rounds(store: AnyStore, rounds: int) -> None:
    """They hold subjects' residuals and sketches of their genotypes. A run that is stopped here makes them again."""
    numbered = (_stage_name(name, number) for name in _EACH_ROUND for number in range(1, rounds + 1))
    for stage in (_INFLATION, tasks.SKETCHES, tasks.LINKS, ONCE, *numbered):
        store.forget(stage)
    store.remove(names.ROUNDS)


def _stage_name(name: str, scans: int) -> str:
    return f"{name}-{scans}" if scans else name


def _batched(loci: list[Locus]) -> list[list[Locus]]:
    batches: list[list[Locus]] = []
    room = 0
    for locus in loci:
        if len(locus.variants) > room:
            batches.append([])
            room = BATCH_VARIANTS
        batches[-1].append(locus)
        room -= len(locus.variants)
    return batches
