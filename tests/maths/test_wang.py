import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.shrinkage.priors import gene_numbers
from bgsmtr_dask.maths.shrinkage.wang import WangSolver, best_penalties
from tests import synthetic


def optimality_gap(design, measures, genes, effects, gamma_gene, gamma):
    """How far 2X'(Y − XW) lies outside the penalty's subdifferential at W."""
    pull, gap = 2 * design.T @ (measures - design @ effects), 0.0
    for gene in np.unique(genes):
        rows, pulls = effects[genes == gene], pull[genes == gene]
        sizes = np.linalg.norm(pulls, axis=1)
        if not rows.any():
            gap = max(gap, np.linalg.norm(np.maximum(sizes - gamma, 0)) - gamma_gene)
            continue
        for row, own, size in zip(rows, pulls, sizes, strict=True):
            slope = (gamma_gene / np.linalg.norm(rows) + gamma / np.linalg.norm(row)) if row.any() else None
            gap = max(gap, size - gamma if slope is None else np.linalg.norm(own - slope * row))
    return gap


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([8, 45]), st.sampled_from([0.01, 1, 30, 300]), st.sampled_from([0.1, 5, 30]))
def test_the_estimate_meets_its_optimality_conditions(seed, variants, gamma_gene, gamma):
    design, measures = synthetic.prepare(*synthetic.study(seed, 30, variants, 2)[:2])
    genes = np.arange(variants) // 3
    estimate = WangSolver(Statistics.of(design, measures, 29), genes).solve(gamma_gene, gamma)
    assert estimate.converged
    assert optimality_gap(design, measures, genes, estimate.effects, gamma_gene, gamma) < 1e-4 * (gamma + gamma_gene)


def test_given_lambdas_become_penalties_through_the_estimates_own_residual_sd():
    design, measures = synthetic.prepare(*synthetic.study(1, 60, 9, 2)[:2])
    estimate, gammas = WangSolver(Statistics.of(design, measures, 59), np.arange(9) // 3).solve_at_lambdas(
        np.array([25, 100]), np.zeros(2)
    )
    sigma = np.sqrt(((measures - design @ estimate.effects) ** 2).sum() / (59 * 4))
    assert gammas == pytest.approx([10 * sigma, 20 * sigma], rel=1e-5)


def test_of_penalties_that_tie_the_largest_is_taken():
    assert best_penalties(np.array([[3, 1], [1, 1.0]]), np.array([1, 10]), np.array([2, 20])) == (10, 20)


def test_a_variant_without_a_gene_is_a_group_of_its_own():
    assert gene_numbers(np.array(["b", "", "a", "b", ""], object)).tolist() == [0, 1, 2, 0, 3]
