"""The report's figures, one function each. All return a Matplotlib figure, and leave pyplot alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import pandas as pd
from matplotlib.figure import Figure

from bgsmtr_dask.analysis import traces as chains
from bgsmtr_dask.analysis.calibration_file import read_calibration
from bgsmtr_dask.analysis.findings import Findings, find, measure_labels
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.grid import Tuned
from bgsmtr_dask.analysis.hemispheres import compare_hemispheres
from bgsmtr_dask.analysis.heritability import heritability as _estimated
from bgsmtr_dask.analysis.intervals import require_same_data, variant_intervals, variant_place
from bgsmtr_dask.analysis.residuals import check_noise
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.reporting.figures import convergence, covariance, error_rates, selection, tuning
from bgsmtr_dask.reporting.figures.credible_sets import credible_sets as _credible_sets
from bgsmtr_dask.reporting.figures.heritability import heritability as _heritability
from bgsmtr_dask.reporting.figures.intervals import intervals as _intervals
from bgsmtr_dask.reporting.figures.selection_map import selection_map as _selection_map
from bgsmtr_dask.reporting.sections.study import Studied
from bgsmtr_dask.reporting.sections.variant import fit_labels
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as fit_names
from bgsmtr_dask.store import study as study_names
from bgsmtr_dask.store import tuning as tuning_names
from bgsmtr_dask.store.labelled import Source, locate, xr
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.schema import Variable

__all__ = [
    "calibration",
    "credible_sets",
    "cross_validation",
    "elbo",
    "heritability",
    "intervals",
    "left_right",
    "manhattan",
    "noise_covariance",
    "regularisation_paths",
    "rhat",
    "selected_pairs",
    "selection_counts",
    "selection_map",
    "study",
    "traces",
    "tuning_grid",
]


def __dir__() -> list[str]:
    return __all__


def selection_map(
    fit: Source,
    *,
    alpha: float = 0.05,
    c_star: float | str | None = None,
    scope: str = "all",
    **cluster: Unpack[ClusterOptions],
) -> Figure:
    """The effects of up to 40 selected variants on each region, grouped by gene, with the selected pairs marked.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    alpha, c_star, scope : optional
        The selection, as in `select`: its false discovery rate, the least effect of interest, and whether the rate
        holds over "all" pairs or within each "phenotype".
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.selection_map("fit.zarr").savefig("selection_map.png")
    """
    return _selection_map(_findings(fit, alpha, c_star, scope, cluster))


def selected_pairs(
    fit: Source,
    *,
    alpha: float = 0.05,
    c_star: float | str | None = None,
    scope: str = "all",
    **cluster: Unpack[ClusterOptions],
) -> Figure:
    """Where the selected pairs lie among all variants and measures.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    alpha, c_star, scope : optional
        The selection, as in `select`: its false discovery rate, the least effect of interest, and whether the rate
        holds over "all" pairs or within each "phenotype".
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.selected_pairs("fit.zarr").savefig("selected_pairs.png")
    """
    return selection.selected_pairs(_findings(fit, alpha, c_star, scope, cluster))


def manhattan(
    fit: Source,
    *,
    alpha: float = 0.05,
    c_star: float | str | None = None,
    scope: str = "all",
    **cluster: Unpack[ClusterOptions],
) -> Figure:
    """Each variant's strongest evidence along the genome.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    alpha, c_star, scope : optional
        The selection, as in `select`: its false discovery rate, the least effect of interest, and whether the rate
        holds over "all" pairs or within each "phenotype".
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.manhattan("fit.zarr").savefig("manhattan.png")
    """
    return selection.manhattan(_findings(fit, alpha, c_star, scope, cluster))


def intervals(fit: Source, *others: Source, variant: str) -> Figure:
    """One variant's effect on each measure, with its 95% interval, from one or more fits of a cohort.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    *others : path or xarray.DataTree
        Further fits of the same cohort, to show beside it.
    variant : str
        The variant's name.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> marginal = bg.fit("cohort.zarr", model="marginal")
    >>> bg.plots.intervals("fit.zarr", marginal, variant="snp01").savefig("intervals.png")
    """
    fits = [Fitted.open(source) for source in (fit, *others)]
    require_same_data({each.store.url: each.origin.inputs for each in fits})
    return _intervals(variant, variant_intervals(fits, variant_place(fits[0], variant)), fit_labels(fits))


def credible_sets(fit: Source, *, first: int = 1) -> Figure:
    """Up to eight credible sets of a sparse fit, each beside its effect on the regions.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    first : int
        The number of the first set to show.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.ingest`:

    >>> import bgsmtr_dask as bg
    >>> fit = bg.fit("cohort.zarr", model="sparse")
    >>> bg.plots.credible_sets(fit).savefig("credible_sets.png")
    """
    return _credible_sets(Fitted.open(fit), first)


def left_right(cohort: Source, **cluster: Unpack[ClusterOptions]) -> Figure:
    """The correlation of each region's adjusted left and right measure, in a cohort or in that of a fit.

    Parameters
    ----------
    cohort : path or xarray object
        A cohort, or a fit of one.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.ingest`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.left_right("cohort.zarr").savefig("left_right.png")
    """
    is_fit = (
        not isinstance(cohort, xr.Dataset)
        and locate(cohort, cohort_names.KIND, fit_names.KIND)[1]["kind"] == fit_names.KIND
    )
    data = Fitted.open(cohort).data() if is_fit else open_data(cohort)
    with connect(cluster) as workers:
        return covariance.hemispheres(compare_hemispheres(data, workers))


def heritability(cohort: Source) -> Figure:
    """Each measure's heritability with its 95% interval, left beside right, and the genetic correlation of the two.

    Parameters
    ----------
    cohort : path or xarray.Dataset
        A cohort that was ingested with `kinship`. It may be narrowed with `.sel` or `.isel` along `phenotype`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.heritability`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.heritability("twins.zarr").savefig("heritability.png")
    """
    return _heritability(_estimated(open_data(cohort)))


def noise_covariance(fit: Source, *, cohort: Source | None = None, **cluster: Unpack[ClusterOptions]) -> Figure:
    """The noise's covariance under the fitted model, against that of the residuals.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    cohort : path or xarray.Dataset, optional
        The fit's cohort, if it has moved since the fit.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.noise_covariance("fit.zarr").savefig("noise_covariance.png")
    """
    fitted = Fitted.open(fit, cohort)
    with connect(cluster) as workers:
        return covariance.noise_check(check_noise(fitted, workers), measure_labels(fitted))


def traces(fit: Source, *, noise: bool = False, **cluster: Unpack[ClusterOptions]) -> Figure:
    """The chains of a Gibbs fit and their running R-hat, for up to five effects, the worst among them.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    noise : bool
        Show the noise's Σ or σ² in place of the effects.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.traces("gibbs.zarr").savefig("traces.png")
    """
    fitted = _with(fit, fit_names.W, "draws: it was not fitted by Gibbs sampling")
    if noise:
        return convergence.traces(chains.noise_traces(fitted))
    with connect(cluster) as workers:
        return convergence.traces(chains.effect_traces(fitted, workers))


def rhat(fit: Source, **cluster: Unpack[ClusterOptions]) -> Figure:
    """Histograms of every effect's R-hat and bulk effective sample size.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.rhat("gibbs.zarr").savefig("rhat.png")
    """
    fitted = _with(fit, fit_names.RHAT, "R-hat: it was not fitted by Gibbs sampling")
    with connect(cluster) as workers:
        return convergence.diagnostics(chains.diagnostic_histograms(fitted, workers))


def elbo(fit: Source) -> Figure:
    """The variational bound after each iteration; of a Gibbs fit, that of the fit from which its chains started.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> bg.plots.elbo("fit.zarr").savefig("elbo.png")
    """
    fitted = _with(fit, fit_names.ELBO, "ELBO for each iteration: fits of the spatial model keep one")
    return convergence.elbo(fitted.store.read(fit_names.ELBO))


def cross_validation(fit: Source) -> Figure:
    """The held-out error at each two penalties, of a Wang or non-spatial fit.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    After the example of `bgsmtr_dask.ingest`:

    >>> import bgsmtr_dask as bg
    >>> fit = bg.fit("cohort.zarr", model="wang", lambda2_gene=10)
    >>> bg.plots.cross_validation(fit).savefig("cross_validation.png")
    """
    lack = "cross-validation: Wang and non-spatial fits run one for a λ² that is `auto`"
    return tuning.cross_validation(_with(fit, fit_names.CV_ERROR, lack).store)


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


def _findings(fit: Source, alpha: float, c_star: float | str | None, scope: str, cluster: ClusterOptions) -> Findings:
    fitted = Fitted.open(fit)
    rule = fitted.rule(None, alpha, c_star, scope)
    with connect(cluster) as workers:
        return find(fitted, rule, workers)


def _with(fit: Source, needed: Variable, lack: str) -> Fitted:
    fitted = Fitted.open(fit)
    if not fitted.store.has(needed):
        raise BgsmtrError(f"{fitted.store.url} has no {lack}.")
    return fitted


def _tuned(grid: Source) -> Tuned:
    return Tuned.of(*locate(grid, tuning_names.KIND))
