"""What every file of relatedness provides: who is in it, and either the rows of a matrix or some of its entries."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.table import Table, from_columns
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


def id_table(origin: str, ids: Sequence[str], families: Sequence[str] | None = None) -> Table:
    columns = {"IID": ids} if families is None else {"FID": families, "IID": ids}
    return from_columns(origin, list(columns), map(list, columns.values()))


def column_order(origin: str, rows: Sequence[str], columns: Sequence[str]) -> list[int]:
    """The column of each row's subject. R respells IDs that head columns: 1-a becomes X1.a."""
    known = {name: place for place, name in enumerate(columns)}
    order = [known.get(name, known.get(re.sub(r"^(?=[\d_])", "X", re.sub(r"\W", ".", name)), -1)) for name in rows]
    if sorted(order) != list(range(len(columns))):
        odd = [name for name, count in Counter(rows).items() if count > 1] or sorted(set(rows) ^ set(columns))
        raise InputError(f"{origin} must have one row and one column for each ID, and does not for {some(odd)}.")
    return order
