"""Choosing the measures among the tables' columns, pairing them, and dealing with their missing values."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.joined import Joined
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.numbers import USUAL_CODES
from bgsmtr_dask.readers.pairing import Pair, is_hemisphere_total, pair_by_name, read_pairs
from bgsmtr_dask.readers.subjects import ID_NAME
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.words import some

MOST_MEASURES = 5000
_TOPIC = "Measures"
_THICKNESS = re.compile("thick|thck", re.IGNORECASE)


@dataclass(frozen=True)
class Measures:
    """Each measure's values, with NaN for missing, and the pairs among them."""

    columns: dict[str, NDArray[np.float64]]
    pairs: list[Pair]

    def unpaired(self) -> list[str]:
        paired = {name for pair in self.pairs for name in pair[1:]}
        return [name for name in self.columns if name not in paired]

    def names(self) -> list[str]:
        """In the cohort's order."""
        return [name for pair in self.pairs for name in pair[1:]] + self.unpaired()

    def varying(self, subjects: Any, account: Account) -> "Measures":
        """Without the measures that are constant or empty among `subjects`, and without their partners."""
        constant = []
        for name, column in self.columns.items():
            values = column[subjects]
            if not np.fmax.reduce(values) > np.fmin.reduce(values):
                constant.append(name)
        broken = [pair for pair in self.pairs if pair.left in constant or pair.right in constant]
        partners = [name for pair in broken for name in pair[1:] if name not in constant]
        account.listing(_TOPIC, "constant", constant, "dropped as constant or empty")
        account.listing(_TOPIC, "partner_of_constant", partners, "dropped with a constant partner")
        columns = {name: values for name, values in self.columns.items() if name not in constant + partners}
        if not columns:
            raise InputError(
                f"No measure is left: {some(constant)} do not vary among the subjects in use. "
                "Check the tables, and that more than one subject is matched."
            )
        return Measures(columns, [pair for pair in self.pairs if pair not in broken])

    def matrix(self, subjects: NDArray[Any], account: Account) -> NDArray[np.float64]:
        """The cohort's (subjects, phenotypes), with NaN for gaps."""
        values = np.empty((len(self.columns), len(subjects)))
        for row, name in zip(values, self.names(), strict=True):
            row[:] = self.columns[name][subjects]
        account.say(
            _TOPIC, f"Paired {len(self.pairs):,} left and right: {some([p.region for p in self.pairs]) or 'none'}."
        )
        account.listing(_TOPIC, "unpaired", self.unpaired(), "unpaired, which the spatial model leaves out")
        return values.T


def read_measures(
    tables: Sequence[Joined],
    subjects: NDArray[Any],
    patterns: Sequence[str],
    pair_table: Table | None,
    covariates: Collection[str],
    account: Account,
) -> Measures:
    """The measures of `subjects`: the columns that `patterns` match, or all that can be measures."""
    places: dict[str, list[tuple[Joined, int]]] = {}
    for joined in tables:
        if not joined.has_header:
            raise InputError(f"{joined.table.origin} has no header. Add a first row that names the measures.")
        for column in joined.data_columns():
            places.setdefault(joined.table.names[column], []).append((joined, column))
    pairs = _pairs(list(places), patterns, pair_table)
    names = matching(list(places), patterns)
    paired = {name for pair in pairs for name in pair[1:]}
    left_out = [("covariate", "left out as covariates", [name for name in names if name in covariates])]
    if not patterns:
        totals = [name for pair in pairs if is_hemisphere_total(pair.region) and not pair_table for name in pair[1:]]
        left_out.append(("hemisphere_total", "left out as hemisphere totals (--measures can pick them)", totals))
    text = [
        name
        for name in names
        if name not in paired
        and name not in patterns
        and (re.fullmatch(ID_NAME, name, re.IGNORECASE) or places[name][0][0].is_text(places[name][0][1], subjects))
    ]
    for key, what, group in (*left_out, ("text", "left out as text or IDs", text)):
        account.listing(_TOPIC, key, [name for name in group if name in names], what)
        names = [name for name in names if name not in group]
    if not 0 < len(names) <= MOST_MEASURES:
        raise InputError(
            f"{some([joined.table.origin for joined in tables])}: {len(names):,} columns are measures, and a cohort "
            f"takes from 1 to {MOST_MEASURES:,}. Pick columns of numbers with --measures."
        )
    columns = _read_columns({name: places[name] for name in names}, subjects, account)
    return Measures(columns, [pair for pair in pairs if pair.left in columns and pair.right in columns])


def _pairs(names: list[str], patterns: Sequence[str], table: Table | None) -> list[Pair]:
    return pair_by_name(matching(names, patterns)) if table is None else read_pairs(table, names)


def matching(names: list[str], patterns: Sequence[str]) -> list[str]:
    picked: set[str] = set()
    for pattern in patterns:
        found = (
            [pattern] if pattern in names else [name for name in names if fnmatchcase(name.lower(), pattern.lower())]
        )
        if not found:
            raise InputError(f"--measures {pattern} matches none of the columns {some(names)}. Check the pattern.")
        picked.update(found)
    return [name for name in names if name in picked or not patterns]


def read_repeated(name: str, places: Sequence[tuple[Joined, int]], columns: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """One column from the copies that several tables hold, which must agree but for rounding."""
    values = columns[0]
    for (joined, _), other in zip(places[1:], columns[1:], strict=True):
        if values.dtype.kind == "f":
            values = np.where(np.isnan(values), other, values)
            agree = np.isnan(other) | np.isclose(values, other, rtol=1e-5, atol=0)
        else:
            values = np.where(values == "", other, values)
            agree = (other == "") | (values == other)
        if not agree.all():
            raise InputError(
                f"The column {name} is in {places[0][0].table.origin} and again in {joined.table.origin}, with "
                f"different values ({values[~agree][0]} and {other[~agree][0]}). Rename or remove one of them."
            )
    return values


def _read_columns(
    places: dict[str, list[tuple[Joined, int]]], subjects: NDArray[Any], account: Account
) -> dict[str, NDArray[np.float64]]:
    columns = {}
    codes, like_codes, zero_thickness, zeros = {}, {}, {}, {}
    for name, copies in places.items():
        read = [
            joined.numbers(column, subjects, ", or leave the column out with --measures") for joined, column in copies
        ]
        values = columns[name] = read_repeated(name, copies, [values for values, _ in read])
        codes[name] = read[0][1]
        like_codes[name] = int(np.isin(values, USUAL_CODES).sum())
        # A residual may be 0. A thickness as measured may not.
        if not (values < 0).any():
            if _THICKNESS.search(name):
                zero_thickness[name] = int((values == 0).sum())
                values[values == 0] = np.nan
            elif values.any():
                zeros[name] = int((values == 0).sum())
    account.listing(_TOPIC, "repeated", [name for name in places if len(places[name]) > 1], "repeated, counted once")
    account.tally(_TOPIC, "missing_codes", codes, "-9, -999 or -9999 taken as missing")
    account.tally(_TOPIC, "kept_codes", like_codes, "-9, -999 or -9999 kept, being in range (see --missing)")
    account.tally(_TOPIC, "zero_thickness", zero_thickness, "A thickness of 0 taken as missing")
    account.tally(_TOPIC, "zeros", zeros, "Values of 0 kept")
    return columns
