"""The numbers in a table's cells: decimal marks, thousands separators, and codes for a missing value."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.schemes import (
    HIGH_CODES,
    LARGE_NEGATIVE_CODES,
    SIGNED,
    SMALL_NEGATIVE_CODES,
    USUAL_CODES,
    spelled,
)
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.readers.text import MISSING_WORDS

_SPACERS = " '’"
_OTHER_MARK = {".": ",", ",": "."}


def _matches(cells: Any, pattern: str) -> NDArray[np.bool_]:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def _plain(mark: str) -> str:
    return rf"[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?"


def _grouped(mark: str, groups: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}([{groups}]\d{{3}})+([{mark}]\d*)?"


_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"


def is_named(name: str, pattern: str) -> bool:
    """Whether a column has this very name, or matches it as a glob in any letter case."""
    return name == pattern or fnmatchcase(name.lower(), pattern.lower())


def split_code(given: str) -> tuple[str, str]:
    """A value of --missing as its glob, which is empty for a bare code, and its code."""
    glob, _, code = given.rpartition("=")
    return (glob.strip(), code.strip()) if any(char.isalnum() or char in "*?" for char in glob) else ("", given)


def as_number(text: str) -> float:
    """NaN if it is none."""
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan


@dataclass(frozen=True)
class Numbers:
    """Reads numbers from `table`. `decimal` is the mark if the user stated it; `missing` is as in --missing."""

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

    def codes(self, column: int | None) -> dict[str, str]:
        """The values of --missing that bear on a column, each with its code. A bare code bears on all."""
        parts = {given: split_code(given) for given in self.missing}
        return {
            given: code
            for given, (glob, code) in parts.items()
            if not glob or (column is not None and is_named(self.table.names[column], glob))
        }

    def is_missing(self, cells: Any, column: int | None = None) -> NDArray[np.bool_]:
        words = pa.array([*MISSING_WORDS, *(code.lower() for code in self.codes(column).values())])
        return pc.is_in(pc.utf8_lower(cells), words).to_numpy(zero_copy_only=False)

    def coded(self, column: int, rows: Any) -> dict[str, int]:
        """How many of these cells each value of --missing takes."""
        if not (codes := self.codes(column)):
            return {}
        values, cells = self._parse(column, rows)[0], self.table.columns[column].take(rows)
        words = pc.utf8_lower(pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null("")))
        return {
            given: int(((values == as_number(code)) | pc.equal(words, code.lower()).to_numpy(False)).sum())
            for given, code in codes.items()
        }

    def parse(self, column: int, rows: Any) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Some rows of a column, with NaN where there is no number, and which of them hold other text."""
        values, text = self._parse(column, rows)
        for code in self.codes(column).values():
            values[values == as_number(code)] = np.nan
        return values, text | np.isinf(values)

    def _parse(self, column: int, rows: Any) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        cells = self.table.columns[column].take(rows)
        if cells.type != pa.string() or self._marks[0] == ".":
            with suppress(pa.ArrowInvalid):
                return cells.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True), np.zeros(
                    len(cells), bool
                )
        cells = pc.replace_substring(self.table.text(column).take(rows), "−", "-")
        mark, has_groups = self._marks
        groups = _SPACERS + (_OTHER_MARK[mark] if has_groups else "")
        valid = _matches(cells, f"{_plain(mark)}|{_grouped(mark, groups)}")
        digits = pc.replace_substring(pc.replace_substring_regex(cells.filter(valid), f"[{groups}]", ""), ",", ".")
        values = np.full(len(cells), np.nan)
        values[valid] = digits.cast(pa.float64()).to_numpy()
        return values, ~valid & ~self.is_missing(cells, column)

    def is_text(self, column: int, rows: Any) -> bool:
        """Whether a column holds words, and nothing that looks like a number."""
        if self.table.columns[column].type != pa.string():
            return False
        cells = self.table.text(column).take(rows)
        for part in (cells[:50], cells):  # a column of numbers shows itself at once
            given = part.filter(~self.is_missing(part, column))
            if _matches(given, rf"[-+−]?[\d.,{_SPACERS}]+([eE][-+]?\d+)?").any():
                return False
        return len(given) > 0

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


def _negative_codes(values: NDArray[np.float64]) -> tuple[list[int], NDArray[np.float64]]:
    """A column's negative values, if they are few and could all be codes; and its other values."""
    negative, others = values[values < 0], values[values >= 0]
    codes = np.unique(negative)
    are_few = 0 < len(codes) <= 6 and (codes == codes.round()).all() and codes[0] > -1e9
    return codes.astype(int).tolist() if are_few and len(others) and np.ptp(others) > 0 else [], others


def _are_clear_of_0(others: NDArray[np.float64], codes: Sequence[int]) -> bool:
    """As a volume or an age is, and a change in a score or a contrast such as -3, -1, 1, 3 is not."""
    levels = np.unique(others)
    if np.array_equal(-levels[::-1], codes):
        return False
    return len(levels) > 2 and others.min() > min(others.std() / 2, -10 * min(codes))


def evident_codes(values: NDArray[np.float64], name: str) -> list[int]:
    """The codes, in the column of this name, that cannot be measurements."""
    if not (values < 0).any():
        return []
    codes, others = _negative_codes(values)
    small = [code for code in codes if code not in LARGE_NEGATIVE_CODES]
    are_known = codes and set(small) <= set(SMALL_NEGATIVE_CODES) and not SIGNED.search(spelled(name))
    if are_known and (not small or _are_clear_of_0(others, small)):
        return codes
    present = [code for code in USUAL_CODES if (values == code).any()]
    others = values[~np.isin(values, present) & ~np.isnan(values)]
    if not (present and len(others)) or others.min() >= 0:
        return present
    commonest = np.unique(others, return_counts=True)[1].max()
    floor = others.min() - 3 * others.std()
    return [code for code in present if code < floor or (values == code).sum() > 2 * commonest]


def doubtful_codes(values: NDArray[np.float64]) -> list[int]:
    """Those that look like codes: a few negative whole numbers among others, or a 999 far above the rest."""
    codes, others = _negative_codes(values)
    codes = codes if codes and (3 * (values < 0).sum() < len(others) or _are_clear_of_0(others, codes)) else []
    if len(others) and others.max() in HIGH_CODES:
        rest = others[~np.isin(others, HIGH_CODES)]
        ceiling = rest.max() + 2 * np.ptp(rest) if len(rest) and np.ptp(rest) > 0 else np.inf
        codes += [code for code in HIGH_CODES if code > ceiling and (others == code).any()]
    return codes
