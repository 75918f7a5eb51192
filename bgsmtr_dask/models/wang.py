"""The group-sparse estimator of Wang et al.: the non-spatial model's posterior mode."""

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit, Method, Model
from bgsmtr_dask.fitting.outputs import create_summary
from bgsmtr_dask.fitting.plan import Need, Plan, dense_bytes, summary_bytes
from bgsmtr_dask.fitting.posteriors import Posterior
from bgsmtr_dask.fitting.rules import Bfdp, Nonzero
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference import cross_validation as folds
from bgsmtr_dask.inference.cross_validation import WangResult
from bgsmtr_dask.inference.method import stopping_rule
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore


class Wang(Model[WangResult]):
    name, title, order, result = "wang", "Wang estimator", 2, WangResult
    methods = {"optimisation": Method("convex optimisation")}  # noqa: RUF012
    rules = (Nonzero, Bfdp)
    uses = ("lambda2", "lambda2_gene", "seed")
    tunes = ("lambda2_gene", "lambda2")
    cross_validates = True

    def plan(self, data: Data, settings: FitSettings) -> Plan:
        needs = folds.cross_validation_needs(data, settings)
        tasks = Need(dense_bytes(data), f"The Wang estimate of {data.variants:,} variants"), *needs
        rows = bool(needs) or data.rank < data.variants
        return Plan("dense", tasks, Need(summary_bytes(data)), folds.solve_seconds(data), needs_subjects=rows)

    def fit(self, data: Data, settings: FitSettings, workspace: Workspace[AnyStore]) -> WangResult:
        create_summary(workspace.store, data, (names.MEAN,))
        return folds.wang_estimate(data, settings, workspace, write=True)

    def posterior(self, fit: Fit[WangResult]) -> Posterior:
        return Posterior(fit.store)

    def noise(self, fit: Fit[WangResult]) -> Array:
        return fit.result.sigma2 * np.eye(fit.record.phenotypes)

    def account(self, fit: Fit[WangResult]) -> list[str]:
        return [
            f"Penalties: {_penalties(fit)}; {fit.result.nonzero_variants:,} variants have an effect that is not zero."
        ]

    def convergence(self, fit: Fit[WangResult]) -> list[str]:
        return [stopping_rule(fit.result.converged, "larger lambdas")]

    def concerns(self, fit: Fit[WangResult]) -> list[str]:
        return folds.edge_concerns(fit.result.cross_validation)

    def describe(self, fit: Fit[WangResult], data: Data | None) -> list[str]:
        return [
            f"We computed the group-sparse estimate of Wang et al. (2012), with penalties of {_penalties(fit)}.",
            folds.lambdas_in_words(fit),
        ]


def _penalties(fit: Fit[WangResult]) -> str:
    return f"{fit.result.gamma_gene:.4g} on genes and {fit.result.gamma:.4g} on variants"


MODEL = Wang()
