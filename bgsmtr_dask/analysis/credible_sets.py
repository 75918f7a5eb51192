"""The credible sets of a sparse fit, as a table."""

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import sparse as names


def set_table(fit: Fitted, among: range | None = None) -> pd.DataFrame:
    """One row for each variant of each set, the most probable first, with the set's purity and likeliest pattern.

    Its index is the variant's place. `among` are the numbers of the sets to give; by default all.
    """
    store = fit.store
    if not store.has(names.SET):
        raise BgsmtrError(f"{store.url} has no credible sets. They come from a fit with --model sparse.")
    numbers = store.read(names.MEMBER_SET)
    members = np.arange(len(numbers)) if among is None else np.flatnonzero(np.isin(numbers, among))
    numbers, variants = numbers[members], store.read(names.MEMBER_VARIANT)[members]
    patterns, at = store.read(names.PATTERN_PROBABILITY)[numbers - 1], variants if len(variants) else slice(0, 0)
    return pd.DataFrame(
        {
            "credible_set": numbers,
            **{label.path: fit.copied(label, at) for label in cohort_names.VARIANT_LABELS},
            "probability": store.read(names.MEMBER_PROBABILITY)[members],
            "pip": store.read(names.PIP, at),
            "purity": store.read(names.PURITY)[numbers - 1],
            "pattern": store.read(names.PATTERN)[patterns.argmax(axis=1)],
            "pattern_probability": patterns.max(axis=1),
        },
        variants,
    )


def set_leads(members: pd.DataFrame) -> pd.DataFrame:
    """From `set_table`: each set's most probable variant, by the set's number, with the list of its `others`."""
    others = members.groupby("credible_set")["variant"].agg(lambda variants: list(variants)[1:])
    return members.drop_duplicates("credible_set").set_index("credible_set").assign(others=others)


def set_effects(fit: Fitted, number: int) -> dict[str, Array]:
    """A set's effect on each measure, if it lies on the lead variant."""
    return {column.name: fit.store.read(column, number - 1) for column in names.SET_EFFECTS}
