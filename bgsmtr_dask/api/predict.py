"""Prediction for new subjects."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.prediction import prediction_table
from bgsmtr_dask.api.arguments import Files, several
from bgsmtr_dask.checks import check_choice
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.readers.files import existing, expanded
from bgsmtr_dask.readers.genotypes.formats import open_genotypes
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.tables import check_table_output, write_table

if TYPE_CHECKING:
    from bgsmtr_dask.store.labelled import Source


def predict(
    fit: Source,
    output: PathLike | None = None,
    *,
    genotypes: Files,
    covariates: Files = (),
    vcf_field: str | None = None,
    cohort: Source | None = None,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> pd.DataFrame:
    """Each new subject's measures in their own units: the training mean, plus the genetic part, plus the covariates'
    part if they are given. `genotypes` are files of any format that `ingest` reads."""
    fitted = Fitted.open(fit, cohort)
    if fitted.model.prediction_refusal:
        raise BgsmtrError(fitted.model.prediction_refusal)
    if vcf_field is not None:
        check_choice("vcf_field", vcf_field, ("GT", "DS"))
    if output is not None:
        check_table_output(output, force=force)
    sources = [open_genotypes(path, (), vcf_field) for pattern in several(genotypes) for path in expanded(pattern)]
    if not sources:
        raise BgsmtrError("A prediction needs genotypes. Give --genotypes.")
    tables = [existing(path, "Check --covariates.") for path in several(covariates)]
    with connect(cluster) as workers:
        table = prediction_table(fitted, sources, tables, workers)
    if output is not None:
        write_table(table, output, force=force)
        log.info("Wrote the predictions for %s subjects to %s.", f"{len(table):,}", output)
    return table
