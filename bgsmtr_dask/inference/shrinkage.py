"""What the spatial and the non-spatial model share: a group-lasso prior, and the methods that fit one."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, TypeVar

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit, Model
from bgsmtr_dask.fitting.plan import Plan
from bgsmtr_dask.fitting.posteriors import Posterior, spread_of_sds
from bgsmtr_dask.fitting.rules import BayesianFdr, Bfdp, Interval
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference.gibbs import Gibbs
from bgsmtr_dask.inference.method import Inferred, ShrinkageMethod, ShrinkageResult
from bgsmtr_dask.inference.variational import Variational, is_exact
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.messages import log
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.words import number

Own = TypeVar("Own", bound=ShrinkageResult)
SAMPLED_OR_STRUCTURED: Mapping[str, ShrinkageMethod] = {"gibbs": Gibbs(), "vb": Variational()}
# With fewer measures than this, variational SDs are over 2% too small to stand in for a sampler's.
_MEASURES_FOR_VB = 24


class ShrinkageModel(Model[Own]):
    methods: Mapping[str, ShrinkageMethod] = SAMPLED_OR_STRUCTURED
    rules = (BayesianFdr, Interval, Bfdp)

    @abstractmethod
    def prior(self, fit: Fit[Own], data: Data) -> Prior:
        """At the values that the fit arrived at."""

    @abstractmethod
    def side_correlation(self, fit: Fit[Own]) -> float:
        """That of a pair's two effects under the variational posterior, which is the same for all of them."""

    def method(self, settings: FitSettings) -> ShrinkageMethod:
        return self.methods[str(settings.method)]

    def method_for(self, data: Data, asked: str | None) -> str:
        if asked is None and not Gibbs.reaches(data):
            log.info("%s subjects by %s variants is beyond Gibbs sampling.", f"{data.subjects:,}", f"{data.variants:,}")
            asked = "vb"
        return super().method_for(data, asked)

    def refit_methods(self, fit: Fit[Own]) -> tuple[str, ...]:
        """For a Gibbs fit, the much faster variational method where the two agree."""
        if fit.settings.method not in SAMPLED_OR_STRUCTURED:
            return super().refit_methods(fit)
        return ("gibbs", "vb") if fit.result.chains and fit.record.phenotypes < _MEASURES_FOR_VB else ("vb", "gibbs")

    def plan(self, data: Data, settings: FitSettings) -> Plan:
        return self.method(settings).plan(data, settings)

    def posterior(self, fit: Fit[Own]) -> Posterior:
        spread = fit.result.min_sd, fit.result.median_sd
        return self.method(fit.settings).posterior(fit.store, spread, self.side_correlation(fit))

    def why_no_criteria(self, route: str) -> str | None:
        return None if is_exact(route) else f"The {route} route has no joint draws, and so no WAIC or LOO."

    def criteria_are_cheap(self, fit: Fit[Any]) -> bool:
        return self.method(fit.settings).criteria_are_cheap(fit)

    def pointwise(self, fit: Fit[Own], data: Data, workspace: Workspace[AnyStore], draws: int, seed: int) -> Array:
        workspace.cluster.runner(draws * data.subjects * fit.pairs / 3e10)  # starts workers, if this is worth them
        return self.method(fit.settings).pointwise(data, workspace, self.prior(fit, data), fit.settings, draws, seed)

    def leave_one_out(self, fit: Fit[Own], data: Data, workspace: Workspace[AnyStore]) -> Array:
        return self.method(fit.settings).leave_one_out(data, workspace, self.prior(fit, data), fit.settings)

    def account(self, fit: Fit[Any]) -> list[str]:
        return self.method(fit.settings).account(fit)

    def convergence(self, fit: Fit[Any]) -> list[str]:
        return self.method(fit.settings).convergence(fit)

    def concerns(self, fit: Fit[Any]) -> list[str]:
        return self.method(fit.settings).concerns(fit)

    def describe(self, fit: Fit[Any], data: Data | None) -> list[str]:
        return self.method(fit.settings).describe(fit)


def common_fields(inferred: Inferred, store: AnyStore) -> dict[str, Any]:
    """Those of `ShrinkageResult`."""
    least, median = spread_of_sds(store)
    return {
        "converged": inferred.converged,
        "lambda2": inferred.structured.lambda2,
        "iterations": len(inferred.bounds),
        "min_sd": least,
        "median_sd": median,
        "chains": inferred.chains,
        "seconds": {"sampling": inferred.seconds},
    }


def setting_in_words(fit: Fit[Any], name: str, symbol: str, automatic: str) -> str:
    rule = {"auto": automatic, "moment": "by the moment rule"}.get(getattr(fit.settings, name), "fixed in advance")
    return f"{symbol} = {number(fit.tuned[name])} ({rule})"
