"""The Wang estimate of a cohort, and the cross-validation that also gives the non-spatial model its λ's."""

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cohort.design import ALL, Stripes
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.outputs import create_summary
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.wang import (
    FOLDS,
    PENALTIES,
    WangSolver,
    best_penalties,
    fold_numbers,
    held_out_errors,
    lambda2_of,
    split_fold,
)
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record

_STAGE = "cross-validation"
_TYPICAL_ITERATIONS = 60


def _cross_validates(problem: Problem) -> bool:
    return "auto" in (problem.settings.lambda2, problem.settings.lambda2_gene)


def check_cross_validation(problem: Problem, cluster: Cluster) -> None:
    if _cross_validates(problem):
        if problem.subjects < 2 * FOLDS:
            raise BgsmtrError(f"{problem.subjects} subjects are too few to cross-validate. Give both λ's as numbers.")
        cluster.require_memory(2 * problem.dense_bytes, "Cross-validation", "give --lambda2 and --lambda2-gene")


def check_wang(problem: Problem, cluster: Cluster) -> None:
    cluster.require_memory(problem.dense_bytes, f"The Wang estimate of {problem.variants:,} variants")
    check_cross_validation(problem, cluster)


def run_wang(store: Store, problem: Problem, cluster: Cluster) -> Record:
    gammas = _cross_validate(store, problem, cluster) if _cross_validates(problem) else None
    create_summary(store, problem, (names.MEAN,))
    return cluster.runner(_solve_seconds(problem, 10)).call(_estimate, problem, gammas, store)


def cross_validated_lambdas(store: Store, problem: Problem, cluster: Cluster) -> tuple[float, float]:
    """λ² and λ²_gene: the user's, or (γ/2σ)² from the best γ and the residual SD of the estimate there."""
    given = {"lambda2": problem.settings.lambda2, "lambda2_gene": problem.settings.lambda2_gene}
    if _cross_validates(problem) and store.result("lambdas", "chosen") is None:
        gammas = _cross_validate(store, problem, cluster)
        store.mark(
            "lambdas", "chosen", cluster.runner(_solve_seconds(problem, 10)).call(_estimate, problem, gammas, None)
        )
    chosen = store.result("lambdas", "chosen")
    lambda2, lambda2_gene = (chosen[name] if value == "auto" else value for name, value in given.items())
    return float(lambda2), float(lambda2_gene)


def _solve_seconds(problem: Problem, solves: int) -> float:
    iteration = 4 * problem.rank * problem.variants * problem.measures / 3e10
    return problem.decomposition_seconds + solves * _TYPICAL_ITERATIONS * iteration


def _estimate(problem: Problem, gammas: tuple[float, float] | None, store: Store | None) -> Record:
    solver, settings = WangSolver(problem.statistics(), problem.genes()), problem.settings
    given = np.array([np.nan if value == "auto" else value for value in (settings.lambda2_gene, settings.lambda2)])
    estimate, penalties = solver.solve_at_lambdas(given, np.array(gammas or given))
    gamma_gene, gamma = penalties.tolist()
    if store is not None:
        store.write(names.MEAN, ALL, estimate.effects)
    sigma = solver.residual_sd(estimate.effects)
    return {
        "gamma_gene": gamma_gene,
        "gamma": gamma,
        "lambda2_gene": lambda2_of(gamma_gene, sigma) if np.isnan(given[0]) else given[0],
        "lambda2": lambda2_of(gamma, sigma) if np.isnan(given[1]) else given[1],
        "sigma2": sigma**2,
        "nonzero_variants": int(estimate.effects.any(axis=1).sum()),
        "converged": estimate.converged,
        # Where cross-validation ends at an edge of its grid, the edge sets the penalty, and not the data.
        "cross_validation": None if gammas is None else _verdict(penalties, estimate.effects),
    }


def _verdict(penalties: Array, effects: Array) -> str:
    if not effects.any():
        return "no effects"
    if (penalties == PENALTIES[0]).all():
        return "least penalty"
    return "largest penalty" if (penalties == PENALTIES[-1]).all() else "inside the grid"


def _cross_validate(store: Store, problem: Problem, cluster: Cluster) -> tuple[float, float]:
    """γ_gene and γ. One task is one fold at one γ_gene. A λ that is given stands as γ = 2λ, since σ is about 1."""
    gene_gammas, gammas = (
        PENALTIES if value == "auto" else np.array([2 * np.sqrt(value)])
        for value in (problem.settings.lambda2_gene, problem.settings.lambda2)
    )
    store.expect(_STAGE, FOLDS * len(gene_gammas))
    done = store.finished(_STAGE)
    runner = cluster.runner(_solve_seconds(problem, (FOLDS * len(gene_gammas) - len(done)) * len(gammas)))
    handles = []
    for fold in range(FOLDS):
        if rows := [row for row in range(len(gene_gammas)) if f"{fold}-{row}" not in done]:
            split = runner.submit(_split, problem, fold)
            handles += [runner.submit(_errors, split, gene_gammas[row], gammas, store, f"{fold}-{row}") for row in rows]
            del split
    runner.gather(handles, "Cross-validation")
    done = store.finished(_STAGE)
    errors = np.array([[done[f"{fold}-{row}"] for row in range(len(gene_gammas))] for fold in range(FOLDS)]).sum(axis=0)
    store.put(names.GAMMA_GENE, gene_gammas)
    store.put(names.GAMMA, gammas)
    store.put(names.CV_ERROR, errors / (problem.subjects * problem.measures))
    return best_penalties(errors, gene_gammas, gammas)


def _split(problem: Problem, fold: int) -> tuple[WangSolver, Statistics]:
    """The solver for the subjects outside a fold, and the statistics of those in it."""
    whole = problem.statistics()
    held = fold_numbers(problem.subjects, generator(problem.settings.seed)) == fold
    measures, basis = problem.adjusted(), problem.cohort.read(cohort_names.BASIS)
    training, held_out = split_fold(whole, Stripes(problem.cohort), measures, basis, held)
    return WangSolver(training, problem.genes()), held_out


def _errors(split: tuple[WangSolver, Statistics], gamma_gene: float, gammas: Array, store: Store, task: str) -> None:
    store.mark(_STAGE, task, held_out_errors(*split, gamma_gene, gammas).tolist())
