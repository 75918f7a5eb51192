"""The data behind a cohort's path, or behind a dataset of it that was narrowed with `.sel` or `.isel`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.labelled import as_dataset, locate
from bgsmtr_dask.store.lifecycle import open_store

if TYPE_CHECKING:
    from bgsmtr_dask.store.labelled import Source


def open_data(cohort: Source) -> Data:
    if not (hasattr(cohort, "to_dataarray") and "source" in cohort.attrs):  # type: ignore[union-attr]
        return Data.stored(*locate(cohort, names.KIND))
    import xarray as xr

    assert isinstance(cohort, xr.Dataset)
    store, record = open_store(cohort.attrs["source"], names.KIND)
    whole, stored = Data.stored(store, record), as_dataset(store)
    if cohort.attrs["bgsmtr"]["fingerprint"] != record["fingerprint"]:
        raise BgsmtrError(f"{store.url} has changed since this object was opened from it. Open it again.")
    if names.SUBJECT.name not in cohort.coords or not stored["subject"].variable.equals(cohort["subject"].variable):
        raise BgsmtrError(
            "This cohort was sliced along `subject`. Other subjects need another adjustment and other statistics: "
            "ingest them with --keep, or with `from_arrays`. A cohort may be sliced along `variant` and `phenotype`."
        )
    picks = {
        label.name: whole.places(label, np.ravel(given := cohort[label.name])).reshape(given.shape)
        for label in (names.VARIANT, names.PHENOTYPE)
        if label.name in cohort.coords
    }
    # Tasks read the store and not the object, so they would miss an edit.
    if len(picks) == 2 and all((places >= 0).all() for places in picks.values()):
        data = whole.part(*map(np.ravel, picks.values()))
        narrowed = {dim: at for dim, at in picks.items() if not np.array_equal(at, np.arange(stored.sizes[dim]))}
        if cohort.equals(stored.isel(narrowed)):
            return data
    raise BgsmtrError(
        "This object is not a cohort as bgsmtr opened it, nor a slice of one: it was edited, or has lost its labels. "
        "Pass the store's path, or make a cohort of changed data with `from_arrays`."
    )
