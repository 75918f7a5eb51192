import numpy as np
import pandas as pd
import pytest

import bgsmtr_dask
from benchmarks.prior_draws import draw_measures
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.fitting import refits
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.priors import spatial_prior
from tests import synthetic

GRID = {"rho": [0.3, 0.8], "lambda2": "30,300"}


def spatial_cohort(rho):
    """Regions on a ring, so that all have one variance and standardising keeps the model true."""
    rng, ring = generator(0), np.roll(np.eye(8), 1, axis=0) + np.roll(np.eye(8), -1, axis=0)
    counts, root = synthetic.genotypes(rng, 400, 20), np.linalg.cholesky([[1, 0.7], [0.7, 1]])
    measures = draw_measures(spatial_prior(ring, rho, 1), counts, rng.normal(0, 0.05, (20, 16)), root, rng)
    return bgsmtr_dask.from_arrays(counts, measures, adjacency=ring)


@pytest.mark.parametrize("rho", [0.2, 0.8])
def test_every_criterion_recovers_rho(rho):
    grid = bgsmtr_dask.tune(spatial_cohort(rho), rho=[0, 0.2, 0.5, 0.8, 0.95], lambda2=5000)
    assert {name: best["rho"] for name, best in bgsmtr_dask.info(grid)["best"].items()} == dict.fromkeys(
        ("elbo", "waic", "loo"), rho
    )


def test_on_spatial_data_the_comparison_prefers_the_spatial_model(on_workers):
    cohort, options = spatial_cohort(0.8), {"chains": 2, "draws": 200, "lambda2": 5000} | on_workers
    fits = bgsmtr_dask.fit(cohort, model="nonspatial", lambda2_gene=10, **options), bgsmtr_dask.fit(cohort, **options)
    nonspatial, spatial = bgsmtr_dask.compare(*fits).itertuples()
    assert spatial.waic_diff == spatial.loo_diff == 0
    assert nonspatial.waic_diff > 10 * nonspatial.waic_diff_se
    assert nonspatial.loo_diff > 10 * nonspatial.loo_diff_se


@pytest.mark.parametrize("method", ["vb", "mean-field"])
def test_a_point_of_the_grid_is_the_fit_at_its_settings(small, method, tmp_path):
    grid = bgsmtr_dask.tune(small.cohort, tmp_path / "grid", method=method, c_star=0.05, draws=1000, **GRID)
    fit = bgsmtr_dask.fit(small.cohort, method=method, rho=0.3, lambda2=300, waic=True)
    point, record = grid.sel(rho=0.3, lambda2=300), bgsmtr_dask.info(fit)
    np.testing.assert_allclose(point["mean"], fit.summary["mean"], atol=1e-7)
    assert [float(point[name]) for name in ("elbo", "waic", "loo")] == pytest.approx(
        [record[n] for n in ("elbo", "waic", "loo")]
    )
    counts = bgsmtr_dask.select(fit, c_star=0.05).phenotype.value_counts()
    assert counts.sum() > 0
    assert point["selected"].to_series().to_dict() == {name: counts.get(name, 0) for name in grid["phenotype"].values}
    table = pd.read_csv(tmp_path / "grid" / "results.csv").set_index(["rho", "lambda2"])
    assert table.loc[(0.3, 300), ["elbo", "selected"]].tolist() == pytest.approx([record["elbo"], counts.sum()])


def test_gibbs_and_vb_grids_agree(small):
    gibbs, vb = (bgsmtr_dask.tune(small.cohort, method=method, **GRID) for method in ("gibbs", "vb"))
    np.testing.assert_allclose(gibbs["waic"], vb["waic"], rtol=0.01)
    # A grid's chains are too short for the test of R-hat that `fit` applies. They must have effective draws enough.
    record = bgsmtr_dask.info(gibbs)
    assert not any("did not converge" in warning for warning in record["warnings"])
    assert any("too short to pass" in line for line in record["account"]) != bool(gibbs["converged"].all())


def test_an_interrupted_grid_fits_only_the_points_that_are_left(small, tmp_path, monkeypatch):
    calls, fit_model = [], refits.fit_model

    def interrupted_once(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return fit_model(*arguments)

    expected = bgsmtr_dask.tune(small.cohort, **GRID)
    monkeypatch.setattr(refits, "fit_model", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        bgsmtr_dask.tune(small.cohort, tmp_path / "grid", **GRID)
    assert bgsmtr_dask.info(tmp_path / "grid")["progress"] == {"grid": {"done": 2, "total": 4}}
    assert bgsmtr_dask.tune(small.cohort, tmp_path / "grid", **GRID).equals(expected)
    assert len(calls) == 5
    assert bgsmtr_dask.info(expected)["account"][0].startswith("Best by LOO")


@pytest.mark.parametrize("options", [{"rho": "0.5,1"}, {"lambda2": "1e3,"}, {"lambda2": "auto"}, {"rho": []}])
def test_a_bad_grid_is_refused(small, options):
    with pytest.raises(BgsmtrError, match=f"--{next(iter(options))} must be"):
        bgsmtr_dask.tune(small.cohort, **options)
