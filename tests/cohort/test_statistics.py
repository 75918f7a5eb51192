import numpy as np
import pytest
from scipy.sparse import block_diag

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


@pytest.mark.parametrize("rows", ["plain", "weighted", "families"])
def test_a_large_cohort_is_reduced_in_float32_to_five_digits_of_a_standard_error(monkeypatch, rows):
    """Also where the counted allele is nearly fixed, and for variants that the covariates nearly or wholly explain."""
    monkeypatch.setattr("bgsmtr_dask.data.genotypes._FEW_GENOTYPES", 0)
    monkeypatch.setattr(names, "_MOST_GRAM_VARIANTS", 0)
    rng, n = np.random.default_rng(0), 6000
    counts = rng.binomial(2, np.r_[0.3, 0.3, 0.999, 0.001, rng.uniform(0.05, 0.95, 36)], (n, 40)).astype(float)
    covariates = np.c_[counts[:, 0], counts[:, 1] + rng.normal(0, 0.01, n), rng.normal(size=n)]
    counts[:, 2:][rng.random((n, 38)) < 0.01] = np.nan
    measures, options = rng.normal(size=(n, 4)), {}
    if rows == "weighted":
        options["weights"] = rng.uniform(0.5, 2, n)
    elif rows == "families":
        measures[:4000] += np.repeat(rng.normal(0, 0.5, (2000, 4)), 2, axis=0)
        options["kinship"] = block_diag([[[1, 0.5], [0.5, 1]]] * 2000 + [np.eye(1)] * 2000, "csr")
    cohort = bgsmtr_dask.from_arrays(counts, measures, covariates=covariates, chunks=(3001, 16), **options)
    data = Data.stored(*locate(cohort))
    design = data.lower(np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts))
    squares = (design**2).sum(axis=0)
    assert data.informed().tolist() == [False] + [True] * 39
    np.testing.assert_allclose(data.squares()[1:], squares[1:], rtol=3e-6)
    errors = np.abs(data.cross() - design.T @ data.adjusted())[1:] / np.sqrt(squares[1:, None])
    assert 1e-9 < errors.max() < 1e-5
    np.testing.assert_allclose(data.design(), design, atol=1e-6)
    single = data.raw_cross(slice(2, 40), data.lift(data.adjusted()).astype(np.float32))
    assert (np.abs(single - data.cross()[2:]) < 2e-5 * np.sqrt(squares[2:, None])).all()
