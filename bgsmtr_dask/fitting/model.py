"""The interface of a model, and a fit of one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Generic, TypeVar

import numpy as np

from bgsmtr_dask.checks import check_choice, check_number, flag
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.outputs import put_labelled
from bgsmtr_dask.fitting.plan import Plan
from bgsmtr_dask.fitting.posteriors import Posterior
from bgsmtr_dask.fitting.records import FitRecord, Result
from bgsmtr_dask.fitting.rules import SCOPES, Rule
from bgsmtr_dask.fitting.settings import FitSettings, check_lambda2
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery.selection import default_c_star
from bgsmtr_dask.messages import log
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore

Own = TypeVar("Own", bound=Result)
Changes = dict[str, Any]


@dataclass(frozen=True)
class Method:
    """A way to fit a model, and the settings that bear on it."""

    title: str
    uses: tuple[str, ...] = ()


class Model(ABC, Generic[Own]):
    """All that differs between models. A new one sets the attributes that have no value, and the abstract methods."""

    name: str
    title: str
    result: type[Own]
    methods: Mapping[str, Method]  # the default first
    rules: tuple[type[Rule], ...]  # likewise
    order = 100  # in lists of the models
    uses: tuple[str, ...] = ()  # the settings that bear on it
    lambda2_rules: tuple[str, ...] = ("auto",)
    # The settings that it can learn: `tune` varies them, and a calibration holds them at the fit's values.
    tunes: tuple[str, ...] = ()
    # Whether learning them is so costly that a study does it for the first replicate alone.
    cross_validates = False
    # Whether chromosomes can be fitted apart, so that each can be left out of the K that it is fitted under.
    is_separable = False
    # Why it cannot predict, if it cannot; what a check of its noise should add; and a study with many effects.
    prediction_refusal = ""
    noise_remark = ""
    study_remark = ""

    @abstractmethod
    def plan(self, data: Data, settings: FitSettings) -> Plan:
        """From the data's shape alone, so that the result does not depend on the cluster."""

    @abstractmethod
    def fit(self, data: Data, settings: FitSettings, workspace: Workspace[AnyStore]) -> Own:
        """Write what the posterior reads to the workspace's store."""

    @abstractmethod
    def posterior(self, fit: "Fit[Own]") -> Posterior: ...

    @abstractmethod
    def describe(self, fit: "Fit[Own]", data: Data | None) -> list[str]:
        """Sentences for the methods of a paper. `data` is None if the cohort is gone."""

    def view(self, data: Data) -> Data:
        """The part of the data that it fits. Refuses data that do not suit it."""
        return data if self.is_separable else data.jointly()

    def method_for(self, data: Data, asked: str | None) -> str:
        if asked is not None and asked not in self.methods:
            raise BgsmtrError(
                f"--method {asked} does not go with the {self.name} model. "
                f"Give {' or '.join(self.methods)}, or leave the flag out."
            )
        return asked or next(iter(self.methods))

    def account(self, fit: "Fit[Own]") -> list[str]:
        """Its own facts, a line each."""
        return []

    def convergence(self, fit: "Fit[Own]") -> list[str]:
        """What shows that the fit converged; or, if it did not, warnings that say what to do."""
        return []

    def concerns(self, fit: "Fit[Own]") -> list[str]:
        """Other reasons not to take the results as they are, each with what to do."""
        return []

    def interval_caveat(self, fit: "Fit[Own]") -> str:
        """What would puzzle a reader in the intervals."""
        return ""

    def noise(self, fit: "Fit[Own]") -> Array | None:
        """The noise's covariance (c, c); None if it takes one measure at a time."""
        return None

    def why_no_criteria(self, route: str) -> str | None:
        return f"WAIC and LOO are given for the spatial and non-spatial models, not for {self.name}."

    def criteria_are_cheap(self, fit: "Fit[Own]") -> bool:
        return False

    def pointwise(self, fit: "Fit[Own]", data: Data, workspace: Workspace[AnyStore], draws: int, seed: int) -> Array:
        """Each subject's criteria. WAIC is from `draws` of the posterior, unless it has its own."""
        raise NotImplementedError

    def leave_one_out(self, fit: "Fit[Own]", data: Data, workspace: Workspace[AnyStore]) -> Array:
        """Each subject's LOO and its penalty alone. It writes nothing."""
        raise NotImplementedError

    def refit_methods(self, fit: "Fit[Own]") -> tuple[str, ...]:
        """Those by which a calibration may refit it, the default first."""
        return (str(fit.settings.method),)

    def estimators(self) -> dict[str, FitSettings]:
        """Its entries in a study's --methods."""
        return {self.name: FitSettings(self.name, next(iter(self.methods)))}

    def study_tuning(self, settings: FitSettings, *, equal_effects: bool, as_paper: bool) -> list[Changes]:
        """How a study tunes it. Of several changes to the settings, that with the least WAIC is taken."""
        return [{}]

    def strongest_lambda2(self, variants: int) -> float:
        """The λ² from which on its tuning has gone as far as it can."""
        return np.inf

    @property
    def has_c_star(self) -> bool:
        return any(rule.uses_c_star for rule in self.rules)

    def settled(self, data: Data, asked: FitSettings) -> FitSettings:
        """With the method chosen. Warns of settings that are then ignored."""
        check_lambda2("lambda2", asked.lambda2, self.lambda2_rules)
        settings = replace(asked, method=self.method_for(data, asked.method))
        used = {*self.recorded(settings), "seed"}
        if ignored := [
            flag(f.name) for f in fields(asked) if f.name not in used and getattr(asked, f.name) != f.default
        ]:
            log.warning("The %s model by %s makes no use of %s.", self.name, settings.method, ", ".join(ignored))
        return settings

    def recorded(self, settings: FitSettings) -> dict[str, Any]:
        """The settings that bear on the result. Only those are compared on resuming."""
        used = ("model", "method", *self.uses, *self.methods[str(settings.method)].uses)
        return {name: value for name, value in asdict(settings).items() if name in used}

    def full_title(self, settings: FitSettings) -> str:
        return f"{self.title} by {self.methods[str(settings.method)].title}"


@dataclass(frozen=True)
class Fit(Generic[Own]):
    model: Model[Own]
    settings: FitSettings
    store: AnyStore
    record: FitRecord
    result: Own

    @property
    def title(self) -> str:
        return self.model.full_title(self.settings)

    @property
    def pairs(self) -> int:
        return self.record.variants * self.record.phenotypes

    @property
    def posterior(self) -> Posterior:
        return self.model.posterior(self)

    @property
    def tuned(self) -> Changes:
        """The values that it used for the settings that it can learn."""
        return {name: getattr(self.result, name) for name in self.model.tunes}

    def data(self) -> Data:
        """What was fitted. Only a stored fit knows where to find it."""
        raise NotImplementedError

    def rule(
        self,
        name: str | None = None,
        alpha: float = 0.05,
        c_star: float | str | None = None,
        scope: str = "all",
        prior_null: float = 0.999,
        prior_sd: float = 0.15,
        cost_ratio: float = 1.0,
        *,
        by_c_star: bool = False,
    ) -> Rule:
        """The rule of that name. Without one, the model's default; but with a c*, or `by_c_star`, one that uses it."""
        kinds, posterior = {kind.name: kind for kind in self.model.rules}, self.posterior
        if name is not None and name not in kinds:
            raise BgsmtrError(f"--rule must be {' or '.join(kinds)} for a {self.model.name} fit, not {name!r}.")
        if c_star is not None and posterior.c_star_refusal:
            raise BgsmtrError(posterior.c_star_refusal)
        check_choice("scope", scope, SCOPES)
        suited = [kind for kind in self.model.rules if kind.uses_c_star and (by_c_star or c_star is not None)]
        kind = kinds[name] if name else (*suited, *self.model.rules)[0]
        given = None if c_star is None else check_number("c_star", c_star, 0, words=("min",))
        spread = posterior.spread
        return kind(
            check_number("alpha", alpha, 0, 1),
            None if spread is None else spread[0] if given == "min" else given or default_c_star(spread[1]),
            scope,
            check_number("prior_null", prior_null, 0, 1),
            check_number("prior_sd", prior_sd, 0),
            check_number("cost_ratio", cost_ratio, 0),
            self.data() if kind.needs_data else None,
        )


def fit_model(model: Model[Own], data: Data, settings: FitSettings, workspace: Workspace[AnyStore]) -> Fit[Own]:
    """The one way to fit: for `fit` itself, a permutation, a point of a grid and a replicate."""
    result, informed = model.fit(data, settings, workspace), data.informed()
    put_labelled(workspace.store, names.INFORMED, informed)
    determined = [] if informed.all() else data.read(cohort_names.VARIANT)[~informed].tolist()
    record = FitRecord(
        data.subjects, data.variants, data.measures, model.plan(data, settings).route, determined, kinship=data.kinship
    )
    return Fit(model, settings, workspace.store, record, result)
