"""Gibbs sampling, from a variational start."""

from dataclasses import dataclass, replace

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit
from bgsmtr_dask.fitting.plan import Need, Plan, dense_bytes
from bgsmtr_dask.fitting.posteriors import Draws
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference.chain_plan import buffer_bytes, check_length, stored_bytes
from bgsmtr_dask.inference.chains import run_chains, write_draw_labels
from bgsmtr_dask.inference.kernel import KernelRoute
from bgsmtr_dask.inference.method import Inferred, Sampled, ShrinkageMethod, ShrinkageResult
from bgsmtr_dask.inference.mixing import summarise_chains
from bgsmtr_dask.inference.routes import DenseRoute, ExactRoute, Route, subject_stripes
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.convergence import GOOD_RHAT
from bgsmtr_dask.maths.diagnostics.criteria import all_criteria, pointwise_criteria
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.gibbs import expected_schedule
from bgsmtr_dask.maths.shrinkage.likelihood import log_likelihoods
from bgsmtr_dask.maths.shrinkage.modes import Modes
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.room import require_disk
from bgsmtr_dask.store.schema import ALL, spans
from bgsmtr_dask.words import counted

# From here on the joint update wins only where the subjects are too few for its memory to matter.
_MEASURES_FOR_SPECTRAL = 24
KERNELS = [f"bgsmtr_dask.maths.{name}" for name in ("box_muller", "shrinkage.spectral", "diagnostics.kernels")]


@dataclass(frozen=True)
class Gibbs(ShrinkageMethod):
    title: str = "Gibbs sampling"
    uses: tuple[str, ...] = ("chains", "draws", "warmup", "thin", "seed", "update", "disk_budget")

    posterior = Draws

    @staticmethod
    def reaches(data: Data) -> bool:
        """Past these sizes a sweep takes seconds, and few draws would fit on disk."""
        return data.rank <= 6000 and data.variants <= 50_000

    def route(self, data: Data, settings: FitSettings) -> type[Route]:
        return DenseRoute if data.variants <= data.subjects or data.is_held else KernelRoute

    def plan(self, data: Data, settings: FitSettings) -> Plan:
        check_length(settings)
        start, n, d, c = super().plan(data, settings), data.subjects, data.variants, data.measures
        may_be_joint = settings.update == "joint" or (settings.update == "auto" and c < _MEASURES_FOR_SPECTRAL)
        # V in float32, twice while it goes to another worker. The joint update adds copies in float64.
        vectors = (40.0 if may_be_joint else 8.0) * n * d + 24.0 * d * c
        sampler = start.tasks[0].size + vectors if start.streams else dense_bytes(data)
        iterations = settings.chains * (settings.warmup + settings.draws * settings.thin)
        work = f"Gibbs sampling of {n:,} subjects by {d:,} variants"
        return replace(
            start,
            tasks=(Need(sampler + buffer_bytes(data, settings), work, "use --method vb"), *start.tasks),
            disk=Need(stored_bytes(data, settings), way_out="lower --disk-budget"),
            seconds=start.seconds + iterations * expected_schedule(d, data.rank, c, settings.update).seconds,
        )

    def infer(self, route: Route, prior: Prior, learned: Learned, settings: FitSettings) -> Inferred:
        assert isinstance(route, ExactRoute)
        route.workspace.cluster.prepare(np.inf, __name__, *KERNELS)
        start = route.ascend(prior, learned, keep=True)
        chains, sigmas, seconds = run_chains(route, prior.at(start.lambda2, start.rho), settings)
        mixing, stride = summarise_chains(chains, sigmas, route.data, route.workspace), chains.plan.stride
        stored = settings.chains * (settings.draws // stride)
        sampled = Sampled(chains.schedule.update, chains.schedule.sweeps, stride, stored, mixing)
        return Inferred(start, np.concatenate(sigmas), start.bounds, mixing.converged, sampled, seconds)

    def criteria_are_cheap(self, fit: Fit[ShrinkageResult]) -> bool:
        """Whether WAIC costs no more than the sampling did, or only seconds. By operation counts."""
        settings, record, chains = fit.settings, fit.record, _chains(fit)
        sweeps = settings.chains * (settings.warmup + settings.draws * settings.thin) * chains.sweeps
        products = record.subjects * chains.stored_draws
        return products <= 3 * min(record.subjects, record.variants) * sweeps or products * fit.pairs < 2e11

    def pointwise(
        self, data: Data, workspace: Workspace[AnyStore], prior: Prior, settings: FitSettings, draws: int, seed: int
    ) -> Array:
        """WAIC is from the stored draws, whose log-likelihoods are stored too."""
        store, stripes = workspace.store, subject_stripes(data)
        (chains, length, *_), span = store.array(names.W).shape, store.array(names.W).chunks[1]
        name, draws = f"log-likelihood of {chains * length} draws", chains * length
        require_disk(store, 4.0 * draws * data.subjects, "do without WAIC")
        if not store.has(names.LOG_LIKELIHOOD):
            store.forget(name)
        store.create(names.LOG_LIKELIHOOD, (chains, length, data.subjects), (1, span, stripes[0].stop))
        stage = workspace.stage(name, draws * data.subjects * data.variants * data.measures / 3e10)
        tasks = [(chain, rows) for rows in stripes for chain in range(chains)]
        stage.map(_write_log_likelihood, tasks, store, data, prior.modes, label="Log-likelihood")
        write_draw_labels(store, "log_likelihood")
        halves = spans(data.subjects, -(-stripes[0].stop // 2))  # one stripe would leave a worker idle
        of_draws = np.hstack(stage.runner.map(_of_stored_draws, halves, store, label="WAIC"))
        return all_criteria(of_draws, self.leave_one_out(data, workspace, prior, settings))

    def account(self, fit: Fit[ShrinkageResult]) -> list[str]:
        chains, mixing = _chains(fit), _chains(fit).mixing
        sweeps = f", {chains.sweeps} sweeps a draw" if chains.sweeps > 1 else ""
        thinned = (
            f"To keep to the disk budget, one draw in {chains.stride} is stored. Means, SDs and split R-hat come "
            "from all draws; intervals, tail probabilities, ESS and WAIC from the stored ones."
        )
        return [
            f"{_size(fit.settings)} by the {chains.update} update{sweeps}.",
            f"R-hat is at most {GOOD_RHAT} for {mixing.good_percent} of the coefficients (largest "
            f"{mixing.max_rhat:.3f}; noise {mixing.noise_max_rhat:.3f}). Least ESS: {mixing.min_ess_bulk:,.0f} "
            f"bulk, {mixing.min_ess_tail:,.0f} tail.",
            *[thinned] * (chains.stride > 1),
            *["LOO and WAIC were not computed. The same command with --waic adds them."]
            * (fit.record.criteria is None),
        ]

    def convergence(self, fit: Fit[ShrinkageResult]) -> list[str]:
        mixing = _chains(fit).mixing
        return [
            f"The chains agree: R-hat is at most {GOOD_RHAT} for {mixing.good_percent} of the effects, and each has a "
            f"bulk effective sample size of at least {int(mixing.min_ess_bulk):,}."
            if fit.result.converged
            else "The chains have not converged well enough to report. Run the same command with --draws "
            f"{max(1000, 2 * fit.settings.draws)}: it extends them. If that does not help, fit again with a "
            "longer --warmup, or with --thin 5."
        ]

    def describe(self, fit: Fit[ShrinkageResult]) -> list[str]:
        settings, stride = fit.settings, _chains(fit).stride
        thinned = f", keeping one iteration in {settings.thin}" if settings.thin > 1 else ""
        return [
            f"The posterior came from {self.title}: {_size(settings)} after {settings.warmup:,} iterations of "
            f"warm-up{thinned} (seed {settings.seed}).",
            *[f"Intervals and tail probabilities come from one draw in {stride}."] * (stride > 1),
        ]


def _chains(fit: Fit[ShrinkageResult]) -> Sampled:
    assert fit.result.chains is not None
    return fit.result.chains


def _size(settings: FitSettings) -> str:
    return f"{counted(settings.chains, 'chain')} of {settings.draws:,} draws"


def _write_log_likelihood(task: tuple[int, slice], store: AnyStore, data: Data, modes: Modes) -> None:
    chain, rows = task
    design = np.hstack([data.design(rows, span).astype(np.float32) for span in data.columns])
    measures = data.adjusted(rows).astype(np.float32)
    sigmas = store.read(names.SIGMA if modes.sides == 2 else names.SIGMA2, chain).reshape(-1, modes.sides, modes.sides)
    values = [
        log_likelihoods(design, measures, modes, store.read(names.W, (chain, span)), sigmas[span])
        for span in spans(len(sigmas), store.array(names.W).chunks[1])
    ]
    store.write(names.LOG_LIKELIHOOD, (chain, ALL, rows), np.concatenate(values))


def _of_stored_draws(rows: slice, store: AnyStore) -> Array:
    return pointwise_criteria(np.concatenate(store.read(names.LOG_LIKELIHOOD, (ALL, ALL, rows))))
