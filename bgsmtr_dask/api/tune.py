"""Choosing among settings and among fits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.comparison import comparison_table
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.selection import SCOPES, Rule
from bgsmtr_dask.api.stores import announce, write_results
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.inference.settings import FitSettings, check_choice, check_number, check_rho
from bgsmtr_dask.inference.tuning import Grid, check_grid, run_grid, waic_is_cheap
from bgsmtr_dask.maths.estimates import ChainSize
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import tuning as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.labelled import as_dataset, locate
from bgsmtr_dask.store.lifecycle import Job, Record, is_finished, temporary_url, write_store
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.tables import check_table_output, write_table

if TYPE_CHECKING:
    import xarray as xr

    from bgsmtr_dask.store.labelled import Source

Values = str | float | Sequence[float]


def tune(
    cohort: Source,
    store: PathLike | None = None,
    *,
    rho: Values = (0.2, 0.5, 0.8, 0.9, 0.95),
    lambda2: Values = (1e3, 1e4, 1e5, 1e6, 1e7),
    method: str = "vb",
    alpha: float = 0.05,
    c_star: float | str | None = None,
    scope: str = "all",
    sigma_dof: float = 2.0,
    sigma_scale: Any = 1.0,
    chains: int = 2,
    draws: int = 400,
    warmup: int = 200,
    seed: int = 0,
    waic: bool | None = None,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Fit the spatial model at each ρ and λ² of a grid, and return the criteria, the numbers selected and the
    posterior means as a lazy dataset over `rho` and `lambda2`.

    Each keyword is the flag of `bgsmtr tune` with that name. The same call again resumes the store.
    """
    settings = FitSettings.picked_from(locals() | {"rho": "auto", "lambda2": "auto"})
    check_choice("scope", scope, SCOPES)
    source, described = locate(cohort, cohort_names.KIND)
    problem = Problem.of(source, described, settings)
    grid = Grid(
        tuple(sorted({check_rho(value, ()) for value in _listed(rho)})),
        tuple(sorted({check_number("lambda2", value, 1e-12, 1e30) for value in _listed(lambda2)})),
        check_number("alpha", alpha, 0, 1),
        None if c_star is None else check_number("c_star", c_star, 0, words=("min",)),
        scope,
        waic_is_cheap(problem) if waic is None else waic,
        ChainSize(settings.chains if method == "gibbs" else 1, settings.draws, settings.warmup),
    )
    facts = {"subjects": problem.subjects, "variants": problem.variants, "phenotypes": problem.measures}
    job = Job(names.KIND, grid.recorded(problem), {"cohort": described["fingerprint"]}, facts=facts)
    place = temporary_url("tuning") if store is None else store

    def fill(written: Store) -> Record:
        verdict = run_grid(written, problem, grid, workers)
        problem.check_cohort_is(described["fingerprint"])
        write_results(written, _grid_table(written))
        return verdict

    with connect(cluster) as workers:
        if not is_finished(place, job, force=force):
            check_grid(problem, grid, workers)
            write_store(place, job, fill, force=force)
    return as_dataset(announce(place))


def _listed(values: Values) -> list[Any]:
    return values.split(",") if isinstance(values, str) else np.ravel(values).tolist() or [None]


def _grid_table(store: Store) -> pd.DataFrame:
    points = pd.MultiIndex.from_product([store.read(names.RHO), store.read(names.LAMBDA2)], names=["rho", "lambda2"])
    columns = {name: store.read(variable).ravel() for name, variable in names.SCORES.items()}
    return pd.DataFrame(columns | {"selected": store.read(names.SELECTED).sum(axis=2).ravel()}, points).reset_index()


def compare(
    *fits: Source,
    output: PathLike | None = None,
    rule: str | None = None,
    alpha: float = 0.05,
    c_star: float | str | None = None,
    scope: str = "all",
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> pd.DataFrame:
    """A row for each fit: WAIC and LOO, their differences from the best with standard errors, the pairs it selects,
    and how many of those each other fit selects too. A fit that lacks WAIC and LOO gets them added to its store."""
    if len(fits) < 2:
        raise BgsmtrError("A comparison needs at least two fits.")
    if output is not None:
        check_table_output(output, force=force)
    opened = [Fitted.open(fit) for fit in fits]
    rules = [Rule.of(fit, rule, alpha, c_star, scope) for fit in opened]
    with connect(cluster) as workers:
        table = comparison_table(opened, rules, workers)
    if output is not None:
        write_table(table, output, force=force)
    return table
