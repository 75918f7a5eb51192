"""Chains as sequences of short tasks, each of which writes its draws and a checkpoint straight to the store.

The checkpoint holds the generator's state too, so the draws do not depend on where the chain was cut, and a
task that is repeated writes the same bytes.
"""

import math
import time
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.workspace import ONCE, Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.outputs import copy_from_cohort
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference.chain_plan import ChainPlan, Segment, draw_bytes
from bgsmtr_dask.inference.routes import ExactRoute
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.anchor import Anchor, State
from bgsmtr_dask.maths.shrinkage.gibbs import Sampler, Schedule, choose_schedule, dispersed_start, largest_ratio
from bgsmtr_dask.maths.shrinkage.modes import hemisphere_correlation
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.messages import log, size_in_words
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.checkpoint import pack, unpack
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.room import require_disk
from bgsmtr_dask.store.schema import Variable


@dataclass(frozen=True)
class Chains:
    """The chains of one fit: all that a task needs but the sampler."""

    store: AnyStore
    settings: FitSettings
    schedule: Schedule
    plan: ChainPlan

    def checkpoint(self, chain: int, segment: int) -> list[Array]:
        return unpack(self.store.read(names.CHAIN_STATE, (chain, segment)), self.plan.shapes)


def run_chains(route: ExactRoute, prior: Prior, settings: FitSettings) -> tuple[Chains, Array, float]:
    """Run, resume or extend them, from the variational fit. Also returns all of Σ's draws, and the seconds taken."""
    data, workspace, store = route.data, route.workspace, route.store
    stage = workspace.stage("chains")
    sampler = stage.runner.submit(_sampler, type(route), data, store, prior, settings.update)
    planned = workspace.once("plan", lambda: stage.runner.call(_plan, sampler, data, settings))
    chains = Chains(store, settings, Schedule(**planned["schedule"]), plan := ChainPlan(**planned["plan"]))
    needed = settings.chains * (settings.draws // plan.stride) * draw_bytes(data)
    if needed > settings.disk_budget:
        log.warning("Extended chains keep their first thinning, so their draws pass the disk budget.")
        require_disk(store, needed, "ask for fewer --draws")
    log.info("Sampling by the %s update. The draws will take %s.", chains.schedule.update, size_in_words(needed))
    _create_arrays(chains, data, prior)
    _write_labels(store, data, prior)
    for chain in range(settings.chains):
        rng, before = workspace.chain_generator(settings.seed, chain), None
        for part in plan.segments(settings):  # earlier ones first, so that the chains end together
            arguments = sampler, chains, chain, part, rng, before
            before = stage.submit(part.task(chain), _run_segment, *arguments, priority=-part.index)
    done = stage.results("Sampling")
    sigmas = np.array([sigma for part in done for sigma in part["sigma"]])
    return chains, sigmas.reshape(settings.chains, -1, *sigmas.shape[1:]), sum(part["seconds"] for part in done)


def _sampler(route: type[ExactRoute], data: Data, store: AnyStore, prior: Prior, update: str) -> Sampler:
    anchor = route(data, Workspace(store)).anchor(prior, store.read(names.SCALES))
    planned = store.result(ONCE, "plan")
    return Sampler.at(anchor, Schedule(**planned["schedule"]) if planned else choose_schedule(anchor, update))


def _parts(state: State) -> list[Any]:
    return [getattr(state, field.name) for field in fields(state)]


def _plan(sampler: Sampler, data: Data, settings: FitSettings) -> dict[str, Any]:
    shapes = pack(_parts(dispersed_start(sampler.anchor, generator(0))))[1]
    plan = ChainPlan.of(data, settings, sampler.schedule, shapes)
    return {"schedule": asdict(sampler.schedule), "plan": asdict(plan)}


def _draw_variables(prior: Prior, variants: int) -> dict[Variable, tuple[int, ...]]:
    """What is stored of each draw, and its shape."""
    common = {names.W: (variants, prior.measures), names.OMEGA2: (variants,), names.PRIOR_RATIO: ()}
    if prior.adjacency is None:
        return common | {names.SIGMA2: (), names.TAU2: (prior.shrinkage.gene_count,)}
    return common | {names.SIGMA: (2, 2), names.KAPPA: ()}


def _create_arrays(chains: Chains, data: Data, prior: Prior) -> None:
    store, settings, plan = chains.store, chains.settings, chains.plan
    for variable, shape in _draw_variables(prior, data.variants).items():
        chunks = (plan.width, data.measures) if variable is names.W else shape
        store.create(
            variable, (settings.chains, settings.draws // plan.stride, *shape), (1, plan.length // plan.stride, *chunks)
        )
    size = sum(math.prod(shape) for shape in plan.shapes)
    store.create(names.CHAIN_STATE, (settings.chains, len(plan.segments(settings)), size), (1, 1, size))


def write_draw_labels(store: AnyStore, group: str) -> None:
    for variable, length in zip((names.CHAIN, names.DRAW), store.array(names.W).shape, strict=False):
        store.put(variable.within(group), np.arange(length))


def _write_labels(store: AnyStore, data: Data, prior: Prior) -> None:
    write_draw_labels(store, "posterior")
    write_draw_labels(store, "sample_stats")
    copy_from_cohort(store, data, (cohort_names.VARIANT, cohort_names.PHENOTYPE), "posterior")
    if prior.shrinkage.genes is None:
        store.put(names.HEMISPHERE, ["left", "right"])
        store.put(names.OTHER_HEMISPHERE, ["left", "right"])
    else:
        genes, variants = data.read(cohort_names.GENE), data.read(cohort_names.VARIANT)
        first = np.unique(prior.shrinkage.genes, return_index=True)[1]
        store.put(names.GENE_GROUP, np.where(genes == "", variants, genes)[first])


def _run_segment(
    sampler: Sampler, chains: Chains, chain: int, segment: Segment, rng: np.random.Generator, before: Any
) -> dict[str, Any]:
    """Advance a chain from where the segment `before` left it and its generator."""
    store, settings, plan, anchor = chains.store, chains.settings, chains.plan, sampler.anchor
    if before is None:
        state, sums = dispersed_start(anchor, rng), [np.zeros(shape) for shape in plan.shapes[4:]]
    else:
        position = {"state": np.array(before["generator"], np.uint64)}
        rng.bit_generator.state = {**rng.bit_generator.state, "state": position}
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
    # The checkpoint just before this one stays: an extension starts a short last segment again from there.
    if segment.index >= 2 and not plan.is_landmark(plan.segments(settings)[segment.index - 2]):
        store.remove(f"{names.CHAIN_STATE.path}/c/{chain}/{segment.index - 2}")
    return {"generator": rng.bit_generator.state["state"]["state"].tolist(), "sigma": sigmas, "seconds": seconds}


def _draw_values(anchor: Anchor, state: State, effects: Array) -> dict[Variable, Any]:
    d, sigma = len(effects), state.sigma
    common = {names.W: effects, names.OMEGA2: state.scales[:d], names.PRIOR_RATIO: largest_ratio(anchor, state)}
    if anchor.prior.adjacency is None:
        return common | {names.SIGMA2: sigma[0, 0], names.TAU2: state.scales[d:]}
    return common | {names.SIGMA: sigma, names.KAPPA: hemisphere_correlation(sigma)}
