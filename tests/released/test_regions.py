"""`summary --by region` of the fits that a release wrote."""

import numpy as np
import pytest

import bgsmtr_dask
from tests.released.releases import each_case


@pytest.mark.usefixtures("no_cluster")
@each_case(lambda case: case.verb == "fit", quick=("gibbs-thinned", "vb-iterative", "wang", "sparse", "marginal"))
def test_a_released_fit_has_the_table_by_region_or_says_how_to_get_it(case, released):
    store = released[case.release] / case.output
    fit = bgsmtr_dask.open_fit(store)
    if "slabs" in fit and "sides" not in fit["slabs"]:
        with pytest.raises(bgsmtr_dask.BgsmtrError, match=r"earlier version.*--force"):
            bgsmtr_dask.summary(store, by="region")
        return
    table, pairs = bgsmtr_dask.summary(store, by="region"), bgsmtr_dask.summary(store)
    sides = np.resize(fit["summary"]["side"].to_numpy(), len(pairs))
    left, right = (pairs[sides == side].reset_index() for side in ("left", "right"))
    np.testing.assert_allclose(table["asymmetry_mean"], left["mean"] - right["mean"], atol=1e-6)
    # The parallelogram law. A thinned fit has each measure's SD from more draws than it stores.
    if "thinned" not in case.name:
        both = 2 * table["sd"] ** 2 + table["asymmetry_sd"] ** 2 / 2
        np.testing.assert_allclose(both, left["sd"] ** 2 + right["sd"] ** 2, rtol=1e-4)
