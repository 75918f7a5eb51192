"""Each update against the joint density, written out with Kronecker products."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from bgsmtr_dask.maths.box_muller import box_muller
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.normals import generator, standard_normals
from bgsmtr_dask.maths.shrinkage import spectral
from bgsmtr_dask.maths.shrinkage.anchor import Anchor, State
from bgsmtr_dask.maths.shrinkage.joint import JointSweep
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart, spatial_prior
from tests import synthetic

SHAPES = {"more subjects": (9, 4, 3), "more variants": (3, 6, 2), "one region": (8, 3, 1)}


@pytest.fixture(params=SHAPES)
def case(request):
    n, d, m = SHAPES[request.param]
    rng = np.random.default_rng(n)
    design, measures = rng.normal(size=(n, d)), rng.normal(size=(n, 2 * m))
    model = spatial_prior(synthetic.adjacency(rng, m), 0.8, 9.0, 3.5, np.array([[1.2, 0.3], [0.3, 0.7]]))
    anchor = Anchor.at(Statistics.of(design, measures, n), model, rng.uniform(0.3, 1.5, d))
    sigma, omega2 = np.array([[1.4, 0.6], [0.6, 0.9]]), rng.uniform(0.2, 2, d)
    noise_precision = np.kron(synthetic.region_precision(model.adjacency, 0.8), np.linalg.inv(sigma))
    mean, covariance = synthetic.effects_given_rest(design, measures, noise_precision, sigma, omega2)

    def log_joint(effects, sigma=sigma, omega2=omega2):
        return synthetic.log_joint(design, measures, model, effects, sigma, omega2)

    def deviation(effects):
        return (model.modes.rotate(effects) / np.sqrt(anchor.variances) - anchor.mean).astype(np.float32)

    return SimpleNamespace(**locals(), ratios=anchor.variances / omega2, effects=rng.normal(size=(d, 2 * m)))


def test_the_dense_conditional_of_w_is_that_of_the_joint_density(case):
    conditional = stats.multivariate_normal(case.mean.ravel(), case.covariance)
    expected = case.log_joint(case.effects) - case.log_joint(case.mean)
    assert conditional.logpdf(case.effects.ravel()) - conditional.logpdf(case.mean.ravel()) == pytest.approx(expected)


def test_the_spectral_update_leaves_the_conditional_of_w_invariant(case, monkeypatch):
    """The update is affine in δ and in its noise, so its stationary mean and covariance can be found exactly."""
    anchor, size = case.anchor, case.effects.size
    noise_size = size + 2 * anchor.gains.size

    def update(effects, noise):
        parts = iter(np.split(noise.astype(np.float32), [size]))
        monkeypatch.setattr(spectral, "standard_normals", lambda rng, shape: next(parts).reshape(shape))
        deviation = case.deviation(effects.reshape(case.effects.shape))
        state = State(deviation, anchor.project(deviation), np.linalg.cholesky(case.sigma), case.omega2)
        new, projected = spectral.draw_effects(anchor, state, case.ratios, None)
        np.testing.assert_allclose(projected, anchor.project(new), atol=1e-5)
        return anchor.effects(new).ravel().astype(float)

    mean, quiet = case.mean.ravel(), np.zeros(noise_size)
    np.testing.assert_allclose(update(mean, quiet), mean, atol=1e-5)
    carried = np.array([update(mean + step, quiet) - mean for step in np.eye(size)]).T
    added = np.array([update(mean, step) - mean for step in np.eye(noise_size)]).T
    np.testing.assert_allclose(carried @ case.covariance @ carried.T + added @ added.T, case.covariance, atol=2e-5)
    assert np.abs(np.linalg.eigvals(carried)).max() < 0.99


def test_the_joint_update_draws_w_from_its_conditional(case):
    anchor, sweep, root = case.anchor, JointSweep.at(case.anchor), np.linalg.cholesky(case.sigma)
    data_noise = 2 * anchor.gains.size

    def draw(noise):
        parts = iter(np.split(noise, [data_noise]))
        rng = SimpleNamespace(standard_normal=lambda shape: next(parts).reshape(shape))
        _, mean, spread = sweep.conditional(case.ratios, rng)
        return anchor.effects(mean + np.einsum("ab,bmd->amd", root, spread)).ravel()

    steps = np.eye(data_noise + case.effects.size)
    np.testing.assert_allclose(draw(0 * steps[0]), case.mean.ravel(), atol=1e-5)
    added = np.array([draw(step) - case.mean.ravel() for step in steps]).T
    np.testing.assert_allclose(added @ added.T, case.covariance, atol=2e-5)


def log_ratio(distribution, first, second):
    frozen = stats.invwishart(distribution.dof, distribution.scale)
    return frozen.logpdf(first) - frozen.logpdf(second)


OTHER_SIGMA = np.array([[0.8, -0.2], [-0.2, 1.7]])


def test_sigma_given_w_is_the_conditional_of_the_joint_density(case):
    deviation = case.deviation(case.effects)
    sums = spectral.RowSums.of(case.anchor, deviation)
    conditional = spectral.noise_given_effects(case.anchor, case.ratios, sums, case.anchor.project(deviation))
    expected = case.log_joint(case.effects) - case.log_joint(case.effects, OTHER_SIGMA)
    assert log_ratio(conditional, case.sigma, OTHER_SIGMA) == pytest.approx(expected, rel=1e-4)


def test_sigma_with_w_integrated_out_is_that_of_the_dense_marginal(case):
    def log_marginal(sigma):
        noise = np.kron(np.linalg.inv(synthetic.region_precision(case.model.adjacency, 0.8)), sigma)
        genetic = np.kron(case.design * case.omega2 @ case.design.T, np.kron(np.eye(case.m), sigma))
        value = stats.multivariate_normal(cov=np.kron(np.eye(case.n), noise) + genetic).logpdf(case.measures.ravel())
        return value + stats.invwishart(3.5, case.model.noise.scale).logpdf(sigma)

    collapsed = JointSweep.at(case.anchor).conditional(case.ratios, case.rng)[0]
    expected = log_marginal(case.sigma) - log_marginal(OTHER_SIGMA)
    assert log_ratio(collapsed, case.sigma, OTHER_SIGMA) == pytest.approx(expected, rel=1e-4)


def test_the_interweaved_step_accepts_by_the_ratio_of_the_joint_density(case, monkeypatch):
    anchor, deviation = case.anchor, case.deviation(case.effects)
    root, proposed = np.linalg.cholesky(case.sigma), np.linalg.cholesky(OTHER_SIGMA)
    moved = anchor.effects(np.einsum("ab,bmd->amd", proposed @ np.linalg.inv(root), deviation))
    jacobian = case.m * case.d * np.log(np.linalg.det(proposed) / np.linalg.det(root))
    log_acceptance = case.log_joint(moved, OTHER_SIGMA) - case.log_joint(case.effects) + jacobian
    sums, proposals = spectral.RowSums.of(anchor, deviation), []
    monkeypatch.setattr(InverseWishart, "draw_root", lambda self, rng: proposals.append(self) or proposed)
    always = SimpleNamespace(standard_exponential=lambda: np.inf)
    stretch = spectral.interweave_noise(anchor, case.ratios, sums, root, always)[1]
    # The way back must have the same proposal.
    back = spectral.RowSums.of(anchor, np.einsum("ab,bmd->amd", stretch, deviation))
    spectral.interweave_noise(anchor, case.ratios, back, proposed, always)
    np.testing.assert_allclose(proposals[0].scale, proposals[1].scale, rtol=1e-5)
    log_acceptance += log_ratio(proposals[0], case.sigma, OTHER_SIGMA)
    for margin, expected in ((0.01, proposed), (-0.01, root)):
        rng = SimpleNamespace(standard_exponential=lambda margin=margin: margin - log_acceptance)
        new = spectral.interweave_noise(anchor, case.ratios, sums, root, rng)[0]
        np.testing.assert_array_equal(new, expected)


def test_the_scales_are_drawn_from_the_conditional_of_the_joint_density(case):
    sums = spectral.RowSums.of(case.anchor, case.deviation(case.effects))
    norms = sums.norms(case.anchor, np.linalg.inv(np.linalg.cholesky(case.sigma)), np.eye(2))
    draws = np.array([case.model.shrinkage.draw(norms, case.rng)[0] for _ in range(3000)])
    grid = np.linspace(draws.min() / 2, 1.5 * draws.max(), 150)
    density = np.exp(
        [case.log_joint(case.effects, omega2=[value, *case.omega2[1:]]) for value in grid]
        - case.log_joint(case.effects)
    )
    cumulative = (np.cumsum(density) - density / 2) / density.sum()
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cumulative)).pvalue > 1e-3


@pytest.mark.parametrize("scale", [[[2.0, 0.9], [0.9, 1.0]], [[3.0]]])
def test_inverse_wishart_draws_follow_scipys(scale):
    rng, distribution = generator(1), InverseWishart(5.5, np.array(scale))
    ours = np.array([root @ root.T for root in (distribution.draw_root(rng) for _ in range(8000))]).reshape(8000, -1)
    theirs = stats.invwishart(5.5, scale).rvs(8000, random_state=2).reshape(8000, -1)
    assert stats.ks_2samp(ours, theirs).pvalue.min() > 1e-3


def test_the_fast_normals_are_normal_and_uncorrelated():
    values = standard_normals(generator(3), (2, 500_001)).astype(float)
    assert stats.kstest(values.ravel(), "norm").pvalue > 1e-3
    assert stats.binomtest(int((np.abs(values) > 3.5).sum()), values.size, 2 * stats.norm.sf(3.5)).pvalue > 1e-3
    # The two rows are the cosines and the sines of the same angles.
    for power in (1, 2):
        assert abs(np.corrcoef(values**power)[0, 1]) < 4 / np.sqrt(values.shape[1])
    assert standard_normals(generator(3), (3, 5)).shape == (3, 5)


def test_the_compiled_normals_are_those_of_the_box_muller_formula():
    edges = [0, 1, -1, 2**29, -(2**29), 2**30, 3 * 2**29, 2**31 - 1, -(2**31)]
    pairs = np.array(np.meshgrid(edges, edges)).reshape(2, -1)
    words = np.hstack([pairs, generator(1).integers(-(2**31), 2**31, (2, 50_000))]).astype(np.int32)
    box_muller(*words, *(found := np.empty(words.shape, np.float32)))
    uniform = np.maximum(np.abs(words[0].astype(np.float32)), 0.5).astype(float) / 2**31
    expected = np.sqrt(-2 * np.log(uniform)) * np.exp(1j * np.pi * words[1] / 2**31)
    np.testing.assert_allclose(found, [expected.real, expected.imag], atol=1.5e-6)
