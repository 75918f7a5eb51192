"""The numbers in a table's cells: decimal marks, thousands separators, and codes for a missing value."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.readers.text import MISSING_WORDS

USUAL_CODES = (-9, -999, -9999)
_SPACERS = " '’"
_OTHER_MARK = {".": ",", ",": "."}


def _matches(cells: Any, pattern: str) -> NDArray[np.bool_]:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def _plain(mark: str) -> str:
    return rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?"


def _grouped(mark: str, groups: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}([{groups}]\d{{3}})+([{mark}]\d*)?"


_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


@dataclass(frozen=True)
class Numbers:
    """Reads numbers from `table`. `decimal` is the mark if the user stated it, and `missing` the user's codes."""

    table: Table
    decimal: str | None = None
    missing: Sequence[str] = ()

    @cached_property
    def _marks(self) -> tuple[str, bool]:
        """The decimal mark that most cells show, and whether the other mark is known to group thousands."""
        if self.decimal:
            return self.decimal, True
        text = [self.table.text(i) for i, cells in enumerate(self.table.columns) if cells.type == pa.string()]
        if not any(pc.any(pc.match_substring(cells, ",")).as_py() for cells in text):
            return ".", False
        cells = pa.chunked_array(text)
        clear = cells.filter(~_matches(cells, _EITHER))
        grouped = {mark: _matches(clear, _grouped(mark, other)) for mark, other in _OTHER_MARK.items()}
        votes = {
            mark: _matches(clear, f"{_plain(mark)}|{_grouped(mark, _SPACERS + other)}").sum()
            for mark, other in _OTHER_MARK.items()
        }
        # Spreadsheets separate by semicolons where the comma is the decimal mark.
        comma = votes[","] > votes["."] or (votes[","] == votes["."] and self.table.separator == ";")
        comma &= bool(_matches(cells, r"[-+]?[\d. ']*,\d+([eE].*)?").any() or grouped[","].any())
        mark = "," if comma else "."
        return mark, bool(grouped[mark].any())

    def is_missing(self, cells: Any) -> NDArray[np.bool_]:
        words = pa.array([*MISSING_WORDS, *(code.lower() for code in self.missing)])
        return pc.is_in(pc.utf8_lower(cells), words).to_numpy(zero_copy_only=False)

    def parse(self, column: int, rows: Any) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Some rows of a column, with NaN where there is no number, and which of them hold other text."""
        cells = self.table.columns[column].take(rows)
        values = None
        if cells.type != pa.string() or self._marks[0] == ".":
            with suppress(pa.ArrowInvalid):
                values = cells.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        if values is None:
            values, text = self._parse_text(pc.replace_substring(self.table.text(column).take(rows), "−", "-"))
        else:
            text = np.zeros(len(values), bool)
        for code in self.missing:
            with suppress(ValueError):
                values[values == float(code)] = np.nan
        return values, text | np.isinf(values)

    def _parse_text(self, cells: Any) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        mark, has_groups = self._marks
        groups = _SPACERS + (_OTHER_MARK[mark] if has_groups else "")
        valid = _matches(cells, f"{_plain(mark)}|{_grouped(mark, groups)}")
        digits = pc.replace_substring(pc.replace_substring_regex(cells.filter(valid), f"[{groups}]", ""), ",", ".")
        values = np.full(len(cells), np.nan)
        values[valid] = digits.cast(pa.float64()).to_numpy()
        return values, ~valid & ~self.is_missing(cells)

    def is_text(self, column: int, rows: Any) -> bool:
        """Whether a column holds words, and nothing that looks like a number."""
        if self.table.columns[column].type != pa.string():
            return False
        cells = self.table.text(column).take(rows)
        given = cells.filter(~self.is_missing(cells))
        return len(given) > 0 and not _matches(given, rf"[-+−]?[\d.,{_SPACERS}]+([eE][-+]?\d+)?").any()

    def read(self, column: int, rows: Any, other_cure: str = "") -> NDArray[np.float64]:
        """As `parse`, for a column that must hold numbers."""
        values, text = self.parse(column, rows)
        if not text.any():
            return values
        row = int(np.min(np.asarray(rows)[text]))
        cell = self.table.text(column)[row : row + 1]
        start = f"{self.table.place(row, column)}: {cell[0].as_py()[:60]!r}"
        if _matches(cell, _EITHER)[0]:
            raise InputError(
                f"{start} may have a decimal mark or a thousands separator. Give --decimal point or --decimal comma."
            )
        raise InputError(f"{start} is not a number. Mend the cell, or name it with --missing{other_cure}.")


def evident_codes(values: NDArray[np.float64]) -> list[int]:
    """Those of the usual codes in `values` that cannot be measurements."""
    present = [code for code in USUAL_CODES if (values == code).any()]
    if not present:
        return []
    others = values[~np.isin(values, present) & ~np.isnan(values)]
    if not len(others) or others.min() >= 0:
        return present
    commonest = np.unique(others, return_counts=True)[1].max()
    floor = others.min() - 3 * others.std()
    return [code for code in present if code < floor or (values == code).sum() > 2 * commonest]
