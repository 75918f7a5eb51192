"""`tune`, `calibrate` and `study` take every model for which they mean something."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError, plots
from bgsmtr_dask.maths.discovery.permutation import permutation_within
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.simulation import study
from bgsmtr_dask.simulation.study_settings import StudySettings
from bgsmtr_dask.simulation.world import build_world

pytestmark = pytest.mark.usefixtures("no_cluster")

GRID = {"lambda2_gene": [1.0, 30.0], "lambda2": [2.0, 20.0, 200.0]}


@pytest.fixture(scope="module", params=["nonspatial", "wang"])
def grid(request, small, no_cluster):
    return request.param, bgsmtr_dask.tune(small.cohort, model=request.param, draws=1000, **GRID)


def test_each_point_of_a_grid_of_penalties_is_the_fit_at_them(grid, small):
    model, found = grid
    table = pd.read_csv(f"{found.attrs['source']}/results.csv")
    assert len(table) == 6
    assert table.selected.nunique() > 1
    for row in table.itertuples():
        point = {"lambda2_gene": row.lambda2_gene, "lambda2": row.lambda2}
        fit = bgsmtr_dask.fit(
            small.cohort, model=model, **point, **({} if model == "wang" else {"method": "vb", "waic": True})
        )
        np.testing.assert_allclose(found["mean"].sel(point), fit.summary["mean"], atol=1e-6)
        assert row.selected == len(bgsmtr_dask.select(fit))
        assert row.waic == pytest.approx(bgsmtr_dask.info(fit)["waic"] or np.nan, nan_ok=True)


def test_a_grid_of_penalties_has_its_report_and_plots(grid, tmp_path):
    model, found = grid
    bgsmtr_dask.report(found, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "λ²(genes)" in page
    assert "ρ" not in page
    assert ("Unless c* was given" in page) == (model == "nonspatial")
    assert plots.selection_counts(found, lambda2_gene=30).axes
    assert plots.regularisation_paths(found, lambda2_gene=30).axes
    with pytest.raises(BgsmtrError, match="Give one of lambda2_gene"):
        plots.selection_counts(found, rho=0.5)
    with pytest.raises(BgsmtrError, match=r"(?i)elbo"):
        plots.tuning_grid(found, criterion="elbo")
    if model == "nonspatial":
        assert plots.tuning_grid(found).axes


@pytest.mark.parametrize("model", ["sparse", "marginal"])
def test_a_model_without_settings_is_not_tuned(small, model):
    with pytest.raises(BgsmtrError, match=f"--model {model} has no settings to tune. Give one of spatial, nonspatial"):
        bgsmtr_dask.tune(small.cohort, model=model)


def by_t_tests(small, measures):
    p_values = stats.pearsonr(small.counts[:, :, None], measures[:, None], axis=0).pvalue
    return (stats.false_discovery_control(p_values.ravel()) <= 0.3).sum()


def by_whole_wang_fits(small, measures):
    cohort = bgsmtr_dask.from_arrays(small.counts, measures, genes=small.cohort["gene"].values)
    return np.count_nonzero(bgsmtr_dask.fit(cohort, model="wang", lambda2=400, lambda2_gene=20).summary["mean"])


@pytest.mark.parametrize(
    ("options", "count"),
    [({"model": "marginal"}, by_t_tests), ({"model": "wang", "lambda2": 400, "lambda2_gene": 20}, by_whole_wang_fits)],
)
def test_a_fit_without_c_star_is_calibrated_in_one_row(small, options, count, tmp_path):
    fit, path = bgsmtr_dask.fit(small.cohort, **options), tmp_path / "table.csv"
    (row,) = bgsmtr_dask.calibrate(fit, path, permutations=8, alpha=0.3, seed=1).itertuples()
    null = [count(small, small.measures[permutation_within(np.zeros(80), generator(1, n))]) for n in range(8)]
    assert np.isnan(row.c_star)
    assert row.selected == count(small, small.measures)
    assert (row.null_selected, row.null_selected_se) == pytest.approx((np.mean(null), stats.sem(null)))
    assert 0 < row.null_selected < 0.3 * row.selected
    assert row.recommended
    assert bgsmtr_dask.select(fit, calibration=path).equals(bgsmtr_dask.select(fit, alpha=0.3))
    bgsmtr_dask.report(fit, tmp_path / "report.html", others=[path], alpha=0.3)
    assert "By the default rule" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(BgsmtrError, match=r"no c\* to draw against"):
        plots.calibration(fit, path)


def test_a_calibration_that_finds_a_wang_fit_false_selects_nothing(small):
    fit = bgsmtr_dask.fit(small.cohort, model="wang", lambda2=1e-3, lambda2_gene=1e-3)
    table = bgsmtr_dask.calibrate(fit, permutations=20)
    assert table.estimated_fdr.item() > 0.9
    assert bgsmtr_dask.select(fit, calibration=table).empty


@pytest.mark.parametrize("how", [{"model": "marginal"}, {"model": "wang", "lambda2": 3, "lambda2_gene": 2}])
def test_measures_without_pairs_are_calibrated_too(small, how):
    fit = bgsmtr_dask.fit(small.cohort.isel(phenotype=[0, 3]), **how)
    assert bgsmtr_dask.calibrate(fit, permutations=2).selected.item() == len(bgsmtr_dask.select(fit)) > 0


@pytest.mark.parametrize("kind", ["estimation", "fdr"])
def test_a_study_of_the_wang_estimator_is_of_its_fits(kind, tmp_path):
    size = {"subjects": 80, "variants": 10, "regions": 2}
    table = bgsmtr_dask.study(kind, tmp_path / "study", methods="wang", effects="paper", replicates=3, **size)
    record, runs = bgsmtr_dask.info(tmp_path / "study"), xr.open_zarr(tmp_path / "study").isel(estimator=0, replicate=2)
    data, truth = build_world(StudySettings(**record["settings"]), None).replicate(generator(0, study._DATA, 2))
    counts, genes = (data.design() - data.design().min(axis=0)).round(), data.read(study.cohort_names.GENE)
    held = {name: record[f"wang_{name}"] for name in ("lambda2", "lambda2_gene")}
    mean = bgsmtr_dask.fit(bgsmtr_dask.from_arrays(counts, data.adjusted(), genes=genes), model="wang", **held).summary[
        "mean"
    ]
    assert not table.failed.any()
    if kind == "estimation":
        np.testing.assert_allclose(runs["error"], mean - truth, atol=1e-5)
        assert table.coverage.isna().all()
    else:
        assert set(runs["selected"].values) == {np.count_nonzero(mean)}
    bgsmtr_dask.report(tmp_path / "study", tmp_path / "report.html")
    assert "wang" in (tmp_path / "report.html").read_text(encoding="utf-8")
