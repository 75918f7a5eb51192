"""The joint posterior of a pair's two sides, against draws."""

import numpy as np
import pytest

from bgsmtr_dask.maths.linear.sides import SideSums
from bgsmtr_dask.maths.sparse.mixture import EffectRows, effect_mixture, mixture_of_sums
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.sides import SLABS, Sides
from bgsmtr_dask.maths.sparse.single_effect import Regression, Variants
from tests.maths.sparse.cohorts import genotypes, noise, ring

DRAWS = 40_000
SCALE = np.array([1.0, 2.0, 0.5, 0.7, 3.0, 3.0])
SUMS = SideSums.average_and_difference(SCALE)


def sums_of(draws):
    """(draws, 2, 1, pairs) from (draws, measures)."""
    left, right = (draws[:, :6] * SCALE)[:, ::2], (draws[:, :6] * SCALE)[:, 1::2]
    return np.stack([(left + right) / 2, left - right], axis=1)[:, :, None]


def assert_moments_agree(mixture, values):
    squares, error = (values - mixture.mean) ** 2, 4.5 / np.sqrt(DRAWS)
    assert (np.abs(mixture.mean - values.mean(axis=0)) < error * mixture.sd).all()
    assert (np.abs(mixture.sd**2 - squares.mean(axis=0)) < error * squares.std(axis=0)).all()


def assert_intervals_agree(mixture, values):
    error = 4.5 * np.sqrt(0.025 * 0.975 / DRAWS)
    for end, probability in zip(mixture.interval(), (0.025, 0.975), strict=True):
        assert ((values < end).mean(axis=0) < probability + error).all()
        assert ((values <= end).mean(axis=0) > probability - error).all()


def one_effect(effect):
    """Three pairs and a measure without a partner."""
    rng = np.random.default_rng(0)
    design = genotypes(rng, 300, 1)
    measures = noise(rng, 300, 7) + design * effect
    model = SparseModel.of(measures.T @ measures, 299, ring(3), 1)
    variants = Variants(design.T @ measures, (design**2).sum(axis=0), np.ones(1))
    return Regression(model, model.noise.scale, model.weights(model.no_counts)), variants


def draws_of_components(regression, variants, rng):
    """Whole rows of W, from each slab and scale's normal distribution written out in full."""
    cases = [(part, *at) for part in regression.posterior(variants) for at in np.ndindex(part.weight.shape)]
    rows = []
    for (part, g, v, s), count in zip(
        cases, rng.multinomial(DRAWS, [p.weight[g, v, s] for p, g, v, s in cases]), strict=True
    ):
        mean, loadings = part.mean[g, v, s], part.basis.loadings[g]
        covariance = part.noise[g, v, s] * (
            np.diag(part.basis.kept[g, s]) - part.unexplained[g, v, s] * np.outer(mean, mean)
        )
        rows.append(np.zeros((count, 7)))
        if count:
            rows[-1][:, g * len(mean) : (g + 1) * len(mean)] = (
                rng.multivariate_normal(mean, covariance, count) @ loadings.T
            )
    return np.concatenate(rows) / np.sqrt(variants.squares)


@pytest.mark.parametrize(
    "effect",
    [
        [0] * 7,
        [0.4, 0, 0, 0, 0, 0, 0],
        [0, 0, 0, -0.4, 0, 0, 0],
        [0, 0, 0.4, 0.4, 0, 0, 0],
        [0.4] * 7,
        [0.4, 0] * 3 + [0],
    ],
    ids=["none", "left", "right", "bilateral", "brain-wide", "all of the left"],
)
def test_one_effects_sums_have_the_moments_of_draws_of_whole_rows(effect):
    rng, (regression, variants) = np.random.default_rng(1), one_effect(np.array(effect))
    rows = effect_mixture(regression, variants, np.array([0.8]))
    draws = draws_of_components(regression, variants, rng) * (rng.random((DRAWS, 1)) < 0.8)
    assert_moments_agree(mixture_of_sums(rows.sides, SUMS), sums_of(draws))


def test_each_side_of_the_joint_posterior_is_that_measures_own():
    regression, variants = one_effect(np.array([0.3, 0.1, 0, 0, 0, 0.2, 0]))
    rows = effect_mixture(regression, variants, np.array([0.9]), widening=2.0)
    alone = SideSums(*np.broadcast_to(np.eye(2)[..., None, None], (2, 2, 1, 3)))
    found = np.array(mixture_of_sums(rows.sides, alone).estimates())
    wanted = np.array(rows.estimates())[..., :6].reshape(4, 1, 3, 2).transpose(0, 3, 1, 2)
    np.testing.assert_allclose(found, wanted, atol=1e-9)
    again = EffectRows.of(rows.array, 7)
    np.testing.assert_array_equal(again.sides.values, rows.sides.values)
    np.testing.assert_array_equal(again.estimates(), rows.estimates())


def random_sides(rng, slabs, total=None):
    values, roots = np.zeros((6, SLABS, 1, 3)), rng.normal(size=(SLABS, 1, 3, 2, 2)) / 3
    values[0, :slabs] = rng.dirichlet(np.ones(slabs + 1), (1, 3)).transpose(2, 0, 1)[:slabs]
    values[0] *= 1 if total is None else total / values[0].sum(axis=0)
    values[1:3] = rng.normal(size=values[1:3].shape)
    values[3:] = np.moveaxis((roots @ roots.mT).reshape(SLABS, 1, 3, 4)[..., [0, 1, 3]], -1, 0)
    edges, uniform = np.cumsum(values[0], axis=0), rng.random((DRAWS, 1, 1, 3))
    chosen = (edges - values[0] <= uniform) & (uniform < edges)
    each = np.moveaxis(values[1:3], 0, -1) + np.einsum("svmab,nvmb->nsvma", roots, rng.normal(size=(DRAWS, 1, 3, 2)))
    return Sides(values), (chosen[..., None] * each).sum(axis=1).reshape(DRAWS, 6)


@pytest.mark.parametrize("slabs", [(1, 1), (1, 3), (SLABS, SLABS)])
def test_a_sum_of_effects_has_the_moments_of_draws_and_with_few_slabs_their_quantiles(slabs):
    rng = np.random.default_rng(slabs)
    (first, some), (second, others) = (random_sides(rng, count) for count in slabs)
    both, values = mixture_of_sums(first.plus(second), SUMS), sums_of(some + others)
    assert_moments_agree(both, values)
    if max(slabs) < SLABS:
        assert_intervals_agree(both, values)


def test_adding_no_effect_or_condensing_changes_no_estimate():
    sides, draws = random_sides(np.random.default_rng(2), SLABS, np.array([0.019, 0.03, 1.0]))
    assert_intervals_agree(wanted := mixture_of_sums(sides, SUMS), sums_of(draws))
    assert (sides.condensed().values[0] > 0).sum(axis=0).tolist() == [[1, SLABS, SLABS]]
    for same in (sides.condensed(), sides.plus(Sides.at_zero(1, 3)), Sides.at_zero(1, 3).plus(sides)):
        np.testing.assert_allclose(mixture_of_sums(same, SUMS).estimates(), wanted.estimates(), atol=1e-9)
