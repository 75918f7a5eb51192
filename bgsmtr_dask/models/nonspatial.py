"""The non-spatial model of Greenlaw et al."""

from dataclasses import dataclass, replace

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit
from bgsmtr_dask.fitting.plan import Plan
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference import cross_validation as folds
from bgsmtr_dask.inference.method import ShrinkageResult
from bgsmtr_dask.inference.shrinkage import ShrinkageModel, common_fields
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.priors import Prior, nonspatial_prior
from bgsmtr_dask.store.memory import AnyStore


@dataclass(frozen=True, kw_only=True)
class NonspatialResult(ShrinkageResult):
    """It has no ELBO: with genes, the prior's normalising constant has no closed form."""

    lambda2_gene: float
    sigma2: float
    cross_validation: str | None


class Nonspatial(ShrinkageModel[NonspatialResult]):
    name, title, order, result = "nonspatial", "non-spatial model", 1, NonspatialResult
    uses = ("lambda2", "lambda2_gene", "seed")
    tunes = ("lambda2_gene", "lambda2")
    cross_validates = True

    def plan(self, data: Data, settings: FitSettings) -> Plan:
        plan, needs = super().plan(data, settings), folds.cross_validation_needs(data, settings)
        return replace(plan, tasks=plan.tasks + needs, needs_subjects=plan.needs_subjects or bool(needs))

    def fit(self, data: Data, settings: FitSettings, workspace: Workspace[AnyStore]) -> NonspatialResult:
        chosen = (
            folds.wang_estimate(data, settings, workspace, write=False) if folds.cross_validates(settings) else None
        )
        lambda2_gene, lambda2 = (float(getattr(chosen or settings, name)) for name in self.tunes)
        method, prior = (
            self.method(settings),
            nonspatial_prior(data.measures, folds.genes_of(data), lambda2_gene, lambda2),
        )
        inferred = method.infer(method.route(data, settings)(data, workspace), prior, Learned(), settings)
        return NonspatialResult(
            **common_fields(inferred, workspace.store),
            lambda2_gene=lambda2_gene,
            sigma2=float(inferred.noise.mean()),
            cross_validation=chosen.cross_validation if chosen else None,
        )

    def prior(self, fit: Fit[NonspatialResult], data: Data) -> Prior:
        return nonspatial_prior(data.measures, folds.genes_of(data), fit.result.lambda2_gene, fit.result.lambda2)

    def side_correlation(self, fit: Fit[NonspatialResult]) -> float:
        return 0.0

    def noise(self, fit: Fit[NonspatialResult]) -> Array:
        return fit.result.sigma2 * np.eye(fit.record.phenotypes)

    def concerns(self, fit: Fit[NonspatialResult]) -> list[str]:
        return folds.edge_concerns(fit.result.cross_validation) + super().concerns(fit)

    def describe(self, fit: Fit[NonspatialResult], data: Data | None) -> list[str]:
        return [
            "We fitted the Bayesian group-sparse multi-task regression of Greenlaw et al. (2017), whose noise is "
            "independent between measures.",
            folds.lambdas_in_words(fit),
            *super().describe(fit, data),
        ]

    def strongest_lambda2(self, variants: int) -> float:
        return folds.STRONGEST_LAMBDA2


MODEL = Nonspatial()
