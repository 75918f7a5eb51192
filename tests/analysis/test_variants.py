import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError

LABELS = ["variant", "gene", "chromosome", "position", "effect_allele", "other_allele", "frequency"]


def world(subjects=150, measures=4):
    rng = np.random.default_rng(0)
    genotypes = rng.binomial(2, 0.3, (subjects, 12))
    values = rng.normal(size=(subjects, measures)) @ rng.normal(size=(measures, measures)) + 2 * genotypes[:, [3]]
    return genotypes, values, np.column_stack([rng.normal(size=subjects), genotypes[:, 7]])


def marginal(genotypes, measures, covariates, folder):
    cohort = bgsmtr_dask.from_arrays(genotypes, measures, covariates=covariates, store=folder / "cohort")
    bgsmtr_dask.fit(cohort, folder / "fit", model="marginal")
    return bgsmtr_dask.summary(folder / "fit", by="variant")


def wilks(genotype, measures, covariates):
    """The p-value of a MANOVA, by Wilks' lambda, whose F is exact for one predictor."""
    (n, c), without = measures.shape, np.column_stack([np.ones(len(measures)), covariates])
    residuals = [
        measures - x @ np.linalg.lstsq(x, measures)[0] for x in (np.column_stack([without, genotype]), without)
    ]
    ratio, dof = np.divide(*(np.linalg.det(each.T @ each) for each in residuals)), n - without.shape[1] - c
    return stats.f.sf((1 / ratio - 1) * dof / c, c, dof)


@pytest.mark.parametrize("collinear", [False, True])
def test_the_omnibus_test_is_a_manova_of_the_independent_measures(tmp_path, collinear):
    genotypes, measures, covariates = world()
    given = np.column_stack([measures, measures[:, :2] + measures[:, 2:]]) if collinear else measures
    table = marginal(genotypes, given, covariates, tmp_path)
    assert list(table) == [*LABELS, "chi2", "neg_log10_p", "locus"]
    np.testing.assert_allclose(table["frequency"], genotypes.mean(axis=0) / 2, rtol=1e-6)
    assert table.loc[7, ["chi2", "neg_log10_p"]].isna().all()  # a covariate determines it
    tested = table.drop(7)
    expected = np.array([wilks(genotypes[:, variant], measures, covariates) for variant in tested.index])
    np.testing.assert_allclose(tested["neg_log10_p"], -np.log10(expected), rtol=1e-7)
    np.testing.assert_allclose(tested["chi2"], stats.chi2.isf(expected, given.shape[1]), rtol=1e-7)
    assert bgsmtr_dask.info(tmp_path / "fit")["mean_inflation"] == pytest.approx(tested["chi2"].mean() / given.shape[1])


def test_as_many_measures_as_subjects_leave_no_test_and_the_fit_says_so(tmp_path):
    assert marginal(*world(20, 20), tmp_path)["chi2"].isna().all()
    assert "too few subjects for an omnibus test" in " ".join(bgsmtr_dask.info(tmp_path / "fit")["account"])


def test_a_marginal_fit_without_the_arrays_gives_the_table_from_its_cohort(tmp_path):
    table = marginal(*world(), tmp_path)
    for name in ("chi2", "neg_log10_p", "locus"):
        shutil.rmtree(tmp_path / "fit" / "summary" / name)
    (tmp_path / "cohort").rename(tmp_path / "moved")
    with pytest.raises(BgsmtrError, match="--cohort"):
        bgsmtr_dask.summary(tmp_path / "fit", by="variant")
    bgsmtr_dask.summary(tmp_path / "fit", tmp_path / "variants.csv", by="variant", cohort=tmp_path / "moved")
    found, columns = pd.read_csv(tmp_path / "variants.csv"), ["chi2", "locus"]
    np.testing.assert_allclose(found[columns], table[columns].astype(float), rtol=1e-6)
    assert found["locus"][3] == 1


@pytest.mark.parametrize(("model", "further"), [("sparse", ["pip", "credible_set"]), ("spatial", [])])
def test_other_models_give_their_own_columns_for_each_variant(model, further):
    genotypes, measures, _ = world()
    named = pd.DataFrame(measures, columns=["lh_a", "rh_a", "lh_b", "rh_b"])
    fit = bgsmtr_dask.fit(bgsmtr_dask.from_arrays(genotypes, named), model=model, method="vb")
    table = bgsmtr_dask.summary(fit, by="variant")
    assert list(table) == LABELS + further
    pairs = bgsmtr_dask.summary(fit).drop_duplicates("variant", ignore_index=True)
    pd.testing.assert_frame_equal(table[["variant", *further]], pairs[["variant", *further]])


def test_with_relatives_the_test_allows_for_measures_of_unlike_heritability():
    """Among identical twins, one measure is all but inherited and one is not."""
    rng = np.random.default_rng(0)
    genotypes = np.repeat(rng.binomial(2, 0.4, (200, 4000)), 2, axis=0)
    measures = rng.normal(size=(400, 2))
    measures[:, 0] += 10 * np.repeat(rng.normal(size=200), 2)
    cohort = bgsmtr_dask.from_arrays(genotypes, measures, kinship=np.kron(np.eye(200), np.ones((2, 2))))
    fit = bgsmtr_dask.fit(cohort, model="marginal", measures=[cohort["phenotype"].values[0]])
    assert bgsmtr_dask.info(fit)["mean_inflation"] == pytest.approx(1, abs=4 * np.sqrt(2 / 4000))


@pytest.mark.parametrize("how", ["covariates", "weights", "kinship"])
def test_with_heavy_tails_rare_variants_alone_have_an_allowance_as_the_fits_measures_call_for(how):
    rng, n = np.random.default_rng(1), 300
    genotypes = rng.binomial(2, np.repeat([0.01, 0.35], [1500, 20]), (n, 1520))
    genotypes[rng.integers(n, size=1520), np.arange(1520)] = 1
    measures = np.hstack([rng.standard_t(4, (n, 1)) * rng.normal(size=(n, 6)), rng.normal(size=(n, 2))])
    given = {
        "covariates": rng.normal(size=(n, 2)),
        "weights": rng.uniform(0.8, 1.25, n),
        "kinship": np.kron(np.eye(n // 2), [[1, 0.5], [0.5, 1]]),
    }
    cohort = bgsmtr_dask.from_arrays(genotypes, measures, phenotype_names=list("abcdefgh"), **{how: given[how]})
    heavy, light = (bgsmtr_dask.fit(cohort, model="marginal", measures=names)["summary"] for names in ("[a-f]", "[gh]"))
    allowed, plain = heavy["neg_log10_p"].values, heavy["manova_neg_log10_p"].values
    assert (allowed <= plain).all()
    assert (allowed > 3).sum() <= 6 < 15 < (plain > 3).sum()  # 1.5 are expected
    np.testing.assert_array_equal(allowed[1500:], plain[1500:])
    np.testing.assert_array_equal(light["neg_log10_p"], light["manova_neg_log10_p"])
    if how == "covariates":
        expected = [wilks(genotypes[:, variant], measures[:, :6], given[how]) for variant in range(1490, 1520)]
        np.testing.assert_allclose(plain[1490:], -np.log10(expected), rtol=1e-7)
