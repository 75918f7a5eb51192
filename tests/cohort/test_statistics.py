import numpy as np
import pytest

import bgsmtr_dask
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.labelled import locate
from tests import synthetic


@pytest.mark.parametrize("missing", [0, 0.05])
@pytest.mark.parametrize(("shape", "chunks"), [((300, 20), (9, 6)), ((300, 20), (300, 20)), ((30, 70), (11, 16))])
def test_the_reduction_equals_dense_products_whatever_the_chunks(shape, chunks, missing, on_workers):
    counts, measures, _, _ = synthetic.study(0, *shape)
    counts = np.where(np.random.default_rng(0).random(shape) < missing, np.nan, counts)
    store, record = locate(bgsmtr_dask.from_arrays(counts, measures, chunks=chunks, **on_workers))
    design, measures = synthetic.prepare(np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts), measures)
    np.testing.assert_allclose(Data.stored(store, record).design(), design, atol=1e-12)
    expected = {
        names.CROSS: design.T @ measures,
        names.TOTAL: measures.T @ measures,
        names.GRAM_DIAGONAL: (design**2).sum(axis=0),
    }
    if shape[0] > shape[1]:
        expected[names.GRAM] = design.T @ design
    assert store.has(names.GRAM) == (shape[0] > shape[1])
    for variable, values in expected.items():
        np.testing.assert_allclose(store.read(variable), values, atol=1e-9)
