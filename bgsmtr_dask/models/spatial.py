"""The spatial model of Song, Ge, Cao, Wang and Nathoo."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.model import Changes, Fit
from bgsmtr_dask.fitting.plan import Plan
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference.gibbs import Gibbs
from bgsmtr_dask.inference.mean_field import MeanField
from bgsmtr_dask.inference.method import ShrinkageResult
from bgsmtr_dask.inference.routes import ExactRoute
from bgsmtr_dask.inference.shrinkage import SAMPLED_OR_STRUCTURED, ShrinkageModel, common_fields, setting_in_words
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.evidence import Learned, largest_lambda2
from bgsmtr_dask.maths.shrinkage.modes import hemisphere_correlation, spatial_modes
from bgsmtr_dask.maths.shrinkage.priors import Prior, spatial_prior
from bgsmtr_dask.maths.shrinkage.ridge import moment_lambda2
from bgsmtr_dask.maths.shrinkage.variational import gain_over_no_effects
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.words import counted, some

_STARTING_RHO, _PAPER_RHO = 0.8, 0.95
_WAIC_RHOS, _WAIC_LAMBDA2S = (0.5, 0.8, 0.95), (1e2, 1e3, 1e4, 1e5)
# In nats. Below this the bound does not tell the prior from no effects at all.
_CLEAR_GAIN = 3.0


@dataclass(frozen=True, kw_only=True)
class SpatialResult(ShrinkageResult):
    """`elbo_gain` is the structured bound's, over no effects: it judges the prior, and not the method.
    `structured_elbo` is given where `elbo` is another bound."""

    rho: float
    Sigma: list[list[float]]
    kappa: float
    elbo_gain: float
    lambda2_at_cap: bool
    structured_elbo: float | None = None


class Spatial(ShrinkageModel[SpatialResult]):
    name, title, order, result = "spatial", "spatial model", 0, SpatialResult
    methods = {**SAMPLED_OR_STRUCTURED, "mean-field": MeanField()}  # noqa: RUF012
    uses = ("rho", "lambda2", "sigma_dof", "sigma_scale")
    lambda2_rules = ("auto", "moment")
    tunes = ("rho", "lambda2")

    def view(self, data: Data) -> Data:
        if data.split:
            raise BgsmtrError(
                f"The spatial model needs both sides of a region, and the measures picked have {some(data.split)} "
                "without the other. Pick whole pairs, or fit a model that needs none, such as --model sparse."
            )
        if data.pairs == 0:
            raise BgsmtrError(
                f"The spatial model needs pairs of left and right measures, and {data.label} has none. Name the "
                "columns by side (lh_ and rh_, Left_ and Right_), or ingest with --pairs; or fit --model nonspatial."
            )
        data.require_neighbours()
        return super().view(data.paired())

    def plan(self, data: Data, settings: FitSettings) -> Plan:
        route = self.method(settings).route(data, settings)
        if settings.lambda2 == "moment" and not issubclass(route, ExactRoute):
            cure = "Give `auto` or a number."
            raise BgsmtrError(f"{route.work(data)} has no ridge estimates for --lambda2 moment. {cure}")
        return super().plan(data, settings)

    def fit(self, data: Data, settings: FitSettings, workspace: Workspace[AnyStore]) -> SpatialResult:
        method, d, store = self.method(settings), data.variants, workspace.store
        route = method.route(data, settings)(data, workspace)
        # The start gives the effects together somewhat less variance than the noise.
        lambda2 = 10.0 * data.measures * d if isinstance(settings.lambda2, str) else settings.lambda2
        if settings.lambda2 == "moment" and isinstance(route, ExactRoute):
            lambda2 = workspace.once("moment", lambda: moment_lambda2(route.unit_spectrum(), d, settings.sigma_dof))
        rho = _STARTING_RHO * (data.pairs > 1) if isinstance(settings.rho, str) else settings.rho
        prior = _prior(data, settings, rho, lambda2)
        learned = Learned(settings.lambda2 == "auto", settings.rho == "auto", largest_lambda2(d))
        inferred = method.infer(route, prior, learned, settings)
        structured = inferred.structured
        store.put(names.ELBO, inferred.bounds)
        store.put(names.ADJACENCY, data.adjacency())
        return SpatialResult(
            **common_fields(inferred, store),
            rho=structured.rho,
            Sigma=inferred.noise.mean(axis=0).tolist(),
            kappa=float(hemisphere_correlation(inferred.noise).mean()),
            elbo=float(inferred.bounds[-1]),
            structured_elbo=None if inferred.bounds is structured.bounds else float(structured.bounds[-1]),
            elbo_gain=gain_over_no_effects(structured, prior, data.total(), data.dof, learn_rho=learned.rho),
            lambda2_at_cap=isinstance(settings.lambda2, str) and structured.lambda2 >= learned.cap,
        )

    def prior(self, fit: Fit[SpatialResult], data: Data) -> Prior:
        return _prior(data, fit.settings, fit.result.rho, fit.result.lambda2)

    def side_correlation(self, fit: Fit[SpatialResult]) -> float:
        """In every mode the two sides' covariance is a multiple of Σ."""
        return fit.result.kappa

    def noise(self, fit: Fit[SpatialResult]) -> Array:
        modes = spatial_modes(fit.store.read(names.ADJACENCY), fit.result.rho)
        return modes.noise_covariance(np.array(fit.result.Sigma))

    def account(self, fit: Fit[SpatialResult]) -> list[str]:
        bound = "ELBO" if fit.result.structured_elbo is None else "structured ELBO"
        return [
            f"Correlation of left and right: kappa = {fit.result.kappa:.3f}.",
            f"Gain in the {bound} over no genetic effects: {fit.result.elbo_gain:,.1f}.",
            *super().account(fit),
        ]

    def concerns(self, fit: Fit[SpatialResult]) -> list[str]:
        gain, learned, found = fit.result.elbo_gain, fit.settings.lambda2 == "auto", []
        if fit.result.lambda2_at_cap:
            found.append(
                "The data show no genetic signal at this prior: lambda2 ran to its cap, which shrinks every effect to "
                "almost zero. The intervals then reflect the cap and not the data, and are too narrow to bound any "
                "effect. A few weak effects are not ruled out: --model sparse looks for those."
            )
        elif gain < -_CLEAR_GAIN and not learned:
            found.append(
                f"No effects at all fit the data better than this lambda2 does, by {-gain:,.0f} in the ELBO, so pairs "
                "selected from this fit may well be false. Try --lambda2 auto, or check them with `bgsmtr calibrate`."
            )
        elif gain < _CLEAR_GAIN and learned:
            found.append("The data show next to no genetic signal at this prior, so lambda2 is poorly determined.")
        return found + super().concerns(fit)

    def interval_caveat(self, fit: Fit[SpatialResult]) -> str:
        return " Where λ² is at its cap, the intervals show the prior and not the data." * fit.result.lambda2_at_cap

    def describe(self, fit: Fit[SpatialResult], data: Data | None) -> list[str]:
        adjacency = ", with their absolute correlations as the adjacency" if data else ""
        adjacency = ", on a given adjacency" if data and data.has(cohort_names.ADJACENCY) else adjacency
        if data and data.has(cohort_names.REGION_DISTANCE):
            adjacency = ", in which regions that share a border in the atlas are neighbours"
        left, between, right = fit.settings.sigma_scale
        symbols = {"rho": "ρ", "lambda2": "λ²"}
        rho, lambda2 = (setting_in_words(fit, *item, "chosen by the variational bound") for item in symbols.items())
        return [
            "We fitted the Bayesian spatial regression of Song, Ge, Cao, Wang and Nathoo (arXiv:1901.00068): a "
            "group-lasso prior on each variant's effects, and bivariate conditional autoregressive noise over "
            f"{counted(fit.record.phenotypes // 2, 'region')} with a left and a right measure{adjacency}.",
            f"The settings were {rho} and {lambda2}.",
            f"The covariance Σ of left and right had an inverse Wishart prior with {fit.settings.sigma_dof:g} degrees "
            f"of freedom and the scale matrix [{left:g}, {between:g}; {between:g}, {right:g}]; their correlation was "
            f"estimated at {fit.result.kappa:.2f}.",
            *super().describe(fit, data),
        ]

    def estimators(self) -> dict[str, FitSettings]:
        return {method: FitSettings(self.name, method) for method in self.methods}

    def study_tuning(self, settings: FitSettings, *, equal_effects: bool, as_paper: bool) -> list[Changes]:
        """An effect that is equal in every region looks like spatial noise to the bound, which would shrink it away
        through λ² or through ρ. So neither is learned there."""
        by_moment = equal_effects or isinstance(self.method(settings), MeanField)
        if as_paper and isinstance(self.method(settings), Gibbs):
            lambda2s = ("moment",) if by_moment else _WAIC_LAMBDA2S
            return [{"lambda2": lambda2, "rho": rho} for lambda2 in lambda2s for rho in _WAIC_RHOS]
        return [{"lambda2": "moment", "rho": _PAPER_RHO} if by_moment else {}]

    def strongest_lambda2(self, variants: int) -> float:
        return largest_lambda2(variants)


def _prior(data: Data, settings: FitSettings, rho: float, lambda2: float) -> Prior:
    left, between, right = settings.sigma_scale
    scale = np.array([[left, between], [between, right]])
    return spatial_prior(data.adjacency(), rho, lambda2, settings.sigma_dof, scale)


MODEL = Spatial()
