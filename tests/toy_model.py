"""Ridge regression with noise of variance 1: a whole model. Copy it into `models/`, and the commands take it."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit, Method, Model
from bgsmtr_dask.fitting.outputs import create_summary, write_normal_summary
from bgsmtr_dask.fitting.plan import Need, Plan, decomposition_seconds, summary_bytes
from bgsmtr_dask.fitting.posteriors import Normal, Posterior, spread_of_sds
from bgsmtr_dask.fitting.records import Result
from bgsmtr_dask.fitting.rules import BayesianFdr, Interval
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.store.fit import ESTIMATES
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import ALL


@dataclass(frozen=True, kw_only=True)
class RidgeResult(Result):
    min_sd: float
    median_sd: float


class Ridge(Model[RidgeResult]):
    name, title, result = "ridge", "ridge regression", RidgeResult
    methods = {"exact": Method("its closed form")}  # noqa: RUF012
    rules = (BayesianFdr, Interval)
    uses = ("lambda2",)

    def plan(self, data: Data, settings: FitSettings) -> Plan:
        memory = Need(32.0 * data.variants**2, "Ridge regression")
        return Plan("dense", (memory,), Need(summary_bytes(data)), decomposition_seconds(data), needs_subjects=False)

    def fit(self, data: Data, settings: FitSettings, workspace: Workspace[AnyStore]) -> RidgeResult:
        store, seconds = workspace.store, self.plan(data, settings).seconds
        lambda2 = float(data.variants if settings.lambda2 == "auto" else settings.lambda2)
        create_summary(store, data, ESTIMATES)
        workspace.run("ridge", "Ridge regression", _solve, [lambda2], data, store, seconds=seconds)
        least, median = spread_of_sds(store)
        return RidgeResult(converged=True, lambda2=lambda2, min_sd=least, median_sd=median)

    def posterior(self, fit: Fit[RidgeResult]) -> Posterior:
        return Normal(fit.store, (fit.result.min_sd, fit.result.median_sd), side_correlation=0.0)

    def describe(self, fit: Fit[RidgeResult], data: Data | None) -> list[str]:
        return [f"We fitted a ridge regression with a penalty of {fit.result.lambda2:g}."]


def _solve(lambda2: float, data: Data, store: AnyStore) -> None:
    covariance = np.linalg.inv(data.gram() + lambda2 * np.eye(data.variants))
    sd = np.sqrt(np.diag(covariance))[:, None] * np.ones(data.measures)
    write_normal_summary(store, ALL, covariance @ data.cross(), sd)


MODEL = Ridge()
