import warnings
from types import SimpleNamespace

import arviz_stats
import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy import stats

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from tests import synthetic

SHORT = {"chains": 2, "warmup": 30, "lambda2": 50.0, "rho": 0.7}
DRAW_BYTES = 4 * 12 * 7


@pytest.fixture(scope="module")
def whole(small, on_workers):
    return bgsmtr_dask.fit(small.cohort, draws=600, **SHORT, **on_workers)


def test_arviz_opens_the_store_as_it_is(whole):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tree = xr.open_datatree(whole.attrs["source"], engine="zarr")
    assert tree.posterior["W"].dims == ("chain", "draw", "variant", "phenotype")
    np.testing.assert_allclose(arviz_stats.rhat(tree, var_names="W")["W"], tree.summary["rhat"], rtol=3e-4)
    np.testing.assert_allclose(arviz_stats.ess(tree, var_names="W")["W"], tree.summary["ess_bulk"], rtol=1e-4)
    assert "kappa" in arviz_stats.summary(tree, var_names=["kappa", "Sigma"]).index
    with warnings.catch_warnings(action="ignore"):
        ours = float(tree.criteria["pointwise"].sel(criterion="psis_loo").sum())
        assert -2 * arviz_stats.loo(tree, reff=1.0).elpd == pytest.approx(ours, rel=1e-5)


def test_the_log_likelihood_is_the_density_of_each_subjects_measures(small, whole):
    design, measures = synthetic.prepare(small.counts, small.measures)
    draw = whole.posterior.dataset.isel(chain=1, draw=333)
    covariance = np.kron(np.linalg.inv(synthetic.region_precision(small.adjacency, 0.7)), draw["Sigma"].values)
    expected = stats.multivariate_normal(cov=covariance).logpdf(measures - design @ draw["W"].values)
    np.testing.assert_allclose(whole.log_likelihood["Y"][1, 333], expected, rtol=1e-5)
    sigma = draw["Sigma"].values
    assert float(draw["kappa"]) == pytest.approx(sigma[0, 1] / np.sqrt(sigma[0, 0] * sigma[1, 1]))


def test_extended_chains_equal_ones_run_at_full_length(small, whole, tmp_path, on_workers):
    for draws in (110, 500, 600):
        extended = bgsmtr_dask.fit(small.cohort, tmp_path / "fit", draws=draws, **SHORT, **on_workers)
    for group in ("posterior", "summary", "log_likelihood", "sample_stats", "criteria"):
        assert extended[group].dataset.equals(whole[group].dataset), group
    with pytest.raises(BgsmtrError, match="draws = 600, not 500"):
        bgsmtr_dask.fit(small.cohort, tmp_path / "fit", draws=500, **SHORT, **on_workers)


def test_waic_can_be_added_after_an_extension_that_stores_no_further_draw(small, tmp_path, on_workers):
    options = SHORT | on_workers | {"disk_budget": 2 * DRAW_BYTES * 60}
    for draws, waic in ((150, True), (151, False), (151, True)):
        fit = bgsmtr_dask.fit(small.cohort, tmp_path / "fit", draws=draws, waic=waic, **options)
    assert np.isfinite(fit.log_likelihood["Y"].values).all()


def test_an_extension_drops_the_waic_of_the_shorter_chains(small, tmp_path, on_workers):
    bgsmtr_dask.fit(small.cohort, tmp_path / "fit", draws=20, **SHORT, **on_workers)
    longer = bgsmtr_dask.fit(small.cohort, tmp_path / "fit", draws=40, waic=False, **SHORT, **on_workers)
    assert "log_likelihood" not in longer.children
    assert bgsmtr_dask.info(longer)["waic"] is None
    again = bgsmtr_dask.fit(small.cohort, tmp_path / "fit", draws=40, waic=True, **SHORT, **on_workers)
    assert again.log_likelihood["Y"].shape == (2, 40, 80)


def test_thinning_keeps_every_other_draw_of_the_same_chain(small, whole, on_workers):
    thinned = bgsmtr_dask.fit(small.cohort, draws=300, thin=2, **SHORT, **on_workers)
    np.testing.assert_array_equal(thinned.posterior["W"], whole.posterior["W"][:, 1::2])


def test_seeds_and_chains_differ(small, whole, on_workers):
    first = whole.posterior["W"].values[:, :20]
    other = bgsmtr_dask.fit(small.cohort, draws=20, seed=1, **SHORT, **on_workers).posterior["W"].values
    assert len(np.unique(np.concatenate([first, other])[:, 0, 0, 0])) == 4


@pytest.mark.parametrize("first_draws", [600, 300])
def test_past_the_disk_budget_draws_are_thinned_but_moments_use_them_all(
    small, whole, first_draws, tmp_path, on_workers
):
    options = SHORT | on_workers | {"disk_budget": 2 * DRAW_BYTES * first_draws // 3}
    for draws in sorted({first_draws, 600}):
        fit = bgsmtr_dask.fit(small.cohort, tmp_path / "fit", draws=draws, **options)
    every = whole.posterior["W"].values
    np.testing.assert_array_equal(fit.posterior["W"], every[:, 2::3])
    for name in ("mean", "sd"):
        np.testing.assert_allclose(fit.summary[name], whole.summary[name], rtol=1e-4, atol=1e-7)
    split = array_stats.rhat(every.astype(float), method="split", chain_axis=0, draw_axis=1)
    np.testing.assert_allclose(fit.summary["rhat"], split, rtol=1e-6)
    record = bgsmtr_dask.info(fit)
    assert record["Sigma"] == bgsmtr_dask.info(whole)["Sigma"]
    assert any("one draw in 3 is stored" in line for line in record["account"])


def test_short_chains_are_reported_with_the_cure(small, on_workers):
    record = bgsmtr_dask.info(bgsmtr_dask.fit(small.cohort, draws=10, **SHORT, **on_workers))
    assert not record["converged"]
    assert "--draws 1000" in record["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"disk_budget": "20kB"}, r"All draws would take 1.3 MB.*--disk-budget"),
        ({"memory_limit": "190MB"}, r"needs about 20\d.\d MB of memory.*--memory-limit"),
        ({"draws": 10**6, "disk_budget": "1e18"}, r"needs about 1.3 GB of disk"),
    ],
)
def test_a_job_that_cannot_fit_is_refused_before_anything_is_written(small, options, message, tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10**9))
    with pytest.raises(BgsmtrError, match=message):
        bgsmtr_dask.fit(small.cohort, tmp_path / "fit", **options)
    assert not (tmp_path / "fit").exists()


def test_one_region_and_one_chain_fit(on_workers):
    counts, measures, _, _ = synthetic.study(0, regions=1)
    fit = bgsmtr_dask.fit(bgsmtr_dask.from_arrays(counts, measures), chains=1, draws=400, **on_workers)
    record = bgsmtr_dask.info(fit)
    assert record["rho"] == 0
    assert record["kappa"] == pytest.approx(0.6, abs=0.2)
    assert record["max_rhat"] < 1.1
