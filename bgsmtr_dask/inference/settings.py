"""What the user may ask of a fit, checked once."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from numbers import Integral
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.connection import parse_size
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths.diagnostics.convergence import FEWEST_DRAWS
from bgsmtr_dask.messages import log

# Each model's methods.
METHODS = {
    "spatial": ("gibbs", "vb", "mean-field"),
    "nonspatial": ("gibbs", "vb"),
    "wang": ("optimisation",),
    "sparse": ("single-effects",),
    "marginal": ("least-squares",),
}
ROUTES = ("auto", "dense", "kernel", "iterative")
UPDATES = ("auto", "spectral", "joint")

# The settings that bear on each model and each method. Only those are recorded, and compared on resuming.
_USED = {
    "spatial": ("rho", "lambda2", "sigma_dof", "sigma_scale"),
    "nonspatial": ("lambda2", "lambda2_gene", "seed"),
    "wang": ("lambda2", "lambda2_gene", "seed"),
    "gibbs": ("chains", "draws", "warmup", "thin", "seed", "update", "disk_budget"),
    "vb": ("route",),
}
# Past these sizes a sweep takes seconds, and few draws would fit on disk.
_MOST_GIBBS_RANK = 6000
_MOST_GIBBS_VARIANTS = 50_000


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if value not in choices:
        raise BgsmtrError(f"{flag(name)} must be one of {', '.join(choices)}, not {value!r}.")


def check_count(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise BgsmtrError(f"{flag(name)} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_number(name: str, value: Any, low: float, high: float = math.inf, words: Sequence[str] = ()) -> Any:
    """A number strictly between `low` and `high`, from a number or its text; or one of `words`."""
    if isinstance(value, str) and value in words:
        return value
    number = _as_number(value)
    if not low < number < high:
        limits = f"above {low:g}" + (f" and below {high:g}" if high < math.inf else "")
        raise BgsmtrError(f"{flag(name)} must be {' or '.join([f'a number {limits}', *words])}, not {value}.")
    return number


def check_rho(value: Any, words: Sequence[str] = ("auto",)) -> Any:
    if isinstance(value, str) and value in words:
        return value
    if not 0 <= _as_number(value) < 1:
        raise BgsmtrError(
            f"--rho must be {' or '.join(['at least 0 and below 1', *words])}, not {value}. At 1 the noise has no "
            "proper distribution; for very strong spatial dependence give 0.99."
        )
    return float(value)


def _as_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


def _check_sigma_scale(value: Any) -> tuple[float, float, float]:
    """S as (left, between, right), from a multiple of I, those three entries, or a 2 × 2 matrix."""
    entries = [_as_number(entry) for entry in np.ravel(value.split(",") if isinstance(value, str) else value)]
    if len(entries) == 1:
        entries = [entries[0], 0.0, entries[0]]
    elif len(entries) == 4 and entries[1] == entries[2]:
        del entries[2]
    if len(entries) != 3 or not (entries[0] > 0 and 0 < entries[0] * entries[2] - entries[1] ** 2 < math.inf):
        raise BgsmtrError(
            f"--sigma-scale must be a positive number, or S11,S12,S22 of a positive definite matrix, not {value}."
        )
    return entries[0], entries[1], entries[2]


@dataclass(frozen=True)
class FitSettings:
    """The arguments of `fit`. `method` is None until `for_shape` has chosen one."""

    model: str = "spatial"
    method: str | None = None
    rho: float | str = "auto"
    lambda2: float | str = "auto"
    lambda2_gene: float | str = "auto"
    sigma_dof: float = 2.0
    sigma_scale: Any = (1.0, 0.0, 1.0)
    chains: int = 4
    draws: int = 1000
    warmup: int = 200
    thin: int = 1
    seed: int = 0
    update: str = "auto"
    route: str = "auto"
    disk_budget: int = 4 * 10**9

    def __post_init__(self) -> None:
        check_choice("model", self.model, list(METHODS))
        if (self.model, self.method) == ("sparse", "vb"):  # its one method is a variational one
            object.__setattr__(self, "method", METHODS["sparse"][0])
        if self.method is not None and self.method not in METHODS[self.model]:
            raise BgsmtrError(
                f"--method {self.method} does not go with the {self.model} model. "
                f"Give {' or '.join(METHODS[self.model])}, or leave the flag out."
            )
        check_choice("update", self.update, UPDATES)
        check_choice("route", self.route, ROUTES)
        rules = ("auto", "moment") if self.model == "spatial" else ("auto",)
        checked = {
            "rho": check_rho(self.rho),
            "lambda2": check_number("lambda2", self.lambda2, 1e-12, 1e30, rules),
            "lambda2_gene": check_number("lambda2_gene", self.lambda2_gene, 1e-12, 1e30, ("auto",)),
            "sigma_dof": check_number("sigma_dof", self.sigma_dof, 1),
            "sigma_scale": _check_sigma_scale(self.sigma_scale),
            "disk_budget": parse_size(self.disk_budget, "--disk-budget"),
        }
        for name, least in (("chains", 1), ("draws", FEWEST_DRAWS), ("warmup", 0), ("thin", 1), ("seed", 0)):
            checked[name] = check_count(name, getattr(self, name), least)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def picked_from(cls, arguments: dict[str, Any]) -> "FitSettings":
        """From those of a function's arguments that are settings."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls) if field.name in arguments})

    def for_shape(self, subjects: int, variants: int) -> "FitSettings":
        """With the method chosen, if the user chose none. Warns of settings that it then ignores."""
        method = self.method or METHODS[self.model][0]
        too_large = min(subjects, variants) > _MOST_GIBBS_RANK or variants > _MOST_GIBBS_VARIANTS
        if self.method is None and method == "gibbs" and too_large:
            log.info("%s subjects by %s variants is beyond Gibbs sampling.", f"{subjects:,}", f"{variants:,}")
            method = "vb"
        chosen = replace(self, method=method)
        used = {*chosen.recorded(), "seed"}
        ignored = [flag(f.name) for f in fields(self) if f.name not in used and getattr(self, f.name) != f.default]
        if ignored:
            log.warning("The %s model by %s makes no use of %s.", self.model, method, ", ".join(ignored))
        return chosen

    def recorded(self) -> dict[str, Any]:
        """The settings that bear on the result."""
        used = ("model", "method", *_USED.get(self.model, ()), *_USED.get(self.method or "", ()))
        return {name: value for name, value in asdict(self).items() if name in used}
