from dataclasses import replace

import numpy as np
import pytest

from benchmarks.sparse_enumeration import both_inclusions
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart
from bgsmtr_dask.maths.sparse import effects
from bgsmtr_dask.maths.sparse.fit import fit_together
from bgsmtr_dask.maths.sparse.patterns import PATTERNS
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.single_effect import Variants
from tests.maths.sparse.cohorts import NO_PAIRS, cohort, expanded, fit_sparse, fit_statistics, genotypes, noise, ring


def members(fit):
    return [sorted(found.variants.tolist()) for found in fit.sets]


@pytest.mark.parametrize(("causal", "neighbours", "error"), [(0, 0.9, 0.01), (1, 0.9, 0.01), (3, 0.0, 0.07)])
def test_inclusion_probabilities_agree_with_enumeration(causal, neighbours, error):
    """The errors are those that docs/sparse.md states."""
    rng = np.random.default_rng([1, causal])
    for _ in range(10):
        np.testing.assert_allclose(*both_inclusions(causal, neighbours, 500, rng), atol=error)


@pytest.mark.parametrize("sd", [0.4, 0.08])
def test_identical_variants_share_their_probability_equally(sd):
    design, measures, _ = cohort(0, [5], sd=sd)
    alone = fit_sparse(design, measures, 299, ring(4))
    fit = fit_sparse(np.column_stack([design, design[:, 5], -design[:, 5]]), measures, 299, ring(4))
    np.testing.assert_allclose(fit.pip[[40, 41]], fit.pip[5])
    np.testing.assert_allclose(fit.pairs.mean[41], -fit.pairs.mean[5], atol=1e-12)
    if alone.sets:
        assert members(fit) == [[5, 40, 41]]
        assert fit.pip[5] == pytest.approx(1 / 3, abs=0.01)


def test_a_set_takes_all_of_many_identical_variants():
    design, measures, _ = cohort(0, [5])
    fit = fit_sparse(np.tile(design[:, [5]], 50), measures, 299, ring(4))
    assert members(fit) == [list(range(50))]


@pytest.mark.parametrize("seed", range(3))
def test_order_alleles_and_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    design, measures, _ = cohort(seed, [5, 9, 30], sd=0.25)
    order, signs, units = rng.permutation(40), rng.choice([-1, 1], 40), rng.uniform(0.1, 10, 8)
    regions = rng.permutation(4)
    columns, subjects = (2 * regions[:, None] + [1, 0]).ravel(), rng.permutation(300)
    fit = fit_sparse(design, measures, 299, ring(4))
    other = fit_sparse(
        (design[:, order] * signs)[subjects],
        (measures[:, columns] * units)[subjects],
        299,
        ring(4)[np.ix_(regions, regions)],
    )
    assert fit.sets
    np.testing.assert_allclose(other.pip, fit.pip[order], atol=1e-8)
    np.testing.assert_allclose(other.pairs.mean / units * signs[:, None], fit.pairs.mean[order][:, columns], atol=1e-8)
    np.testing.assert_allclose(other.pairs.lfsr, fit.pairs.lfsr[order][:, columns], atol=1e-8)


def test_a_constant_variant_has_no_effect_and_changes_nothing():
    design, measures, _ = cohort(0, [5])
    fit = fit_sparse(np.column_stack([np.zeros(300), design]), measures, 299, ring(4))
    np.testing.assert_allclose(fit.pip, [0, *fit_sparse(design, measures, 299, ring(4)).pip])
    assert (expanded(fit, fit.pairs.lfsr, 1)[0] == 1).all()
    assert fit_sparse(np.zeros((300, 2)), measures, 299, ring(4)).pip.tolist() == [0, 0]


@pytest.mark.parametrize(("measures", "adjacency"), [(1, NO_PAIRS), (2, np.zeros((1, 1))), (5, NO_PAIRS), (9, ring(3))])
def test_it_takes_unpaired_measures_and_a_single_one(measures, adjacency):
    rng = np.random.default_rng(0)
    design = genotypes(rng, 500, 30)
    fit = fit_sparse(design, noise(rng, 500, measures) + np.outer(design[:, 7], np.eye(measures)[-1]), 499, adjacency)
    assert members(fit) == [[7]]
    assert abs(fit.pairs.mean[7, -1] - 1) < 3 * fit.pairs.sd[7, -1]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_strong_effect_is_given_its_own_pattern(pattern):
    rng = np.random.default_rng(0)
    design, regions = genotypes(rng, 2000, 10), np.arange(40) // 2
    mixing = rng.normal(size=(40, 40)) * 0.85 ** np.arange(40)[:, None] / 2 + 0.2 * np.eye(40)
    mixing /= np.linalg.norm(mixing, axis=0)
    effect = {
        "local": np.arange(40) == 3,
        "bilateral": regions == 3,
        "smooth": np.sin(regions * np.pi / 10),
        "brain-wide": np.ones(40),
        "correlated": rng.normal(size=40) @ mixing,
        "independent": rng.normal(size=40),
    }[pattern]
    measures = rng.normal(size=(2000, 40)) @ mixing + 0.3 * np.outer(design[:, 4], effect)
    (found,) = fit_sparse(design, measures - measures.mean(axis=0), 1999, ring(20)).sets
    assert PATTERNS[found.patterns.argmax()] == pattern


def test_an_effect_that_needs_two_patterns_gives_one_set():
    design, measures, _ = cohort(0, [], subjects=3000, measures=40)
    effect = 1.0 * (np.arange(40) == 3) + 0.2 * (np.arange(40) == 24)
    fit = fit_sparse(design, measures + np.outer(design[:, 5], effect), 2999, ring(20))
    assert fit.effects > 1.9
    assert members(fit) == [[5]]
    for posterior in (fit.sets[0].effect[:1], fit.pairs[5:6]):
        assert (np.abs(posterior.mean[0] - effect) <= 3 * posterior.sd[0] + 1e-3).all()


def test_a_set_of_weakly_correlated_variants_is_not_reported():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(300, 3)))[0] * np.sqrt(300)
    for correlation, expected in ((0.4, []), (0.9, [[0, 1]])):
        along, across = np.sqrt((1 + correlation) / 2), np.sqrt((1 - correlation) / 2)
        design = basis[:, :2] @ [[along, along], [across, -across]]
        fit = fit_statistics(Statistics.of(design, basis @ [[0.27], [0], [1]], 300), NO_PAIRS, np.ones(2))
        assert fit.effects > 0.95
        assert members(fit) == expected
    assert fit.sets[0].purity == pytest.approx(0.9)


def test_the_number_of_effects_grows():
    causal = list(range(0, 300, 12))
    design, measures, _ = cohort(0, causal, subjects=1500, variants=300, sd=0.3)
    fit = fit_sparse(design, measures, 1499, ring(4))
    assert members(fit) == [[variant] for variant in causal]
    assert fit.warnings == []


def test_too_few_sweeps_are_reported(monkeypatch):
    design, measures, _ = cohort(0, [5, 7, 30])
    monkeypatch.setattr(effects, "MOST_SWEEPS", 1)
    (unsettled,) = fit_sparse(design, measures, 299, ring(4)).warnings
    assert "not settled" in unsettled


def test_more_effects_than_the_subjects_can_tell_apart_are_reported():
    rng = np.random.default_rng(0)
    design = np.linalg.qr(rng.normal(size=(40, 30)))[0]
    measures = design @ (rng.normal(size=(30, 1)) * 0.1 + 1.7 ** np.arange(30)[:, None])
    model = replace(
        SparseModel.of(measures.T @ measures, 40, NO_PAIRS, 30), noise=InverseWishart(40, measures.T @ measures + 1)
    )
    fit, _ = fit_together(
        replace(model, subjects=10), design.T @ design, Variants(design.T @ measures, np.ones(30), np.ones(30))
    )
    assert "half the number of subjects" in fit.warnings[0]


def test_sets_and_intervals_cover_the_truth():
    holds, covered = [], []
    for seed in range(40):
        design, measures, truth = cohort(seed, [5, 30], subjects=150, measures=12, sd=0.25)
        fit = fit_sparse(design, measures, 149, ring(6))
        lower, upper = fit.pairs.interval()
        holds += [truth[found.variants].any() for found in fit.sets]
        covered += list(((lower <= truth) & (truth <= upper))[[5, 30]].mean(axis=1)[fit.pip[[5, 30]] > 0.9])
    assert len(holds) > 50
    assert np.mean(holds) > 0.95 - 2 * np.sqrt(0.95 * 0.05 / len(holds))
    assert abs(np.mean(covered) - 0.95) < 3 * np.std(covered) / np.sqrt(len(covered))


def test_two_causal_variants_in_strong_ld_are_told_apart():
    covered = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        design, truth = genotypes(rng, 600, 12, copying=0.9), np.zeros((12, 30))
        truth[[5, 6]] = 0.3 * rng.normal(size=(2, 30))
        fit = fit_sparse(design, design @ truth + noise(rng, 600, 30), 599, ring(15))
        assert members(fit) == [[5], [6]]
        lower, upper = (expanded(fit, end) for end in fit.pairs.interval())
        covered.append(((lower <= truth) & (truth <= upper))[5])
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / np.size(covered))
