import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.shrinkage.evidence import Learned, marginal
from bgsmtr_dask.maths.shrinkage.mean_field import fit_mean_field
from bgsmtr_dask.maths.shrinkage.priors import spatial_prior
from bgsmtr_dask.maths.shrinkage.ridge import moment_lambda2, ridge_coordinates
from bgsmtr_dask.maths.shrinkage.variational import dense_spectrum, gain_over_no_effects
from tests import synthetic
from tests.plain import fit_dense

AUTO = Learned(lambda2=True, rho=True, cap=1e9)

problems = st.tuples(
    st.integers(0, 1000), st.integers(10, 60), st.integers(2, 30), st.integers(1, 4), st.sampled_from([0, 0.5, 3])
)


def problem_of(seed, subjects, variants, regions, effect, lambda2=50.0):
    counts, measures, adjacency, _ = synthetic.study(seed, subjects, variants, regions, effect=effect)
    return synthetic.statistics_of(counts, measures), spatial_prior(adjacency, 0.8, lambda2)


def never_falls(bounds):
    return np.all(np.diff(bounds) >= -1e-9 * np.abs(bounds[1:]))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(problems, st.sampled_from([Learned(), AUTO, Learned(rho=True)]), st.sampled_from([1.0, 50.0, 1e4]))
def test_the_structured_elbo_never_falls_and_converges(shape, learned, lambda2):
    fit = fit_dense(*problem_of(*shape, lambda2), learned)
    assert never_falls(fit.bounds)
    assert fit.converged


@settings(max_examples=20, deadline=None, derandomize=True)
@given(problems, st.sampled_from([5.0, 1e3]))
def test_the_mean_field_elbo_never_falls_and_stays_below_the_structured_one(shape, lambda2):
    statistics, model = problem_of(*shape, lambda2)
    bounds = fit_mean_field(statistics, model, epsilon=1e-7).bounds
    assert never_falls(bounds)
    assert bounds[-1] < fit_dense(statistics, model, Learned()).bounds[-1]


def test_mean_field_stops_by_the_papers_rule():
    bounds = fit_mean_field(*problem_of(1, 60, 20, 3, 0.5)).bounds
    calm = np.abs(np.diff(bounds)) < 1e-4 * np.abs(bounds[:-1])
    assert calm[-2:].all()
    assert not (calm[:-2] & calm[1:-1]).any()


@pytest.fixture
def tiny():
    rng = np.random.default_rng(4)
    design = rng.normal(size=(12, 3))
    measures = design @ rng.normal(0, 0.5, (3, 4)) + rng.normal(size=(12, 4))
    model = spatial_prior(synthetic.adjacency(rng, 2), 0.7, 20.0, 3.0, np.array([[1.5, 0.4], [0.4, 1.0]]))
    return design, measures, model, Statistics.of(design, measures, 12)


def monte_carlo_elbo(design, measures, model, scales, noise, effects_given):
    """E log p − E log q, where `effects_given(Σ)` is q(W | Σ) as a SciPy normal; and its standard error."""
    rng, lambda2 = np.random.default_rng(0), model.shrinkage.lambda2
    q_sigma, q_precisions = (
        stats.invwishart(noise.dof, noise.scale),
        stats.invgauss(1 / (scales * lambda2), scale=lambda2),
    )
    values = []
    for sigma in q_sigma.rvs(600, random_state=rng):
        q_effects = effects_given(sigma)
        effects, precisions = q_effects.rvs(random_state=rng), q_precisions.rvs(random_state=rng)
        log_q = q_sigma.logpdf(sigma) + q_effects.logpdf(effects)
        log_q += (q_precisions.logpdf(precisions) + 2 * np.log(precisions)).sum()
        values.append(
            synthetic.log_joint(design, measures, model, effects.reshape(3, 4), sigma, 1 / precisions) - log_q
        )
    return np.mean(values), stats.sem(values)


def test_the_structured_elbo_matches_a_monte_carlo_estimate(tiny):
    design, measures, model, statistics = tiny
    fit = fit_dense(statistics, model, Learned())

    def effects_given(sigma):
        precision = np.kron(synthetic.region_precision(model.adjacency, 0.7), np.linalg.inv(sigma))
        mean, covariance = synthetic.effects_given_rest(design, measures, precision, sigma, fit.scales)
        return stats.multivariate_normal(mean.ravel(), covariance)

    estimate, error = monte_carlo_elbo(design, measures, model, fit.scales, fit.noise, effects_given)
    assert error < 0.1
    assert fit.bounds[-1] == pytest.approx(estimate, abs=4 * error)
    at_mean = effects_given(fit.noise.mean)
    np.testing.assert_allclose(fit.memo.reshape(2, -1), [at_mean.mean, np.sqrt(np.diag(at_mean.cov))], rtol=1e-9)


def test_the_mean_field_elbo_matches_a_monte_carlo_estimate(tiny):
    design, measures, model, statistics = tiny
    fit = fit_mean_field(statistics, model, epsilon=1e-13)
    mean, sd = fit.moments()
    # At the optimum, row i has precision (G_ii B + E[1/ω_i²] I) ⊗ E Σ⁻¹.
    regions = synthetic.region_precision(model.adjacency, 0.7)
    rows = np.kron(np.diag(np.diag(statistics.gram)), regions) + np.kron(np.diag(1 / fit.scales), np.eye(2))
    q_effects = stats.multivariate_normal(mean.ravel(), np.linalg.inv(np.kron(rows, fit.noise.mean_precision)))
    np.testing.assert_allclose(sd.ravel() ** 2, np.diag(q_effects.cov), rtol=1e-4)
    estimate, error = monte_carlo_elbo(design, measures, model, fit.scales, fit.noise, lambda sigma: q_effects)
    assert error < 0.1
    assert fit.bounds[-1] == pytest.approx(estimate, abs=4 * error)


@pytest.mark.parametrize("variants", [10, 70])
def test_auto_finds_the_maximum_of_the_bound(variants):
    statistics, model = problem_of(2, 50, variants, 3, 0.6)
    fit = fit_dense(statistics, model, AUTO)

    def loss(point):
        return -fit_dense(statistics, model.at(np.exp(point[0]), point[1]), Learned()).bounds[-1]

    best = minimize(loss, [np.log(100), 0.5], method="Nelder-Mead", bounds=[(0, 20), (0, 0.999)], tol=1e-3)
    assert fit.bounds[-1] == pytest.approx(-best.fun, abs=1e-3)
    assert (np.log(fit.lambda2), fit.rho) == pytest.approx(best.x, abs=0.02)


def test_without_signal_lambda2_stops_at_its_cap_and_gains_nothing():
    counts, measures, adjacency, _ = synthetic.study(0, 100, 10, 3, causal=0)
    design, measures = synthetic.prepare(counts, measures)
    measures -= design @ np.linalg.lstsq(design, measures)[0]
    statistics, model = Statistics.of(design, measures, 99), spatial_prior(adjacency, 0.8, 100.0)
    fit = fit_dense(statistics, model, AUTO)
    assert fit.lambda2 == 1e9
    assert gain_over_no_effects(fit, model, statistics.total, 99, learn_rho=True) == pytest.approx(0, abs=1e-3)


def test_a_factor_on_the_variances_needs_no_new_decomposition():
    statistics, model = problem_of(3, 20, 30, 2, 0.5)
    variances = np.linspace(0.01, 0.2, 30)
    scaled = marginal(dense_spectrum(statistics, variances)[0], model, 3.0)
    assert scaled.log_evidence == pytest.approx(
        marginal(dense_spectrum(statistics, 3 * variances)[0], model).log_evidence
    )


@pytest.mark.parametrize("variants", [15, 60])
def test_ridge_estimates_minimise_generalised_cross_validation(variants):
    counts, measures, _, _ = synthetic.study(5, 40, variants, 2, causal=8)
    design, measures = synthetic.prepare(counts, measures)
    spectrum, vectors = dense_spectrum(Statistics.of(design, measures, 39), np.ones(variants))
    candidates, scores = [], []
    for penalty in (design**2).sum() / 39 * np.logspace(-4, 5, 91):
        smoother = np.linalg.solve(design.T @ design + penalty * np.eye(variants), design.T)
        candidates.append(smoother @ measures)
        scores.append(((measures - design @ candidates[-1]) ** 2).sum(axis=0) / (39 - np.trace(design @ smoother)) ** 2)
    expected = np.array(candidates)[np.argmin(scores, axis=0), :, np.arange(4)].T
    np.testing.assert_allclose(vectors @ ridge_coordinates(spectrum), expected, atol=1e-8)
    assert moment_lambda2(spectrum, variants, 2) == pytest.approx(variants * 4 * 5 / (expected**2).sum())
    assert moment_lambda2(spectrum, variants, 7) == pytest.approx(variants * 5 / (expected**2).sum())
