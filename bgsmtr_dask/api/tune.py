"""Choosing among settings and among fits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.comparison import comparison_table
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.tuning import Grid, run_grid
from bgsmtr_dask.api.arguments import several
from bgsmtr_dask.api.stores import announce, write_results
from bgsmtr_dask.checks import check_choice, check_number, check_rho, flag
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.refits import Refitter
from bgsmtr_dask.fitting.rules import SCOPES
from bgsmtr_dask.fitting.settings import FitSettings, check_lambda2
from bgsmtr_dask.messages import log
from bgsmtr_dask.models import MODELS, model_named
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import tuning as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.labelled import Source, as_dataset, locate, xr
from bgsmtr_dask.store.lifecycle import is_finished, temporary_url, write_store
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.record import Job, Record
from bgsmtr_dask.store.tables import check_table_output, write_table

Values = str | float | Sequence[float]
_RHOS, _GENE_LAMBDA2S = (0.2, 0.5, 0.8, 0.9, 0.95), (1e1, 1e2, 1e3, 1e4, 1e5)


def tune(
    cohort: Source,
    store: PathLike | None = None,
    *,
    model: str = "spatial",
    rho: Values = _RHOS,
    lambda2: Values = (1e3, 1e4, 1e5, 1e6, 1e7),
    lambda2_gene: Values = _GENE_LAMBDA2S,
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
    """Fit a model at each point of a grid of its two settings, and score the fits.

    The spatial model's grid is of `rho` and `lambda2`. That of the others is of `lambda2_gene` and `lambda2`.

    Parameters
    ----------
    cohort : path or xarray.Dataset
        A cohort, or a part of one, as for `fit`.
    store : path, optional
        Where to write the grid: a folder or a URL. By default, a folder that lasts as long as this process.
    model : {"spatial", "nonspatial", "wang"}
        The model, as for `fit`.
    rho : float or list of float
        The values of the spatial dependence ρ, each from 0 to below 1.
    lambda2, lambda2_gene : float or list of float
        The values of the shrinkage of variants, and of genes.
    method : {"vb", "gibbs", "mean-field"}
        How to fit each point, as for `fit`. The Wang estimator has one method, which the default stands for.
    alpha : float
        The false discovery rate (FDR) at which each point's selections are counted.
    c_star : float or "min", optional
        The least effect of interest, c*, in SDs of the measure. By default twice the median posterior SD; "min" is the
        smallest posterior SD.
    scope : {"all", "phenotype"}
        Hold the FDR over all pairs, or within each measure.
    sigma_dof : float
        The degrees of freedom of the inverse-Wishart prior on Σ, the noise's covariance between left and right.
    sigma_scale : float or array_like
        That prior's scale: a multiple of the identity, the entries (S11, S12, S22), or a 2 × 2 matrix.
    chains : int
        The number of chains at each point, if the method samples.
    draws : int
        The draws to keep of each chain, or to take from a variational fit for WAIC.
    warmup : int
        The iterations to drop at the start of each chain.
    seed : int
        The seed of the random numbers.
    waic : bool, optional
        Whether to compute WAIC and LOO. By default, up to 10⁹ subjects × variants × measures, if the fit has them.
    force : bool
        Replace a store that was made from other data or settings.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    xarray.Dataset
        At each point: `elbo`, `waic` and `loo` (NaN where the fit has none), the variants `selected` for each measure,
        and the `mean` effects. The store also has a table of the points, results.csv.

    Examples
    --------
    After the example of `bgsmtr_dask.ingest`:

    >>> import bgsmtr_dask as bg
    >>> grid = bg.tune("cohort.zarr", "grid.zarr", rho=[0.5, 0.9], lambda2=[10, 100, 1000])
    >>> grid["waic"].dims
    ('rho', 'lambda2')
    """
    tuned = model_named(model)
    if not tuned.tunes:
        others = ", ".join(name for name, other in MODELS.items() if other.tunes)
        raise BgsmtrError(f"--model {model} has no settings to tune. Give one of {others}.")
    check_choice("scope", scope, SCOPES)
    axes = {"rho": tuple(sorted({check_rho(value) for value in _listed(rho)}))} | {
        name: tuple(sorted({check_lambda2(name, value) for value in _listed(values)}))
        for name, values in (("lambda2", lambda2), ("lambda2_gene", lambda2_gene))
    }
    for name, default in (("rho", _RHOS), ("lambda2_gene", _GENE_LAMBDA2S)):
        if name not in tuned.tunes and axes[name] != default:
            log.warning("The %s makes no use of %s.", tuned.title, flag(name))
    data = tuned.view(open_data(cohort))
    # The default stands for the model's own method, where it has just one.
    own = tuned.method_for(data, None if method == "vb" and len(tuned.methods) == 1 else method)
    settings = FitSettings(model, own, sigma_dof=sigma_dof, sigma_scale=sigma_scale, chains=chains, draws=draws,
                           warmup=warmup, seed=seed)  # fmt: skip
    axes = {name: axes[name] for name in tuned.tunes}
    first: dict[str, Any] = {name: values[0] for name, values in axes.items()}
    refitter = Refitter.of(tuned, data, replace(settings, **first))
    if (reason := tuned.why_no_criteria(refitter.plan.route)) and waic:
        raise BgsmtrError(f"{reason} Leave --waic out.")
    waic = not reason and data.subjects * data.variants * data.measures <= 1e9 if waic is None else waic
    least = None if c_star is None else check_number("c_star", c_star, 0, words=("min",))
    grid = Grid(refitter, axes, check_number("alpha", alpha, 0, 1), least, scope, waic)
    job = Job(names.KIND, grid.recorded(), dict(data.inputs), facts=data.sizes)
    place = temporary_url("tuning") if store is None else store

    def fill(written: Store) -> Record:
        verdict = run_grid(Workspace(written, workers), data, grid)
        data.record()
        write_results(written, _grid_table(written, grid))
        return verdict | {"warnings": data.concerns() + verdict["warnings"]}

    with connect(cluster) as workers:
        if not is_finished(place, job, force=force):
            grid.check(data, workers)
            write_store(place, job, fill, force=force)
    return as_dataset(announce(place))


def _listed(values: Values) -> list[Any]:
    return values.split(",") if isinstance(values, str) else np.ravel(values).tolist() or [None]


def _grid_table(store: Store, grid: Grid) -> pd.DataFrame:
    points = pd.MultiIndex.from_product(list(grid.axes.values()), names=list(grid.axes))
    columns = {name: store.read(variable).ravel() for name, variable in grid.variables.scores.items()}
    selected = store.read(grid.variables.selected).sum(axis=2).ravel()
    return pd.DataFrame(columns | {"selected": selected}, points).reset_index()


def compare(
    *fits: Source,
    output: PathLike | None = None,
    rule: str | None = None,
    alpha: float = 0.05,
    c_star: float | str | None = None,
    scope: str = "all",
    cohort: Source | Sequence[Source] | None = None,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> pd.DataFrame:
    """Set fits side by side: their WAIC and LOO, and the overlap of their selections.

    A fit that can have WAIC and LOO, and lacks them, gets them added to its store.

    Parameters
    ----------
    *fits : path or xarray.DataTree
        Two or more fits.
    output : path, optional
        A file to write the table to as well: .csv, .tsv, either with .gz, or .parquet.
    rule : str, optional
        The rule by which every fit selects, as for `select`. By default, each model's own.
    alpha : float
        The false discovery rate (FDR) to hold.
    c_star : float or "min", optional
        The least effect of interest, c*, in SDs of the measure. By default twice the median posterior SD; "min" is the
        smallest posterior SD.
    scope : {"all", "phenotype"}
        Hold the FDR over all pairs, or within each measure.
    cohort : path, xarray.Dataset or list of them, optional
        The fits' cohorts, if they have moved since.
    force : bool
        Replace `output` if it exists.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    pandas.DataFrame
        A row for each fit: WAIC and LOO, their differences from the best with standard errors, the number of pairs
        `selected`, and how many of those each other fit selects too.

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> shrunk = bg.fit("cohort.zarr", "shrunk.zarr", method="vb", lambda2=1e5)
    >>> table = bg.compare("fit.zarr", shrunk)
    >>> (table["waic_diff"] == 0).tolist()
    [True, False]
    """
    if len(fits) < 2:
        raise BgsmtrError("A comparison needs at least two fits.")
    if output is not None:
        check_table_output(output, force=force)
    opened = [Fitted.open(fit) for fit in fits]
    for moved in (locate(source, cohort_names.KIND) for source in several(cohort)):
        for place in [place for place, fit in enumerate(opened) if fit.is_of(moved[1])] or [0]:
            opened[place] = opened[place].with_cohort(*moved)
    rules = [fit.rule(rule, alpha, c_star, scope) for fit in opened]
    with connect(cluster) as workers:
        table = comparison_table(opened, rules, workers)
    if output is not None:
        write_table(table, output, force=force)
    return table
