"""The credible sets of a sparse fit, as a table."""

import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import sparse as names


def set_table(fit: Fitted) -> pd.DataFrame:
    """One row for each variant of each set, the most probable first, with the set's purity and likeliest pattern."""
    store = fit.store
    if not store.has(names.SET):
        raise BgsmtrError(f"{store.url} has no credible sets. They come from a fit with --model sparse.")
    numbers, variants = store.read(names.MEMBER_SET), store.read(names.MEMBER_VARIANT)
    patterns = store.read(names.PATTERN_PROBABILITY)[numbers - 1]
    return pd.DataFrame(
        {
            "credible_set": numbers,
            **{label.path: fit.copied(label)[variants] for label in cohort_names.VARIANT_LABELS},
            "probability": store.read(names.MEMBER_PROBABILITY),
            "pip": store.read(names.PIP)[variants],
            "purity": store.read(names.PURITY)[numbers - 1],
            "pattern": store.read(names.PATTERN)[patterns.argmax(axis=1)],
            "pattern_probability": patterns.max(axis=1),
        }
    )
