"""Figures of what a fit found."""

from __future__ import annotations

from typing import Unpack

from matplotlib.figure import Figure

from bgsmtr_dask.analysis.findings import Findings, find
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.intervals import require_same_data, variant_intervals, variant_place
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.reporting.figures import genome, selection
from bgsmtr_dask.reporting.figures.credible_sets import credible_sets as _credible_sets
from bgsmtr_dask.reporting.figures.intervals import intervals as _intervals
from bgsmtr_dask.reporting.figures.selection_map import selection_map as _selection_map
from bgsmtr_dask.reporting.sections.variant import fit_labels
from bgsmtr_dask.store.labelled import Source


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
    return genome.manhattan(_findings(fit, alpha, c_star, scope, cluster))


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


def _findings(fit: Source, alpha: float, c_star: float | str | None, scope: str, cluster: ClusterOptions) -> Findings:
    fitted = Fitted.open(fit)
    rule = fitted.rule(None, alpha, c_star, scope)
    with connect(cluster) as workers:
        return find(fitted, rule, workers)
