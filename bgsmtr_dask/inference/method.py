"""The interface of the methods that fit a shrinkage prior, and what they return."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import Fit, Method
from bgsmtr_dask.fitting.plan import Plan
from bgsmtr_dask.fitting.posteriors import Normal
from bgsmtr_dask.fitting.records import Result
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.inference.mixing import Mixing
from bgsmtr_dask.inference.routes import ExactRoute, Route
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.maths.shrinkage.variational import Iterate
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.words import counted


@dataclass(frozen=True)
class Sampled:
    """Every `stride`-th draw is stored, and a draw takes `sweeps` of the `update`."""

    update: str
    sweeps: int
    stride: int
    stored_draws: int
    mixing: Mixing


@dataclass(frozen=True)
class Inferred:
    """Every method starts with a `structured` variational fit, which also learns what is to be learned.

    `noise` (draws, h, h) holds Σ's draws, or its mean. `bounds` is the ELBO after each iteration.
    """

    structured: Iterate
    noise: Array
    bounds: Array
    converged: bool
    chains: Sampled | None = None
    seconds: float = 0.0


@dataclass(frozen=True, kw_only=True)
class ShrinkageResult(Result):
    lambda2: float
    iterations: int
    min_sd: float
    median_sd: float
    chains: Sampled | None

    @property
    def is_usable(self) -> bool:
        return self.chains.mixing.is_usable if self.chains else self.converged


@dataclass(frozen=True)
class ShrinkageMethod(Method, ABC):
    """What it does unless it is told otherwise suits a variational method."""

    posterior: ClassVar[type[Normal]] = Normal

    @abstractmethod
    def route(self, data: Data, settings: FitSettings) -> type[Route]: ...

    @abstractmethod
    def infer(self, route: Route, prior: Prior, learned: Learned, settings: FitSettings) -> Inferred:
        """Fit, and write the summary."""

    @abstractmethod
    def pointwise(
        self, data: Data, workspace: Workspace[AnyStore], prior: Prior, settings: FitSettings, draws: int, seed: int
    ) -> Array: ...

    def leave_one_out(self, data: Data, workspace: Workspace[AnyStore], prior: Prior, settings: FitSettings) -> Array:
        """It is the model's, and rests on the structured fit with which every method starts."""
        route, scales = self.route(data, settings)(data, workspace), self.structured_scales(data, workspace, prior)
        assert isinstance(route, ExactRoute)
        return route.leave_one_out(route.diagonalised(prior, scales), prior, scales)

    def structured_scales(self, data: Data, workspace: Workspace[AnyStore], prior: Prior) -> Array:
        return workspace.store.read(names.SCALES)

    def plan(self, data: Data, settings: FitSettings) -> Plan:
        return self.route(data, settings).plan(data)

    def criteria_are_cheap(self, fit: Fit[ShrinkageResult]) -> bool:
        return False

    def account(self, fit: Fit[ShrinkageResult]) -> list[str]:
        bound = "" if fit.result.elbo is None else f", at an ELBO of {fit.result.elbo:,.1f}"
        return [f"Converged in {fit.result.iterations} iterations{bound}."] * fit.result.converged

    def convergence(self, fit: Fit[ShrinkageResult]) -> list[str]:
        return [stopping_rule(fit.result.converged, "--method gibbs")]

    def concerns(self, fit: Fit[ShrinkageResult]) -> list[str]:
        return []

    def describe(self, fit: Fit[ShrinkageResult]) -> list[str]:
        return [f"The posterior was approximated by {self.title}, in {counted(fit.result.iterations, 'iteration')}."]


def stopping_rule(converged: bool, cure: str) -> str:
    if converged:
        return "The iteration met its stopping rule."
    return f"The iteration stopped before it converged. Treat the results as rough, and try {cure}."
