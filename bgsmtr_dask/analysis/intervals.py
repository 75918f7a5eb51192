"""One variant's effects on every measure, as several fits of a cohort estimate them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.findings import measure_labels
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record


def variant_place(fit: Fitted, variant: str) -> int:
    labels = fit.copied(cohort_names.VARIANT)
    places = np.flatnonzero(labels == variant)
    if not len(places):
        raise BgsmtrError(
            f"{fit.store.url} has no variant {variant!r}. Give a name as `bgsmtr summary` lists it, such as "
            f"{labels[0]!r}."
        )
    return int(places[0])


def variant_intervals(fits: Sequence[Fitted], place: int) -> list[pd.DataFrame]:
    """For each fit, its measures' labels with `mean`, `lower` and `upper`. Bounds that it lacks are NaN.

    The fits are of one cohort, so a row's number means the same measure in all of them.
    """
    return [
        measure_labels(fit).assign(
            **{
                column.name: fit.store.read(column, place) if fit.store.has(column) else np.nan
                for column in (names.MEAN, names.LOWER, names.UPPER)
            }
        )
        for fit in fits
    ]


def require_same_cohort(stores: Sequence[tuple[Store, Record]]) -> None:
    """In another cohort, a variant of the same name could count the other allele, and a measure have another scale."""
    for store, record in stores[1:]:
        if record["inputs"]["cohort"] != stores[0][1]["inputs"]["cohort"]:
            raise BgsmtrError(
                f"{store.url} and {stores[0][0].url} come from different cohorts, so their effects cannot be set side "
                "by side. Show each on its own, or give both to `bgsmtr compare`."
            )
