"""How each method of a study is tuned and fitted to one replicate."""

import itertools

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.criteria import pointwise_criteria
from bgsmtr_dask.maths.discovery.selection import default_c_star
from bgsmtr_dask.maths.estimates import (
    ChainSize,
    MarginalEstimate,
    NormalEstimate,
    SampledEstimate,
    SparseEstimate,
    estimate,
)
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.evidence import Learned, largest_lambda2
from bgsmtr_dask.maths.shrinkage.priors import Prior, nonspatial_prior, spatial_prior
from bgsmtr_dask.maths.shrinkage.ridge import moment_lambda2
from bgsmtr_dask.maths.shrinkage.variational import dense_spectrum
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
from bgsmtr_dask.simulation.study_settings import StudySettings
from bgsmtr_dask.simulation.world import PRIOR_LAMBDA2, Replicate, World

Estimate = NormalEstimate | SampledEstimate | SparseEstimate | MarginalEstimate

_PAPER_RHO = 0.95
_WAIC_RHOS = (0.5, 0.8, 0.95)
_WAIC_LAMBDA2S = (1e2, 1e3, 1e4, 1e5)
_WAIC_CHAIN = ChainSize(1, 400, 100)


def fit_method(
    method: str,
    world: World,
    replicate: Replicate,
    settings: StudySettings,
    lambdas: tuple[float, float] | None,
    rng: np.random.Generator,
) -> Estimate:
    """`lambdas` are the non-spatial model's, for genes and for variants; None to cross-validate them here."""
    statistics, size = replicate.statistics, ChainSize(1, settings.draws, settings.warmup)
    d, c = replicate.truth.shape
    if method == "sparse":
        return SparseEstimate.of(statistics, world.design, replicate.measures, replicate.adjacency)
    if method == "marginal":
        return MarginalEstimate(statistics)
    if method == "nonspatial":
        lambdas = lambdas or best_lambdas(world, replicate, [fold_errors(f, world, replicate) for f in range(FOLDS)])
        return estimate("gibbs", statistics, nonspatial_prior(c, world.genes, *lambdas), Learned(), size, rng)
    model = spatial_prior(replicate.adjacency, _PAPER_RHO, PRIOR_LAMBDA2)
    # An effect that is equal in every region looks like spatial noise to the bound, which would shrink it away
    # through λ² or through ρ. So neither is learned there.
    by_moment = method == "mean-field" or settings.effects == "paper"
    if by_moment:
        spectrum = dense_spectrum(statistics, np.ones(d))[0]
        model = model.at(moment_lambda2(spectrum, d, model.noise.dof), model.rho)
    learned = Learned() if by_moment else Learned(True, True, largest_lambda2(d))
    if method == "gibbs" and settings.tuning == "paper":
        grid = itertools.product([model.shrinkage.lambda2] if by_moment else _WAIC_LAMBDA2S, _WAIC_RHOS)
        model = min((model.at(*point) for point in grid), key=lambda trial: _waic(trial, world, replicate, rng))
        learned = Learned()
    return estimate(method, statistics, model, learned, size, rng)


def default_selection(fit: Estimate, alpha: float) -> Array:
    """What `select` would select from this fit, if given nothing but α."""
    if isinstance(fit, SparseEstimate):
        return fit.select_by_lfsr(alpha)
    return fit.select(default_c_star(float(np.median(fit.sd))), alpha)


def strongest_lambda2(method: str, variants: int) -> float:
    """The λ² from which on a method's tuning has gone as far as it can. Cross-validation's σ is about 1 there."""
    return lambda2_of(PENALTIES[-1], 2) if method == "nonspatial" else largest_lambda2(variants)


def _waic(model: Prior, world: World, replicate: Replicate, rng: np.random.Generator) -> float:
    fit = estimate("gibbs", replicate.statistics, model, Learned(), _WAIC_CHAIN, rng)
    values = (fit.log_likelihoods(stripe, replicate.measures[rows], 0, rng) for rows, stripe in world.design)
    return float(sum(pointwise_criteria(part)[0].sum() for part in values))


def fold_errors(fold: int, world: World, replicate: Replicate) -> Array:
    """The Wang estimator's held-out errors in one fold, over the grid of both penalties."""
    held = fold_numbers(len(world.basis), generator(0)) == fold
    training, held_out = split_fold(replicate.statistics, world.design, replicate.measures, world.basis, held)
    solver = WangSolver(training, world.genes)
    return np.array([held_out_errors(solver, held_out, gamma_gene, PENALTIES) for gamma_gene in PENALTIES])


def best_lambdas(world: World, replicate: Replicate, errors: list[Array]) -> tuple[float, float]:
    gammas = best_penalties(np.sum(errors, axis=0), PENALTIES, PENALTIES)
    solver = WangSolver(replicate.statistics, world.genes)
    sigma = solver.residual_sd(solver.solve(*gammas).effects)
    return lambda2_of(gammas[0], sigma), lambda2_of(gammas[1], sigma)
