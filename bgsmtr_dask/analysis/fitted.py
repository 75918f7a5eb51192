"""A complete fit in a store, and the way back to its data."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.data.sources import Places
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.criteria import scored
from bgsmtr_dask.fitting.model import Fit
from bgsmtr_dask.fitting.outputs import copy_from_cohort
from bgsmtr_dask.fitting.records import FitRecord
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths import Array
from bgsmtr_dask.models import MODELS
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.labelled import locate, xr
from bgsmtr_dask.store.lifecycle import amending
from bgsmtr_dask.store.record import Record
from bgsmtr_dask.store.replacement import current
from bgsmtr_dask.store.schema import ALL, Variable
from bgsmtr_dask.store.typed import flattened, typed

if TYPE_CHECKING:
    from bgsmtr_dask.store.labelled import Source


class CohortGoneError(BgsmtrError):
    """A fit's cohort was needed, and not found."""


@dataclass(frozen=True)
class Origin:
    """What made a fit. `cohort` is where the cohort was; `details` also has that place as seen from the fit."""

    cohort: str
    details: dict[str, Any]
    inputs: dict[str, str]
    fingerprint: str
    package_version: str


def cohort_pointers(cohort: str, fit: str) -> Record:
    """Both, so that a fit and its cohort can move together."""
    relative = None
    if Store(cohort).is_local and Store(fit).is_local:
        with suppress(ValueError):  # there is no path from one drive to another
            relative = os.path.relpath(cohort, fit).replace(os.sep, "/")
    return {"cohort": cohort, "details": {"cohort_from_fit": relative}}


@dataclass(frozen=True)
class Fitted(Fit[Any]):
    store: Store
    origin: Origin
    # Where the user says that the cohort is now.
    moved_cohort: str | None = None

    @classmethod
    def open(cls, source: Source, cohort: Source | None = None) -> Fitted:
        fitted = cls.of(*locate(source, names.KIND))
        return fitted if cohort is None else fitted.with_cohort(*locate(cohort, cohort_names.KIND))

    @classmethod
    def of(cls, store: Store, record: Record) -> Fitted:
        if (model := MODELS.get(record["model"])) is None:
            raise BgsmtrError(f"{store.url} is a fit of the {record['model']} model, which this version lacks.")
        settings = FitSettings(**record["settings"])
        return cls(model, settings, store, typed(FitRecord, record), typed(model.result, record), typed(Origin, record))

    def is_of(self, cohort: Record) -> bool:
        return bool(cohort["complete"] and cohort["fingerprint"] == self.origin.inputs["cohort"])

    def with_cohort(self, store: Store, record: Record) -> Fitted:
        if not self.is_of(record):
            raise BgsmtrError(
                f"{store.url} is not the cohort of {self.store.url}: it was made from other files or with other "
                f"settings. Give --cohort the one that was at {self.origin.cohort}."
            )
        return replace(self, moved_cohort=store.url)

    def copied(self, variable: Variable, index: Places = ALL) -> Array:
        """One of the cohort's variables that a fit keeps."""
        return self.store.read(names.in_summary(variable), index)

    def unit_factors(self, units: str) -> Array:
        """What each measure's effects are multiplied by to be in these units."""
        return self.copied(cohort_names.PHENOTYPE_SCALE) if units == "raw" else np.ones(self.record.phenotypes)

    def data(self) -> Data:
        relative = self.origin.details["cohort_from_fit"] if self.store.is_local else None
        beside = relative and os.path.normpath(os.path.join(self.store.url, relative))
        for url in filter(None, (self.moved_cohort, beside, self.origin.cohort)):
            store, record = current(Store(url))
            if record and self.is_of(record):
                break
        else:
            raise CohortGoneError(
                f"This needs the cohort of {self.store.url}, which is no longer at {self.origin.cohort}, or has been "
                "replaced. Say where it is now with --cohort."
            )
        data = Data.stored(store, record)
        if "part" in self.origin.inputs:
            labels = cohort_names.VARIANT, cohort_names.PHENOTYPE
            data = data.part(*(data.places(label, self.copied(label)) for label in labels))
        return self.model.view(data)

    def with_criteria(self, cluster: Cluster) -> Fitted:
        """With WAIC and LOO, which are added to its store if they are not there yet."""
        if self.record.criteria is not None:
            return self
        data = self.data()
        with amending(self.store) as (store, record):
            fitted = store_criteria(self, data, Workspace(store, cluster))
            record |= flattened(fitted.record.criteria)
            data.record()
        return replace(self, record=fitted.record)


def data_of(source: Source) -> Data:
    """Of a cohort, or of a fit, which stands for what it was fitted to."""
    is_fit = (
        not isinstance(source, xr.Dataset) and locate(source, cohort_names.KIND, names.KIND)[1]["kind"] == names.KIND
    )
    return Fitted.open(source).data() if is_fit else open_data(source)


def store_criteria(fit: Fit[Any], data: Data, workspace: Workspace[Store]) -> Fit[Any]:
    """With the subjects' IDs beside them."""
    fit = scored(fit, data, workspace)
    for group in ["criteria"] + ["log_likelihood"] * workspace.store.has(names.LOG_LIKELIHOOD):
        copy_from_cohort(workspace.store, data, (cohort_names.SUBJECT,), group)
    return fit
