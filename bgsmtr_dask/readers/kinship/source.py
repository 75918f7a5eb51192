"""What every file of relatedness provides: who is in it, and either the rows of a matrix or some of its entries."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError, damaged
from bgsmtr_dask.readers.table import Table, from_columns, is_typed, read_table
from bgsmtr_dask.readers.text import MISSING_WORDS, Delimited, Row
from bgsmtr_dask.words import some

OWN_GENOTYPES = "genotypes"


@dataclass(frozen=True)
class Relatedness:
    """Without `ids`, its `size` subjects are in the order of the genotypes.

    `rows` streams each row, whole or up to the diagonal. `entries` are rows, columns and values, in either triangle.
    """

    origin: str
    form: str
    size: int
    ids: Table | None
    rows: Callable[[], Iterable[NDArray[Any]]] | None = None
    entries: Sequence[NDArray[Any]] = ()
    diagonal: float | None = None  # what a subject has with itself, if the file does not show it
    names_all: bool = True  # or else a subject whom it lacks has no relatives
    is_exact: bool = False  # or else small entries are chance
    files: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Cells:
    """A table's first row, and the others as a stream. Text is never held whole."""

    path: str
    header: list[str]
    rows: Callable[[], Iterable[Row]]

    @classmethod
    def of(cls, path: str) -> "Cells":
        if is_typed(path):
            table = read_table(path)
            columns = [table.words(column) for column in range(len(table.names))]
            return cls(
                path, table.names, lambda: zip(table.lines[1:], map(list, zip(*columns, strict=True)), strict=True)
            )
        layout = Delimited.of(path)
        first = next(layout.rows(), (0, layout.header))[1]
        width = max((at + 1 for at, name in enumerate(layout.header) if name or first[at].strip()), default=1)
        return cls(path, layout.header[:width], lambda: ((line, cells[:width]) for line, cells in layout.rows()))


def id_table(origin: str, ids: Sequence[str], families: Sequence[str] | None = None) -> Table:
    columns = {"IID": ids} if families is None else {"FID": families, "IID": ids}
    return from_columns(origin, list(columns), map(list, columns.values()))


def r_name(name: str) -> str:
    """As R respells an ID that heads a column: 1-a becomes X1.a."""
    return re.sub(r"^(?=[\d_])", "X", re.sub(r"\W", ".", name))


def column_named(header: Sequence[str], *patterns: str) -> int | None:
    """The first column that matches the earliest pattern that any does."""
    return next((at for p in patterns for at, name in enumerate(header) if re.fullmatch(p, name, re.IGNORECASE)), None)


def as_numbers(path: str, row: Row, count: int) -> NDArray[np.float64]:
    line, cells = row
    if len(cells) != count:
        raise damaged(
            path,
            "a whole matrix of the subjects that it names",
            f"line {line} has {len(cells):,} values, not {count:,}",
        )
    try:
        return np.array(cells, float)
    except ValueError:
        words = [
            "nan" if cell.strip().lower() in MISSING_WORDS else cell.replace(",", ".").replace("−", "-")
            for cell in cells
        ]
    try:
        return np.array(words, float)
    except ValueError as error:
        raise InputError(f"{path}, line {line}: {error}. Give a number there.") from error


def column_order(origin: str, rows: Sequence[str], columns: Sequence[str]) -> list[int]:
    """The column of each row's subject."""
    known = {name: place for place, name in enumerate(columns)}
    known = {name.casefold(): place for name, place in known.items()} | known
    order = [known.get(name, known.get(r_name(name), known.get(name.casefold(), -1))) for name in rows]
    if sorted(order) != list(range(len(columns))):
        odd = [name for name, count in Counter(rows).items() if count > 1] or sorted(set(rows) ^ set(columns))
        raise InputError(f"{origin} must have one row and one column for each ID, and does not for {some(odd)}.")
    return order
