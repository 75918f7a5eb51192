"""The tails of the tests against arithmetic of 60 digits, and the allowance against permutations."""

from itertools import permutations

import mpmath
import numpy as np
import pytest
from scipy import sparse, stats

from bgsmtr_dask.maths.linear import allowance
from bgsmtr_dask.maths.linear.allowance import Allowance, Leverages, has_heavy_tails
from bgsmtr_dask.maths.linear.omnibus import omnibus
from bgsmtr_dask.maths.linear.tails import log_t_tail


def log_beta_tail(share, a, b):
    """log Pr(Beta(a, b) > share), by quadrature of the density in steps of its own scale."""
    with mpmath.workdps(40):
        x, a, b = map(mpmath.mpf, (share, a, b))

        def log_density(at):
            return (a - 1) * mpmath.log(at) + (b - 1) * mpmath.log1p(-at)

        step, start = 1 / ((b - 1) / (1 - x) - (a - 1) / x), log_density(x)
        knots = [*(x + k * step for k in (0, 4, 16, 64) if x + k * step < 1), 1]
        area = mpmath.quad(lambda at: mpmath.exp(log_density(at) - start), knots)
        return float(start + mpmath.log(area) - mpmath.log(mpmath.beta(a, b)))


@pytest.mark.parametrize(
    ("dof", "c", "share"),
    [
        *((1000, 56, share) for share in (0.2, 0.68, 0.69, 0.9, 0.999999)),  # 1e-200 lies between the second and third
        *((500_000, 1, 0.003), (500_000, 57, 0.05), (500_000, 200, 0.9), (700, 2, 0.8), (60, 3, 1 - 2**-30)),
        pytest.param(30_000, 3000, 0.25, marks=pytest.mark.slow),
    ],
)
def test_omnibus_p_values_stay_exact_far_below_the_least_float(dof, c, share):
    root = np.sqrt(share)
    chi2, score, _ = omnibus(root * np.eye(c)[:1], np.ones(1), np.eye(c), np.eye(c), dof, None)[:, 0]
    expected = log_beta_tail(root**2, c / 2, (dof - c) / 2)
    assert -score * np.log(10) == pytest.approx(expected, rel=1e-10)
    assert float(mpmath.log(mpmath.gammainc(c / 2, chi2 / 2, regularized=True))) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("dof", [1, 2, 7, 150, 20_000, 500_000])
def test_t_tests_are_exact_in_the_table_and_beyond(dof):
    t = np.append(np.random.default_rng(0).uniform(-12, 12, 40_000), [0, 8, np.nan]).reshape(-1, 1)
    np.testing.assert_allclose(np.exp(log_t_tail(t, dof)), 2 * stats.t.sf(np.abs(t), dof), rtol=1e-9)
    for far in (40, 3000) * (dof > 100):
        wanted = log_beta_tail(far**2 / (far**2 + dof), 0.5, dof / 2)
        assert log_t_tail(np.array([-far]), dof)[0] == pytest.approx(wanted, rel=1e-10)
    assert np.isfinite(log_t_tail(np.array([np.inf]), dof))


def whitened(measures):
    axes = np.linalg.qr(measures - measures.mean(axis=0))[0]
    return axes, (axes**2).sum(axis=1)


def sums_of(axes, leverages):
    return Leverages.of(lambda: np.array_split(axes, 3), axes.shape[1], leverages)


@pytest.mark.parametrize("seed", range(3))
def test_the_moments_are_those_over_every_permutation(seed):
    rng = np.random.default_rng(seed)
    axes, leverages = whitened(rng.lognormal(size=(7 + seed % 2, 1 + seed)))
    unit = whitened(rng.exponential(size=(len(axes), 1)))[0][:, 0]
    shares = ((np.array(list(permutations(unit))) @ axes) ** 2).sum(axis=1)
    moments = sums_of(axes, leverages).moments(*((unit**power).sum() for power in (3, 4, 6)))
    assert moments == pytest.approx((shares.var(), stats.skew(shares)), rel=1e-8)


def test_a_sample_of_the_subjects_gives_nearly_the_same_skewness(monkeypatch):
    axes, leverages = whitened(np.random.default_rng(0).gamma(4, size=(3000, 20)))
    unit = whitened(np.arange(3000)[:, None] < 10)[0]
    powers = [(unit**power).sum() for power in (3, 4, 6)]
    sampled = sums_of(axes, leverages).moments(*powers)
    monkeypatch.setattr(allowance, "_MOST_PAIRED", 3000)
    assert sampled == pytest.approx(sums_of(axes, leverages).moments(*powers), rel=0.02)


def test_normal_measures_have_no_allowance_whatever_the_covariates():
    rng = np.random.default_rng(0)
    for _ in range(30):
        n, c, q = rng.integers(60, 400), rng.integers(1, 30), rng.integers(1, 20)
        basis = np.linalg.qr(np.column_stack([np.ones(n), rng.standard_t(2, (n, q - 1))]))[0]
        measures = rng.normal(size=(n, c))
        leverages = whitened(measures - basis @ (basis.T @ measures))[1]
        assert not has_heavy_tails(leverages, (basis**2).sum(axis=1), c, n - q)


def test_rare_variants_hold_their_rate_where_the_manova_does_not():
    rng, (n, c, carriers), level = np.random.default_rng(0), (600, 20, 10), 1e-3
    axes, leverages = whitened(rng.normal(size=(n, c)) * np.sqrt(rng.gamma(4, size=(n, 1))))
    assert has_heavy_tails(leverages, np.full(n, 1 / n), c, n - 1)
    rows = rng.permuted(np.tile(np.arange(n), (2500, 1)), axis=1).ravel()
    cross = sparse.csr_array((np.ones(len(rows)), rows, np.arange(0, len(rows) + 1, carriers))) @ axes
    means, allowed = np.full(len(cross), carriers / n), Allowance(sums_of(axes, leverages), n - 1)
    squares = n * means * (1 - means)
    tests = omnibus(cross, squares, np.eye(c), np.eye(c), n - 1, lambda odds: allowed.discounted(odds, means, means))
    with_allowance, without = (tests[1:] > -np.log10(level)).mean(axis=1) / level
    assert with_allowance == pytest.approx(1, abs=3.5 / np.sqrt(level * len(cross)))
    assert without > 2
    odds = np.geomspace(1e-6, 1e6, 500)
    for frequency in (0.001, 0.01, 0.3, 0.7, 0.99):
        means = np.full(500, 2 * frequency)
        lowered = allowed.discounted(odds, means, means + means**2 / 2)
        assert (np.diff(lowered) > 0).all()
        assert (lowered <= odds).all()
        assert (lowered == odds).all() == (0.1 < frequency < 0.9)
