"""The covariates' part of a prediction."""

from collections.abc import Sequence

import numpy as np

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.codes import Codes
from bgsmtr_dask.cohort.coding import covariates_of, encode
from bgsmtr_dask.cohort.covariates import is_missing, read_covariate
from bgsmtr_dask.cohort.later_tables import join_as_ingested
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.adjustment import covariate_basis
from bgsmtr_dask.messages import log
from bgsmtr_dask.readers.subjects import Subjects
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.store.measures import MODELLED
from bgsmtr_dask.store.schema import ALL
from bgsmtr_dask.words import some


def covariate_part(fit: Fitted, subjects: Subjects, paths: Sequence[str]) -> Array:
    """(c − c̄)'γ for each subject, (n, measures), in the measures' units. Ancestry components stay at their mean."""
    cohort = fit.data()
    record = cohort.record()
    coding = [covariate for covariate in record["details"]["covariates"] if covariate["kind"] != "ancestry"]
    if not coding:
        raise BgsmtrError(f"{cohort.url} was ingested without covariates that can be given. Leave --covariates out.")
    if len(coding) < len(record["details"]["covariates"]):
        log.info("Ancestry components are not computed for new subjects, and stand at their training mean.")
    tables, everyone = [join_as_ingested(path, subjects, record) for path in paths], np.arange(len(subjects))
    for joined in tables:
        if (joined.first_row < 0).any():
            absent = some(subjects.labels()[joined.first_row < 0])
            raise BgsmtrError(
                f"{joined.table.origin} lacks the subjects {absent}. Add them, or leave --covariates out."
            )
    values, account, codes = {}, Account(), Codes()
    for name, kind in covariates_of(coding).items():
        values[name] = read_covariate(name, tables, everyone, kind == "categorical", codes, account)
        if (gaps := is_missing(values[name])).any():
            raise BgsmtrError(f"The covariate {name} is missing for {some(subjects.labels()[gaps])}. Fill it in.")
    codes.report("Covariates", account)
    for warning in account.warnings:
        log.warning("%s", warning)
    training = cohort.read(names.COVARIATES)
    given = np.isin(cohort.read(names.COVARIATE), [column for covariate in coding for column in covariate["columns"]])
    new = encode(coding, values, len(subjects)) - training[:, given].mean(axis=0)
    return new @ _coefficients(fit, cohort, record, training)[given]


def _coefficients(fit: Fitted, cohort: Data, record: Record, covariates: Array) -> Array:
    """γ (covariates, measures): the generalised regression on the covariates of what the genotypes leave."""
    weight = cohort.read(names.WEIGHT) if cohort.has(names.WEIGHT) else np.ones(len(covariates))
    root = np.sqrt(weight / weight.mean())
    adjusts_both = not record["settings"].get("adjust_phenotypes_only")
    whiten = cohort.whiten if adjusts_both else np.asarray
    basis = np.linalg.qr(whiten(covariate_basis(covariates, root)))[0]
    target = basis.T @ whiten(root[:, None] * cohort.read(MODELLED if cohort.has(MODELLED) else names.PHENOTYPES))
    if adjusts_both:
        blocks = (
            cohort.read(names.LOADINGS, (ALL, block)) @ fit.posterior.mean(block) for block in fit.posterior.blocks
        )
        target -= basis.T @ cohort.read(names.BASIS) @ sum(blocks) * fit.copied(names.PHENOTYPE_SCALE)
    spread = np.where(np.ptp(covariates, axis=0) > 0, covariates.std(axis=0), np.inf)
    design = np.column_stack([np.ones(len(root)), (covariates - covariates.mean(axis=0)) / spread]) * root[:, None]
    return np.linalg.lstsq(basis.T @ whiten(design), target)[0][1:] / spread[:, None]
