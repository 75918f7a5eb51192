"""What the user may ask of a fit, checked once. Each model says which of these settings bear on it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bgsmtr_dask.checks import as_number, check_choice, check_count, check_number, check_rho
from bgsmtr_dask.cluster.connection import parse_size
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths.diagnostics.convergence import FEWEST_DRAWS

# The least and the most of each. A count beyond the most is a slip: the run would not even get through its planning.
COUNTS = {
    "chains": (1, 1000),
    "draws": (FEWEST_DRAWS, 10**7),
    "warmup": (0, 10**6),
    "thin": (1, 10**5),
    "seed": (0, math.inf),
}


@dataclass(frozen=True)
class FitSettings:
    """The arguments of `fit`. `method` is None until the model has chosen one."""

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
    disk_budget: Any = 4 * 10**9

    def __post_init__(self) -> None:
        check_choice("update", self.update, ("auto", "spectral", "joint"))
        check_choice("route", self.route, ("auto", "dense", "kernel", "iterative"))
        checked = {
            "rho": check_rho(self.rho, ("auto",)),
            "lambda2": check_lambda2("lambda2", self.lambda2, ("auto", "moment")),
            "lambda2_gene": check_lambda2("lambda2_gene", self.lambda2_gene, ("auto",)),
            "sigma_dof": check_number("sigma_dof", self.sigma_dof, 1),
            "sigma_scale": _check_sigma_scale(self.sigma_scale),
            "disk_budget": parse_size(self.disk_budget, "--disk-budget"),
        } | {name: check_count(name, getattr(self, name), *limits) for name, limits in COUNTS.items()}
        for name, value in checked.items():
            object.__setattr__(self, name, value)


def check_lambda2(name: str, value: Any, words: tuple[str, ...] = ()) -> Any:
    return check_number(name, value, 1e-12, 1e30, words)


def _check_sigma_scale(value: Any) -> tuple[float, float, float]:
    """S as (left, between, right), from a multiple of I, those three entries, or a 2 × 2 matrix."""
    entries = [as_number(entry) for entry in np.ravel(value.split(",") if isinstance(value, str) else value)]
    if len(entries) == 1:
        entries = [entries[0], 0.0, entries[0]]
    elif len(entries) == 4 and entries[1] == entries[2]:
        del entries[2]
    if len(entries) != 3 or not (entries[0] > 0 and 0 < entries[0] * entries[2] - entries[1] ** 2 < math.inf):
        raise BgsmtrError(
            f"--sigma-scale must be a positive number, or S11,S12,S22 of a positive definite matrix, not {value}."
        )
    return entries[0], entries[1], entries[2]
