"""A table joined to the genotyped subjects, from which columns are read in the subjects' order."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.numbers import Numbers, evident_codes
from bgsmtr_dask.readers.subjects import COUNTER_NAME, FAMILY_NAME, ID_NAME, Match, Subjects, match_table
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.readers.text import MISSING_WORDS, NUMBER


@dataclass(frozen=True, eq=False)
class Joined:
    """`first_row` is each genotyped subject's first row, or -1. `later_rows` repeat a subject."""

    table: Table
    match: Match
    reader: Numbers
    first_row: NDArray[np.int64]
    later_rows: NDArray[np.int64]
    has_header: bool

    def data_columns(self) -> list[int]:
        """All but the columns that identify or number the rows."""
        return [
            column
            for column, name in enumerate(self.table.names)
            if column != self.match.column
            and not re.fullmatch(f"{FAMILY_NAME}|#?iid", name, re.IGNORECASE)
            and not (re.fullmatch(COUNTER_NAME, name, re.IGNORECASE) and (column < self.match.column or not name))
        ]

    def _once(self, column: int, subjects: NDArray[Any], read: Any) -> NDArray[Any]:
        """`read(rows)` for the subjects, once it is sure that their repeated rows agree."""
        later = self.later_rows[np.isin(self.match.subjects[self.later_rows], subjects)]
        if len(later):
            first = self.first_row[self.match.subjects[later]]
            one, other = read(first), read(later)
            differs = (one != other) & ((one == one) | (other == other))
            if differs.any():
                index = differs.argmax()
                raise InputError(
                    f"{self.table.origin} repeats the ID {self.table.words(self.match.column)[first[index]]} on lines "
                    f"{self.table.lines[first[index] + 1]} and {self.table.lines[later[index] + 1]}, with different "
                    f"values of {self.table.names[column]}. Keep one row for each subject, such as one visit."
                )
        return read(self.first_row[subjects])

    def numbers(self, column: int, subjects: NDArray[Any], other_cure: str = "") -> tuple[NDArray[np.float64], int]:
        """A column's values, NaN where missing, and how many of those were a code such as -999."""
        values = self._once(column, subjects, lambda rows: self.reader.read(column, rows, other_cure))
        coded = np.isin(values, evident_codes(values))
        values[coded] = np.nan
        return values, int(coded.sum())

    def levels(self, column: int, subjects: NDArray[Any]) -> NDArray[Any]:
        """A column's categories, empty where missing. Numbers get one spelling, so that 1.0 is the level 1."""
        cells = self.table.text(column).dictionary_encode()
        words = cells.dictionary.to_numpy(zero_copy_only=False)
        words[self.reader.is_missing(cells.dictionary)] = ""
        words = np.array([re.sub(r"^(-?\d+)[.,]0+$", r"\1", word) for word in words], object)
        words[np.isin(words, ["-9", "-999", "-9999"])] = ""
        codes = cells.indices.to_numpy()
        return self._once(column, subjects, lambda rows: words[codes[rows]])

    def is_text(self, column: int, subjects: NDArray[Any]) -> bool:
        return self.reader.is_text(column, self.first_row[subjects])


def join(table: Table, subjects: Subjects, settings: IngestSettings) -> Joined:
    """Match a table's rows to the subjects. Without a header, its columns are named COVAR1, COVAR2, …"""
    if len(table) == 0:
        raise InputError(f"{table.origin} has no rows below its header. Give a file with data in it.")
    has_header = _has_header(table, subjects)
    if not has_header:
        table = table.without_header([f"column {index + 1}" for index in range(len(table.names))])
        # PLINK's layout: FID and IID, then the values.
        if len(table.names) > 2 and _starts_with_families(table, subjects):
            table.names[:2] = "FID", "IID"
    match = match_table(table, subjects, settings.id_column)
    if not has_header:
        values = [i for i, name in enumerate(table.names) if i != match.column and name not in ("FID", "IID")]
        for number, column in enumerate(values, 1):
            table.names[column] = f"COVAR{number}"
    rows = np.flatnonzero(match.subjects >= 0)
    found, first = np.unique(match.subjects[rows], return_index=True)
    first_row = np.full(len(subjects), -1)
    first_row[found] = rows[first]
    reader = Numbers(table, settings.decimal_mark, settings.missing)
    return Joined(table, match, reader, first_row, np.delete(rows, first), has_header)


def _has_header(table: Table, subjects: Subjects) -> bool:
    if table.find(ID_NAME) is not None or "" in table.names[:1]:
        return True
    names = table.names
    numeric = [
        bool(NUMBER.fullmatch(name)) or name.lower() in MISSING_WORDS
        for name, cells in zip(names, table.columns, strict=True)
        if NUMBER.fullmatch(str(cells[0]).strip())
    ]
    return not (numeric and all(numeric)) and set(subjects.ids.to_pylist()).isdisjoint(names[:2])


def _starts_with_families(table: Table, subjects: Subjects) -> bool:
    first, second = table.words(0), table.words(1)
    if first == second or len(set(first)) == 1:
        return True
    if subjects.families is None:
        return 2 * len(set(subjects.ids.to_pylist()).intersection(second)) > min(len(subjects), len(table))
    known = set(zip(subjects.families.to_pylist(), subjects.ids.to_pylist(), strict=True))
    return 2 * len(known.intersection(zip(first, second, strict=True))) > min(len(subjects), len(table))
