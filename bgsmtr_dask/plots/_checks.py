"""Figures of the measures, and of whether a fit can be trusted."""

from __future__ import annotations

from typing import Unpack

from matplotlib.figure import Figure

from bgsmtr_dask.analysis import traces as chains
from bgsmtr_dask.analysis.findings import measure_labels
from bgsmtr_dask.analysis.fitted import Fitted, data_of
from bgsmtr_dask.analysis.hemispheres import compare_hemispheres
from bgsmtr_dask.analysis.heritability import heritability as _estimated
from bgsmtr_dask.analysis.residuals import check_noise
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.reporting.figures import convergence, covariance, tuning
from bgsmtr_dask.reporting.figures.heritability import heritability as _heritability
from bgsmtr_dask.store import fit as fit_names
from bgsmtr_dask.store.labelled import Source
from bgsmtr_dask.store.schema import Variable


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
    data = data_of(cohort)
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


def _with(fit: Source, needed: Variable, lack: str) -> Fitted:
    fitted = Fitted.open(fit)
    if not fitted.store.has(needed):
        raise BgsmtrError(f"{fitted.store.url} has no {lack}.")
    return fitted
