import numpy as np
import pytest
from scipy.optimize import minimize

import bgsmtr_dask
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.wang import fold_numbers
from tests import synthetic


def by_smoothing(design, measures, genes, gamma_gene, gamma):
    """The estimate from a general optimiser, with the norms rounded off at zero."""

    def objective(flat):
        effects = flat.reshape(design.shape[1], -1)
        residual, squares = measures - design @ effects, (effects**2).sum(axis=1)
        rows, groups = np.sqrt(squares + 1e-10), np.sqrt(np.bincount(genes, squares) + 1e-10)
        slope = effects * (gamma / rows + gamma_gene / groups[genes])[:, None] - 2 * design.T @ residual
        return (residual**2).sum() + gamma * rows.sum() + gamma_gene * groups.sum(), slope.ravel()

    start = np.zeros(design.shape[1] * measures.shape[1])
    return minimize(objective, start, jac=True, method="L-BFGS-B", tol=1e-13).x.reshape(design.shape[1], -1)


@pytest.mark.parametrize(("subjects", "variants"), [(80, 12), (25, 30)])
def test_cross_validation_picks_the_penalties_with_the_least_held_out_error(subjects, variants):
    counts, measures, _, _ = synthetic.study(0, subjects, variants, effect=1.0)
    genes = np.arange(variants) // 3
    cohort = bgsmtr_dask.from_arrays(counts, measures, genes=[f"g{gene}" for gene in genes], chunks=(20, 7))
    fit = bgsmtr_dask.fit(cohort, model="wang")
    record, errors = bgsmtr_dask.info(fit), fit.cross_validation["error"]
    assert errors.shape == (8, 8)
    assert errors.sel(gamma_gene=record["gamma_gene"], gamma=record["gamma"]) == errors.min()
    design, measures = synthetic.prepare(counts, measures)
    folds, total = fold_numbers(subjects, generator(0)), 0
    for held in (folds == fold for fold in range(5)):
        x, y = (part - part[~held].mean(axis=0) for part in (design, measures))
        total += ((y[held] - x[held] @ by_smoothing(x[~held], y[~held], genes, 1, 10)) ** 2).sum()
    assert float(errors.sel(gamma_gene=1, gamma=10)) == pytest.approx(total / measures.size, rel=2e-3)
    expected = by_smoothing(design, measures, genes, record["gamma_gene"], record["gamma"])
    np.testing.assert_allclose(fit.summary["mean"], expected, atol=1e-3)


def test_the_nonspatial_models_auto_takes_its_lambdas_from_the_cross_validation(small):
    wang = bgsmtr_dask.info(bgsmtr_dask.fit(small.cohort, model="wang"))
    record = bgsmtr_dask.info(bgsmtr_dask.fit(small.cohort, model="nonspatial", method="vb"))
    expected = np.array([wang["gamma"], wang["gamma_gene"]]) ** 2 / (4 * wang["sigma2"])
    assert [record["lambda2"], record["lambda2_gene"]] == pytest.approx(expected)


def test_a_given_lambda_is_kept_while_the_other_is_cross_validated(small):
    fit = bgsmtr_dask.fit(small.cohort, model="nonspatial", method="vb", lambda2_gene=25)
    assert fit.cross_validation["error"].shape == (1, 8)
    assert bgsmtr_dask.info(fit)["lambda2_gene"] == 25


def test_the_wang_estimate_at_one_given_lambda_has_that_lambda():
    cohort = bgsmtr_dask.from_arrays(*synthetic.study(0, 60, 5, 2, effect=6.0)[:2])
    record = bgsmtr_dask.info(bgsmtr_dask.fit(cohort, model="wang", lambda2=100))
    assert record["lambda2"] == 100
    assert record["gamma"] == pytest.approx(20 * np.sqrt(record["sigma2"]), rel=1e-5)


@pytest.mark.parametrize("subjects", [20, 34])
def test_covariates_do_not_leak_held_out_noise_into_the_training_fit(subjects):
    """With as many variants as training subjects, such a leak rewards having no penalty at all."""
    rng = np.random.default_rng(0)
    counts, noise = rng.binomial(2, 0.4, (subjects, 29)), rng.normal(size=(subjects, 4))
    cohort = bgsmtr_dask.from_arrays(counts, noise, covariates=rng.normal(size=(subjects, subjects // 4)))
    fit = bgsmtr_dask.fit(cohort, model="nonspatial", method="vb")
    assert fit.cross_validation["error"].min() > 1
    assert bgsmtr_dask.select(fit).empty


def test_a_choice_of_no_effects_comes_with_a_warning_about_the_intervals():
    rng = np.random.default_rng(0)
    cohort = bgsmtr_dask.from_arrays(rng.binomial(2, 0.4, (80, 10)), rng.normal(size=(80, 12)))
    record = bgsmtr_dask.info(bgsmtr_dask.fit(cohort, model="nonspatial", method="vb"))
    assert record["cross_validation"] == "no effects"
    assert "too narrow" in record["warnings"][0]
