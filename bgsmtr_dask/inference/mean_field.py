"""The paper's mean-field variational Bayes."""

from dataclasses import dataclass, replace

from bgsmtr_dask.cluster.workspace import Workspace, in_memory
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit
from bgsmtr_dask.fitting.outputs import create_summary, write_normal_summary
from bgsmtr_dask.fitting.plan import Need, Plan, dense_bytes
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference.method import Inferred, ShrinkageMethod, ShrinkageResult
from bgsmtr_dask.inference.routes import Approximation, DenseRoute, Route, approximate_pointwise
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.criteria import all_criteria
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.mean_field import fit_mean_field
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import ALL


@dataclass(frozen=True)
class MeanField(ShrinkageMethod):
    title: str = "mean-field variational Bayes"

    def route(self, data: Data, settings: FitSettings) -> type[Route]:
        return DenseRoute

    def plan(self, data: Data, settings: FitSettings) -> Plan:
        work = f"The mean-field fit of {data.variants:,} variants"
        memory = Need(dense_bytes(data) + 8 * data.variants**2, work, "use --method vb")
        return replace(DenseRoute.plan(data), tasks=(memory,))

    def infer(self, route: Route, prior: Prior, learned: Learned, settings: FitSettings) -> Inferred:
        """The structured fit comes first: it settles `auto`, and its bound shows what the factorisation costs."""
        assert isinstance(route, DenseRoute)
        structured = route.ascend(prior, learned)
        fit = route.runner.call(fit_mean_field, route.statistics, prior.at(structured.lambda2, structured.rho))
        create_summary(route.store, route.data, names.ESTIMATES)
        write_normal_summary(route.store, ALL, *fit.moments())
        route.store.put(names.SCALES, fit.scales)
        return Inferred(structured, fit.noise.mean[None], fit.bounds, fit.converged)

    def pointwise(
        self, data: Data, workspace: Workspace[AnyStore], prior: Prior, settings: FitSettings, draws: int, seed: int
    ) -> Array:
        runner = workspace.cluster.runner(0)
        of_draws = approximate_pointwise(data, runner, runner.submit(_approximation, data, prior), draws, seed)
        return all_criteria(of_draws, self.leave_one_out(data, workspace, prior, settings))

    def structured_scales(self, data: Data, workspace: Workspace[AnyStore], prior: Prior) -> Array:
        """The store has the mean-field ones."""
        return workspace.cluster.runner(0).call(_structured_scales, data, prior)

    def account(self, fit: Fit[ShrinkageResult]) -> list[str]:
        meaning = "LOO scores the model at these settings, and WAIC the mean-field approximation to it."
        return super().account(fit) + [meaning] * bool(fit.record.criteria and fit.record.criteria.is_integrated)

    def concerns(self, fit: Fit[ShrinkageResult]) -> list[str]:
        return ["Mean-field SDs are too small wherever variants are in LD. Select from --method vb or gibbs."]


def _structured_scales(data: Data, prior: Prior) -> Array:
    return DenseRoute(data, in_memory()).ascend(prior, Learned()).scales


def _approximation(data: Data, prior: Prior) -> Approximation:
    return fit_mean_field(data.statistics(), prior).coordinates(), None
