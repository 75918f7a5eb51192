"""Weak effects, the prior that is learned from them, and the sketches of LD."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

from bgsmtr_dask.maths.sparse import sketch
from bgsmtr_dask.maths.sparse.patterns import PATTERNS
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.weak import Further, Links
from tests.maths.sparse.cohorts import NO_PAIRS, genotypes


def log_bayes_factor(z, linkage, chosen, variance):
    """Of normal effects on the variants `chosen`, from their z-scores."""
    precision = linkage[np.ix_(chosen, chosen)] + np.eye(chosen.sum()) / variance
    return (z[chosen] @ np.linalg.solve(precision, z[chosen]) - np.linalg.slogdet(variance * precision)[1]) / 2


def test_weak_probabilities_agree_with_enumeration_better_than_odds_alone():
    rng, order, prior = np.random.default_rng(0), np.arange(6), 0.03
    linkage, subsets = 0.9 ** np.abs(order - order[:, None]), np.array(list(product([False, True], repeat=6)))
    totals = []
    for _ in range(30):
        z = np.linalg.cholesky(linkage) @ rng.normal(size=6) + 1.5 * linkage[2]
        logs = [log_bayes_factor(z, linkage, chosen, 4) + chosen.sum() * np.log(prior) for chosen in subsets]
        evidence = np.array([log_bayes_factor(z, linkage, order == one, 4) for one in order])
        if (odds := prior * np.exp(evidence)).sum() < 3:  # a stronger signal is fitted
            further = Further(evidence, np.log(prior), Links.within(linkage**2))
            totals.append([(softmax(logs) @ subsets).sum(), further.probability().sum(), (odds / (1 + odds)).sum()])
    exact, approximate, alone = np.transpose(totals)
    np.testing.assert_allclose(approximate, exact, rtol=0.15)
    assert (alone / exact).max() > 1.5


def test_copies_share_one_effect_and_variants_that_show_nothing_keep_the_prior():
    links = Links.within(np.ones((20, 20)))
    assert Further(np.full(20, 12.0), np.log(0.01), links).probability().sum() == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(Further(np.zeros(20), np.log(0.01), links).probability(), 0.01 / 1.01)


def test_a_few_tallies_learn_the_rates_that_maximise_the_likelihood():
    rng, d = np.random.default_rng(0), 100_000
    model = SparseModel.of(np.eye(1) * 1000, 1000, NO_PAIRS, d)
    z = rng.normal(size=d) * np.sqrt(1 + rng.choice([0, 4, 64], d, p=[0.97, 0.025, 0.005]))
    factors = np.exp(np.minimum(z[:, None] ** 2 / 2 * model.scales / (1 + model.scales), 200)) / np.sqrt(
        1 + model.scales
    )
    counts = model.no_counts
    for _ in range(7):
        weights = model.weights(counts)
        total = factors @ weights.scales
        shares = np.column_stack(
            [np.ones(d), np.zeros((d, len(PATTERNS) - 1)), factors * weights.scales / total[:, None]]
        )
        further = Further(np.log(total), weights.log_odds, Links.joined([]))
        counts = model.learned(counts, further.tally(further.probability(), shares))

    def loss(rates):
        mixed = 1 + factors @ rates / d
        return rates.sum() - np.log(mixed).sum(), 1 - (factors / mixed[:, None]).sum(axis=0) / d

    best = minimize(loss, np.full(len(model.scales), 100.0), jac=True, bounds=[(0, None)] * len(model.scales))
    # The prior on the rates is worth a few units of log likelihood; seven steps of plain EM leave over a hundred.
    assert loss(model.weights(counts).rates * d)[0] < best.fun + 5


@pytest.mark.parametrize("subjects", [300, 5000])
def test_sketches_give_the_ld_of_any_pair_rare_variants_too(subjects):
    design = genotypes(np.random.default_rng(0), subjects, 300, copying=0.9)
    design[:, [7, 290]] = (np.arange(subjects) == subjects - 3)[:, None] - 1 / subjects
    parts = sketch.folded(design[:170], 0, subjects), sketch.folded(design[170:], 170, subjects)
    sketches, exact = sketch.rounded(sum(parts)), np.corrcoef(design.T) ** 2
    error = 0.01 if subjects <= sketch.ROWS else 5 / np.sqrt(sketch.ROWS)
    links = sketch.local_links(sketches)
    np.testing.assert_allclose(links.squared**0.5, exact[links.first, links.second] ** 0.5, atol=error)
    clear = np.argwhere(np.triu(exact > 0.2, 1))
    assert set(map(tuple, clear)) <= set(zip(links.first, links.second, strict=True))
    _, partner, squared = sketch.partners(np.array([100_007]), sketches[[7]], 0, sketches)
    assert {7, 290} <= set(partner[squared > 0.99])
