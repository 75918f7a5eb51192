"""Structured variational Bayes: q(W, Σ) q(scales), with q(W, Σ) exact given the scales."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.shrinkage.evidence import (
    Learned,
    Marginal,
    Spectrum,
    best_marginal,
    evidence_without_effects,
    marginal,
)
from bgsmtr_dask.maths.shrinkage.likelihood import IndependentCoordinates
from bgsmtr_dask.maths.shrinkage.modes import mix_sides
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart, Prior

TOLERANCE = 1e-3
MOST_ITERATIONS = 200
_HISTORY = 5
_LONGEST_EXTRAPOLATION = 2.0

# From a spectrum, and the largest factor on Ω that it is good for, to the best posterior that it allows.
Settle = Callable[[Spectrum, float], Marginal]


@dataclass(frozen=True)
class Rows:
    """q(W) for some variants: means and SDs (d, c), and E c_i (d,), the expected squared norms in Σ's metric."""

    mean: Array
    sd: Array
    norms: Array

    def movement(self, earlier_mean: Array) -> float:
        return float(np.max(np.abs(self.mean - earlier_mean) / self.sd))


def row_moments(posterior: Marginal, mean: Array, variance: Array) -> Rows:
    """From the rows' means in the layout of modes (h, m, d), and the diagonals of K_k⁻¹ (m, d)."""
    modes, noise = posterior.prior.modes, posterior.noise
    norms = np.einsum("amd,amd->d", mix_sides(noise.mean_precision, mean), mean) + modes.sides * variance.sum(axis=0)
    return Rows(modes.unrotate(mean), np.sqrt(modes.column_variances(variance, noise.mean)), norms)


def remaining_share(eigenvalues: Array, vectors: Array, precisions: Array, weights: Array | float = 1.0) -> Array:
    """diag (I + x V diag(e) V')⁻¹ for each x of `precisions`, (m, d): the share of prior variance that is left.

    V's rows are those of `vectors` times √`weights`.
    """
    gains = np.outer(precisions, eigenvalues)
    return 1 - ((gains / (1 + gains)).astype(vectors.dtype) @ (vectors * vectors).T).astype(float) * weights


@dataclass(frozen=True)
class Iterate:
    """The fit after some iterations: all that is needed to go on.

    `inputs` and `outputs` (k, scales) are the last few log(λ² · scale), before and after an update. `plain`
    is the last one after the plain update, which differs if the solver looks further ahead.
    `memo` is the solver's own. `movement` is the largest change of a mean, in SDs, or of a log scale.
    """

    lambda2: float
    rho: float
    scales: Array
    noise: InverseWishart
    bounds: Array
    inputs: Array
    outputs: Array
    plain: Array
    memo: Array
    movement: float

    @property
    def converged(self) -> bool:
        return self.movement < TOLERANCE

    @property
    def finished(self) -> bool:
        return self.converged or len(self.bounds) >= MOST_ITERATIONS


@dataclass(frozen=True)
class Solution:
    """q(W, Σ) at given prior variances: E c_i, the largest move of a mean since the last one, and a memo.

    A solver may also have `foreseen` where the scales are heading.
    """

    posterior: Marginal
    norms: Array
    movement: float
    memo: Array
    foreseen: Array | None = None


class Solver(Protocol):
    """One route to q(W, Σ). `slack` is how far its bound may fall by its own approximation."""

    variants: int
    slack: float

    def solve(self, variances: Array, settle: Settle, last: tuple[Array, Array] | None) -> Solution:
        """`last` holds the prior variances and the memo of the solution before."""


class DenseSolver:
    """One eigendecomposition in memory. Its memo stacks the means and the SDs."""

    slack = 0.0

    def __init__(self, statistics: Statistics) -> None:
        self.statistics, self.variants = statistics, statistics.variants

    def solve(self, variances: Array, settle: Settle, last: tuple[Array, Array] | None) -> Solution:
        spectrum, vectors = dense_spectrum(self.statistics, variances)
        posterior = settle(spectrum, np.inf)
        variances = variances * posterior.factor
        share = remaining_share(spectrum.eigenvalues, vectors, posterior.prior.modes.precision * posterior.factor)
        rows = row_moments(posterior, posterior.coordinates @ vectors.T * np.sqrt(variances), share * variances)
        movement = np.inf if last is None else rows.movement(last[1][0])
        return Solution(posterior, rows.norms, movement, np.stack([rows.mean, rows.sd]))


def dense_spectrum(statistics: Statistics, variances: Array) -> tuple[Spectrum, Array]:
    """The spectrum at these prior variances, and V."""
    eigenvalues, vectors = statistics.decompose(variances)
    projections = vectors.T @ (np.sqrt(variances)[:, None] * statistics.cross)
    return Spectrum(eigenvalues, projections, statistics.total, statistics.dof), vectors


def dense_coordinates(statistics: Statistics, prior: Prior, scales: Array) -> tuple[IndependentCoordinates, Array]:
    """q(W, Σ) at these scales in the basis where it is diagonal, and Ω^½V, which takes X into that basis."""
    variances = prior.shrinkage.variances(scales)
    spectrum, vectors = dense_spectrum(statistics, variances)
    posterior = IndependentCoordinates.structured(marginal(spectrum, prior), spectrum.eigenvalues)
    return posterior, np.sqrt(variances)[:, None] * vectors


def advance(solver: Solver, prior: Prior, learned: Learned, last: Iterate | None) -> Iterate:
    """One iteration. The bound never falls: an extrapolation that would lower it gives way to the plain update."""
    if last is None:
        sizes = prior.shrinkage.grouped(np.full(solver.variants, float(prior.measures)))
        return _iterate(solver, prior, learned, np.log(sizes), None)
    prior = prior.at(last.lambda2, last.rho)
    if len(last.inputs) > 1 or not np.array_equal(last.outputs[-1], last.plain):
        point = _extrapolated(last.inputs, last.outputs) if len(last.inputs) > 1 else last.outputs[-1]
        trial = _iterate(solver, prior, learned, point, last)
        if trial.bounds[-1] >= last.bounds[-1] - solver.slack:
            return trial
        last = replace(last, inputs=last.inputs[-1:], outputs=last.outputs[-1:])
    return _iterate(solver, prior, learned, last.plain, last)


def shortfall(last: Iterate, prior: Prior, learned: Learned) -> float:
    """The mean of λ²ω²/c after the plain update, which the next iteration's λ² brings back to 1.

    At the end it is 1 already, unless the solver's variances and log-determinant are approximate.
    """
    if not learned.lambda2:
        return 1.0
    return max(float(np.exp(last.plain).mean()) / prior.measures, last.lambda2 / learned.cap)


def _extrapolated(inputs: Array, outputs: Array) -> Array:
    """Anderson's acceleration: the mixture of recent updates whose residuals cancel best."""
    residuals = outputs - inputs
    weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residuals[-1], rcond=1e-8)[0]
    return outputs[-1] - np.clip(weights @ np.diff(outputs, axis=0), -_LONGEST_EXTRAPOLATION, _LONGEST_EXTRAPOLATION)


def _iterate(solver: Solver, prior: Prior, learned: Learned, point: Array, last: Iterate | None) -> Iterate:
    """Solve at log(λ² · scales) = `point`."""
    d, c = solver.variants, prior.measures
    scales = np.exp(point) / prior.shrinkage.rates(d)
    if learned.lambda2:
        prior = prior.at(min(d * c / scales.sum(), learned.cap), prior.rho)
    solution = solver.solve(
        prior.shrinkage.variances(scales),
        lambda spectrum, largest: best_marginal(spectrum, prior, learned, largest),
        None if last is None else (prior.shrinkage.variances(last.scales), last.memo),
    )
    posterior = solution.posterior
    shrinkage, scales = posterior.prior.shrinkage, scales * posterior.factor
    plain = np.log(shrinkage.rates(d) * shrinkage.optimum(solution.norms))
    after = plain if solution.foreseen is None else np.log(shrinkage.rates(d) * solution.foreseen)
    bound = posterior.log_evidence + shrinkage.bound(scales, c)
    return Iterate(
        shrinkage.lambda2,
        posterior.prior.rho,
        scales,
        posterior.noise,
        np.append(last.bounds if last else [], bound),
        np.vstack([last.inputs, point])[-_HISTORY:] if last else point[None],
        np.vstack([last.outputs, after])[-_HISTORY:] if last else after[None],
        plain,
        solution.memo,
        # Without signal the means hardly move while the scales, and with them the SDs, still do.
        max(solution.movement, float(np.abs(plain - point).max())),
    )


def gain_over_no_effects(iterate: Iterate, prior: Prior, total: Array, dof: int, *, learn_rho: bool) -> float:
    """How far the spatial model's bound is above its limit as λ² grows without end."""
    prior = prior.at(iterate.lambda2, iterate.rho)
    limit = prior.shrinkage.bound(np.full(len(iterate.scales), prior.measures / iterate.lambda2), prior.measures)
    return float(iterate.bounds[-1] - limit - evidence_without_effects(total, dof, prior, learn_rho=learn_rho))
