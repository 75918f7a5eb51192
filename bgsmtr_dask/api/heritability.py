"""Heritability."""

from __future__ import annotations

import pandas as pd

from bgsmtr_dask.analysis import heritability as analysis
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.messages import log
from bgsmtr_dask.store.labelled import Source
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.tables import check_table_output, write_table
from bgsmtr_dask.words import counted


def heritability(cohort: Source, output: PathLike | None = None, *, force: bool = False) -> pd.DataFrame:
    """Estimate each measure's heritability, and the genetic correlation of left with right, by REML.

    In families, a shared home counts as heritability.

    Parameters
    ----------
    cohort : path or xarray.Dataset
        A cohort that was ingested with `kinship`. It may be narrowed with `.sel` or `.isel` along `phenotype`.
    output : path, optional
        A table to write too: .csv, .tsv, either with .gz, or .parquet.
    force : bool
        Replace `output` if it exists.

    Returns
    -------
    pandas.DataFrame
        A row for each measure: `phenotype`, `h2` and `h2_se`; and for one of a pair, `rg_sides` and `rg_sides_se`.
        What the data cannot tell is NaN, and a warning says why.

    Examples
    --------
    >>> import numpy as np
    >>> import bgsmtr_dask as bg
    >>> rng = np.random.default_rng(0)
    >>> twins = np.kron(np.eye(200), np.ones((2, 2)))
    >>> measures = rng.normal(size=(200, 2)).repeat(2, axis=0) + rng.normal(size=(400, 2))
    >>> cohort = bg.from_arrays(rng.integers(0, 3, (400, 5)), measures, kinship=twins, store="twins.zarr")
    >>> bg.heritability(cohort)["h2"].between(0.35, 0.65).tolist()
    [True, True]
    """
    if output is not None:
        check_table_output(output, force=force)
    data = open_data(cohort)
    found = analysis.heritability(data)
    data.record()
    log.info("%s", analysis.MEANING)
    for caution in found.cautions:
        log.warning("%s", caution)
    if output is not None:
        write_table(found.table, output, force=force)
        log.info("Wrote %s to %s.", counted(len(found.table), "row"), output)
    return found.table
