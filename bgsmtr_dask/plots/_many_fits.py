"""Figures of tuning grids, calibrations and studies."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from bgsmtr_dask.analysis.calibration_file import read_calibration
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.grid import Tuned
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.reporting.figures import error_rates, tuning
from bgsmtr_dask.reporting.sections.study import Studied
from bgsmtr_dask.store import study as study_names
from bgsmtr_dask.store import tuning as tuning_names
from bgsmtr_dask.store.labelled import Source, locate
from bgsmtr_dask.store.location import PathLike


def tuning_grid(grid: Source, *, criterion: str = "waic") -> Figure:
    """A criterion at each point of a tuning grid, as its distance from the best.

    Parameters
    ----------
    grid : path or xarray.Dataset
        A tuning grid's store, or what `tune` returned.
    criterion : {"waic", "loo", "elbo"}
        The criterion to show.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.tune`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.tuning_grid("grid.zarr", criterion="elbo").savefig("tuning_grid.png")
    """
    return tuning.criterion_grid(_tuned(grid), criterion)


def selection_counts(grid: Source, *, rho: float | None = None, lambda2_gene: float | None = None) -> Figure:
    """The number of variants selected for each measure, against λ².

    Parameters
    ----------
    grid : path or xarray.Dataset
        A tuning grid's store, or what `tune` returned.
    rho, lambda2_gene : float, optional
        The value of the grid's other setting at which to draw. By default, that of its best point.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.tune`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.selection_counts("grid.zarr", rho=0.9).savefig("selection_counts.png")
    """
    tuned = _tuned(grid)
    return tuning.selection_counts(tuned, tuned.row(rho=rho, lambda2_gene=lambda2_gene))


def regularisation_paths(
    grid: Source, *, phenotypes: str | Sequence[str] = (), rho: float | None = None, lambda2_gene: float | None = None
) -> Figure:
    """The variants' posterior mean effects against λ².

    Parameters
    ----------
    grid : path or xarray.Dataset
        A tuning grid's store, or what `tune` returned.
    phenotypes : str or list of str
        The measures to show. By default, the two with most selections.
    rho, lambda2_gene : float, optional
        The value of the grid's other setting at which to draw. By default, that of its best point.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.tune`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.regularisation_paths("grid.zarr").savefig("regularisation_paths.png")
    """
    tuned = _tuned(grid)
    row = tuned.row(rho=rho, lambda2_gene=lambda2_gene)
    return tuning.regularisation_paths(
        tuned, row, tuned.paths(row, [phenotypes] if isinstance(phenotypes, str) else phenotypes)
    )


def calibration(fit: Source, table: PathLike | pd.DataFrame) -> Figure:
    """The selections in real and in permuted data, and the estimated false discovery rate.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    table : path or pandas.DataFrame
        The fit's table from `calibrate`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.calibrate`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.calibration("fit.zarr", "calibration.csv").savefig("calibration.png")
    """
    fitted = Fitted.open(fit)
    if not fitted.model.has_c_star:
        raise BgsmtrError(f"A {fitted.model.name} fit has no c* to draw against. Read its calibration's one row.")
    return error_rates.calibration(read_calibration(table, fitted))


def study(store: PathLike) -> Figure:
    """The results of a simulation study, with their Monte Carlo errors.

    Parameters
    ----------
    store : path
        The store that `bgsmtr_dask.study` wrote.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.study`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.study("study.zarr").savefig("study.png")
    """
    studied = Studied.of(*locate(store, study_names.KIND))
    return error_rates.study(studied.results, studied.record.settings["alpha"])


def _tuned(grid: Source) -> Tuned:
    return Tuned.of(*locate(grid, tuning_names.KIND))
