"""Summaries and convergence diagnostics of a Gibbs fit, one chunk of variants a task."""

from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cohort.design import ALL
from bgsmtr_dask.inference.chains import Chains
from bgsmtr_dask.inference.outputs import create_summary
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.convergence import moments_from_sums, summarise_draws
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.store.schema import spans

GOOD_RHAT = 1.01


def summarise_chains(chains: Chains, problem: Problem, cluster: Cluster) -> Record:
    """Write the summary, and return the worst diagnostics of W and of Σ."""
    store, width = chains.store, chains.plan.width
    stage, blocks = f"summary of {chains.settings.draws} draws", spans(problem.variants, width)
    create_summary(store, problem, names.ESTIMATES + names.DIAGNOSTICS, width)
    store.expect(stage, len(blocks))
    runner, done = cluster.runner(), store.finished(stage)
    moments = runner.submit(_moments_of_all_draws, chains) if chains.plan.stride > 1 else None
    todo = [block for block in blocks if str(block.start) not in done]
    runner.map(_summarise_block, todo, chains, stage, moments, label="Diagnostics")
    parts = list(store.finished(stage).values())
    noise = summarise_draws(chains.sigma_draws())
    return {
        "max_rhat": max(part["max_rhat"] for part in parts),
        "rhat_good_share": sum(part["good"] for part in parts) / (problem.variants * problem.measures),
        "min_ess_bulk": min(part["min_ess_bulk"] for part in parts),
        "min_ess_tail": min(part["min_ess_tail"] for part in parts),
        "noise_max_rhat": float(noise.rhat.max()),
        "noise_min_ess_bulk": float(noise.ess_bulk.min()),
    }


def _moments_of_all_draws(chains: Chains) -> tuple[Array, Array, Array]:
    """Mean, SD and split R-hat from the running sums. Chains are split at the landmark nearest their middle."""
    plan, draws = chains.plan, chains.settings.draws
    *earlier, last = plan.segments(chains.settings)
    middle = min(filter(plan.is_landmark, earlier), key=lambda segment: abs(2 * segment.kept.stop - draws))

    def halves() -> Iterator[tuple[int, Array]]:
        for chain in range(chains.settings.chains):
            first = chains.checkpoint(chain, middle.index)[-1]
            yield middle.kept.stop, first
            yield draws - middle.kept.stop, chains.checkpoint(chain, last.index)[-1] - first

    return moments_from_sums(halves())


def _summarise_block(block: slice, chains: Chains, stage: str, moments: tuple[Array, Array, Array] | None) -> None:
    store = chains.store
    summary = summarise_draws(store.read(names.W, (ALL, ALL, block)))
    if moments is not None:
        summary = replace(summary, mean=moments[0][block], sd=moments[1][block], rhat=moments[2][block])
    for variable, values in zip(names.ESTIMATES + names.DIAGNOSTICS, astuple(summary), strict=True):
        store.write(variable, block, values)
    rhat = np.nan_to_num(summary.rhat, nan=1e9, posinf=1e9)  # a chain that never moved has none
    worst = {
        "max_rhat": float(rhat.max()),
        "good": int((rhat <= GOOD_RHAT).sum()),
        "min_ess_bulk": float(summary.ess_bulk.min()),
        "min_ess_tail": float(summary.ess_tail.min()),
    }
    store.mark(stage, block.start, worst)
