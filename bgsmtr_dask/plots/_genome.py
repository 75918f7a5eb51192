"""Figures of the omnibus test and its loci."""

from __future__ import annotations

from typing import Unpack

from matplotlib.figure import Figure

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.loci import Omnibus, every_test
from bgsmtr_dask.analysis.scan import Scan
from bgsmtr_dask.checks import check_count
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.fitting.loci import Clumping
from bgsmtr_dask.reporting.figures import genome
from bgsmtr_dask.reporting.figures.locus import locus as _locus
from bgsmtr_dask.store.labelled import Source


def omnibus_manhattan(
    fit: Source,
    *,
    clump_p1: float = 5e-8,
    clump_p2: float | None = None,
    clump_r2: float = 0.1,
    clump_kb: float = 1000.0,
    cohort: Source | None = None,
    **cluster: Unpack[ClusterOptions],
) -> Figure:
    """The omnibus test along the genome, with the lead variant of each locus marked.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    clump_p1, clump_p2, clump_r2, clump_kb : float
        What makes a locus, as in `summary`: the largest p-value of its lead and of its other variants, their least r²
        with the lead, and the distance from it that they stay within, in kilobases.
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
    >>> bg.plots.omnibus_manhattan("fit.zarr").savefig("omnibus.png")
    """
    clumping = Clumping.checked(clump_p1, clump_p2, clump_r2, clump_kb)
    with connect(cluster) as workers:
        return genome.omnibus_manhattan(Scan.of([Fitted.open(fit, cohort)], clumping, workers))


def qq(fit: Source, *, cohort: Source | None = None, **cluster: Unpack[ClusterOptions]) -> Figure:
    """A QQ plot of the omnibus test with its inflation, for common and for rarer variants.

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
    >>> bg.plots.qq("fit.zarr").savefig("qq.png")
    """
    fitted = Fitted.open(fit, cohort)
    with connect(cluster) as workers:
        return genome.quantiles(fitted, *every_test(Omnibus.of(fitted), workers))


def locus(
    fit: Source,
    number: int = 1,
    *,
    clump_p1: float = 5e-8,
    clump_p2: float | None = None,
    clump_r2: float = 0.1,
    clump_kb: float = 1000.0,
    cohort: Source | None = None,
    **cluster: Unpack[ClusterOptions],
) -> Figure:
    """One locus: its omnibus tests and LD, a sparse fit's inclusion probabilities, and the effects on the regions.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    number : int
        The locus, as `summary` numbers it. The strongest is 1.
    clump_p1, clump_p2, clump_r2, clump_kb : float
        What makes a locus, as in `summary`: the largest p-value of its lead and of its other variants, their least r²
        with the lead, and the distance from it that they stay within, in kilobases.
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
    >>> bg.plots.locus("fit.zarr", 1, clump_p1=1e-3).savefig("locus.png")
    """
    clumping, number = Clumping.checked(clump_p1, clump_p2, clump_r2, clump_kb), check_count("number", number, 1)
    with connect(cluster) as workers:
        return _locus(Scan.of([Fitted.open(fit, cohort)], clumping, workers), number)
