"""Reading the measures, and dealing with their missing values."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.choice import Places, choose, warn_of_strangers
from bgsmtr_dask.cohort.codes import Codes
from bgsmtr_dask.cohort.joined import Joined, read_repeated
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.pairing import Pair
from bgsmtr_dask.readers.schemes import THICKNESS, spelled
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.words import some

_TOPIC = "Measures"


@dataclass(frozen=True)
class Measures:
    """Each measure's values, with NaN for missing, and the pairs among them."""

    columns: dict[str, NDArray[np.float64]]
    pairs: list[Pair]

    def unpaired(self) -> list[str]:
        paired = {name for pair in self.pairs for name in pair[1:]}
        return [name for name in self.columns if name not in paired]

    def names(self) -> list[str]:
        """In the cohort's order."""
        return [name for pair in self.pairs for name in pair[1:]] + self.unpaired()

    def varying(self, subjects: Any, account: Account) -> "Measures":
        """Without the measures that are constant or empty among `subjects`, and without their partners."""
        constant = []
        for name, column in self.columns.items():
            values = column[subjects]
            if not np.fmax.reduce(values) > np.fmin.reduce(values):
                constant.append(name)
        broken = [pair for pair in self.pairs if pair.left in constant or pair.right in constant]
        partners = [name for pair in broken for name in pair[1:] if name not in constant]
        account.listing(_TOPIC, "constant", constant, "dropped as constant or empty")
        account.listing(_TOPIC, "partner_of_constant", partners, "dropped with a constant partner")
        columns = {name: values for name, values in self.columns.items() if name not in constant + partners}
        if not columns:
            raise InputError(
                f"No measure is left: {some(constant)} do not vary among the subjects in use. "
                "Check the tables, and that more than one subject is matched."
            )
        return Measures(columns, [pair for pair in self.pairs if pair not in broken])

    def matrix(self, subjects: NDArray[Any], account: Account) -> NDArray[np.float64]:
        """The cohort's (subjects, phenotypes), with NaN for gaps."""
        values = np.empty((len(self.columns), len(subjects)))
        for row, name in zip(values, self.names(), strict=True):
            row[:] = self.columns[name][subjects]
        account.say(
            _TOPIC, f"Paired {len(self.pairs):,} left and right: {some([p.region for p in self.pairs]) or 'none'}."
        )
        what = "unpaired, which the spatial model leaves out" + ("" if self.pairs else " (see --pairs)")
        account.listing(_TOPIC, "unpaired", self.unpaired(), what)
        return values.T


def read_measures(
    tables: Sequence[Joined],
    subjects: NDArray[Any],
    patterns: Sequence[str],
    pair_table: Table | None,
    covariates: Collection[str],
    account: Account,
    *,
    are_picked: bool,
) -> Measures:
    """The measures of `subjects`: the columns that `patterns` match, or all that can be measures."""
    places, pairs = choose(tables, subjects, patterns, pair_table, covariates, account, are_picked=are_picked)
    measures = Measures(_read_columns(places, subjects, account), pairs).varying(slice(None), account)
    if not (patterns or are_picked):
        warn_of_strangers(measures.unpaired(), pairs, places, account)
    return measures


def _read_columns(places: Places, subjects: NDArray[Any], account: Account) -> dict[str, NDArray[np.float64]]:
    columns, codes, zero_thickness, zeros = {}, Codes(), {}, {}
    for name, copies in places.items():
        cure = ", or leave the column out with --measures"
        read = [codes.numbers(joined, column, subjects, cure) for joined, column in copies]
        values = columns[name] = read_repeated(name, copies, read)
        # A residual may be 0. A thickness as measured may not.
        if not (values < 0).any():
            if THICKNESS.search(spelled(name)):
                zero_thickness[name] = int((values == 0).sum())
                values[values == 0] = np.nan
            elif values.any():
                zeros[name] = int((values == 0).sum())
    account.listing(_TOPIC, "repeated", [name for name in places if len(places[name]) > 1], "repeated, counted once")
    codes.report(_TOPIC, account)
    account.tally(_TOPIC, "zero_thickness", zero_thickness, "A thickness of 0 taken as missing")
    account.tally(_TOPIC, "zeros", zeros, "Values of 0 kept")
    return columns
