"""The HTML report."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Unpack

import pandas as pd

from bgsmtr_dask.analysis.calibration_file import read_calibration
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.grid import Tuned
from bgsmtr_dask.analysis.intervals import require_same_data, variant_place
from bgsmtr_dask.api.arguments import Files, several
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.loci import Clumping
from bgsmtr_dask.fitting.rules import Rule
from bgsmtr_dask.messages import log, size_in_words
from bgsmtr_dask.readers.atlases.opening import open_atlas
from bgsmtr_dask.reporting.contents import Contents, compose
from bgsmtr_dask.reporting.page import write_page
from bgsmtr_dask.reporting.sections.study import Studied
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as fit_names
from bgsmtr_dask.store import study as study_names
from bgsmtr_dask.store import tuning as tuning_names
from bgsmtr_dask.store.labelled import Source, locate
from bgsmtr_dask.store.location import Location, PathLike, absolute_url
from bgsmtr_dask.store.tables import check_output

_KINDS = (fit_names.KIND, tuning_names.KIND, study_names.KIND)


def report(
    fit: Source,
    output: PathLike,
    *,
    others: Sequence[Source | pd.DataFrame] = (),
    alpha: float = 0.05,
    c_star: float | str | None = None,
    scope: str = "all",
    variant: str | None = None,
    atlas: Files | None = None,
    clump_p1: float = 5e-8,
    clump_p2: float | None = None,
    clump_r2: float = 0.1,
    clump_kb: float = 1000.0,
    cohort: Source | None = None,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> None:
    """Write one offline HTML page: the findings, whether to trust them, and every figure.

    Parameters
    ----------
    fit : path or xarray object
        A fit, a tuning grid or a study.
    output : path
        The HTML file to write.
    others : list
        What else to show: further fits of the same cohort, tuning grids, studies, and the fit's table from `calibrate`.
    alpha : float
        The false discovery rate (FDR) to hold.
    c_star : float or "min", optional
        The least effect of interest, c*, in SDs of the measure. By default twice the median posterior SD; "min" is the
        smallest posterior SD.
    scope : {"all", "phenotype"}
        Hold the FDR over all pairs, or within each measure.
    variant : str, optional
        The variant whose intervals are shown. By default, the one with most selected pairs.
    atlas : str, path or list of paths, optional
        Where the regions lie, for the pictures of the brain, as in `ingest`. By default, the cohort's atlas.
    clump_p1, clump_p2, clump_r2, clump_kb : float
        What makes a locus, as in `summary`: the largest p-value of its lead and of its other variants, their least r²
        with the lead, and the distance from it that they stay within, in kilobases.
    cohort : path or xarray.Dataset, optional
        The fit's cohort, if it has moved since the fit.
    force : bool
        Replace `output` if it exists.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    None
        The page is in `output`.

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> bg.report("fit.zarr", "report.html")
    """
    check_output(output, force=force)
    given = [others] if isinstance(others, str | os.PathLike | pd.DataFrame) else list(others)
    tables = [other for other in given if _is_table(other)]
    opened = [locate(source, *_KINDS) for source in (fit, *(other for other in given if not _is_table(other)))]
    require_same_data({store.url: record["inputs"] for store, record in opened if record["kind"] != study_names.KIND})
    clumping = Clumping.checked(clump_p1, clump_p2, clump_r2, clump_kb)
    contents = Contents(clumping=clumping, atlas=open_atlas(several(atlas)))
    for store, record in {pair[0].url: pair for pair in opened}.values():
        if record["kind"] == fit_names.KIND:
            fitted = Fitted.of(store, record)
            fitted = fitted if cohort is None else fitted.with_cohort(*locate(cohort, cohort_names.KIND))
            # c* is asked of the report's own fit, and applies to the others where it can.
            applies = not contents.fits or fitted.posterior.spread is not None
            contents.fits.append((fitted, fitted.rule(None, alpha, c_star if applies else None, scope)))
        else:
            contents.others.append((Tuned if record["kind"] == tuning_names.KIND else Studied).of(store, record))
    if opened[0][1]["kind"] != fit_names.KIND and (contents.fits or tables or variant is not None or atlas):
        raise BgsmtrError(
            f"{opened[0][0].url} is a {opened[0][1]['kind']}. Fits, a calibration, --variant and --atlas belong in "
            "the report of a fit: name the fit first, and give this store with --with."
        )
    if tables:
        contents.calibration = _calibration(tables, *contents.fits[0])
    if variant is not None:
        contents.variant = variant_place(contents.fits[0][0], variant)
    with connect(cluster) as workers:
        page = compose(contents, workers)
    log.info("Wrote %s (%s).", output, size_in_words(write_page(page, output, force=force)))


def _is_table(source: object) -> bool:
    """Whether it is a frame or a file. A store is a folder."""
    if isinstance(source, str | os.PathLike):
        location = Location(absolute_url(source))
        return location.exists() and not location.filesystem.isdir(location.url)
    return isinstance(source, pd.DataFrame)


def _calibration(tables: list[PathLike | pd.DataFrame], fit: Fitted, rule: Rule) -> pd.DataFrame:
    if len(tables) > 1:
        raise BgsmtrError(f"{len(tables)} tables were given, and a report shows one calibration. Give one.")
    table = read_calibration(tables[0], fit)
    alpha, scope = table["alpha"].iloc[0], table["scope"].iloc[0]
    if (alpha, scope) != (rule.alpha, rule.scope):
        raise BgsmtrError(
            f"The calibration is of another selection than the report's. Add --alpha {alpha:g} --scope {scope}, or "
            "calibrate again."
        )
    return table
