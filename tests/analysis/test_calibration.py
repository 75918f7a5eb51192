from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.analysis import permutations
from bgsmtr_dask.analysis.calibration import calibration_account
from bgsmtr_dask.cluster import connection
from bgsmtr_dask.data import prepared
from bgsmtr_dask.maths.discovery.permutation import permutation_within
from bgsmtr_dask.maths.normals import generator
from tests import synthetic

FIXED = {"method": "vb", "lambda2": 30, "rho": 0.7}


@pytest.fixture(scope="module")
def strong():
    counts, measures, adjacency, _ = synthetic.study(0, 300, 20, effect=1.0)
    return bgsmtr_dask.fit(bgsmtr_dask.from_arrays(counts, measures, adjacency=adjacency), **FIXED)


@pytest.fixture(scope="module")
def calibration(strong, tmp_path_factory):
    path = tmp_path_factory.mktemp("calibration") / "table.csv"
    return bgsmtr_dask.calibrate(strong, path, permutations=40), path


def test_the_grid_runs_from_half_the_least_sd_through_the_default_to_no_selection(strong, calibration):
    table, sd = calibration[0], strong.summary["sd"].values
    assert list(table.columns[:4]) == ["c_star", "selected", "null_selected", "estimated_fdr"]
    assert table.c_star.is_monotonic_increasing
    assert table.c_star[0] == pytest.approx(sd.min() / 2)
    assert table.c_star[table.default].item() == pytest.approx(2 * np.median(sd))
    assert table.selected.iloc[-1] == 0 < table.selected.iloc[-2]
    assert np.isnan(table.estimated_fdr.iloc[-1])
    assert table.selected[3] == len(bgsmtr_dask.select(strong, c_star=table.c_star[3]))


def test_select_follows_the_recommendation(strong, calibration):
    table, path = calibration
    chosen = table[table.recommended].squeeze()
    assert chosen.estimated_fdr <= 0.05
    assert (
        len(bgsmtr_dask.select(strong, calibration=path))
        == chosen.selected
        == table.selected[(table.estimated_fdr <= 0.05) & table.default.cummax()].max()
    )


def test_a_calibration_goes_with_its_own_fit_and_settings(small, strong, calibration, tmp_path):
    with pytest.raises(BgsmtrError, match="another fit"):
        bgsmtr_dask.select(bgsmtr_dask.fit(small.cohort, **FIXED), calibration=calibration[1])
    with pytest.raises(BgsmtrError, match="calibration sets"):
        bgsmtr_dask.select(strong, calibration=calibration[0].assign(alpha=0.2), alpha=0.05)
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    with pytest.raises(BgsmtrError, match="is not a table as"):
        bgsmtr_dask.select(strong, calibration=tmp_path / "other.csv")


def test_a_calibration_that_a_spreadsheet_has_saved_selects_the_same(strong, calibration, tmp_path):
    table, expected = calibration[0], bgsmtr_dask.select(strong, calibration=calibration[1])
    german = table.replace({"default": {True: "WAHR", False: "FALSCH"}, "recommended": {True: "WAHR", False: "FALSCH"}})
    german[::-1].to_csv(tmp_path / "a.csv", sep=";", decimal=",", float_format="%.3g", encoding="utf-16", index=False)
    table.to_excel(tmp_path / "b.xlsx", index=False)
    table.to_parquet(tmp_path / "c.parquet")
    assert len(expected) > 0
    for name in ("a.csv", "b.xlsx", "c.parquet"):
        assert bgsmtr_dask.select(strong, calibration=tmp_path / name).equals(expected)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda table: table[~table.recommended], "lost or gained rows"),
        (lambda table: table[:-1], "lost or gained rows"),
        (lambda table: table.assign(c_star=table.c_star.round(1)), "c_star was changed"),
        (lambda table: table.assign(recommended=True), "just one row"),
        (lambda table: table.assign(selected="many"), "column selected: 'many' is not a number"),
        (lambda table: table.assign(recommended=table.index == 0), "its own figures rule out"),
        (lambda table: table.assign(scope="some"), "alpha or scope was changed"),
        (lambda table: table.drop(columns="global_p"), "no column global_p"),
    ],
)
def test_an_edited_calibration_is_refused(strong, calibration, edit, message):
    with pytest.raises(BgsmtrError, match=message):
        bgsmtr_dask.select(strong, calibration=edit(calibration[0]))


@pytest.mark.parametrize("variants", [12, 90])
def test_null_counts_are_those_of_whole_fits_to_permuted_subjects(variants, on_workers):
    counts, measures, adjacency, _ = synthetic.study(1, 60, variants)
    age = np.random.default_rng(0).normal(size=(60, 1))
    nuisance = np.column_stack([np.ones(60), age])
    residuals = measures - nuisance @ np.linalg.lstsq(nuisance, measures)[0]

    def fit_to(values):
        return bgsmtr_dask.fit(bgsmtr_dask.from_arrays(counts, values, adjacency=adjacency, covariates=age), **FIXED)

    table = bgsmtr_dask.calibrate(fit_to(measures), permutations=2, alpha=0.3, seed=7, **on_workers)
    others = [fit_to(residuals[permutation_within(np.zeros(60), generator(7, number))]) for number in range(2)]
    expected = np.mean([len(bgsmtr_dask.select(refit, alpha=0.3, c_star=table.c_star[1])) for refit in others])
    assert table.null_selected[1] == expected > 0


@pytest.mark.parametrize(
    "options",
    [
        {"route": "kernel", **FIXED},
        pytest.param({"route": "iterative", "method": "vb"}, marks=pytest.mark.slow),
        pytest.param(
            {"route": "kernel", "method": "vb", "model": "nonspatial", "lambda2": 20, "lambda2_gene": 5},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_streamed_refits_select_what_refits_in_memory_do(options, on_workers):
    counts, measures, _, _ = synthetic.study(1, 60, 90, effect=1.0)
    age = np.random.default_rng(0).normal(size=(60, 1))
    cohort = bgsmtr_dask.from_arrays(counts, measures, covariates=np.hstack([age, counts[:, :1]]), chunks=(25, 40))
    streamed, held = (
        bgsmtr_dask.calibrate(bgsmtr_dask.fit(cohort, **options | route), permutations=2, alpha=0.3, **on_workers)
        for route in ({}, {"route": "dense"})
    )
    assert (held.null_selected > 0).sum() > 3
    # A pair at the very cut can fall either way with the routes' rounding.
    np.testing.assert_allclose(streamed.null_selected, held.null_selected, atol=0.5)


def test_streamed_refits_of_the_sparse_model_select_what_those_in_memory_do(monkeypatch):
    monkeypatch.setattr("bgsmtr_dask.inference.sparse.FEW_VARIANTS", 0)
    monkeypatch.setattr("bgsmtr_dask.inference.sparse._STANDS_OUT", 0)  # so that null variants have rows to select
    counts, measures, _, _ = synthetic.study(1, 60, 90, effect=1.5)
    cohort = bgsmtr_dask.from_arrays(counts, measures, chunks=(25, 40))
    fit = bgsmtr_dask.fit(cohort, model="sparse")
    held = bgsmtr_dask.calibrate(fit, permutations=2, alpha=0.999)
    monkeypatch.setattr("bgsmtr_dask.data.genotypes._FEW_GENOTYPES", 0)
    monkeypatch.setattr(prepared.Data, "held", None)
    monkeypatch.setattr(connection, "_WORTH_A_CLUSTER_SECONDS", np.inf)
    assert held.null_selected[0] > 0 < held.lfsr_null_selected[0]
    assert bgsmtr_dask.calibrate(fit, permutations=2, alpha=0.999).equals(held)


def test_a_stopped_calibration_goes_on_and_leaves_nothing_behind(strong, calibration, monkeypatch):
    refitted, refit, stop_at = [], permutations._refit, 25

    def stopping(number, *given):
        if len(refitted) == stop_at:
            raise KeyboardInterrupt
        refitted.append(number)
        return refit(number, *given)

    monkeypatch.setattr(permutations, "_refit", stopping)
    with pytest.raises(KeyboardInterrupt):
        bgsmtr_dask.calibrate(strong, permutations=40)
    stop_at = None
    for other in ({"seed": 1}, {"alpha": 0.1}):
        bgsmtr_dask.calibrate(strong, permutations=2, **other)
    assert bgsmtr_dask.calibrate(strong, permutations=40).equals(calibration[0])
    assert refitted == [*range(25), 0, 1, 0, 1, *range(25, 40)]
    assert not list(Path(strong.attrs["source"]).glob("_work/calibration/*"))


def test_permuting_within_sites_keeps_what_sites_confound(tmp_path):
    """Sites differ in an allele's frequency and in their measures. Nothing is causal, and nothing is adjusted."""
    counts, measures, _, _ = synthetic.study(2, 200, 10, causal=0)
    site = np.arange(200) % 2
    counts[:, 0] = np.where(site, 2, counts[:, 0] // 2)
    cohort = bgsmtr_dask.from_arrays(counts, measures + 2 * site[:, None] * [1, -1, -1, 1, 1, -1])
    pd.DataFrame({"subject": cohort["subject"].values, "site": np.array(["A", "B"])[site]})[::-1].to_csv(
        tmp_path / "sites.csv", index=False
    )
    fit = bgsmtr_dask.fit(cohort, **FIXED)
    assert bgsmtr_dask.calibrate(fit, permutations=30).recommended.any()
    assert not bgsmtr_dask.calibrate(fit, permutations=30, within=tmp_path / "sites.csv").recommended.any()


def test_sampling_weights_do_not_make_a_false_selection_look_true():
    """Heavy subjects have large rows in both X and Y. A free permutation parts them, and so hides their noise."""
    counts, measures, _, _ = synthetic.study(0, 400, 30, causal=0)
    weights = np.random.default_rng(0).lognormal(0, 1.5, 400)
    table = bgsmtr_dask.calibrate(
        bgsmtr_dask.fit(bgsmtr_dask.from_arrays(counts, measures, weights=weights), **FIXED), permutations=40
    )
    default = table[table.default].squeeze()
    assert default.selected > 0
    assert default.estimated_fdr > 0.5
    assert not table.recommended.any()


def test_a_fit_warns_of_weights_that_are_not_inverse_variances():
    counts, measures, _, _ = synthetic.study(0, 4000, 5, causal=0)
    weights = np.resize([1.0, 1.0, 1.0, 9.0], 4000)
    sampling, precision = (
        bgsmtr_dask.info(bgsmtr_dask.fit(bgsmtr_dask.from_arrays(counts, values, weights=weights), **FIXED))
        for values in (measures, (measures - measures.mean(axis=0)) / weights[:, None] ** 0.5)
    )
    assert sampling["weight_inflation"] == pytest.approx((weights**2).mean() / weights.mean() ** 2, rel=0.05)
    assert precision["weight_inflation"] == pytest.approx(1, abs=0.05)
    assert [any("inverse variances" in w for w in fit["warnings"]) for fit in (sampling, precision)] == [True, False]


def test_too_few_permutations_are_not_taken_for_no_effects(strong):
    assert "needs at least 19" in calibration_account(bgsmtr_dask.calibrate(strong, permutations=18))[-1]
    assert bgsmtr_dask.calibrate(strong, permutations=19).recommended.any()


@pytest.mark.parametrize("options", [FIXED, {"model": "sparse"}])
def test_no_rule_or_refit_selects_a_variant_that_the_covariates_determine(options):
    counts, measures, _, _ = synthetic.study(0, 300, 20, effect=1.0)
    fit = bgsmtr_dask.fit(bgsmtr_dask.from_arrays(counts, measures, covariates=counts[:, [3]]), **options)
    selected = bgsmtr_dask.select(fit, c_star=1e-6, alpha=0.9999)
    assert set(fit.summary["variant"].values) - set(selected.variant) == {fit.summary["variant"].values[3]}
    assert 0 < bgsmtr_dask.calibrate(fit, permutations=2, alpha=0.9999).null_selected.max() <= 19 * 6


def test_blocks_can_be_a_covariates_levels(small, tmp_path):
    ids = [f"s{index}" for index in range(80)]
    sites = pd.DataFrame({"site": list("ABCD") * 20}, pd.Index(ids, name="subject"))
    sites.to_csv(tmp_path / "sites.csv")
    covariates = sites.assign(age=np.arange(80.0) ** 0.5)
    fit = bgsmtr_dask.fit(
        bgsmtr_dask.from_arrays(small.counts, small.measures, subjects=ids, covariates=covariates), **FIXED
    )
    by_name, by_file, free = (
        bgsmtr_dask.calibrate(fit, permutations=40, within=w) for w in ("site", tmp_path / "sites.csv", None)
    )
    assert by_name.equals(by_file)
    assert not by_name.equals(free)
    for within, message in (("age", "little to permute"), ("scanner", "its covariates are site")):
        with pytest.raises(BgsmtrError, match=message):
            bgsmtr_dask.calibrate(fit, within=within)


def test_a_sparse_fit_is_calibrated_by_its_default_rule_and_by_c_star(small):
    fit = bgsmtr_dask.fit(small.cohort, model="sparse")
    table = bgsmtr_dask.calibrate(fit, permutations=20)
    assert table.null_selected[table.default].item() < 0.5
    assert table.lfsr_null_selected[0] < 0.5
    assert table.lfsr_selected[0] == len(bgsmtr_dask.select(fit)) > 0
    assert len(bgsmtr_dask.select(fit, calibration=table)) == table.selected[table.recommended].item() > 0


def test_a_sparse_fits_default_selection_stands_where_no_c_star_is_recommended():
    """The effects are clear in their signs, but not clearly larger than the default c*."""
    counts, measures, _, _ = synthetic.study(0, 400, 20, regions=8, causal=0)
    measures = measures / measures.std(axis=0) + 0.1 * np.outer(counts[:, 0], np.resize([1, -1, -1, 1], 16))
    fit = bgsmtr_dask.fit(bgsmtr_dask.from_arrays(counts, measures), model="sparse")
    table = bgsmtr_dask.calibrate(fit, permutations=19)
    assert not table.recommended.any()
    assert table.lfsr_null_selected[0] <= 0.05 * table.lfsr_selected[0] > 0
    text = " ".join(calibration_account(table))
    assert "Report no pairs" not in text
    assert "judge it by its own estimated FDR" in text
    assert "LD" in text
