from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from bgsmtr_dask.maths.shrinkage.priors import InverseWishart
from bgsmtr_dask.maths.sparse.mixture import effect_mixture
from bgsmtr_dask.maths.sparse.patterns import PATTERNS
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.single_effect import Regression, Variants
from tests.maths.sparse.cohorts import cohort, noise, ring


def first_regression(model):
    return Regression(model, model.noise.scale, model.weights(model.no_counts))


def variants_of(design, measures):
    return Variants(design.T @ measures, (design**2).sum(axis=0), np.ones(design.shape[1]))


def test_bayes_factor_has_mean_one_without_effects_though_the_covariance_overfits():
    rng = np.random.default_rng(0)
    subjects, draws = 30, 40_000
    measures = noise(rng, subjects + 1, 20)[:subjects]
    total = measures.T @ measures
    # One small scale, so that the Bayes factors have a variance and their mean has a Monte Carlo error.
    model = replace(
        SparseModel.of(total, subjects, ring(8), 1),
        prior=InverseWishart(0, 0 * total),
        noise=InverseWishart(subjects, total),
        scales=np.array([0.8]),
    )
    factors = np.exp(
        first_regression(model).log_bayes_factors(variants_of(rng.normal(size=(subjects, draws)), measures))
    )
    error = factors.std() / np.sqrt(draws)
    assert 1e-4 < error < 0.005
    assert abs(factors.mean() - 1) < 4 * error


def dense_slabs(regression):
    """Each slab and scale as (pattern, log prior weight, covariance of √g·w), built in full."""
    model, covariance = regression.model, regression.scatter / regression.model.noise.dof
    for slabs in model.slabs:
        count, width, _ = slabs.factors.shape
        for number, factor in enumerate(slabs.factors):
            shape, span = np.zeros_like(covariance), slice(number * width, (number + 1) * width)
            shape[span, span] = covariance if slabs.follows_noise else factor @ factor.T
            relative = np.linalg.solve(covariance, shape)
            for scale, weight in zip(model.scales, regression.weights.scales, strict=True):
                prior = regression.weights.patterns[slabs.pattern] * slabs.share / count * weight
                yield slabs.pattern, np.log(prior), scale * shape / np.sqrt(np.trace(relative @ relative))


@pytest.mark.parametrize("seed", range(3))
def test_with_many_subjects_it_is_the_dense_normal_mixture(seed):
    subjects = 200_000
    design, measures, _ = cohort(seed, [0], subjects, variants=1, measures=7, sd=0.008)
    regression = first_regression(SparseModel.of(measures.T @ measures, subjects - 1, ring(3), 1))
    variants = variants_of(design, measures)
    covariance, root = regression.scatter / regression.model.noise.dof, np.sqrt(variants.squares[0])
    score = variants.cross[0] / root
    patterns, logs, means, seconds = [], [], [], []
    for pattern, log_prior, slab in dense_slabs(regression):
        gain = slab @ np.linalg.inv(slab + covariance)
        fit = score @ np.linalg.solve(covariance, gain @ score)
        patterns.append(pattern)
        logs.append(log_prior + (fit + np.linalg.slogdet(np.eye(7) - gain)[1]) / 2)
        means.append(gain @ score)
        seconds.append(np.outer(means[-1], means[-1]) + gain @ covariance)
    weights = softmax(logs)
    mean, second = weights @ means, np.tensordot(weights, seconds, 1)

    # The two differ by terms of the order χ⁴/n.
    tolerance = (score @ np.linalg.solve(covariance, score) + 7) ** 2 / subjects
    assert regression.log_bayes_factors(variants)[0] == pytest.approx(logsumexp(logs), abs=tolerance)
    mixture = effect_mixture(regression, variants, np.ones(1))
    np.testing.assert_allclose(mixture.mean[0] * root, mean, atol=tolerance)
    np.testing.assert_allclose(mixture.sd[0] * root, np.sqrt(np.diag(second) - mean**2), atol=tolerance)
    scatter, by_pattern = np.zeros((7, 7)), np.zeros(len(PATTERNS))
    for component in regression.posterior(variants):
        scatter[component.basis.slabs.blocks()] += component.scatter(np.ones(1))
        by_pattern[component.basis.slabs.pattern] += component.weight.sum()
    np.testing.assert_allclose(scatter, second, atol=tolerance * second.max())
    np.testing.assert_allclose(by_pattern, np.bincount(patterns, weights), atol=tolerance)


def test_a_flat_local_slab_gives_least_squares_on_the_other_measures():
    subjects = 25
    design, measures, _ = cohort(1, [], subjects + 1, variants=1, measures=6)
    design, measures = design[:subjects], measures[:subjects]
    measures[:, 0] += 3 * design[:, 0]
    total = measures.T @ measures
    model = SparseModel.of(total, subjects, ring(3), 1)
    model = replace(model, noise=InverseWishart(subjects, total), slabs=model.slabs[:1], scales=np.array([1e12]))
    mixture = effect_mixture(first_regression(model), variants_of(design, measures), np.ones(1))
    predictors = np.column_stack([design, measures[:, 1:]])
    slopes, squares, *_ = np.linalg.lstsq(predictors, measures[:, 0])
    error = np.sqrt(squares[0] / (subjects - 6) * np.linalg.inv(predictors.T @ predictors)[0, 0])
    assert (mixture.location[0, 0, 0], mixture.scale[0, 0, 0]) == pytest.approx((slopes[0], error))
