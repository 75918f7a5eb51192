"""A complete fit, opened for analysis."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.inference.settings import FitSettings
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.labelled import locate
from bgsmtr_dask.store.lifecycle import Record, read_record
from bgsmtr_dask.store.schema import Variable, spans

if TYPE_CHECKING:
    from bgsmtr_dask.store.labelled import Source


def cohort_pointers(cohort: Store, fit_url: str) -> Record:
    """Where a fit's cohort is: absolutely, and from the fit, so that the two can move together."""
    local = cohort.is_local and Store(fit_url).is_local
    return {
        "cohort": cohort.url,
        "details": {"cohort_from_fit": os.path.relpath(cohort.url, fit_url) if local else None},
    }


@dataclass(frozen=True)
class Fitted:
    store: Store
    record: Record

    @classmethod
    def open(cls, source: Source) -> Fitted:
        return cls(*locate(source, names.KIND))

    @property
    def has_draws(self) -> bool:
        return bool(self.record["method"] == "gibbs")

    @property
    def blocks(self) -> list[slice]:
        """The variants, in the summary's chunks."""
        return spans(self.record["variants"], self.store.array(names.MEAN).chunks[0])

    @property
    def pairs(self) -> int:
        return int(self.record["variants"] * self.record["phenotypes"])

    def copied(self, variable: Variable, index: slice = slice(None)) -> Array:
        """One of the cohort's variables that a fit keeps."""
        return self.store.read(names.in_summary(variable), index)

    def problem(self) -> Problem:
        """The problem that was fitted, for work that needs the data again."""
        return Problem.of(*self.cohort(), FitSettings(**self.record["settings"]))

    def cohort(self) -> tuple[Store, Record]:
        """The cohort that was fitted, and its record."""
        wanted = self.record["inputs"]["cohort"]
        relative = self.record["details"]["cohort_from_fit"]
        places = [os.path.normpath(self.store.path(relative))] if relative and self.store.is_local else []
        for store in map(Store, [*places, self.record["cohort"]]):
            found = read_record(store)
            if found and found["complete"] and found["fingerprint"] == wanted:
                return store, found
        raise BgsmtrError(
            f"This needs the cohort of {self.store.url}, which is no longer at {self.record['cohort']}, or has been "
            "replaced. Put it back there, or in the same place relative to the fit."
        )


def spread_of_sds(store: Store) -> Record:
    """The median and the least posterior SD, from which c* is taken."""
    sds = store.read(names.SD).ravel()
    return {"min_sd": float(sds.min()), "median_sd": float(np.median(sds, overwrite_input=True))}
