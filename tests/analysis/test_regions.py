"""`summary --by region`, against dense computations."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bgsmtr_dask
from benchmarks.asymmetry import equal_replicates, left_replicates, prior_replicates, shares
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.regions import larger_side, region_effects, region_table
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.fitting import outputs
from bgsmtr_dask.inference import sparse
from bgsmtr_dask.maths.linear.sides import SideSums
from bgsmtr_dask.reporting.sections.asymmetry import asymmetry_blocks
from tests import synthetic
from tests.every_fit import FITS
from tests.relatives.test_whitening import NAMES, cohort_of, world

pytestmark = pytest.mark.usefixtures("no_cluster")

ESTIMATES = ["mean", "sd", "lower", "upper"]
ASYMMETRY = [f"asymmetry_{name}" for name in ESTIMATES]
# From a row of W to the three averages and the three differences.
TO_SUMS = np.hstack([np.kron(np.eye(3), [[0.5], [0.5]]), np.kron(np.eye(3), [[1], [-1]])])


def estimates_of(table):
    """(4, variants, 6), with the columns of `TO_SUMS`."""
    return np.concatenate(
        [table[names].to_numpy(float).T.reshape(4, -1, 3) for names in (ESTIMATES, ASYMMETRY)], axis=2
    )


def to_sums(fit, units):
    return TO_SUMS * (fit["summary"]["phenotype_scale"].to_numpy()[:, None] if units == "raw" else 1)


@pytest.fixture(scope="module")
def fits(small, no_cluster):
    return {
        how: bgsmtr_dask.fit(small.cohort, **settings, waic=False)
        for how, settings in FITS.items()
        if "cross" not in how
    }


@pytest.mark.parametrize("units", ["sd", "raw"])
def test_every_fit_has_the_table_and_its_means_are_those_of_the_sides(fits, units):
    for how, fit in fits.items():
        table = bgsmtr_dask.summary(fit, by="region", units=units)
        assert list(table) == ["variant", "region", *ESTIMATES, *ASYMMETRY]
        assert table.loc[4, ["variant", "region"]].tolist() == ["variant_2", fit["summary"]["region"].item(2)]
        mean, *spread = estimates_of(table)
        np.testing.assert_allclose(
            mean, fit["summary"]["mean"].to_numpy() @ to_sums(fit, units), atol=1e-5, err_msg=how
        )
        assert np.isnan(spread).all() if how == "wang" else np.isfinite(spread).all()


@pytest.mark.parametrize("how", ["gibbs", "nonspatial-gibbs"])
def test_a_sampled_fit_gives_the_summaries_of_its_draws(fits, how):
    draws = fits[how]["posterior"]["W"].to_numpy().reshape(-1, 12, 6) @ to_sums(fits[how], "raw")
    wanted = [draws.mean(axis=0), draws.std(axis=0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)]
    np.testing.assert_allclose(
        estimates_of(bgsmtr_dask.summary(fits[how], by="region", units="raw")), wanted, atol=1e-5
    )


@pytest.mark.parametrize("how", [how for how in FITS if "vb" in how or how.endswith(("kernel", "iterative", "field"))])
def test_a_variational_fit_gives_the_kronecker_posterior(fits, small, how):
    """A mean-field row has the inverse of its own block of the precision, at the scales and Σ of one update before."""
    fit, (design, measures) = fits[how], synthetic.prepare(small.counts, small.measures)
    record, scales = bgsmtr_dask.info(fit), fit["variational"]["scales"].to_numpy()
    if "nonspatial" in how:
        sigma, regions = np.full((1, 1), record["sigma2"]), np.eye(6)
        scales = 1 / (1 / scales[:12] + 1 / np.repeat(scales[12:], 3))
    else:
        sigma, regions = np.array(record["Sigma"]), synthetic.region_precision(small.adjacency, record["rho"])
    _, covariance = synthetic.effects_given_rest(
        design, measures, np.kron(regions, np.linalg.inv(sigma)), sigma, scales
    )
    own = np.einsum(
        "iaib->iab", (np.linalg.inv(covariance) if how == "mean-field" else covariance).reshape(12, 6, 12, 6)
    )
    own, sums = np.linalg.inv(own) if how == "mean-field" else own, to_sums(fit, "raw")
    mean, sd, lower, upper = estimates_of(bgsmtr_dask.summary(fit, by="region", units="raw"))
    wanted = np.sqrt(np.einsum("ak,iab,bk->ik", sums, own, sums))
    np.testing.assert_allclose(sd, wanted, rtol=0.03 if how == "mean-field" else 2e-3)
    np.testing.assert_allclose([lower, upper], stats.norm(mean, sd).interval(0.95), atol=1e-5)


def test_marginal_regressions_are_those_of_the_average_and_the_difference_with_weights():
    given = world(2)
    given.counts[:, 7] = given.filled[:, 7] = given.covariates[:, 0] = given.covariates[:, 0] > 0
    fit = bgsmtr_dask.fit(cohort_of(given, kinship=None), model="marginal")
    found, root = estimates_of(bgsmtr_dask.summary(fit, by="region", units="raw")), np.sqrt(given.weights)[:, None]
    assert np.isnan(found[:, 7]).all()
    for variant in (0, 3, 29):
        design = root * np.column_stack([given.filled[:, variant], np.ones(120), given.covariates])
        slopes, squares, *_ = np.linalg.lstsq(design, root * given.measures @ TO_SUMS)
        error = np.sqrt(squares / 116 * np.linalg.inv(design.T @ design)[0, 0])
        wanted = [slopes[0], error, *stats.t(116, slopes[0], error).interval(0.95)]
        np.testing.assert_allclose(found[:, variant], wanted, atol=1e-5)


def assert_regresses_the_sums(fit, parts):
    """Against a regression of the whitened sums, whose error T̃/T corrects as it does a measure's."""
    found = estimates_of(bgsmtr_dask.summary(fit, by="region"))
    for places, data in parts:
        design, values = data.design(), data.adjusted() @ TO_SUMS
        squares = (design**2).sum(axis=0)[:, None]
        slope = design.T @ values / squares
        left = ((values[:, None] - design[:, :, None] * slope) ** 2).sum(axis=0)
        excess = np.diag(TO_SUMS.T @ data.null_total() @ TO_SUMS) / (values**2).sum(axis=0)
        np.testing.assert_allclose(
            found[:2, places], [slope, np.sqrt(left / (data.dof - 1) / squares * excess)], atol=2e-5
        )


def test_marginal_regressions_allow_for_relatives_and_gaps():
    given = world(3)
    given.measures[np.random.default_rng(0).random((120, 6)) < 0.1] = np.nan
    cohort = cohort_of(given, missing_measures="conditional")
    assert_regresses_the_sums(bgsmtr_dask.fit(cohort, model="marginal"), [(slice(None), open_data(cohort))])


def test_a_chromosome_that_is_left_out_of_the_kinship_has_its_own_covariance_of_the_sides(tmp_path):
    from bed_reader import to_bed

    given, subjects = world(4, d=600), [f"s{number}" for number in range(120)]
    labels = {"iid": subjects, "chromosome": np.repeat(["1", "2", "3"], 200), "bp_position": np.arange(600) * 10**5 + 1}
    to_bed(tmp_path / "g.bed", given.counts, labels)
    pd.DataFrame(given.measures, pd.Index(subjects, name="IID"), NAMES).to_csv(tmp_path / "m.csv")
    cohort = bgsmtr_dask.ingest(
        tmp_path / "c.zarr", genotypes=tmp_path / "g.bed", phenotypes=tmp_path / "m.csv", kinship="genotypes"
    )
    fit, data = bgsmtr_dask.fit(cohort, tmp_path / "f.zarr", model="marginal"), open_data(cohort)
    assert data.by_chromosome
    assert_regresses_the_sums(fit, data.chromosomes())
    table = bgsmtr_dask.summary(fit, by="region")
    shutil.move(tmp_path / "f.zarr" / "sides", tmp_path / "sides")
    pd.testing.assert_frame_equal(bgsmtr_dask.summary(tmp_path / "f.zarr", by="region"), table)
    shutil.rmtree(tmp_path / "c.zarr")
    with pytest.raises(BgsmtrError, match="--cohort"):
        bgsmtr_dask.summary(tmp_path / "f.zarr", by="region")
    shutil.move(tmp_path / "sides", tmp_path / "f.zarr" / "sides")
    pd.testing.assert_frame_equal(bgsmtr_dask.summary(tmp_path / "f.zarr", by="region"), table)


@pytest.fixture(scope="module", params=["together", "by loci"])
def one_sided(request, no_cluster):
    """Variant 5 lowers two left measures. The copies 20 and 21 raise one on the right. The last has no partner."""
    rng = np.random.default_rng(5)
    counts = synthetic.genotypes(rng, 400, 40)
    counts[:, 21] = counts[:, 20]
    measures = 0.7 * rng.normal(size=(400, 7)) + 0.7 * rng.normal(size=(400, 1))
    measures[:, [0, 2]] -= 0.6 * counts[:, [5]]
    measures[:, 5] += 0.6 * counts[:, 20]
    cohort = bgsmtr_dask.from_arrays(counts, measures, phenotype_names=[*NAMES, "stem"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outputs, "SUMMARY_WIDTH", 16)
        patch.setattr(sparse, "by_loci", lambda _: request.param == "by loci")
        return cohort, bgsmtr_dask.fit(cohort, model="sparse")


def test_a_sparse_fit_says_which_side_and_a_set_of_copies_does_so_given_its_lead(one_sided):
    fit = Fitted.open(one_sided[1])
    effects = region_effects(fit, 5)
    assert list(effects) == ["region", "left", "right", *ESTIMATES, *ASYMMETRY]
    assert effects.loc[1, ["region", "left", "right"]].tolist() == ["b", "Left_b", "Right_b"]
    assert larger_side(effects).tolist() == ["left", "left", ""]
    assert larger_side(shared := region_effects(fit, 20)).tolist() == [""] * 3
    assert larger_side(whole := region_effects(fit, 20, given_effect=True)).tolist() == ["", "", "right"]
    assert whole["asymmetry_mean"][2] == pytest.approx(2 * shared["asymmetry_mean"][2], rel=0.02)
    given = fit.posterior.given_effect()
    np.testing.assert_allclose(given.estimates(20)["lower"], one_sided[1]["credible_sets"]["lower"][1], rtol=1e-6)
    for name, values in fit.posterior.estimates(slice(21, 30)).items():
        np.testing.assert_array_equal(given.estimates(slice(20, 30))[name][1:], values)


def test_the_stored_joint_posterior_has_each_measures_mean_and_sd(one_sided):
    alone = SideSums(*np.broadcast_to(np.eye(2)[..., None, None], (2, 2, 1, 3)))
    for posterior in (own := Fitted.open(one_sided[1]).posterior, own.given_effect()):
        for block in posterior.blocks:
            found, wanted = posterior.side_estimates(block, alone), posterior.estimates(block)
            for name in ("mean", "sd"):
                np.testing.assert_allclose(
                    np.moveaxis(found[name], 0, 2).reshape(-1, 6), wanted[name][:, :6], atol=1e-5
                )


def test_the_rows_of_some_variants_and_of_a_file_are_those_of_the_table(one_sided, tmp_path, on_workers, caplog):
    table, fit = bgsmtr_dask.summary(one_sided[1], by="region"), Fitted.open(one_sided[1])
    wanted = table[np.isin(np.arange(120) // 3, [5, 6, 33])].reset_index(drop=True)
    pd.testing.assert_frame_equal(region_table(fit, [33, 5, 6, 5]), wanted)
    pd.testing.assert_frame_equal(region_table(fit, []), wanted[:0])
    with caplog.at_level("INFO"):
        bgsmtr_dask.summary(one_sided[1], tmp_path / "regions.parquet", by="region", **on_workers)
    assert "leaves out 1 measure without a partner: stem" in caplog.text
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "regions.parquet"), table)


@pytest.mark.parametrize("model", ["marginal", "sparse"])
def test_a_part_has_the_regions_of_which_it_keeps_both_sides(small, model, tmp_path):
    fit = bgsmtr_dask.fit(small.cohort.isel(phenotype=[0, 5, 4]), model=model)
    assert set(bgsmtr_dask.summary(fit, by="region")["region"]) == {small.cohort["region"].item(4)}
    fit = bgsmtr_dask.fit(small.cohort.isel(phenotype=[0, 2]), model=model)
    with pytest.raises(BgsmtrError, match=r"no region with both a left and a right measure.*--pairs"):
        bgsmtr_dask.summary(fit, tmp_path / "regions.csv", by="region")
    assert not list(tmp_path.iterdir())


def test_the_larger_side_follows_both_signs_and_needs_both_to_be_clear():
    ends = {"+": (1, 2), "-": (-2, -1), "?": (-1, 1), "0": (0, 0), " ": (np.nan, np.nan)}
    wanted = {"++": "left", "--": "left", "+-": "right", "-+": "right", "?+": "unclear", "+?": "", "00": "", "  ": ""}
    table = pd.DataFrame([ends[one] + ends[two] for one, two in wanted], columns=ESTIMATES[2:] + ASYMMETRY[2:])
    assert larger_side(table).tolist() == list(wanted.values())


def test_the_report_says_where_the_sides_differ(one_sided, fits):
    fit = Fitted.open(one_sided[1])
    words, unequal, every = asymmetry_blocks(fit, 5)
    assert "excludes zero in 2 of 3 regions. The effect is larger on the left in 2. Each interval" in words.text
    assert "leads a credible set" in words.text
    assert sorted((row[0], row[3]) for row in unequal.rows) == [("a", "left"), ("b", "left")]
    assert [row[0] for row in every.rows] == ["a", "b", "c"]
    words, every = asymmetry_blocks(fit, 35)
    assert "in none of 3 regions" in words.text
    assert "credible set" not in words.text
    (every,) = asymmetry_blocks(Fitted.open(fits["wang"]), 0)
    assert "no intervals" in every.note


@pytest.mark.parametrize("name", [pytest.param("gibbs", marks=pytest.mark.slow), "vb"])
def test_under_the_spatial_prior_the_intervals_cover_and_equal_effects_are_seldom_called(name):
    """The benchmark's first replicates. 8,960 differences give a share to within about half a percent."""
    found = shares(prior_replicates(name, 8, regions=28))
    assert 0.92 < found["covered"][0] < 0.98
    assert found["equal, but called"][0] < 0.05


@pytest.mark.slow
def test_an_effect_on_the_left_temporal_regions_of_real_brains_is_said_to_be_left(shared):
    for name in ("sparse", "marginal"):
        found = shares(left_replicates(name, 5, 0.3))
        assert found["called left"][0] > 0.9
        assert found["called right"][0] == 0
    assert shares(equal_replicates("sparse", 10))["called"][0] < 0.05
