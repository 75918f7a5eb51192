"""`summary`, `select` and `compare`, against the stored draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from tests import synthetic
from tests.plain import select_by_fdr

COLUMNS = ["variant", "gene", "effect_allele", "phenotype", "mean", "sd", "lower", "upper"]
DIAGNOSTICS = ["rhat", "ess_bulk", "ess_tail"]


@pytest.fixture(scope="module")
def gibbs(small, on_workers):
    """Its summary has two chunks, so selections are made across them."""
    return bgsmtr_dask.fit(small.cohort, chains=2, draws=400, **on_workers)


@pytest.fixture(scope="module")
def vb(small):
    return bgsmtr_dask.fit(small.cohort, method="vb")


def pairs_of(table):
    return list(zip(table.variant, table.phenotype, strict=True))


def pairs_where(fit, mask):
    assert 0 < mask.sum() < mask.size
    return [(fit.summary["variant"].values[i], fit.summary["phenotype"].values[j]) for i, j in np.argwhere(mask)]


def test_the_summary_has_a_row_for_each_pair(gibbs, vb):
    table, draws = bgsmtr_dask.summary(gibbs), gibbs.posterior["W"].values.reshape(800, -1)
    assert list(table.columns) == COLUMNS + DIAGNOSTICS
    assert list(bgsmtr_dask.summary(vb).columns) == COLUMNS
    assert table.loc[20, ["variant", "gene", "phenotype"]].tolist() == ["variant_4", "gene1", "Left_2"]
    expected = [draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)]
    np.testing.assert_allclose(table[COLUMNS[4:]].T, expected, atol=1e-6)


@pytest.mark.parametrize("name", ["out.csv", "out.tsv.gz", "out.parquet"])
def test_a_streamed_table_equals_the_frame(gibbs, name, tmp_path, on_workers):
    bgsmtr_dask.summary(gibbs, tmp_path / name, **on_workers)
    read = (
        pd.read_parquet
        if "parquet" in name
        else lambda p: pd.read_csv(p, sep=None, engine="python", keep_default_na=False)
    )
    pd.testing.assert_frame_equal(read(tmp_path / name), bgsmtr_dask.summary(gibbs), check_dtype=False)


@pytest.mark.parametrize("scope", ["all", "phenotype"])
@pytest.mark.parametrize("c_star", [None, "min", 0.2])
def test_selection_by_fdr_uses_the_draws_tail_probabilities(gibbs, scope, c_star):
    sd = gibbs.summary["sd"].values
    threshold = {None: 2 * np.median(sd), "min": sd.min()}.get(c_star, c_star)
    tail = np.minimum((np.abs(gibbs.posterior["W"].values) > threshold).mean(axis=(0, 1)), 1 - 1 / 1600)
    mask, table = select_by_fdr(tail, 0.1, scope), bgsmtr_dask.select(gibbs, alpha=0.1, c_star=c_star, scope=scope)
    assert list(table.columns) == [*COLUMNS, *DIAGNOSTICS, "tail_prob"]
    assert pairs_of(table) == pairs_where(gibbs, mask)
    np.testing.assert_allclose(table.tail_prob, tail[mask])


def test_selection_by_interval_takes_those_that_exclude_zero(gibbs, vb):
    for fit in (gibbs, vb):
        mask = ((fit.summary["lower"] > 0) | (fit.summary["upper"] < 0)).values
        assert pairs_of(bgsmtr_dask.select(fit, rule="interval")) == pairs_where(fit, mask)


@pytest.mark.parametrize("cost_ratio", [1, 9])
def test_selection_by_bfdp_weighs_each_pairs_own_regression(small, vb, cost_ratio):
    design, measures = synthetic.prepare(small.counts, small.measures)
    lines = [[stats.linregress(x, y) for y in measures.T] for x in design.T]
    slope, error = np.moveaxis([[(line.slope, line.stderr) for line in row] for row in lines], 2, 0)
    null, effect = 0.9 * stats.norm.pdf(slope, 0, error), 0.1 * stats.norm.pdf(slope, 0, np.hypot(error, 0.4))
    mask = null < cost_ratio * effect
    table = bgsmtr_dask.select(vb, rule="bfdp", prior_null=0.9, prior_sd=0.4, cost_ratio=cost_ratio)
    assert pairs_of(table) == pairs_where(vb, mask)
    np.testing.assert_allclose(table.bfdp, (null / (null + effect))[mask])


def test_an_empty_selection_is_a_header_alone(vb, tmp_path):
    bgsmtr_dask.select(vb, tmp_path / "none.csv", c_star=50)
    assert (tmp_path / "none.csv").read_text() == ",".join([*COLUMNS, "tail_prob"]) + "\n"


def test_raw_units_follow_the_measures_scale(small, vb):
    scale = np.tile(small.measures.std(axis=0, ddof=1), 12)[:, None]
    raw, plain = (bgsmtr_dask.summary(vb, units=units)[COLUMNS[4:]] for units in ("raw", "sd"))
    np.testing.assert_allclose(raw, plain * scale, rtol=1e-6)


def test_the_summary_by_gene_counts_the_selected_pairs(gibbs):
    genes, pairs = bgsmtr_dask.summary(gibbs, by="gene").set_index("gene"), bgsmtr_dask.summary(gibbs)
    selected = bgsmtr_dask.select(gibbs).groupby("gene").variant
    assert genes.selected_pairs[genes.selected_pairs > 0].to_dict() == selected.size().to_dict() != {}
    assert genes.selected_variants[genes.selected_pairs > 0].to_dict() == selected.nunique().to_dict()
    top = pairs.loc[pairs["mean"].abs().groupby(pairs.gene).idxmax()].set_index("gene").loc[genes.index]
    assert (
        genes[["top_variant", "top_phenotype", "top_mean"]].values.tolist()
        == top[["variant", "phenotype", "mean"]].values.tolist()
    )
    assert (genes.variants == 3).all()


def test_a_wang_fit_selects_its_nonzero_rows_and_has_no_posterior(small):
    fit = bgsmtr_dask.fit(small.cohort, model="wang", lambda2=400, lambda2_gene=1)
    table = bgsmtr_dask.select(fit)
    assert pairs_of(table) == pairs_where(fit, fit.summary["mean"].values != 0)
    assert table[["sd", "lower", "upper", "tail_prob"]].isna().all(axis=None)
    with pytest.raises(BgsmtrError, match="--rule must be nonzero or bfdp"):
        bgsmtr_dask.select(fit, rule="fdr")


def test_names_that_look_like_formulas_stay_text(small, tmp_path):
    variants = ["=1+1", "@x", "-a", "+b", 'c,"d"', "<script>", "$x$", "é", "NA", "007", "v", "w"]
    fit = bgsmtr_dask.fit(bgsmtr_dask.from_arrays(small.counts, small.measures, variants=variants), method="vb")
    bgsmtr_dask.summary(fit, tmp_path / "all.csv")
    written = pd.read_csv(tmp_path / "all.csv", dtype=str, keep_default_na=False).variant.unique()
    assert list(written) == [f"'{name}" for name in variants[:4]] + variants[4:]
    assert list(bgsmtr_dask.summary(fit).variant.unique()) == variants


def test_a_comparison_gives_paired_differences_and_overlaps(gibbs, vb):
    table = bgsmtr_dask.compare(gibbs, vb.attrs["source"], c_star=0.05)
    pointwise = [
        bgsmtr_dask.open_fit(fit.attrs["source"]).criteria["pointwise"].sel(criterion="waic") for fit in (gibbs, vb)
    ]
    difference = (pointwise[0] - pointwise[1]).values
    assert table.waic_diff.max() == pytest.approx(abs(difference.sum()))
    assert table.waic_diff_se.max() == pytest.approx(np.sqrt(80 * difference.var()))
    assert table.waic[1] == pytest.approx(table.waic[0], rel=0.01)
    first, second = (set(pairs_of(bgsmtr_dask.select(fit, c_star=0.05))) for fit in (gibbs, vb))
    assert table.iloc[:, -2:].values.tolist() == [[len(first), len(first & second)], [len(first & second), len(second)]]


@pytest.mark.parametrize("other", [np.s_[:, :4], np.s_[::-1]], ids=["fewer", "with the same SDs"])
def test_fits_of_other_measures_get_no_differences(small, vb, other, capsys):
    other = bgsmtr_dask.fit(bgsmtr_dask.from_arrays(small.counts, small.measures[other]), method="vb")
    assert bgsmtr_dask.compare(vb, other).waic_diff.isna().all()
    assert "cannot be compared" in capsys.readouterr().err


def test_a_fit_finds_its_cohort_after_both_have_moved(small, tmp_path):
    bgsmtr_dask.from_arrays(small.counts, small.measures, store=tmp_path / "a" / "cohort")
    bgsmtr_dask.fit(tmp_path / "a" / "cohort", tmp_path / "a" / "fit", method="vb")
    expected = bgsmtr_dask.select(tmp_path / "a" / "fit", rule="bfdp")
    (tmp_path / "a").rename(tmp_path / "b")
    assert bgsmtr_dask.select(tmp_path / "b" / "fit", rule="bfdp").equals(expected)
    bgsmtr_dask.from_arrays(small.counts, small.measures[::-1], store=tmp_path / "b" / "cohort", force=True)
    with pytest.raises(BgsmtrError, match="has been replaced"):
        bgsmtr_dask.select(tmp_path / "b" / "fit", rule="bfdp")


def test_a_variant_that_the_covariates_determine_is_named_and_never_selected():
    rng = np.random.default_rng(0)
    counts = rng.binomial(2, 0.4, (90, 10)).astype(float)
    measures = counts[:, 1:] @ rng.normal(size=(9, 12)) + 0.3 * rng.normal(size=(90, 12))
    cohort = bgsmtr_dask.from_arrays(counts, measures, covariates=counts[:, :1].copy(), genes=list("abbbcccddd"))
    fit = bgsmtr_dask.fit(cohort, method="vb")
    record, selected = bgsmtr_dask.info(fit), bgsmtr_dask.select(fit)
    assert set(selected.variant) == {f"variant_{number}" for number in range(2, 11)}
    assert "determine the variants variant_1." in record["warnings"][0]
    assert bgsmtr_dask.tune(cohort, rho=record["rho"], lambda2=record["lambda2"])["selected"].sum() == len(selected)
    assert bgsmtr_dask.summary(bgsmtr_dask.fit(cohort, model="marginal"), by="gene").gene.iloc[-1] == "a"
