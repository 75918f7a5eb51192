import numpy as np
import pandas as pd
import pytest

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.analysis.credible_sets import set_table
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.maths.shrinkage.modes import default_adjacency
from tests.maths.sparse.cohorts import cohort, expanded, fit_sparse
from tests.plain import select_by_fdr

SUBJECTS, VARIANTS = 120, 150
NAMES = [f"{side}_{region}" for region in "abc" for side in ("lh", "rh")] + ["volume"]


@pytest.fixture(scope="module")
def data():
    """Allele counts in which variant 140 repeats variant 20, measures, and a covariate."""
    design, measures, _ = cohort(3, [20, 90], SUBJECTS, VARIANTS, len(NAMES), sd=0.6)
    counts = (design - design.min(axis=0)).round()
    counts[:, 140] = counts[:, 20]
    age = np.random.default_rng(0).normal(size=SUBJECTS) + counts[:, 5]
    return counts, pd.DataFrame(measures + age[:, None], columns=NAMES), pd.DataFrame({"age": age})


@pytest.fixture(scope="module")
def stored(data):
    return bgsmtr_dask.from_arrays(
        data[0],
        data[1].rename(index=str),
        subjects=list(map(str, range(SUBJECTS))),
        covariates=data[2].rename(index=str),
        chunks=(70, 64),
    )


def from_memory(data):
    basis = np.linalg.qr(np.column_stack([np.ones(SUBJECTS), data[2]]))[0]
    design, measures = (values - basis @ (basis.T @ values) for values in (data[0], data[1].to_numpy()))
    measures /= measures.std(axis=0, ddof=1)
    return fit_sparse(design, measures, SUBJECTS - 2, default_adjacency((measures.T @ measures)[:6, :6]))


@pytest.fixture(scope="module")
def expected(data):
    return from_memory(data)


@pytest.fixture(scope="module")
def fit(stored):
    return bgsmtr_dask.fit(stored, model="sparse").attrs["source"]


def assert_summarises(table, fit):
    lower, upper = fit.pairs.interval()
    columns = {"mean": fit.pairs.mean, "sd": fit.pairs.sd, "lower": lower, "upper": upper, "lfsr": fit.pairs.lfsr}
    for name, values in columns.items():
        np.testing.assert_allclose(table[name], expanded(fit, values, name == "lfsr").ravel(), atol=1e-6)
    np.testing.assert_allclose(table["pip"], fit.pip.repeat(len(NAMES)), atol=1e-9)


def test_the_summary_is_the_fit_from_arrays(fit, expected):
    table = bgsmtr_dask.summary(fit)
    assert list(table)[-3:] == ["pip", "lfsr", "credible_set"]
    assert_summarises(table, expected)
    labels = table["credible_set"][:: len(NAMES)].reset_index(drop=True).dropna()
    assert labels.to_dict() == {20: 1, 90: 2, 140: 1}


def test_the_sets_are_stored_with_purity_pattern_and_effect(fit, expected):
    table, sets = set_table(Fitted.open(fit)), bgsmtr_dask.open_fit(fit)["credible_sets"]
    assert table["variant"].tolist() == ["variant_21", "variant_141", "variant_91"]
    np.testing.assert_allclose(table[["probability", "purity"]], [[0.5, 1], [0.5, 1], [1, 1]], atol=0.01)
    np.testing.assert_allclose(sets["pattern_probability"], [found.patterns for found in expected.sets], atol=1e-9)
    # Given that the effect is on the lead, it is twice what that variant gets while it shares it with its copy.
    np.testing.assert_allclose(sets["mean"].sel(set=1, phenotype=NAMES), 2 * expected.pairs.mean[20], atol=1e-3)
    assert "95% credible sets: 2." in bgsmtr_dask.info(fit)["account"]


@pytest.mark.parametrize("scope", ["all", "phenotype"])
def test_selection_is_by_false_sign_rate_unless_c_star_is_given(fit, expected, scope):
    table = bgsmtr_dask.summary(fit)
    tail = expected.pairs.tail_probability(0.3)
    masks = [
        ({}, select_by_fdr(1 - expected.pairs.lfsr, 0.05, scope).ravel()),
        ({"rule": "interval"}, (table["lower"] > 0) | (table["upper"] < 0)),
        ({"c_star": 0.3}, select_by_fdr(tail, 0.05, scope).ravel()),
    ]
    for options, mask in masks:
        chosen = bgsmtr_dask.select(fit, scope=scope, **options)
        assert len(chosen) > 0
        pd.testing.assert_frame_equal(chosen.drop(columns="tail_prob"), table[mask].reset_index(drop=True))
    np.testing.assert_allclose(chosen["tail_prob"], tail.ravel()[mask])


def test_unpaired_measures_without_effects_give_empty_tables(data, tmp_path):
    measures = pd.DataFrame(np.random.default_rng(1).normal(size=(SUBJECTS, 2)), columns=["volume", "area"])
    stored = bgsmtr_dask.from_arrays(pd.DataFrame(data[0][:, :30]), measures)
    fit = bgsmtr_dask.fit(stored, model="sparse", method="vb")
    assert fit["credible_sets"].sizes["set"] == 0
    assert set_table(Fitted.open(fit)).empty
    assert bgsmtr_dask.select(fit).empty
    bgsmtr_dask.summary(fit, tmp_path / "summary.csv")
    assert all(line.endswith(",") for line in (tmp_path / "summary.csv").read_text().splitlines()[1:])
    with pytest.raises(BgsmtrError, match="--model sparse"):
        set_table(Fitted.open(bgsmtr_dask.fit(stored, model="marginal")))


def test_sets_in_ld_with_each_other_carry_a_warning():
    design, measures, _ = cohort(0, [5, 6, 30], subjects=1000)
    fit = bgsmtr_dask.fit(bgsmtr_dask.from_arrays((design - design.min(axis=0)).round(), measures), model="sparse")
    (warning,) = bgsmtr_dask.info(fit)["warnings"]
    assert "credible sets 1, 2." in warning
