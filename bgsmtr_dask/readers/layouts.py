"""Tables with subjects in columns, or with a row for each subject and measure, turned to a row for each subject."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bgsmtr_dask.readers import schemes
from bgsmtr_dask.readers.schemes import spelled
from bgsmtr_dask.readers.subjects import Subjects, id_candidates, match_column, positions
from bgsmtr_dask.readers.table import Table, check_width, from_columns
from bgsmtr_dask.readers.text import MISSING_WORDS, NUMBER
from bgsmtr_dask.words import counted, listed, some

_KEYS = (schemes.SIDE_KEY, schemes.REGION_KEY, schemes.METRIC_KEY)
Codes = NDArray[np.int64]


def _is_key_name(name: str) -> bool:
    return any(pattern.fullmatch(spelled(name)) for pattern in _KEYS)


def _holds_words(table: Table, column: int) -> bool:
    if table.columns[column].type != pa.string():
        return False
    cells = [cell for cell in table.text(column)[:2000].to_pylist() if cell.lower() not in MISSING_WORDS]
    return 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in cells) < len(cells)


def _label(parts: Sequence[str]) -> str:
    return "_".join(part for part in parts if part.lower() not in MISSING_WORDS)


def upright(table: Table, subjects: Subjects) -> Table:
    """The table itself, or its transpose if its header names more of the subjects than any column does."""
    if len(table.names) < 4 or len(table) == 0:
        return table
    usual = table.text(table.find(schemes.ID_NAME) or 0)
    if (positions(usual, subjects.ids) >= 0).sum() >= min(len(table.names), len(subjects)):
        return table
    if not _holds_words(table, 0) and _holds_words(table, len(table.names) - 1):  # the labels come last
        order = [-1, *range(len(table.names) - 1)]
        moved = replace(table, names=[table.names[i] for i in order], columns=[table.columns[i] for i in order])
        return table if (turned := upright(moved, subjects)) is moved else turned
    named = match_column(from_columns(table.origin, [""], [table.names[1:]]), 0, subjects).count
    if named < 3 or 4 * named < min(len(subjects), len(table.names)) or not _holds_words(table, 0):
        return table
    if named <= len(table) and any(match_column(table, i, subjects).count >= named for i in id_candidates(table)):
        return table
    start = next((i for i, name in enumerate(table.names) if i and not _is_key_name(name)), 1)
    names = [_label(parts) for parts in zip(*map(table.words, range(start)), strict=True)]
    check_width(table.origin, names)
    cells, height = pa.concat_arrays([table.text(i) for i in range(start, len(table.names))]), len(table)
    columns = [cells.take(np.arange(row, len(cells), height)) for row in range(height)]
    return replace(
        table,
        names=["the header", *names],
        columns=[pa.array(table.names[start:], pa.string()), *columns],
        lines=np.arange(start, len(table.names) + 1),
        locate=lambda row, column: table.place(column - 1, start + row),
        notes=[*table.notes, f"{table.origin} has subjects in columns, and was transposed."],
    )


def _codes(table: Table, column: int) -> Codes:
    """A number for each distinct cell, in the order of their first rows."""
    return _numbered(table.columns[column] if table.columns[column].type != pa.string() else table.text(column))


def _numbered(cells: Any) -> Codes:
    return cells.dictionary_encode(null_encoding="encode").indices.to_numpy().astype(np.int64)


def _crossed(first: Codes, *others: Codes) -> Codes:
    for other in others:
        first = _numbered(pa.array(first * (other.max() + 1) + other))
    return first


def _varies(values: Codes, within: Codes) -> bool:
    return bool(_crossed(within, values).max() > within.max())


def _is_visit(table: Table, column: int) -> bool:
    """By its name, or by what its cells say."""
    name = spelled(table.names[column])
    if schemes.VISIT.search(name):
        return not schemes.ANATOMY.search(name)
    levels = table.text(column).unique()[:20].to_pylist() if _holds_words(table, column) else []
    return 2 * sum(bool(schemes.VISIT_LABEL.fullmatch(spelled(level))) for level in levels) > len(levels)


def _keys(table: Table, columns: Sequence[int], subject: Codes) -> list[int]:
    """The columns that say which measure a row holds, without those that add nothing to the others."""
    has_values = any(schemes.VALUE.fullmatch(spelled(name)) for name in table.names)
    sure, possible, constant = [], [], []
    for column in columns:
        name, has_words = spelled(table.names[column]), _holds_words(table, column)
        if not (has_words or schemes.REGION_KEY.fullmatch(name)):
            continue
        codes, levels = _codes(table, column), table.text(column).unique()[:200].to_pylist()
        if not _varies(codes, subject):
            constant += [column] * bool(len(levels) == 1 and schemes.METRIC_KEY.fullmatch(name))
        elif (codes.max() + 1) * (subject.max() + 1) <= 4 * len(table):  # most subjects have most of them
            anatomical = [schemes.ANATOMY.search(spelled(text)) or schemes.CLEAR_SIDE.search(text) for text in levels]
            if _is_key_name(name) or 2 * sum(map(bool, anatomical)) > len(levels):
                sure.append((not has_words, -codes.max(), column))
            elif has_values:
                possible.append((True, -codes.max(), column))
    keys, known = list[int](), np.zeros(len(table), np.int64)
    for *_, column in sorted(sure) + sorted(possible):
        codes = _codes(table, column)
        if _varies(codes, known) and (not keys or _crossed(subject, known).max() + 1 < len(table)):
            keys.append(column)
            known = _crossed(known, codes)
        elif schemes.SIDE_KEY.fullmatch(spelled(table.names[column])):
            has_sides = any(schemes.CLEAR_SIDE.search(text) for key in keys for text in set(table.words(key)))
            keys += [] if has_sides else [column]
    return sorted(keys + constant) if keys else []


def widened(table: Table, id_column: int) -> Table:
    """The table itself, or if it is long, one with a column for each measure and the IDs first.

    A subject's visits stay in rows of their own, and so do values that are given twice and differ.
    """
    family = table.find(schemes.FAMILY_NAME)
    ids = [id_column, *([] if family in (None, id_column) else [family or 0])]
    subject = _crossed(*(_codes(table, column) for column in ids))
    if 1.5 * (subject.max() + 1) > len(table):
        return table
    others = [column for column in range(len(table.names)) if column not in ids]
    visits = [column for column in others if _is_visit(table, column)]
    scan = _crossed(subject, *(_codes(table, column) for column in visits))
    if not (keys := _keys(table, [column for column in others if column not in visits], scan)):
        return table
    measure = _crossed(*(_codes(table, column) for column in keys))
    codes = {column: _codes(table, column) for column in others if column not in keys}
    shared = [column for column in codes if not _varies(codes[column], scan)]
    values = [
        column
        for column in codes
        if column not in shared
        and _varies(codes[column], measure)
        and not (table.names[column] == "" or spelled(table.names[column]) in ("index", "row", "x"))
        and (not _holds_words(table, column) or schemes.VALUE.fullmatch(spelled(table.names[column])))
    ]
    if not values:
        return table
    cell = _crossed(scan, measure)
    rows = np.unique(_crossed(cell, *(codes[column] for column in values)), return_index=True)[1]
    rows = rows[np.argsort(cell[rows], kind="stable")]
    line = _crossed(scan[rows], np.arange(len(rows)) - np.searchsorted(cell[rows], cell[rows]))
    examples = np.unique(measure, return_index=True)[1]
    labels = [
        _label(parts) for parts in zip(*(table.text(key).take(examples).to_pylist() for key in keys), strict=True)
    ]
    is_plain = len(values) == 1 and schemes.VALUE.fullmatch(spelled(table.names[values[0]]))
    names = [label if is_plain else f"{label}_{table.names[column]}" for column in values for label in labels]
    check_width(table.origin, names)
    source = np.full((len(labels), line.max() + 1), -1)
    source[measure[rows], line] = rows
    first, front = rows[np.unique(line, return_index=True)[1]], ids + shared
    places = [(i, first) for i in front] + [(column, taken) for column in values for taken in source]
    note = (
        f"{table.origin} is a long table. Its {counted(len(table), 'row')} were spread into "
        f"{counted(len(names), 'column')}, by {listed([table.names[key] for key in keys])}: {some(names, 3)}."
    )
    if unused := [table.names[column] for column in codes if column not in shared + values and table.names[column]]:
        note += f" Not used: {some(unused)}."
    return replace(
        table,
        names=[table.names[column] for column in front] + names,
        columns=[table.columns[column].take(pa.array(taken, mask=taken < 0)) for column, taken in places],
        lines=np.r_[table.lines[0], table.lines[first + 1]],
        locate=lambda row, column: table.place(int(places[column][1][row]), places[column][0]),
        notes=[*table.notes, note],
    )
