"""Structured variational Bayes, and its choice of route."""

from dataclasses import dataclass

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference.iterative import IterativeRoute
from bgsmtr_dask.inference.kernel import KernelRoute
from bgsmtr_dask.inference.method import Inferred, ShrinkageMethod, ShrinkageResult
from bgsmtr_dask.inference.routes import DenseRoute, ExactRoute, Route
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.criteria import all_criteria
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.store.cohort import has_gram
from bgsmtr_dask.store.memory import AnyStore

_ROUTES = {route.name: route for route in (DenseRoute, KernelRoute, IterativeRoute)}


def is_exact(route: str) -> bool:
    return issubclass(_ROUTES[route], ExactRoute)


@dataclass(frozen=True)
class Variational(ShrinkageMethod):
    title: str = "structured variational Bayes"
    uses: tuple[str, ...] = ("route",)

    def route(self, data: Data, settings: FitSettings) -> type[Route]:
        n, d = data.subjects, data.variants
        if settings.route in _ROUTES:
            return _ROUTES[settings.route]
        if has_gram(n, d) or data.is_held:
            return DenseRoute
        return KernelRoute if n <= 3000 or (n <= 6000 and d <= 30_000) else IterativeRoute

    def infer(self, route: Route, prior: Prior, learned: Learned, settings: FitSettings) -> Inferred:
        iterate = route.ascend(prior, learned)
        route.write_summary(prior.at(iterate.lambda2, iterate.rho), iterate)
        return Inferred(iterate, iterate.noise.mean[None], iterate.bounds, iterate.converged)

    def pointwise(
        self, data: Data, workspace: Workspace[AnyStore], prior: Prior, settings: FitSettings, draws: int, seed: int
    ) -> Array:
        route = self.route(data, settings)(data, workspace)
        assert isinstance(route, ExactRoute)
        posterior = route.diagonalised(prior, scales := self.structured_scales(data, workspace, prior))
        return all_criteria(route.pointwise(posterior, draws, seed), route.leave_one_out(posterior, prior, scales))

    def account(self, fit: Fit[ShrinkageResult]) -> list[str]:
        blocks = "The means are exact for this posterior; the SDs and the ELBO come from blocks of variants."
        return super().account(fit) + [blocks] * (not is_exact(fit.record.route))

    def concerns(self, fit: Fit[ShrinkageResult]) -> list[str]:
        if fit.record.phenotypes > 8:
            return []
        # Where the prior dominates, they are about √(c/(c + 1)) of the true ones.
        share = {1: "a third", 2: "a fifth", 3: "a fifth"}.get(fit.record.phenotypes, "a tenth")
        return [f"With so few measures, variational SDs can be {share} too small. --method gibbs is exact."]

    def describe(self, fit: Fit[ShrinkageResult]) -> list[str]:
        blocks = "Its SDs came from blocks of neighbouring variants."
        return super().describe(fit) + [blocks] * (not is_exact(fit.record.route))
