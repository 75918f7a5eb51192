import numpy as np
from scipy.stats import invwishart

from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.sparse.noise import noise_prior
from tests.maths.sparse.cohorts import NO_PAIRS, cohort, fit_sparse, fit_statistics, noise, ring


def test_the_prior_is_strong_where_the_car_form_holds_and_weak_where_it_does_not():
    rng = np.random.default_rng(0)
    adjacency = ring(10)
    car = np.kron(np.linalg.inv(2 * np.eye(10) - 0.9 * adjacency), [[1, 0.6], [0.6, 1]])
    counts = []
    for covariance in (car, invwishart.rvs(24, car, random_state=rng)):
        measures = rng.multivariate_normal(np.zeros(20), covariance, 200)
        counts.append(noise_prior(measures.T @ measures, 200, adjacency).dof)
    assert counts[0] > 1000
    assert counts[1] < 40


def test_fewer_subjects_than_measures_give_no_sets_without_effects():
    """The noise here is not of the CAR form, toward which so few subjects shrink it."""
    fits = [fit_sparse(*cohort(seed, [], 15, 100, 30)[:2], 14, ring(15)) for seed in range(20)]
    assert sum(len(fit.sets) for fit in fits) <= 1


def test_rare_variants_of_outlying_subjects_are_not_taken_for_causal():
    rng = np.random.default_rng(0)
    design = (rng.random((400, 1000)) < 0.005).astype(float)
    measures = noise(rng, 400, 20) / np.sqrt(rng.chisquare(5, (400, 1)) / 5)
    design, measures = design - design.mean(axis=0), measures - measures.mean(axis=0)
    assert fit_sparse(design, measures, 399, ring(10)).pip.max() < 0.1
    assert fit_statistics(Statistics.of(design, measures, 399), ring(10), np.ones(1000)).sets


def test_collinear_measures_leave_the_sets_as_they_are():
    design, measures, _ = cohort(0, [5, 30])
    fit = fit_sparse(design, np.column_stack([measures, measures.sum(axis=1), measures[:, 0]]), 299, NO_PAIRS)
    assert [found.variants.tolist() for found in fit.sets] == [[5], [30]]
