"""The conditions of --where, and the rows of a table that meet them."""

import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.numbers import Numbers, as_number, evident_codes
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.readers.text import tidy

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Condition(NamedTuple):
    column: str
    sign: str
    value: str

    @classmethod
    def of(cls, text: str) -> "Condition":
        if not (parts := re.fullmatch(r"(.+?)(==|!=|<=|>=|=|<|>)(.*)", tidy(text))):
            raise InputError(f"--where {text} is no condition. Give COLUMN=VALUE, as in --where visit=baseline.")
        condition = cls(parts[1].strip(), parts[2].replace("==", "="), parts[3].strip())
        if condition.sign in _ORDERS and np.isnan(as_number(condition.value)):
            raise InputError(f"--where {text} compares with what is not a number. Give a number, or use = or !=.")
        return condition

    def __str__(self) -> str:
        return "".join(self)

    def place(self, table: Table) -> int | None:
        return table.names.index(self.column) if self.column in table.names else table.find(re.escape(self.column))

    def rows(self, reader: Numbers, column: int) -> NDArray[np.bool_]:
        """Text is compared in any letter case, and numbers by their value. A missing cell meets only `=`."""
        table, everyone = reader.table, np.arange(len(reader.table))
        if self.sign in _ORDERS:
            skipped = int(reader.parse(column, everyone[:1])[1].sum())  # a row of descriptions
            values = np.r_[[np.nan] * skipped, reader.read(column, everyone[skipped:])]
            coded = np.isin(values, evident_codes(values, table.names[column]))
            return _ORDERS[self.sign](values, as_number(self.value)) & ~coded
        same = np.array([cell.casefold() == self.value.casefold() for cell in table.words(column)], bool)
        same |= reader.parse(column, everyone)[0] == as_number(self.value)
        return same if self.sign == "=" else ~same & ~reader.is_missing(table.text(column), column)


def meeting(reader: Numbers, conditions: Sequence[Condition]) -> NDArray[np.bool_]:
    """The rows that meet all conditions, whose columns the table has. Several `=` on one column are alternatives."""
    groups: dict[tuple[int, int], NDArray[np.bool_]] = {}
    for number, condition in enumerate(conditions):
        column = condition.place(reader.table)
        assert column is not None
        key = column, -1 if condition.sign == "=" else number
        groups[key] = groups.get(key, False) | condition.rows(reader, column)
    return np.all(list(groups.values()), axis=0)
