"""Blocks of subjects, such as sites, within which they are exchangeable."""

import os

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.later_tables import join_as_ingested
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths.discovery.permutation import split_by_weight
from bgsmtr_dask.readers.subjects import Subjects
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.words import some


def block_numbers(cohort: Data, within: PathLike | None) -> NDArray[np.int64]:
    """Each subject's block: those of like weight that share a level of a covariate, or a block in a table."""
    given = (
        np.zeros(cohort.subjects, np.int64) if within is None else _given(cohort, cohort.record(), os.fspath(within))
    )
    numbers = split_by_weight(given, cohort.read(names.ROW_SCALE) ** 2)
    if numbers.max() + 1 > len(numbers) / 2:
        causes = [f"--within {os.fspath(within)}"] if within is not None else []
        causes += ["grouping by weight"] if numbers.max() > given.max() else []
        cure = "Give larger blocks, such as sites." if within is not None else "Trim the extreme weights."
        raise BgsmtrError(
            f"The {len(numbers):,} subjects fall into {numbers.max() + 1:,} blocks ({', and '.join(causes)}), which "
            f"leaves little to permute. {cure}"
        )
    return numbers


def _given(cohort: Data, record: Record, name: str) -> NDArray[np.int64]:
    columns = {covariate["name"]: covariate["columns"] for covariate in record["details"]["covariates"]}
    if name in columns:
        design = cohort.read(names.COVARIATES)[:, np.isin(cohort.read(names.COVARIATE), columns[name])]
        return np.unique(design, axis=0, return_inverse=True)[1].ravel()
    if os.path.isfile(name):
        return _from_table(name, cohort, record)
    known = f"its covariates are {some(list(columns))}" if columns else "it has no covariates"
    raise BgsmtrError(
        f"--within {name} is neither a file nor a covariate of the cohort; {known}. Name one, or give a table "
        "of subject and block."
    )


def _from_table(path: str, cohort: Data, record: Record) -> NDArray[np.int64]:
    subjects = cohort.read(names.SUBJECT)
    joined = join_as_ingested(path, Subjects.of(subjects), record)
    if len(columns := joined.data_columns()) != 1:
        raise BgsmtrError(f"{path} has {len(columns)} columns besides the IDs. Give just one: each subject's block.")
    present = np.flatnonzero(joined.first_row >= 0)
    blocks = np.full(len(subjects), "", object)
    blocks[present] = joined.levels(columns[0], present)
    if (blocks == "").any():
        raise BgsmtrError(f"{path} gives no block for the subjects {some(list(subjects[blocks == '']))}. Add them.")
    return np.unique(blocks, return_inverse=True)[1]
