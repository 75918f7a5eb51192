"""Dates in a table's cells, as numbers of days since 1 January 1970."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError

_TIME = re.compile(r"[T :]\s*\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([AP]M)?\s*(Z|UTC|[-+]\d\d:?\d\d)?$", re.IGNORECASE)
_SHAPE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}|\d{1,2}\W?[a-z]{3,9}\W{0,2}\d{2,4}|[a-z]{3,9}\W\d{1,2}\W{1,2}\d{4}", re.I
)
# Each is a way to read a whole column. They differ only where a date could be read in two ways.
_SURE = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_READINGS = ((*_SURE, "%d %m %Y", "%d %m %y"), (*_SURE, "%m %d %Y", "%m %d %y"))
_SHORT_YEAR = re.compile(r"\d{1,2}(?!\d).*\D\d\d")
_LONGEST_SPAN = 90 * 365  # beyond it, the latest of the dates with two-digit years may be the earliest
_EPOCH = date(1970, 1, 1).toordinal()


def is_date(cell: str, *, may_be_digits: bool = False) -> bool:
    """By its shape alone. Eight digits are a date only where the column's name says so."""
    cell = _TIME.sub("", cell)
    if re.fullmatch(r"(19|20)\d{6}", cell):
        return may_be_digits
    return bool(_SHAPE.fullmatch(cell)) and (
        any(not np.isnan(_days(cell, formats)) for formats in _READINGS) and bool(re.search(r"\d\d$|^\d{4}", cell))
    )


def _days(cell: str, formats: Sequence[str]) -> float:
    parts = " ".join(re.findall(r"\d+|[^\W\d]+", _TIME.sub("", cell)))
    for form in formats:
        try:
            day = datetime.strptime(parts, form)
        except ValueError:
            continue
        if form.endswith("%y") and day.year > date.today().year:  # nobody was born or scanned in the future
            day = day.replace(year=day.year - 100)
        return day.toordinal() - _EPOCH
    return np.nan


def read_dates(cells: Sequence[str], place: Callable[[int], str]) -> NDArray[np.float64]:
    """NaN for an empty cell. `place` says where the cell at an index is."""
    distinct = list(dict.fromkeys(filter(None, cells)))
    readings = [np.array([_days(cell, formats) for cell in distinct]) for formats in _READINGS]
    best, other = sorted(readings, key=lambda days: np.isnan(days).sum())
    if np.isnan(best).any():
        cell = distinct[int(np.isnan(best).argmax())]
        raise InputError(
            f"{place(cells.index(cell))}: {cell[:60]!r} is not a date like the others. Write it as 2024-01-31, or name "
            "it with --missing."
        )
    if not np.isnan(other).any() and (best != other).any():
        cell = distinct[int((best != other).argmax())]
        raise InputError(
            f"{place(cells.index(cell))}: {cell[:60]!r} may have the day or the month first, and no date in the column "
            "shows which. Write the dates as 2024-01-31."
        )
    short = best[[bool(_SHORT_YEAR.fullmatch(_TIME.sub("", cell))) for cell in distinct]]
    if len(short) and np.ptp(short) > _LONGEST_SPAN:
        cell = distinct[int((best == short.max()).argmax())]
        raise InputError(
            f"{place(cells.index(cell))}: {cell[:60]!r} does not show its century, and the column's other dates do not "
            "settle it. Write the dates as 2024-01-31."
        )
    known = dict(zip(distinct, best.tolist(), strict=True))
    return np.array([known.get(cell, np.nan) for cell in cells], float)
