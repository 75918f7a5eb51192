"""A table joined to the genotyped subjects, from which columns are read in the subjects' order."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.readers.conditions import Condition, meeting
from bgsmtr_dask.readers.dates import is_date, read_dates
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.layouts import upright, widened
from bgsmtr_dask.readers.numbers import Numbers
from bgsmtr_dask.readers.schemes import COUNTER_NAME, DATE, FAMILY_NAME, ID_NAME, USUAL_CODES, VISIT, spelled
from bgsmtr_dask.readers.subjects import Match, Subjects, match_column, match_table
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.readers.text import MISSING_WORDS, NUMBER
from bgsmtr_dask.words import counted, listed, some


@dataclass(frozen=True, eq=False)
class Joined:
    """`first_row` is each genotyped subject's first row, or -1. `later_rows` repeat a subject."""

    table: Table
    match: Match
    reader: Numbers
    first_row: NDArray[np.int64]
    later_rows: NDArray[np.int64]
    has_header: bool
    conditions: Sequence[Condition]  # those of --where that picked its rows

    def data_columns(self) -> list[int]:
        """All but the columns that identify or number the rows."""
        return [
            column
            for column, name in enumerate(self.table.names)
            if column != self.match.column
            and not re.fullmatch(f"{FAMILY_NAME}|#?iid", name, re.IGNORECASE)
            and not (
                re.fullmatch(COUNTER_NAME, name, re.IGNORECASE) and (column < self.match.column or not name.isalpha())
            )
        ]

    def _once(self, column: int, subjects: NDArray[Any], read: Any) -> NDArray[Any]:
        """`read(rows)` for the subjects, once it is sure that their repeated rows agree."""
        later = self.later_rows[np.isin(self.match.subjects[self.later_rows], subjects)]
        if len(later):
            first = self.first_row[self.match.subjects[later]]
            one, other = read(first), read(later)
            differs = (one != other) & ((one == one) | (other == other))
            if differs.any():
                index, ids = differs.argmax(), self.table.words(self.match.column)
                others = [
                    name for name in dict.fromkeys(ids[row] for row in first[differs]) if name != ids[first[index]]
                ]
                also = f" Other such IDs: {some(others, 20)}." * bool(others)
                raise InputError(
                    f"{self.table.origin} repeats the ID {ids[first[index]]} on lines "
                    f"{self.table.lines[first[index] + 1]} and {self.table.lines[later[index] + 1]}, with different "
                    f"values of {self.table.names[column]}. {self._cure_for_repeats(first, later)}{also} "
                    "--remove leaves subjects out."
                )
        return read(self.first_row[subjects])

    def _cure_for_repeats(self, first: NDArray[Any], later: NDArray[Any]) -> str:
        """It names the column that seems to tell a subject's rows apart: one with few values, best a visit's."""
        table, options = self.table, []
        for column in self.data_columns()[:100]:
            is_visit = VISIT.search(spelled(table.names[column]))
            if is_visit or self.reader.is_text(column, later):
                one, other = (table.take_column(column, rows[:1000]).to_pylist() for rows in (first, later))
                values = Counter(table.words(column))
                if 2 * sum(a != b for a, b in zip(one, other, strict=True)) > len(one) and 2 * len(values) < len(table):
                    options.append((not is_visit, len(values), table.names[column], values.most_common(1)[0][0]))
        if not options:
            return "Keep one row for each subject, such as one visit: --where COLUMN=VALUE picks rows."
        return "Pick one row for each subject, as with --where '{}={}'.".format(*min(options)[2:])

    def numbers(self, column: int, subjects: NDArray[Any], other_cure: str = "") -> NDArray[np.float64]:
        """A column's values, NaN where they are missing or a code of --missing."""
        return self._once(column, subjects, lambda rows: self.reader.read(column, rows, other_cure))

    def _cells(self, column: int, rows: NDArray[Any]) -> list[str]:
        """Empty where missing."""
        cells = self.table.take_column(column, rows)
        return np.where(self.reader.is_missing(cells, column), "", cells.to_numpy(zero_copy_only=False)).tolist()

    def has_dates(self, column: int, subjects: NDArray[Any]) -> bool:
        cells = list(filter(None, self._cells(column, self.first_row[subjects[:2000]])))[:20]
        is_named = bool(DATE.search(spelled(self.table.names[column])))
        return 2 * sum(is_date(cell, may_be_digits=is_named) for cell in cells) > len(cells)

    def days(self, column: int, subjects: NDArray[Any]) -> NDArray[np.float64]:
        def read(rows: NDArray[Any]) -> NDArray[np.float64]:
            return read_dates(self._cells(column, rows), lambda index: self.table.place(rows[index], column))

        return self._once(column, subjects, read)

    def levels(self, column: int, subjects: NDArray[Any]) -> NDArray[Any]:
        """A column's categories, empty where missing. Numbers get one spelling, so that 1.0 is the level 1."""
        cells = self.table.text(column).dictionary_encode()
        words = cells.dictionary.to_numpy(zero_copy_only=False)
        words[self.reader.is_missing(cells.dictionary, column)] = ""
        words = np.array([re.sub(r"^(-?\d+)[.,]0+$", r"\1", word) for word in words], object)
        words[np.isin(words, [*map(str, USUAL_CODES), *self.reader.codes(column).values()])] = ""
        codes = cells.indices.to_numpy()
        return self._once(column, subjects, lambda rows: words[codes[rows]])

    def has_whole_numbers(self, column: int, subjects: NDArray[Any]) -> bool:
        values = self.reader.parse(column, self.first_row[subjects])[0]
        values = values[~np.isnan(values)]
        return len(values) > 0 and bool((values == values.round()).all())

    def is_text(self, column: int, subjects: NDArray[Any]) -> bool:
        return self.reader.is_text(column, self.first_row[subjects])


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
                f"different values ({values[~agree][0]} and {other[~agree][0]}). Rename or remove one of them. If the "
                "files hold the two hemispheres, put lh and rh in the files' names."
            )
    return values


def join(table: Table, subjects: Subjects, settings: IngestSettings, *, keeps_everyone: bool = False) -> Joined:
    """Match a table's rows to the subjects. Without a header, its columns are named COVAR1, COVAR2, …

    With `keeps_everyone`, --where only chooses among the rows of a subject who has one that meets it.
    """
    if len(table) == 0:
        raise InputError(f"{table.origin} has no rows below its header. Give a file with data in it.")
    table = upright(table, subjects)
    has_header = _has_header(table, subjects)
    if not has_header:
        table = table.without_header([f"column {index + 1}" for index in range(len(table.names))])
        # PLINK's layout: FID and IID, then the values.
        if len(table.names) > 2 and _starts_with_families(table, subjects):
            table.names[:2] = "FID", "IID"
    conditions = [condition for condition in map(Condition.of, settings.where) if condition.place(table) is not None]
    if conditions:
        meets = meeting(Numbers(table, settings.decimal_mark, settings.missing), conditions)
        if keeps_everyone:
            whose = match_table(table, subjects, settings.id_column).subjects
            meets |= ~np.isin(whose, whose[meets])
        table = _picked(table, meets, conditions)
    match = match_table(table, subjects, settings.id_column)
    if has_header and (wide := widened(table, match.column)) is not table:
        table, match = wide, match_column(wide, 0, subjects)
    if not has_header:
        values = [i for i, name in enumerate(table.names) if i != match.column and name not in ("FID", "IID")]
        for number, column in enumerate(values, 1):
            table.names[column] = f"COVAR{number}"
    rows = np.flatnonzero(match.subjects >= 0)
    found, first = np.unique(match.subjects[rows], return_index=True)
    first_row = np.full(len(subjects), -1)
    first_row[found] = rows[first]
    reader = Numbers(table, settings.decimal_mark, settings.missing)
    return Joined(table, match, reader, first_row, np.delete(rows, first), has_header, conditions)


def _picked(table: Table, meets: NDArray[np.bool_], conditions: Sequence[Condition]) -> Table:
    flags = listed([f"--where {condition}" for condition in conditions])
    if not meets.any():
        columns = dict.fromkeys(condition.place(table) or 0 for condition in conditions)
        known = [
            f"{table.names[i]} has {some([v for v, _ in Counter(table.words(i)).most_common()], 8)}" for i in columns
        ]
        raise InputError(f"No row of {table.origin} meets {flags}: {'; '.join(known)}. Check the value.")
    note = f"{table.origin}: {meets.sum():,} of {counted(len(table), 'row')} are kept by {flags}."
    return replace(table.take(np.flatnonzero(meets)), notes=[*table.notes, note])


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
