"""Summaries and convergence diagnostics of chains, one chunk of variants a task."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.outputs import create_summary
from bgsmtr_dask.inference.chains import Chains
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.convergence import GOOD_RHAT, moments_from_sums, summarise_draws
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import ALL, spans

_GOOD_SHARE = 0.999
_LEAST_ESS = 100


@dataclass(frozen=True)
class Mixing:
    """The worst diagnostics of W, and of Σ."""

    max_rhat: float
    rhat_good_share: float
    min_ess_bulk: float
    min_ess_tail: float
    noise_max_rhat: float
    noise_min_ess_bulk: float

    @property
    def is_usable(self) -> bool:
        return min(self.min_ess_bulk, self.noise_min_ess_bulk) >= _LEAST_ESS

    @property
    def converged(self) -> bool:
        return self.is_usable and self.rhat_good_share >= _GOOD_SHARE and self.noise_max_rhat <= GOOD_RHAT

    @property
    def good_percent(self) -> str:
        """Rounded down, so that 100% means all."""
        return f"{int(self.rhat_good_share * 1e4) / 100:g}%"


def summarise_chains(chains: Chains, sigmas: Array, data: Data, workspace: Workspace[AnyStore]) -> Mixing:
    """Write the summary. `sigmas` (chain, draw, h, h) are all of Σ's draws."""
    create_summary(chains.store, data, names.ESTIMATES + names.DIAGNOSTICS, chains.plan.width)
    stage = workspace.stage(f"summary of {chains.settings.draws} draws")
    moments = stage.runner.submit(_moments_of_all_draws, chains) if chains.plan.stride > 1 else None
    of_noise = stage.runner.submit(summarise_draws, sigmas)
    parts = stage.map(_summarise, spans(data.variants, chains.plan.width), chains.store, moments, label="Diagnostics")
    (rhat, good, bulk, tail), noise = zip(*parts, strict=True), of_noise.result()
    share = sum(good) / (data.variants * data.measures)
    return Mixing(max(rhat), share, min(bulk), min(tail), float(noise.rhat.max()), float(noise.ess_bulk.min()))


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


def _summarise(block: slice, store: AnyStore, moments: tuple[Array, Array, Array] | None) -> list[float]:
    summary = summarise_draws(store.read(names.W, (ALL, ALL, block)))
    if moments is not None:
        summary = replace(summary, mean=moments[0][block], sd=moments[1][block], rhat=moments[2][block])
    for variable in names.ESTIMATES + names.DIAGNOSTICS:
        store.write(variable, block, getattr(summary, variable.name))
    rhat = np.nan_to_num(summary.rhat, nan=1e9, posinf=1e9)  # a chain that never moved has none
    worst = rhat.max(), (rhat <= GOOD_RHAT).sum(), summary.ess_bulk.min(), summary.ess_tail.min()
    return list(map(float, worst))
