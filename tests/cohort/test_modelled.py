"""Normal scores, and gaps that are filled from the other measures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.sparse import block_diag

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.modelled import model_measures
from bgsmtr_dask.cohort.settings import IngestSettings
from tests.cohort.study import Study, details, statistic

pytestmark = pytest.mark.usefixtures("no_cluster")


def modelled(values, covariates=None, weights=None, **settings):
    n, account = len(values), Account()
    covariates, weights = (
        np.empty((n, 0)) if covariates is None else covariates,
        np.ones(n) if weights is None else weights,
    )
    names = [f"m{column}" for column in range(values.shape[1])]
    return model_measures(values.copy(), names, covariates, weights, IngestSettings(**settings), account), account


def residuals(values, design):
    return values - design @ np.linalg.lstsq(design, values)[0]


def blom(values):
    return stats.norm.ppf((stats.rankdata(values, axis=0) - 3 / 8) / (len(values) + 1 / 4))


def correlated(rng, n, c, correlation=0.7):
    return np.sqrt(correlation) * rng.normal(size=(n, 1)) + np.sqrt(1 - correlation) * rng.normal(size=(n, c))


def with_gaps(rng, values, share=0.2):
    gaps = rng.random(values.shape) < share
    return np.where(gaps & ~gaps.all(axis=1, keepdims=True), np.nan, values)


def test_weighted_residuals_are_ranked_and_adjusted_again():
    rng = np.random.default_rng(0)
    age, weights = rng.normal(size=(60, 1)), rng.uniform(0.5, 3, 60)
    values, root = 5 * age + rng.lognormal(size=(60, 2)), np.sqrt(weights)[:, None]
    genotypes = rng.binomial(2, 0.4, (60, 3))
    cohort = bgsmtr_dask.from_arrays(genotypes, values, covariates=age, weights=weights, rank_normal=True)
    design = np.column_stack([np.ones(60), age]) * root
    expected = residuals(blom(residuals(values * root, design)), design)
    assert_allclose(statistic(cohort, "adjusted"), expected / expected.std(axis=0, ddof=1), atol=1e-10)
    assert_allclose(statistic(cohort, "phenotype_scale"), expected.std(axis=0, ddof=1))
    assert_allclose(cohort.phenotypes, values)


def test_ties_share_a_score_whatever_rounding_does_to_their_residuals():
    rng = np.random.default_rng(1)
    values, sex = rng.integers(0, 6, (200, 1)) / 10, rng.integers(0, 2, (200, 1)).astype(float)
    adjusted = values - np.where(sex == 1, values[sex == 1].mean(), values[sex == 0].mean())
    assert_allclose(modelled(values, sex, rank_normal=True)[0].values, blom(adjusted))
    assert "cannot make normal" in modelled(np.minimum(values, 0.1), rank_normal=True)[1].warnings[0]


def test_extreme_values_draw_a_warning_that_names_the_flag():
    values = np.random.default_rng(2).standard_t(8, (400, 3))
    values[:2, 1] = 20
    assert 65 < stats.kurtosis(values[:, 1], fisher=False) < 90
    (warning,) = modelled(values)[1].warnings
    assert "m1 (kurtosis" in warning
    assert "--rank-normal" in warning
    assert not {"m0", "m2"} & set(warning.split())
    assert not modelled(values, rank_normal=True)[1].warnings


def test_with_one_measure_complete_the_other_gets_its_textbook_estimate():
    """The likelihood factors: regress the second on the first where both are known, and predict it for all."""
    rng = np.random.default_rng(3)
    values = correlated(rng, 4000, 2) + 10
    values[values[:, 0] > 10.3, 1] = np.nan
    seen = ~np.isnan(values[:, 1])
    line = np.polyval(np.polyfit(*values[seen].T, 1), values[:, 0])
    found = modelled(values, missing_measures="conditional")[0]
    assert_allclose(found.measures[:, 1], np.where(seen, values[:, 1], line), atol=0.01)
    assert_allclose(found.values[:, 1], line + np.nan_to_num(values[:, 1] - line) / seen.mean(), atol=0.01)
    assert_allclose(found.values[:, 0], values[:, 0])
    assert found.inflation[0] == pytest.approx(1)


@pytest.mark.parametrize("rank_normal", [False, True])
def test_an_effect_stays_out_of_the_measures_that_are_filled_from_it(rank_normal):
    rng, n = np.random.default_rng(4), 100_000
    x, weights = rng.binomial(2, 0.5, n) - 1.0, rng.uniform(0.5, 2, n)
    values = correlated(rng, n, 3) / np.sqrt(weights)[:, None] + np.outer(x, [0.4, 0, 0])
    values = with_gaps(rng, values, 0.3)
    found = modelled(values, weights=weights, missing_measures="conditional", rank_normal=rank_normal)[0]
    slopes, naive = (np.polyfit(x, y, 1, w=np.sqrt(weights))[0] for y in (found.values, found.measures))
    error = np.sqrt(found.inflation.max() / (weights @ x**2))
    unit = np.sqrt(np.nanmean(weights * values[:, 0] ** 2) / weights.mean()) if rank_normal else 1
    assert np.abs(slopes - [0.4 / unit, 0, 0]).max() < 3.5 * error
    assert naive[1:].min() > 2 * error
    assert naive[0] < 0.4 - 5 * error


def test_filled_measures_keep_null_tests_uniform_and_find_more(tmp_path):
    rng, n, c, causal = np.random.default_rng(5), 500, 6, 60
    x = rng.binomial(2, 0.4, (n, 4000))
    effects = np.zeros((causal, c))
    effects[np.arange(causal), np.arange(causal) % c] = 0.1
    values = with_gaps(rng, correlated(rng, n, c, 0.9) + x[:, :causal] @ effects)
    found = {}
    for way in ("conditional", "mean", "drop"):
        fit = bgsmtr_dask.fit(
            bgsmtr_dask.from_arrays(x, values, missing_measures=way), tmp_path / way, model="marginal"
        )
        chi2 = bgsmtr_dask.summary(fit, by="variant")["chi2"].to_numpy()
        found[way] = (chi2[:causal] > stats.chi2.isf(0.01, c)).sum()
        if way == "conditional":
            table = bgsmtr_dask.summary(fit)
            squares = ((table["mean"] / table["sd"]) ** 2).to_numpy().reshape(-1, c)[causal:]
            assert chi2[causal:].mean() / c == pytest.approx(1, abs=0.03)
            assert_allclose(squares.mean(axis=0), 1, atol=3.5 * np.sqrt(2 / len(squares)))
    assert found["conditional"] > 1.3 * max(found["mean"], found["drop"])


def test_effects_are_in_sds_of_the_measure_and_heritability_is_that_of_complete_data():
    rng, n = np.random.default_rng(6), 3000
    values = 4 * (np.repeat(rng.normal(size=(n // 6, 2)), 6, axis=0) * 0.3**0.5 + rng.normal(size=(n, 2)) * 0.7**0.5)
    values[rng.random(n) < 0.5, 1] = np.nan

    siblings = block_diag([(np.ones((6, 6)) + np.eye(6)) / 2] * (n // 6))
    cohort = bgsmtr_dask.from_arrays(
        rng.binomial(2, 0.4, (n, 4)), values, kinship=siblings, missing_measures="conditional"
    )
    assert_allclose(statistic(cohort, "phenotype_scale"), 4, rtol=0.07)
    assert details(cohort)["measures"]["effective_subjects"]["Right_1"] == pytest.approx(n / 2, rel=0.05)
    table = bgsmtr_dask.heritability(cohort)
    assert (np.abs(table.h2 - 0.6) < 2.5 * table.h2_se).all()
    assert table.h2_se.max() < 0.1


def test_what_cannot_be_filled_or_is_asked_for_twice_is_refused(tmp_path):
    study = Study.of(tmp_path)
    scarce = study.measures.assign(rh_b=pd.Series([1.0, 2, 3], study.ids[:3]))
    with pytest.raises(BgsmtrError, match="Too few subjects have rh_b"):
        study.ingest(phenotypes=scarce, missing_measures="conditional")
    with pytest.raises(BgsmtrError, match="just one of the two"):
        study.ingest(missing_measures="conditional", impute_measures=True)
    assert IngestSettings(missing_measures="mean") == IngestSettings(impute_measures=True)
