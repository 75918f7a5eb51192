"""One variant's effects on every measure, as several fits of a cohort estimate them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.findings import measure_labels
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store import cohort as cohort_names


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
    """For each fit, its measures' labels with its `estimates`.

    The fits are of one cohort, so a row's number means the same measure in all of them.
    """
    return [measure_labels(fit).assign(**fit.posterior.estimates(place)) for fit in fits]


def require_same_data(inputs: dict[str, dict[str, str]]) -> None:
    """By each store's URL. In another cohort, a variant of the same name could count the other allele, and a measure
    have another scale. In another part of it, they are in other places."""
    for (first, wanted), (url, found) in pairwise(inputs.items()):
        if found != wanted:
            what = "cohorts" if found["cohort"] != wanted["cohort"] else "parts of a cohort"
            raise BgsmtrError(
                f"{url} and {first} come from different {what}, so their effects cannot be set side by side. Show each "
                "on its own, or give both to `bgsmtr compare`."
            )
