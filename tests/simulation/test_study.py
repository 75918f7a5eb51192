from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bgsmtr_dask
from benchmarks.prior_draws import draw_measures, draw_parameters
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cluster.workspace import in_memory
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting import refits
from bgsmtr_dask.fitting.model import fit_model
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.priors import spatial_prior
from bgsmtr_dask.models.spatial import MODEL as SPATIAL
from bgsmtr_dask.simulation import study
from bgsmtr_dask.simulation.study_settings import StudySettings
from bgsmtr_dask.simulation.world import build_world
from bgsmtr_dask.store.cohort import ADJACENCY
from tests import synthetic

TINY = {"subjects": 300, "variants": 30, "regions": 3, "draws": 60, "warmup": 20}
SETTINGS = StudySettings("fdr", 3, ("vb",), "none", "car", "fast", rho=None, alpha=0.05, seed=0, **TINY)


@pytest.fixture(scope="module")
def estimation(tmp_path_factory, on_workers):
    path = tmp_path_factory.mktemp("study") / "out"
    return bgsmtr_dask.study("estimation", path, replicates=5, effects="sparse", **TINY, **on_workers), path


def test_the_estimation_table_averages_the_replicates(estimation):
    table, path = estimation
    assert list(table.columns[:6]) == ["method", "mse", "correlation", "bias2", "coverage", "posterior_sd"]
    assert list(table.method) == ["gibbs", "vb", "mean-field", "nonspatial"]
    pd.testing.assert_frame_equal(pd.read_csv(path / "results.csv"), table, check_dtype=False)
    errors = xr.open_zarr(path)["error"].values.astype(float).reshape(5, 4, -1)
    np.testing.assert_allclose(table.mse, (errors**2).mean(axis=(0, 2)), rtol=1e-5)
    np.testing.assert_allclose(table.mse_se, stats.sem((errors**2).mean(axis=2)), rtol=1e-4)

    def bias2(sample):
        return (sample.mean(axis=0) ** 2 - sample.var(axis=0, ddof=1) / len(sample)).mean(axis=1)

    np.testing.assert_allclose(table.bias2, bias2(errors))
    np.testing.assert_allclose(table.bias2_se, 2 * np.std([bias2(np.delete(errors, r, 0)) for r in range(5)], axis=0))


def test_an_extended_study_equals_one_run_at_once_on_other_workers(estimation, tmp_path):
    for replicates in (3, 5):
        table = bgsmtr_dask.study(
            "estimation", tmp_path, replicates=replicates, effects="sparse", methods="vb,gibbs", **TINY
        )
    expected = estimation[0].iloc[[1, 0]].reset_index(drop=True)
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_a_failed_fit_is_counted_and_reported(tmp_path, monkeypatch):
    calls = []

    def fails_once(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise np.linalg.LinAlgError("not positive definite")
        return fit_model(*arguments)

    monkeypatch.setattr(refits, "fit_model", fails_once)
    table = bgsmtr_dask.study("estimation", tmp_path, replicates=4, methods="vb,mean-field", **TINY)
    assert table[["replicates", "failed"]].values.tolist() == [[4, 0], [3, 1]]
    assert table.mse.notna().all()
    assert "replicate 1: LinAlgError: not positive definite" in bgsmtr_dask.info(tmp_path)["warnings"][0]


def test_the_fdr_studys_rates_fit_the_design(tmp_path):
    table = bgsmtr_dask.study("fdr", tmp_path, replicates=3, **TINY)
    assert list(table.columns[:5]) == ["method", "c_star", "fdr", "false_positive_rate", "power"]
    assert table.c_star[:17].tolist() == [k / 1000 for k in (*range(1, 11), *range(20, 81, 10))]
    runs = xr.open_zarr(tmp_path).load()
    assert np.unique(runs["truth"], return_counts=True)[1].tolist() == [22 * 6, 4 * 6, 2 * 6, 2 * 6]
    false, true = 22 * 6 * runs["false_positive_rate"], 8 * 6 * runs["power"]
    np.testing.assert_allclose(false + true, runs["selected"])
    np.testing.assert_allclose(false, runs["fdr"] * runs["selected"])
    assert (runs["fdr_beyond_ld"] <= runs["fdr"]).all()
    assert table.selected[0] > table.selected[16] > 0


def test_without_effects_there_is_no_power_and_every_selection_is_false():
    table = bgsmtr_dask.study("fdr", replicates=3, effects="none", methods="mean-field", **TINY)
    assert table.power.isna().all()
    np.testing.assert_allclose(table.false_positive_rate, table.selected / 180)


def test_a_cohort_lends_its_genotypes_estimate_and_residuals(small, tmp_path):
    options = {"effects": "estimate", "noise": "residuals", "methods": "vb", "replicates": 3}
    table = bgsmtr_dask.study("estimation", tmp_path, cohort=small.cohort, **options)
    fit = bgsmtr_dask.fit(small.cohort, method="vb")
    np.testing.assert_allclose(xr.open_zarr(tmp_path)["truth"], fit.summary["mean"], atol=1e-6)
    assert table.correlation[0] > 0.5
    assert "true_rho" not in bgsmtr_dask.info(tmp_path)
    bgsmtr_dask.study("estimation", tmp_path, cohort=small.cohort, **options | {"noise": "car"}, force=True)
    assert bgsmtr_dask.info(tmp_path)["true_rho"] == pytest.approx(bgsmtr_dask.info(fit)["rho"])


@pytest.mark.slow
def test_the_default_rules_figures_are_those_of_fit_and_select_on_each_replicate(tmp_path):
    options = TINY | {"effects": "sparse", "subjects": 3000, "replicates": 3, "methods": "vb,sparse,marginal"}
    bgsmtr_dask.study("fdr", tmp_path, **options)
    settings = StudySettings(**bgsmtr_dask.info(tmp_path)["settings"])
    world, table = build_world(settings, None), pd.read_csv(tmp_path / "default_rule.csv", index_col="method")
    counts = (world.data.design() - world.data.design().min(axis=0)).round()
    replicates = (world.replicate(generator(settings.seed, study._DATA, number))[0] for number in range(3))
    cohorts = [bgsmtr_dask.from_arrays(counts, data.adjusted()) for data in replicates]
    for method, how in {
        "vb": {"method": "vb"},
        "sparse": {"model": "sparse"},
        "marginal": {"model": "marginal"},
    }.items():
        found = [bgsmtr_dask.select(bgsmtr_dask.fit(cohort, **how)).variant for cohort in cohorts]
        causal = cohorts[0]["variant"].values[world.effects.any(axis=1)]
        assert table.selected[method] == pytest.approx(np.mean([len(variants) for variants in found]))
        assert table.power[method] == pytest.approx(np.mean([variants.isin(causal).sum() / 48 for variants in found]))
        assert table.power[method] > 0


def test_residuals_keep_their_size_among_subjects_of_very_unequal_weight(monkeypatch):
    counts, measures, _, _ = synthetic.study(0, 400, 30, causal=0)
    weights = np.where(np.arange(400) < 30, 100.0, 1.0)
    data = open_data(bgsmtr_dask.from_arrays(counts, measures, weights=weights))
    settings = replace(SETTINGS, subjects=400, noise="residuals")
    # With a learned λ², the fit would take the heavy subjects' noise for effects.
    monkeypatch.setattr("bgsmtr_dask.simulation.world.FitSettings", partial(FitSettings, lambda2=1e9))
    squares = (build_world(settings, data).replicate(generator(0))[0].adjusted() ** 2).mean(axis=1)
    assert squares[:30].mean() / squares[30:].mean() == pytest.approx(100, rel=0.5)


def test_a_study_says_when_its_tuning_saw_no_signal(tmp_path):
    size = {"subjects": 30, "variants": 12, "regions": 2, "draws": 20, "warmup": 0}
    table = bgsmtr_dask.study("estimation", tmp_path, replicates=5, methods="vb,nonspatial", **size)
    record, runs = bgsmtr_dask.info(tmp_path), xr.open_zarr(tmp_path).sel(estimator="vb")
    blind = int((runs["coverage"] < 0.5).sum())
    assert table.coverage[0] < 0.9
    assert any(f"In {blind} of 5 replicates, the tuning of vb ran" in warning for warning in record["warnings"])
    assert "Monte Carlo errors leave that choice out" in record["account"][1]


def test_a_cohort_without_pairs_is_refused(small):
    cohort = bgsmtr_dask.from_arrays(small.counts, pd.DataFrame(small.measures[:, :2], columns=["volume", "area"]))
    with pytest.raises(BgsmtrError, match="A study simulates from the spatial model"):
        bgsmtr_dask.study("fdr", cohort=cohort, methods="sparse")


@pytest.mark.parametrize(("kind", "chosen"), [("estimation", "vb,nonspatial"), ("fdr", "vb,sparse")])
def test_a_study_that_streams_a_tall_cohort_equals_one_that_holds_it(kind, chosen, monkeypatch):
    counts, measures, _, _ = synthetic.study(0, 200, 16)
    cohort = bgsmtr_dask.from_arrays(counts, measures, covariates=measures[::-1, :1], chunks=(64, 5))
    options = {"cohort": cohort, "methods": chosen, "noise": "residuals", "replicates": 3, "draws": 20, "warmup": 0}
    held = bgsmtr_dask.study(kind, **options)
    heights, read = [], Data.design
    monkeypatch.setattr(Data, "design", lambda *given: heights.append(len(got := read(*given))) or got)
    monkeypatch.setattr("bgsmtr_dask.data.genotypes._FEW_GENOTYPES", 0)
    pd.testing.assert_frame_equal(bgsmtr_dask.study(kind, **options), held, rtol=1e-4)
    assert max(heights) == 64


@pytest.mark.parametrize("subjects", [20, 300])
def test_a_variant_counts_as_tagged_above_a_correlation_of_0_7(subjects):
    world = build_world(replace(SETTINGS, subjects=subjects, variants=60, effects="sparse"), None)
    causal = world.effects.any(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        expected = (np.abs(np.corrcoef(world.data.design().T))[:, causal] > 0.7).any(axis=1)
    assert causal.sum() < expected.sum() < 60
    assert world.tagged.tolist() == expected.tolist()


@pytest.mark.slow
def test_the_papers_tuning_recovers_strong_effects(small, on_workers):
    options = {
        "cohort": small.cohort,
        "effects": "estimate",
        "methods": "gibbs,nonspatial",
        "replicates": 3,
        "draws": 100,
    }
    assert (bgsmtr_dask.study("estimation", tuning="paper", **options, **on_workers).correlation > 0.5).all()


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("power", {}, "estimation or fdr"),
        ("fdr", {"noise": "residuals"}, "Add --cohort"),
        ("fdr", {"methods": "vb,lasso"}, "--methods must be"),
        ("estimation", {"effects": "none"}, "--effects must be"),
        (
            "estimation",
            {"replicates": 10**5, "variants": 500, "regions": 10**4, "methods": "marginal", "subjects": 10},
            "TB of disk",
        ),
        ("estimation", {"replicates": 1}, "--replicates"),
    ],
)
def test_a_bad_study_is_refused(kind, options, message):
    with pytest.raises(BgsmtrError, match=message):
        bgsmtr_dask.study(kind, **options)


@pytest.mark.slow
def test_with_w_from_the_prior_the_samplers_intervals_cover_95_percent():
    rng = generator(0)
    data = Data.in_memory(synthetic.genotypes(rng, 40, 15), np.zeros(15), 6)
    model, coverage = spatial_prior(synthetic.adjacency(rng, 6), 0.8, 200.0, 6.0), []
    # The measures are not centred, so they lose no degree of freedom.
    data = replace(data, dof=40).holding({ADJACENCY: model.adjacency})
    settings = FitSettings("spatial", "gibbs", 0.8, 200.0, sigma_dof=6.0, chains=1, draws=200, warmup=20)
    for _ in range(80):
        effects, root = draw_parameters(model, 15, rng)
        measures = draw_measures(model, data.design(), effects, root, rng)
        found = fit_model(SPATIAL, data.with_measures(measures), settings, in_memory(rng)).posterior.estimates(...)
        coverage.append(((found["lower"] <= effects) & (effects <= found["upper"])).mean())
    assert stats.sem(coverage) < 0.004
    # The quantiles of N draws hold a further one with (N − 1)/(N + 1) of their level.
    assert np.mean(coverage) == pytest.approx(0.95 * 199 / 201, abs=3.5 * stats.sem(coverage))
