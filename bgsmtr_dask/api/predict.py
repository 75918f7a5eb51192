"""Prediction for new subjects."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.prediction import prediction_table
from bgsmtr_dask.api.arguments import Files, several
from bgsmtr_dask.checks import check_choice
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.readers.files import existing, expanded
from bgsmtr_dask.readers.genotypes.fields import DOSAGE_FIELDS
from bgsmtr_dask.readers.genotypes.formats import open_genotypes
from bgsmtr_dask.store.labelled import Source
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.tables import check_table_output, write_table


def predict(
    fit: Source,
    output: PathLike | None = None,
    *,
    genotypes: Files,
    covariates: Files = (),
    vcf_field: str | None = None,
    sample: PathLike | None = None,
    cohort: Source | None = None,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> pd.DataFrame:
    """Predict the measures of new subjects from their genotypes.

    A prediction is the training mean, plus the genetic part, plus the covariates' part if they are given.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    output : path, optional
        A file to write the table to as well: .csv, .tsv, either with .gz, or .parquet.
    genotypes : path or list of paths
        The new subjects' genotypes, in any format that `ingest` reads. A variant that they lack stands at its training
        mean.
    covariates : path or list of paths
        Tables of their covariates.
    vcf_field : {"GT", "DS", "HDS", "GP"}, optional
        Read a VCF's calls, or take dosages from one of its other fields. By default the dosages, if it has any.
    sample : path, optional
        The .sample file of all the BGEN files.
    cohort : path or xarray.Dataset, optional
        The fit's cohort, if it has moved since the fit.
    force : bool
        Replace `output` if it exists.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    pandas.DataFrame
        A row for each `subject`, with each measure in its own units, or in normal scores after `rank_normal`.

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> bg.predict("fit.zarr", genotypes="data/genotypes.bed").shape
    (200, 7)
    """
    fitted = Fitted.open(fit, cohort)
    if fitted.model.prediction_refusal:
        raise BgsmtrError(fitted.model.prediction_refusal)
    if vcf_field is not None:
        check_choice("vcf_field", vcf_field, ("GT", *DOSAGE_FIELDS))
    if output is not None:
        check_table_output(output, force=force)
    ids = None if sample is None else existing(sample, "Check --sample.")
    sources = [open_genotypes(path, (), vcf_field, ids) for pattern in several(genotypes) for path in expanded(pattern)]
    if not sources:
        raise BgsmtrError("A prediction needs genotypes. Give --genotypes.")
    tables = [existing(path, "Check --covariates.") for path in several(covariates)]
    with connect(cluster) as workers:
        table = prediction_table(fitted, sources, tables, workers)
    if output is not None:
        write_table(table, output, force=force, private=True)
        log.info("Wrote the predictions for %s subjects to %s.", f"{len(table):,}", output)
    return table
