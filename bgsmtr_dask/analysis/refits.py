"""Refits to permuted subjects, and what each selects: one task a permutation.

A refit is made in memory where the statistics are small. Otherwise it streams the genotypes, as the fit did.
"""

import hashlib
import itertools
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import bgsmtr_dask
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.selection import Rule, count_selected, sd_spread
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cohort.design import ALL, Stripes, Tiling, read_design
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.outputs import mark_determined_variants, require_disk
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.inference.sparse import run_sparse, sparse_bytes, sparse_route
from bgsmtr_dask.inference.tuning import estimate_bytes
from bgsmtr_dask.inference.variational import choose_route, fit_variational, streaming_solver, variational_disk
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery.permutation import permutation_within, prepared
from bgsmtr_dask.maths.estimates import ChainSize, SparseEstimate, estimate
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.messages import log, silenced
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import lock
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.store.schema import WORK

# With fewer measures than this, variational SDs are over 2% too small to stand in for a sampler's.
_MEASURES_FOR_VB = 24


@dataclass(frozen=True)
class Permutations:
    """How null data are made. `blocks` numbers the subjects' blocks."""

    count: int
    seed: int
    blocks: Array


def refit_problem(fit: Fitted, asked: str | None) -> Problem:
    """The fit's problem, with the λ's and ρ that it arrived at.

    The method is the fit's own, but for a Gibbs fit the much faster variational one where the two agree.
    """
    record = fit.record
    if sd_spread(fit) is None:
        raise BgsmtrError(f"A {record['model']} fit has no posterior, so no c* to calibrate. Fit another model.")
    own = str(record["method"])
    allowed = ("gibbs", "vb") if own in ("gibbs", "vb") else (own,)
    if asked is not None and asked not in allowed:
        raise BgsmtrError(f"--method must be {' or '.join(allowed)} for this fit, not {asked!r}.")
    method = asked or ("vb" if own == "gibbs" and record["phenotypes"] >= _MEASURES_FOR_VB else own)
    held = {name: record[name] for name in ("lambda2", "lambda2_gene", "rho") if record.get(name) is not None}
    problem = fit.problem()
    return replace(problem, settings=replace(problem.settings, method=method, **held))


def _streams(problem: Problem) -> bool:
    if problem.settings.model == "sparse":
        return sparse_route(problem) == "streamed"
    if problem.settings.method != "vb" or choose_route(problem) == "dense":
        return False
    return problem.settings.route != "auto" or not problem.is_small


def check_refits(problem: Problem, cluster: Cluster) -> None:
    method, way_out = str(problem.settings.method), ""
    if problem.settings.model == "sparse":
        needed = sparse_bytes(problem) + (0 if _streams(problem) else problem.stripes_bytes)
    elif _streams(problem):
        solver = streaming_solver(problem)
        needed = solver.task_bytes(problem) + solver.client_bytes(problem)
    else:
        needed = estimate_bytes(problem, method, ChainSize()) + problem.stripes_bytes
        way_out = "give --method vb" if method == "gibbs" else ""
    # The permuted measures, and the tail probabilities of all pairs.
    needed += problem.measures * (32.0 * problem.subjects + 12 * problem.variants)
    cluster.require_memory(needed, "Each refit", way_out)


def refit_seconds(problem: Problem) -> float:
    passes = problem.subjects * problem.variants * problem.measures / 1e10
    return 10 * problem.decomposition_seconds + passes + 0.5 * (problem.settings.method == "gibbs")


@dataclass(frozen=True)
class Refits:
    """All that a task needs but the data in memory."""

    fit: Fitted
    problem: Problem
    permutations: Permutations
    rule: Rule
    grid: list[float]

    @property
    def checkpoints(self) -> str:
        """Where the counts wait, in the fit's work folder, until all are there. The name covers what sets them."""
        problem, permutations = self.problem, self.permutations
        settings = bgsmtr_dask.__version__, problem.settings, permutations.seed, self.rule, self.grid
        digest = hashlib.sha256(repr(settings).encode() + permutations.blocks.tobytes()).hexdigest()[:16]
        return f"{WORK}/calibration/{digest}"


def null_counts(refits: Refits, runner: Runner) -> Array:
    """The pairs that each refit selects at each c*, (permutations, grid). A stopped run goes on where it was.

    For the sparse model one more column follows, with the pairs that its own rule selects.
    """
    count, store, folder = refits.permutations.count, refits.fit.store, refits.checkpoints
    counts = {int(stem): values for stem, values in store.read_jsons(folder).items() if int(stem) < count}
    if counts:
        log.info("Resuming after %d of %d permutations.", len(counts), count)
    if _streams(refits.problem):
        log.info("Each refit streams the genotypes, and can take as long as the fit would on one worker.")
    data = runner.submit(_load, refits.problem, refits.fit.record)
    todo = [number for number in range(count) if number not in counts]
    counts |= zip(todo, runner.map(_refit, todo, runner.share(refits), data, label="Permutations"), strict=True)
    with suppress(BgsmtrError):
        store.remove(folder)
    return np.array([counts[number] for number in range(count)])


@dataclass(frozen=True)
class _Held:
    """What refits in memory share. `model` is None for the sparse model, which holds only its adjacency fixed."""

    statistics: Statistics
    design: Stripes
    model: Prior | None


def _load(problem: Problem, record: Record) -> tuple[Array, Array, _Held | None]:
    """Y, the covariates' basis, and the rest unless the refits stream."""
    held = None
    if not _streams(problem):
        statistics = problem.statistics()
        model = None if problem.settings.model == "sparse" else problem.model_of(record)
        held = _Held(statistics, problem.stripes(statistics), model)
    return problem.adjusted(), problem.cohort.read(cohort_names.BASIS), held


def _refit(number: int, refits: Refits, data: tuple[Array, Array, _Held | None]) -> list[int]:
    problem, rng = refits.problem, generator(refits.permutations.seed, number)
    adjusted, basis, held = data
    measures = prepared(adjusted[permutation_within(refits.permutations.blocks, rng)], basis)[0]
    counts = _streamed_counts(refits, measures) if held is None else _counts_in_memory(refits, measures, held, rng)
    problem.check_cohort_is(refits.fit.record["inputs"]["cohort"])
    with suppress(BgsmtrError):  # a fit that may only be read is calibrated all the same
        refits.fit.store.write_json(f"{refits.checkpoints}/{number}.json", counts)
    return counts


def _counts_in_memory(refits: Refits, measures: Array, held: _Held, rng: np.random.Generator) -> list[int]:
    problem, rule, by_lfsr = refits.problem, refits.rule, []
    null = replace(held.statistics, cross=held.design.cross(measures), total=measures.T @ measures)
    if held.model is None:
        refit: Any = SparseEstimate.of(null, held.design, measures, problem.adjacency())
        by_lfsr = [refit.select_by_lfsr(rule.alpha, rule.scope)]
    else:
        refit = estimate(str(problem.settings.method), null, held.model, Learned(), ChainSize(), rng)
    masks = (refit.select(c_star, rule.alpha, rule.scope) for c_star in refits.grid)
    return [int(mask.sum()) for mask in itertools.chain(masks, by_lfsr)]


def _streamed_counts(refits: Refits, measures: Array) -> list[int]:
    """By the code of `fit` and `select` themselves, on a store that lasts as long as the task."""
    with _scratch_store() as store, silenced():
        problem = replace(refits.problem, stand_in=store)
        vectors = 8.0 * problem.measures * (3 * problem.subjects + problem.variants)  # Y, two checkpoints, and H
        require_disk(store, vectors + variational_disk(problem), "set the workers' TMPDIR")
        tiling = Tiling.of(problem.cohort)
        store.put(cohort_names.ADJUSTED, measures, (tiling.rows[0].stop, problem.measures))
        store.put(cohort_names.TOTAL, measures.T @ measures)
        if problem.settings.model == "sparse":
            _write_cross(store, problem, tiling, measures)
            run_sparse(store, problem, Cluster())
        else:
            fit_variational(store, problem, Cluster())
        mark_determined_variants(store, problem)
        refit = Fitted(store, refits.fit.record | {"method": problem.settings.method})
        counts = [0] * len(refits.grid)
        for place, c_star in enumerate(refits.grid):
            counts[place] = count_selected(refit, replace(refits.rule, c_star=c_star), Runner())
            if counts[place] == 0:  # no probability reaches 1 − α, and all fall as c* rises
                break
        if problem.settings.model == "sparse":
            counts.append(count_selected(refit, replace(refits.rule, name="lfsr"), Runner()))
        return counts


def _write_cross(store: Store, problem: Problem, tiling: Tiling, measures: Array) -> None:
    store.create(cohort_names.CROSS, (problem.variants, problem.measures), (tiling.columns[0].stop, problem.measures))
    for columns in tiling.columns:
        cross = sum(read_design(problem.cohort, rows, columns).T @ measures[rows] for rows in tiling.rows)
        store.write(cohort_names.CROSS, (columns, ALL), cross)


@contextmanager
def _scratch_store() -> Iterator[Store]:
    """On a worker it is in the worker's own folder, which Dask clears even after a kill."""
    parent = None
    if "distributed" in sys.modules:
        with suppress(ValueError):
            parent = sys.modules["distributed"].get_worker().local_directory
    with tempfile.TemporaryDirectory(prefix="bgsmtr-", dir=parent) as folder, lock.holding(Store(folder)) as claim:
        yield Store(folder, claim)
