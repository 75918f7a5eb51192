"""Chains as sequences of short tasks, each of which writes its draws and a checkpoint straight to the store.

The checkpoint holds the generator's state too, so the draws do not depend on where the chain was cut, and a
task that is repeated writes the same bytes.
"""

import math
import time
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.inference.chain_plan import ChainPlan, Segment, draw_bytes
from bgsmtr_dask.inference.kernel import KernelSolver
from bgsmtr_dask.inference.outputs import copy_from_cohort, hemisphere_correlation, noise_record, require_disk
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.inference.settings import FitSettings
from bgsmtr_dask.inference.variational import choose_route, fit_start
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.anchor import Anchor, State
from bgsmtr_dask.maths.shrinkage.gibbs import Sampler, Schedule, choose_schedule, dispersed_start, largest_ratio
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.messages import log, size_in_words
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.checkpoint import pack, unpack
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.store.schema import Variable

_STAGE = "chains"


@dataclass(frozen=True)
class Chains:
    """The chains of one fit: all that a task needs but the sampler."""

    store: Store
    settings: FitSettings
    plan: ChainPlan

    def checkpoint(self, chain: int, segment: int) -> list[Array]:
        return unpack(self.store.read(names.CHAIN_STATE, (chain, segment)), self.plan.shapes)

    def sigma_draws(self) -> Array:
        """Every draw of Σ (chain, draw, h, h), stored or not."""
        done, segments = self.store.finished(_STAGE), self.plan.segments(self.settings)
        chains = range(self.settings.chains)
        return np.array([[sigma for part in segments for sigma in done[part.task(chain)]["sigma"]] for chain in chains])


def run_chains(store: Store, problem: Problem, cluster: Cluster) -> tuple[Record, Chains]:
    """Run, resume or extend the chains, from the variational fit."""
    settings = problem.settings
    start = store.result("start", "variational")
    if start is None:
        start = fit_start(store, problem, cluster)
        store.mark("start", "variational", start)
    model = problem.model_of(start)
    runner = cluster.runner()
    sampler = runner.submit(_sampler, store, problem, model)
    planned = store.result("start", "plan")
    if planned is None:
        schedule, shapes = runner.call(_describe, sampler)
        planned = {"schedule": asdict(schedule), "plan": asdict(ChainPlan.of(problem, schedule, shapes))}
        store.mark("start", "plan", planned)
    schedule, plan = Schedule(**planned["schedule"]), ChainPlan(**planned["plan"])
    chains, segments = Chains(store, settings, plan), plan.segments(settings)
    stored = settings.draws // plan.stride
    needed = settings.chains * stored * draw_bytes(problem)
    size = size_in_words(needed)
    if needed > settings.disk_budget:
        log.warning("Extended chains keep their first thinning, so their draws pass the disk budget.")
        require_disk(store, needed, "ask for fewer --draws")
    log.info("Sampling by the %s update. The draws will take %s.", schedule.update, size)
    _create_arrays(chains, problem, model)
    store.expect(_STAGE, settings.chains * len(segments))
    done = store.finished(_STAGE)
    latest: list[Any] = [None] * settings.chains
    handles = []
    for segment in segments:  # in turns, so that the chains end together
        for chain in range(settings.chains):
            if segment.task(chain) in done:
                latest[chain] = done[segment.task(chain)]["generator"]
            else:
                latest[chain] = runner.submit(_run_segment, sampler, chains, chain, segment, latest[chain])
                handles.append(latest[chain])
    _write_labels(chains, problem, model)
    runner.gather(handles, "Sampling")
    done, sigma = store.finished(_STAGE), chains.sigma_draws()
    seconds = sum(done[segment.task(chain)]["seconds"] for segment in segments for chain in range(settings.chains))
    record = start | noise_record(sigma.reshape(-1, *sigma.shape[2:]))
    return record | {
        "update": schedule.update,
        "sweeps": schedule.sweeps,
        "stride": plan.stride,
        "stored_draws": settings.chains * stored,
        "seconds": {"sampling": seconds},
    }, chains


def _sampler(store: Store, problem: Problem, model: Prior) -> Sampler:
    scales = store.read(names.SCALES)
    if choose_route(problem) == "dense":
        anchor = Anchor.at(problem.statistics(), model, scales)
    else:
        anchor = KernelSolver(problem, Runner()).anchor(model, scales)
    planned = store.result("start", "plan")
    schedule = Schedule(**planned["schedule"]) if planned else choose_schedule(anchor, problem.settings.update)
    return Sampler.at(anchor, schedule)


def _parts(state: State) -> list[Any]:
    return [getattr(state, field.name) for field in fields(state)]


def _describe(sampler: Sampler) -> tuple[Schedule, list[list[int]]]:
    return sampler.schedule, pack(_parts(dispersed_start(sampler.anchor, generator(0))))[1]


def _draw_variables(model: Prior, variants: int) -> dict[Variable, tuple[int, ...]]:
    """What is stored of each draw, and its shape."""
    common = {names.W: (variants, model.measures), names.OMEGA2: (variants,), names.PRIOR_RATIO: ()}
    if model.adjacency is None:
        return common | {names.SIGMA2: (), names.TAU2: (model.shrinkage.gene_count,)}
    return common | {names.SIGMA: (2, 2), names.KAPPA: ()}


def _create_arrays(chains: Chains, problem: Problem, model: Prior) -> None:
    store, settings, plan = chains.store, chains.settings, chains.plan
    for variable, shape in _draw_variables(model, problem.variants).items():
        chunks = (plan.width, problem.measures) if variable is names.W else shape
        store.create(
            variable, (settings.chains, settings.draws // plan.stride, *shape), (1, plan.length // plan.stride, *chunks)
        )
    size = sum(math.prod(shape) for shape in plan.shapes)
    store.create(names.CHAIN_STATE, (settings.chains, len(plan.segments(settings)), size), (1, 1, size))


def write_draw_labels(store: Store, group: str) -> None:
    for variable, length in zip((names.CHAIN, names.DRAW), store.array(names.W).shape, strict=False):
        store.put(variable.within(group), np.arange(length))


def _write_labels(chains: Chains, problem: Problem, model: Prior) -> None:
    store = chains.store
    write_draw_labels(store, "posterior")
    write_draw_labels(store, "sample_stats")
    copy_from_cohort(store, problem, (cohort_names.VARIANT, cohort_names.PHENOTYPE), "posterior")
    if model.shrinkage.genes is None:
        store.put(names.HEMISPHERE, ["left", "right"])
        store.put(names.OTHER_HEMISPHERE, ["left", "right"])
    else:
        genes, variants = problem.cohort.read(cohort_names.GENE), problem.cohort.read(cohort_names.VARIANT)
        first = np.unique(model.shrinkage.genes, return_index=True)[1]
        store.put(names.GENE_GROUP, np.where(genes == "", variants, genes)[first])


def _run_segment(sampler: Sampler, chains: Chains, chain: int, segment: Segment, position: list[int] | None) -> Any:
    """Advance a chain from the generator's `position` after the segment before, and return its new position."""
    store, settings, plan, anchor = chains.store, chains.settings, chains.plan, sampler.anchor
    if done := store.result(_STAGE, segment.task(chain)):  # the result was lost with a worker, but not the work
        return done["generator"]
    store.check_claim()
    rng = generator(settings.seed, chain)
    if position is None:
        state, sums = dispersed_start(anchor, rng), [np.zeros(shape) for shape in plan.shapes[4:]]
    else:
        rng.bit_generator.state = {**rng.bit_generator.state, "state": {"state": np.array(position, np.uint64)}}
        deviation, projected, root, scales, *sums = chains.checkpoint(chain, segment.index - 1)
        state = State(deviation.astype(np.float32), projected.astype(np.float32), root, scales)
    place = plan.stored(segment)
    variables = _draw_variables(anchor.prior, len(anchor.variances))
    buffers = {v: np.empty((place.stop - place.start, *shape), v.dtype) for v, shape in variables.items()}
    began, sigmas = time.perf_counter(), []
    state = sampler.advance(state, segment.warmup, rng)
    for draw in segment.kept:
        state = sampler.advance(state, settings.thin, rng)
        sigmas.append(state.sigma.tolist())
        effects = anchor.effects(state.deviation)
        for running in sums:
            running[0] += effects
            running[1] += np.square(effects, dtype=float)
        if (draw + 1) % plan.stride == 0:
            for variable, value in _draw_values(anchor, state, effects).items():
                buffers[variable][draw // plan.stride - place.start] = value
    seconds = time.perf_counter() - began
    if place.stop > place.start:
        for variable, values in buffers.items():
            store.write(variable, (chain, place), values)
    store.write(names.CHAIN_STATE, (chain, segment.index), pack(_parts(state) + sums)[0])
    position = rng.bit_generator.state["state"]["state"].tolist()
    store.mark(_STAGE, segment.task(chain), {"generator": position, "sigma": sigmas, "seconds": seconds})
    # The checkpoint just before this one stays: an extension starts a short last segment again from there.
    if segment.index >= 2 and not plan.is_landmark(plan.segments(settings)[segment.index - 2]):
        store.remove(f"{names.CHAIN_STATE.path}/c/{chain}/{segment.index - 2}")
    return position


def _draw_values(anchor: Anchor, state: State, effects: Array) -> dict[Variable, Any]:
    d, sigma = len(effects), state.sigma
    common = {names.W: effects, names.OMEGA2: state.scales[:d], names.PRIOR_RATIO: largest_ratio(anchor, state)}
    if anchor.prior.adjacency is None:
        return common | {names.SIGMA2: sigma[0, 0], names.TAU2: state.scales[d:]}
    return common | {names.SIGMA: sigma, names.KAPPA: hemisphere_correlation(sigma)}
