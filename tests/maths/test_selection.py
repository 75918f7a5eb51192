from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bgsmtr_dask.maths.discovery import selection
from bgsmtr_dask.maths.discovery.permutation import estimated_fdr, global_p_value, permutation_within, recommended_index
from tests.plain import select_by_fdr

hundredths = st.lists(st.one_of(st.integers(0, 100), st.integers(88, 100)), min_size=1, max_size=40)


def by_definition(counts, percent):
    """In exact arithmetic: the longest prefix whose mean of 1 − p is at most α, less a tie that it splits."""
    ordered = sorted(counts, reverse=True)
    lengths = [k for k in range(1, len(ordered) + 1) if Fraction(sum(100 - p for p in ordered[:k]), k) <= percent]
    beyond = ordered[max(lengths, default=0) :]
    return [p > beyond[0] if beyond else True for p in counts]


@settings(derandomize=True, max_examples=300)
@given(hundredths, st.sampled_from([1, 5, 10]))
def test_the_fdr_rule_follows_its_definition(counts, percent):
    mask = select_by_fdr(np.array(counts)[:, None] / 100, percent / 100)
    assert mask.ravel().tolist() == by_definition(counts, percent)


@settings(derandomize=True, max_examples=300)
@given(st.lists(hundredths, min_size=1, max_size=4))
def test_the_candidates_of_parts_give_the_cut_of_the_whole(parts):
    parts = [np.array(part) / 100 for part in parts]
    allowance = sum(selection.fdr_allowance(part, 0.05) for part in parts)
    candidates = np.concatenate([selection.fdr_candidates(part, 0.05, allowance) for part in parts])
    assert selection.fdr_cut(candidates, 0.05) == selection.fdr_cut(np.concatenate(parts), 0.05)


def test_each_phenotype_can_have_its_own_cut():
    probabilities = np.array([[1.0, 0.92], [1.0, 0.1], [0.87, 0.1]])
    assert select_by_fdr(probabilities, 0.05).tolist() == [[True, True], [True, False], [False, False]]
    assert select_by_fdr(probabilities, 0.05, "phenotype").tolist() == [[True, False]] * 3


def test_draws_never_show_certainty():
    draws = np.array([[2.0, 0.1, -3.0], [-2.0, 0.2, 0.5]] * 100)
    assert selection.tail_from_draws(draws, 1.0).tolist() == [1 - 1 / 400, 0, 0.5]


def test_normal_tails_count_both_signs():
    expected = stats.foldnorm(0.3 / 0.2, scale=0.2).sf(0.25)
    assert selection.tail_from_normal(np.array([0.3, -0.3]), 0.2, 0.25) == pytest.approx([expected] * 2)


def test_bfdp_is_the_posterior_probability_of_the_null():
    estimate, error = np.array([0.0, 0.1, -0.4]), np.array([0.05, 0.1, 0.08])
    null, effect = 0.99 * stats.norm(0, error).pdf(estimate), 0.01 * stats.norm(0, np.hypot(error, 0.2)).pdf(estimate)
    np.testing.assert_allclose(selection.bfdp(estimate, error, 0.99, 0.2), null / (null + effect))


def test_permutations_stay_within_blocks_and_reach_every_place():
    blocks, rng = np.array([2, 0, 1, 0, 2, 2, 0]), np.random.default_rng(0)
    orders = np.array([permutation_within(blocks, rng) for _ in range(300)])
    assert (np.sort(orders) == np.arange(7)).all()
    assert [set(column) for column in orders.T] == [set(np.flatnonzero(blocks == block)) for block in blocks]


def test_the_estimated_fdr_is_capped_and_empty_without_selections():
    np.testing.assert_array_equal(estimated_fdr(np.array([10, 2, 0]), np.array([1.0, 5.0, 0.3])), [0.1, 1, np.nan])


def test_under_the_null_a_c_star_is_recommended_no_more_often_than_alpha():
    """Null counts that come in rare, large clusters give a low estimated FDR far more often than that."""
    rng, naive, guarded = np.random.default_rng(0), 0, 0
    for _ in range(1000):
        counts = (rng.random((101, 12)) < 0.02) * rng.integers(1, 60, (101, 12))
        naive += (estimated_fdr(counts[0], counts[1:].mean(axis=0)) <= 0.05).any()
        guarded += recommended_index(counts[0], counts[1:], 0.05, 0) is not None
    assert naive > 120
    assert stats.binomtest(int(guarded), 1000, 0.05, alternative="greater").pvalue > 0.01


def test_the_recommended_c_star_selects_most_among_those_from_the_default_up_that_hold_alpha():
    null, selected = np.tile([400, 30, 2, 0, 0], (99, 1)), np.array([900, 200, 80, 30, 0])
    assert [recommended_index(selected, null, 0.05, default) for default in (1, 3, 4)] == [2, 3, None]
    assert global_p_value(selected, null) == 0.01
