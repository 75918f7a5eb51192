import numpy as np
import pytest

from bgsmtr_dask.maths.sparse.mixture import Mixture

DRAWS = 100_000
# Four standard errors of a share.
ERROR = 4 * 0.5 / np.sqrt(DRAWS)


def random_mixture(rng, pairs=8):
    weight = rng.dirichlet(np.full(4, 0.4), (1, pairs)).transpose(2, 0, 1)[:3]
    return Mixture(weight, rng.normal(size=weight.shape), rng.uniform(0.1, 1, weight.shape))


def draws(mixture, rng):
    edges, uniform = np.cumsum(mixture.weight, axis=0), rng.random((DRAWS, 1, *mixture.spike.shape))
    chosen = (edges - mixture.weight <= uniform) & (uniform < edges)
    return (chosen * (mixture.location + mixture.scale * rng.normal(size=uniform.shape))).sum(axis=1)


@pytest.mark.parametrize("seed", range(4))
def test_summaries_agree_with_draws(seed):
    rng = np.random.default_rng(seed)
    mixture = random_mixture(rng)
    values = draws(mixture, rng)
    assert (np.abs(mixture.mean - values.mean(axis=0)) < 2 * ERROR * mixture.sd).all()
    squares = (values - mixture.mean) ** 2
    assert (np.abs(mixture.sd**2 - squares.mean(axis=0)) < 2 * ERROR * squares.std(axis=0)).all()
    lfsr = np.minimum((values >= 0).mean(axis=0), (values <= 0).mean(axis=0))
    np.testing.assert_allclose(mixture.lfsr, lfsr, atol=ERROR)
    for threshold in (0, 0.7):
        exceeding = (np.abs(values) > threshold).mean(axis=0)
        np.testing.assert_allclose(mixture.tail_probability(threshold), exceeding, atol=ERROR)
    for end, probability in zip(mixture.interval(), (0.025, 0.975), strict=True):
        error = 4 * np.sqrt(0.025 * 0.975 / DRAWS)
        assert ((values < end).mean(axis=0) < probability + error).all()
        assert ((values <= end).mean(axis=0) > probability - error).all()


def test_the_interval_ends_at_zero_where_the_spike_holds_the_quantile():
    weight = np.array([[[0.01, 0.5]]])
    lower, upper = Mixture(weight, np.full((1, 1, 2), 10.0), np.ones((1, 1, 2))).interval()
    assert lower.tolist() == [[0, 0]]
    assert upper[0].tolist() == [0, pytest.approx(11.644854)]


@pytest.mark.parametrize("seed", range(4))
def test_a_sum_has_the_exact_mean_variance_and_spike(seed):
    rng = np.random.default_rng(seed)
    first, second = random_mixture(rng), random_mixture(rng)
    both = first.plus(second)
    np.testing.assert_allclose(both.mean, first.mean + second.mean)
    np.testing.assert_allclose(both.sd**2, first.sd**2 + second.sd**2)
    np.testing.assert_allclose(both.spike, first.spike * second.spike, atol=1e-14)
