import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from bgsmtr_dask import BgsmtrError, from_arrays
from tests.cohort.study import Study, said, statistic

rng = np.random.default_rng(0)
X, Y = rng.integers(0, 3, (30, 5)), rng.normal(size=(30, 4))


def test_unnamed_measures_are_interleaved_pairs():
    calls = np.where(np.eye(30, 5), [np.nan, -1, -9, 1, 1], X)
    cohort = from_arrays(calls, Y, genes=list("aabbc"), adjacency=[[0, 2], [2, 0]], chunks=(7, 2))
    assert cohort.phenotype.values.tolist() == ["Left_1", "Right_1", "Left_2", "Right_2"]
    assert "taken as pairs" in said(cohort)
    assert_array_equal(cohort.phenotypes, Y)
    assert_array_equal(cohort.genotypes, np.where(calls >= 0, calls, -1))
    assert cohort.genotypes.encoding["chunks"] == (7, 2)
    assert cohort.gene.values.tolist() == list("aabbc")
    assert cohort.adjacency.values.tolist() == [[0, 2], [2, 0]]


@pytest.mark.parametrize("as_xarray", [False, True])
def test_labelled_data_are_joined_as_files_are(tmp_path, as_xarray):
    study = Study.of(tmp_path, calls=X)
    genotypes = pd.DataFrame(X, study.measures.index, [f"rs{j}" for j in range(5)])
    covariates = pd.DataFrame({"sex": pd.Categorical(["F", "M"] * 15), "w": Y[:, 0] ** 2}, study.measures.index)
    measures = study.measures.iloc[:2:-1, ::-1]
    given = [xr.DataArray(frame).T if as_xarray else frame for frame in (genotypes, measures)]
    adjacency = pd.DataFrame([[0, 3], [3, 0]], ["a", "b"], ["a", "b"])
    cohort = from_arrays(
        *given, covariates=covariates[["sex"]][::-1], weights=covariates.w, genes={"rs3": "A"}, adjacency=adjacency
    )
    expected = study.ingest(phenotypes=measures, covariates=covariates, weights="w")
    assert cohort.subject.values.tolist() == study.ids[3:]
    assert cohort.gene.values.tolist() == ["", "", "", "A", ""]
    assert_allclose(statistic(cohort, "H"), statistic(expected, "H"), atol=1e-12)


def test_shuffled_row_numbers_still_identify_subjects_and_categories_stay_categories():
    groups = pd.DataFrame({"group": pd.Categorical([1, 2, 7] * 10)})
    cohort = from_arrays(pd.DataFrame(X)[::-1], pd.DataFrame(Y), covariates=groups)
    assert_array_equal(cohort.genotypes, X[::-1])
    assert_array_equal(cohort.phenotypes, Y[::-1])
    assert cohort.covariate.values.tolist() == ["group=2", "group=7"]


def test_arrays_lose_no_column_for_its_name_but_a_surface_total():
    columns = ["lh_a", "rh_a", "eTIV", "MMSE", "lh_MeanThickness", "rh_MeanThickness"]
    cohort = from_arrays(X, np.random.default_rng(0).uniform(1, 4, (30, 6)), phenotype_names=columns)
    assert cohort.phenotype.values.tolist() == columns[:4]
    assert cohort.attrs["bgsmtr"]["warnings"][0].startswith("MMSE, eTIV were taken as measures")


def test_other_arrays_do_not_pass_for_those_in_a_store(tmp_path):
    from_arrays(X, Y, store=tmp_path / "c")
    assert_array_equal(from_arrays(X.copy(), Y.copy(), store=tmp_path / "c").genotypes, X)
    with pytest.raises(BgsmtrError, match=r"other input \(genotypes\)"):
        from_arrays(2 - X, Y, store=tmp_path / "c")


@pytest.mark.parametrize(
    ("genotypes", "phenotypes", "options", "cause"),
    [
        (X, Y[1:], {}, "30 subjects for the rows of phenotypes, and 29"),
        (X - 0.5, Y, {}, "-0.5 is not a genotype"),
        (
            X,
            pd.DataFrame(Y, [f"S{row}" for row in range(30)]),
            {},
            "phenotypes has subject IDs, and genotypes has none",
        ),
        (X, Y, {"variants": ["a"]}, "1 variants, and 5"),
        (X, Y, {"adjacency": np.ones((3, 3))}, "each of 2 pairs"),
        (X, Y, {"adjacency": [[0, 1], [2, 0]]}, "asymmetric"),
        (X, np.where(np.eye(30, 4), np.inf, Y), {}, "not a number"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(genotypes, phenotypes, options, cause):
    with pytest.raises(BgsmtrError, match=cause):
        from_arrays(genotypes, phenotypes, **options)
