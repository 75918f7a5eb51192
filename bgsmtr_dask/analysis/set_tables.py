"""The effects of all credible sets, each given that it lies on the set's lead variant."""

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.regions import region_table
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import sparse as names

_LABELS = (cohort_names.VARIANT, cohort_names.GENE, cohort_names.EFFECT_ALLELE)


def set_effect_table(fit: Fitted) -> pd.DataFrame:
    """A row for each set and measure."""
    table = _leads(fit).merge(pd.DataFrame({"phenotype": fit.copied(cohort_names.PHENOTYPE)}), how="cross")
    return table.assign(**{each.name: fit.store.read(each).astype(np.float32).ravel() for each in names.SET_EFFECTS})


def set_region_table(fit: Fitted) -> pd.DataFrame:
    """A row for each set and pair of measures."""
    return _leads(fit).merge(region_table(fit, fit.store.read(names.LEAD), given_effect=True), on="variant")


def _leads(fit: Fitted) -> pd.DataFrame:
    places = fit.store.read(names.LEAD)
    labels = {label.path: fit.copied(label, places if len(places) else slice(0, 0)) for label in _LABELS}
    return pd.DataFrame({"credible_set": fit.store.read(names.SET), **labels})
