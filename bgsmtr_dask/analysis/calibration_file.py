"""Reading a calibration back, as `calibrate` wrote it or as a spreadsheet has saved it since."""

import itertools
import os
import shutil
import tempfile

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.calibration import fit_identity, own_columns, rising_c_stars
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.rules import SCOPES
from bgsmtr_dask.readers.files import existing
from bgsmtr_dask.readers.numbers import Numbers
from bgsmtr_dask.readers.table import Table, from_columns, read_table
from bgsmtr_dask.store.location import Location, PathLike, absolute_url, explained

_COUNTS = ("selected", "permutations")
_FIGURES = ("c_star", "null_selected", "null_selected_se", "global_p", "alpha")
_EMPTY_WITHOUT_SELECTION = ("estimated_fdr", "estimated_fdr_se")
_WORDS = ("default", "recommended", "scope", "fit")
_AGAIN = "Give the table as `bgsmtr calibrate` wrote it, or calibrate again."


def read_calibration(source: PathLike | pd.DataFrame, fit: Fitted) -> pd.DataFrame:
    """The table that `calibrate` made of this fit. Its rows may be in any order, but all must be there."""
    given = _cells(source)
    table = _typed(given, own_columns(fit), fit.model.has_c_star)
    if (table["fit"] != fit_identity(fit)).any():
        raise BgsmtrError(f"{given.origin} was made from another fit than {fit.store.url}. Calibrate this one.")
    if len(table[["alpha", "scope"]].drop_duplicates()) > 1 or not (
        table["scope"][0] in SCOPES and 0 < table["alpha"][0] < 1
    ):
        raise BgsmtrError(f"{given.origin}: its column alpha or scope was changed. {_AGAIN}")
    table = table.sort_values("c_star", ignore_index=True)
    # The fit sets the grid. A spreadsheet may have rounded it, and the selection must be the one that was tested.
    grid, is_default, whole = np.array([np.nan]), np.array([True]), len(table) == 1
    if fit.model.has_c_star:
        grid = np.array(list(itertools.islice(rising_c_stars(fit), len(table))))
        is_default = grid == fit.rule().c_star
        whole = is_default.any() and table["selected"].iloc[-1] == 0
    if not (whole and np.allclose(table["c_star"], grid, rtol=0.02, atol=0, equal_nan=True)):
        raise BgsmtrError(f"{given.origin} has lost or gained rows, or its c_star was changed. {_AGAIN}")
    # Each language's spreadsheet has its own word for true. The row of the default c* shows which.
    true = table["default"][is_default].item()
    words = set(table["default"]) | set(table["recommended"])
    if len(words) > 2 or (table["default"] == true).sum() != 1 or (table["recommended"] == true).sum() > 1:
        raise BgsmtrError(f"{given.origin}: default and recommended can each be true in just one row. {_AGAIN}")
    table = table.assign(c_star=grid, default=is_default, recommended=table["recommended"] == true)
    holds = table["default"].cummax() & table[["estimated_fdr", "global_p"]].le(table["alpha"], axis=0).all(axis=1)
    if (table["recommended"] & ~holds).any():
        raise BgsmtrError(
            f"{given.origin} recommends a c* that its own figures rule out. To choose one, give --c-star."
        )
    return table


def _cells(source: PathLike | pd.DataFrame) -> Table:
    if isinstance(source, pd.DataFrame):
        if source.empty:
            raise BgsmtrError(f"The calibration is empty. {_AGAIN}")
        return from_columns("The calibration", list(source), (column for _, column in source.items()))
    location = Location(absolute_url(source))
    if location.is_local:
        return read_table(existing(source))
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, location.url.rpartition("/")[2])
        with explained(location.url), location.filesystem.open(location.url, "rb") as remote, open(path, "wb") as copy:
            shutil.copyfileobj(remote, copy)
        return read_table(path)


def _typed(given: Table, further: list[str], has_c_star: bool) -> pd.DataFrame:
    places = {name: given.find(name) for name in (*_COUNTS, *_FIGURES, *_EMPTY_WITHOUT_SELECTION, *_WORDS, *further)}
    numbers, columns = Numbers(given), {}
    for name, place in places.items():
        if place is None or not len(given):
            lack = "rows" if place is not None else f"column {name}"
            raise BgsmtrError(f"{given.origin} is not a table as `bgsmtr calibrate` writes it: it has no {lack}.")
        if name in _WORDS:
            columns[name] = np.array([word.lower() for word in given.words(place)])
            continue
        values = numbers.parse(place, np.arange(len(given)))[0]
        if whole := name in (*_COUNTS, *further[:1]):
            values[values % 1 > 0] = np.nan
        needed = columns["selected"] > 0 if name in _EMPTY_WITHOUT_SELECTION else has_c_star or name != "c_star"
        if len(bad := np.flatnonzero(~(values >= 0) & needed)):
            cell = given.words(place)[bad[0]][:60]
            raise BgsmtrError(f"{given.place(bad[0], place)}: {cell!r} is not a number that fits there. {_AGAIN}")
        columns[name] = values.astype(int) if whole else values
    return pd.DataFrame(columns)
