"""Choosing the covariates, and reading each as numbers, dates or categories."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.codes import Codes
from bgsmtr_dask.cohort.joined import Joined, read_repeated
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.cohort.terms import Factor, Term, read_terms
from bgsmtr_dask.readers import schemes
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.schemes import spelled
from bgsmtr_dask.words import some

Values = dict[str, NDArray[Any]]  # floats with NaN for missing, or text with "" for missing

_TOPIC = "Covariates"
_MANY = 30
_USUAL_COVARIATES = 10


def read_covariates(
    described: Sequence[Joined],
    measured: Sequence[Joined],
    subjects: NDArray[Any],
    settings: IngestSettings,
    typed_categorical: Collection[str],
    account: Account,
) -> tuple[Values, list[Term]]:
    """Those that --adjust names in any table, or else every column of the `described` ones that is no ID."""
    tables, codes = [*described, *measured], Codes()
    if settings.adjust:
        terms, categorical = read_terms(settings.adjust, _names(tables))
    else:
        names = [name for name in _names(described) if name != settings.weights]
        ids = [name for name in names if name not in settings.categorical and _is_id(name, tables, subjects)]
        account.listing(_TOPIC, "ids", ids, "left out as IDs (--adjust can name them)")
        terms, categorical = [(Factor(name),) for name in names if name not in ids], set()
    names = list(dict.fromkeys(factor.column for term in terms for factor in term))
    if stray := [name for name in settings.categorical if name not in names]:
        raise InputError(f"--categorical names {some(stray)}, which is not a covariate in use. Add it to --adjust.")
    categorical |= {*settings.categorical, *typed_categorical}
    try:
        values = {
            name: read_covariate(name, tables, subjects, name in categorical or None, codes, account) for name in names
        }
    except InputError as error:
        if settings.adjust or len(names) <= _USUAL_COVARIATES:
            raise
        raise InputError(
            f"{error} Without --adjust, all {len(names):,} columns are taken as covariates: name those that you want "
            "with it."
        ) from error
    codes.report(_TOPIC, account)
    for name in names:
        if values[name].dtype.kind == "f" and (
            _is_id(name, tables, subjects) or _repeats_id(name, tables, subjects) or _counts_nothing(name, values[name])
        ):
            account.warn(f"The covariate {name} looks like an ID. If it is one, name the others with --adjust.")
    return values, terms


def _names(tables: Sequence[Joined]) -> list[str]:
    return list(dict.fromkeys(joined.table.names[column] for joined in tables for column in joined.data_columns()))


def _places(name: str, tables: Sequence[Joined]) -> list[tuple[Joined, int]]:
    return [
        (joined, i)
        for joined in tables
        if name in joined.table.names
        for i in joined.data_columns()
        if joined.table.names[i] == name
    ]


def _has_id_name(name: str) -> bool:
    return bool(re.fullmatch(schemes.ID_NAME, name, re.IGNORECASE) or re.search(r"\bu?id$", spelled(name)))


def _is_id(name: str, tables: Sequence[Joined], subjects: NDArray[Any]) -> bool:
    """Whether it names subjects, scans or families. The ID of a site or a school has few values, and is a category."""
    if schemes.FAMILY.search(spelled(name)):
        return True
    joined, column = _places(name, tables)[0]
    is_named = _has_id_name(name) or bool(
        schemes.OTHER_ID.fullmatch(spelled(name)) and joined.has_whole_numbers(column, subjects)
    )
    return is_named and 2 * len(joined.table.take_column(column, joined.first_row[subjects]).unique()) > len(subjects)


def _counts_nothing(name: str, values: NDArray[np.float64]) -> bool:
    """Whether many subjects each have a whole number of their own, and the name is not that of an amount or a size."""
    words = spelled(name)
    if len(values) < _MANY or (values != values.round()).any() or len(np.unique(values)) < len(values):
        return False
    known = (schemes.AMOUNT, schemes.DATE, schemes.ANATOMY, schemes.HEAD_SIZE)
    return not (any(pattern.search(words) for pattern in known) or schemes.TOTAL.fullmatch(words.replace(" ", "")))


def _repeats_id(name: str, tables: Sequence[Joined], subjects: NDArray[Any]) -> bool:
    """Whether its cells are the numbers that end the subjects' IDs, and its name does not say what else they are."""
    if schemes.AMOUNT.search(spelled(name)):
        return False
    joined, column = _places(name, tables)[0]
    cells, ids = (
        joined.table.take_column(i, joined.first_row[subjects[:50]]).to_pylist() for i in (column, joined.match.column)
    )
    return all(cell.isdecimal() and re.search(rf"(?<![1-9]){cell}$", own) for cell, own in zip(cells, ids, strict=True))


def read_covariate(
    name: str,
    tables: Sequence[Joined],
    subjects: NDArray[Any],
    categorical: bool | None,
    codes: Codes,
    account: Account,
) -> NDArray[Any]:
    """One covariate of `subjects`. With `categorical` None, its cells and its name decide."""
    if not (places := _places(name, tables)):
        known = sorted(_names(tables), key=lambda other: name.lower() not in other.lower())
        raise InputError(
            f"No table has the column {name}; there are {some(known, 10)}. Check --covariates, --adjust and --weights."
        )
    joined, column = places[0]
    if not categorical and joined.has_dates(column, subjects):
        account.say(_TOPIC, f"{name}: dates, taken as days since 1970-01-01 (see --categorical).")
        return read_repeated(name, places, [joined.days(column, subjects) for joined, column in places])
    if categorical is None:
        categorical = joined.is_text(column, subjects)
        if not categorical and _numbers_categories(name, joined.reader.parse(column, joined.first_row[subjects])[0]):
            categorical = True
            account.say(_TOPIC, f"{name}: its name says that its numbers are codes.")
    if categorical:
        return read_repeated(name, places, [codes.levels(joined, column, subjects) for joined, column in places])
    cure = ", or name the column with --categorical"
    return read_repeated(name, places, [codes.numbers(joined, column, subjects, cure) for joined, column in places])


def _numbers_categories(name: str, values: NDArray[np.float64]) -> bool:
    words, seen = spelled(name), values[~np.isnan(values)]
    if schemes.PLAIN_CATEGORY.fullmatch(words):
        return True
    is_named = (schemes.CATEGORY.search(words) or _has_id_name(name)) and not schemes.AMOUNT.search(words)
    return bool(is_named and (seen == seen.round()).all() and 2 * len(np.unique(seen)) <= len(seen))


def is_missing(values: NDArray[Any]) -> NDArray[np.bool_]:
    return np.isnan(values) if values.dtype.kind == "f" else values == ""
