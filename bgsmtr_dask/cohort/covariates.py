"""Covariates: reading them as numbers or categories, and their coding as columns of a design matrix.

A coding is JSON: a list with, for each covariate, its `name`, its `kind` (numeric, categorical or ancestry),
its `columns` in the design matrix and, if categorical, its `levels`, of which the first has no column.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.joined import Joined
from bgsmtr_dask.cohort.measures import read_repeated
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.maths.linear.adjustment import covariate_basis
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.numbers import USUAL_CODES
from bgsmtr_dask.words import some

Coding = list[dict[str, Any]]
Values = dict[str, NDArray[Any]]  # floats with NaN for missing, or text with "" for missing

MOST_COLUMNS = 1000
_TOPIC = "Covariates"
# What these number has no order, so whole numbers under such a name are codes.
_CODES = re.compile(
    r"(.*[ _.])?(site|scanner|cent(er|re)|batch)([ _.]?(id|code|no))?|apoe([ _.]?genotype)?", re.IGNORECASE
)


def covariate_names(tables: Sequence[Joined], settings: IngestSettings) -> list[str]:
    """Those that --adjust names, or else every column of the covariates' tables."""
    names = settings.adjust or [joined.table.names[column] for joined in tables for column in joined.data_columns()]
    names = [name for name in dict.fromkeys(names) if settings.adjust or name != settings.weights]
    if stray := [name for name in settings.categorical if name not in names]:
        raise InputError(f"--categorical names {some(stray)}, which is not a covariate in use. Add it to --adjust.")
    return names


def read_covariate(
    name: str, tables: Sequence[Joined], subjects: NDArray[Any], categorical: bool | None, account: Account
) -> NDArray[Any]:
    """One covariate of `subjects`. With `categorical` None, its cells and its name decide."""
    places = [(joined, i) for joined in tables for i in joined.data_columns() if joined.table.names[i] == name]
    if not places:
        known = [joined.table.names[column] for joined in tables for column in joined.data_columns()]
        known.sort(key=lambda other: name.lower() not in other.lower())
        raise InputError(
            f"No table has the column {name}; there are {some(known, 10)}. Check --covariates, --adjust and --weights."
        )
    if categorical is None:
        joined, column = places[0]
        categorical = joined.is_text(column, subjects) or bool(_CODES.fullmatch(name))
    if categorical:
        return read_repeated(name, places, [joined.levels(column, subjects) for joined, column in places])
    read = [joined.numbers(column, subjects, ", or name the column with --categorical") for joined, column in places]
    if read[0][1]:
        account.say(_TOPIC, f"{name}: -9, -999 or -9999 taken as missing ({read[0][1]:,}).")
    if kept := np.isin(read[0][0], USUAL_CODES).sum():
        account.say(_TOPIC, f"{name}: -9, -999 or -9999 kept, being in range ({kept:,}; see --missing).")
    return read_repeated(name, places, [values for values, _ in read])


def is_missing(values: NDArray[Any]) -> NDArray[np.bool_]:
    return np.isnan(values) if values.dtype.kind == "f" else values == ""


def find_coding(values: Mapping[str, NDArray[Any]], account: Account) -> Coding:
    coding: Coding = []
    for name, column in values.items():
        levels = sorted(set(column.tolist()))
        if column.dtype.kind == "f":
            coding.append({"name": name, "kind": "numeric", "columns": [name]})
            doubt = 2 < len(levels) <= 12 and all(level.is_integer() for level in levels)
            hint = f" Its {len(levels)} values are whole: if they are codes, add --categorical." if doubt else ""
            account.say(_TOPIC, f"{name}: numeric, from {levels[0]:g} to {levels[-1]:g}.{hint}")
            continue
        if len(levels) > min(MOST_COLUMNS, max(len(column) // 2, 2)):
            raise InputError(
                f"The covariate {name} has {len(levels):,} categories among {len(column):,} subjects: {some(levels)}. "
                "Give it as numbers, or name the covariates that you want with --adjust."
            )
        spellings: dict[str, str] = {}
        for level in levels:
            if spellings.setdefault(level.casefold(), level) != level:
                raise InputError(
                    f"The covariate {name} has the categories {spellings[level.casefold()]} and {level}, which differ "
                    "only in case. Spell them alike, or name them apart."
                )
        columns = [f"{name}={level}" for level in levels[1:]]
        coding.append({"name": name, "kind": "categorical", "columns": columns, "levels": levels})
        account.say(_TOPIC, f"{name}: categorical, with {len(levels):,} levels: {some(levels)}.")
    return coding


def encode(coding: Coding, values: Mapping[str, NDArray[Any]], subjects: int) -> NDArray[np.float64]:
    """The design matrix without the intercept. A subject who lacks a covariate has NaN in its columns."""
    blocks = [np.empty((subjects, 0))]
    for covariate in coding:
        column = values[covariate["name"]]
        if covariate["kind"] != "categorical":
            blocks.append(column[:, None])
            continue
        numbers = {level: number for number, level in enumerate(covariate["levels"])} | {"": -1}
        if unknown := sorted(set(column.tolist()) - set(numbers)):
            raise InputError(
                f"The covariate {covariate['name']} has the categories {some(unknown)}, which the cohort lacks; it "
                f"has {some(covariate['levels'])}. Use those, or leave the subjects out."
            )
        codes = np.array([numbers[level] for level in column.tolist()])[:, None]
        blocks.append(np.where(codes < 0, np.nan, codes == np.arange(1, len(covariate["levels"]))))
    return np.hstack(blocks)


def note_collinear(design: NDArray[np.float64], names: Sequence[str], account: Account) -> None:
    """Say which columns add nothing to those before them. The adjustment uses the space that all span."""
    basis = covariate_basis(design, np.ones(len(design)))
    if basis.shape[1] > len(names):
        return
    reduced = basis.T @ (design - design.mean(axis=0))
    reduced[:, np.ptp(design, axis=0) == 0] = 0
    spanned, redundant = np.empty((len(reduced), 0)), []
    for name, column in zip(names, reduced.T, strict=True):
        rest = column - spanned @ (spanned.T @ column)
        if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(column):
            spanned = np.column_stack([spanned, rest / np.linalg.norm(rest)])
        else:
            redundant.append(name)
    account.say(
        _TOPIC,
        f"The {len(names):,} columns are collinear, and were reduced to their rank, {basis.shape[1] - 1:,}. "
        f"Constant, or determined by those before: {some(redundant)}.",
    )
