"""The estimator of Wang et al. (2012): minimise RSS + γ_gene Σ_g ‖W_g‖ + γ Σ_i ‖w_i‖."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import Statistics

PENALTIES = 10.0 ** np.arange(-3, 5)
FOLDS = 5
_MOST_ITERATIONS = 20_000
_RELAXATION = 1.7


@dataclass(frozen=True)
class WangEstimate:
    """W (d, c), and the state from which a nearby problem starts."""

    effects: Array
    multiplier: Array
    step: float
    converged: bool


class WangSolver:
    """The alternating direction method of multipliers, on one eigendecomposition of G for every pair of penalties."""

    def __init__(self, statistics: Statistics, genes: Array) -> None:
        self.statistics, self.genes = statistics, genes
        self.eigenvalues, self.vectors = statistics.decompose(np.ones(statistics.variants))

    def _shrink(self, effects: Array, gene_threshold: float, threshold: float) -> Array:
        """The proximal map of the penalty. Rows nest in genes, so shrinking rows and then genes is exact."""
        norms = np.sqrt(np.vecdot(effects, effects)) + 1e-300
        kept = np.maximum(norms - threshold, 0)
        gene_norms = np.sqrt(np.bincount(self.genes, kept**2)) + 1e-300
        return effects * (kept / norms * (np.maximum(gene_norms - gene_threshold, 0) / gene_norms)[self.genes])[:, None]

    def solve(
        self, gamma_gene: float, gamma: float, start: WangEstimate | None = None, tolerance: float = 1e-8
    ) -> WangEstimate:
        """Stops when both residuals of the optimality conditions are below `tolerance`, relative to their terms."""
        cross, e, vectors = self.statistics.cross, self.eigenvalues[:, None], self.vectors
        zero = np.zeros_like(cross)
        if not self._shrink(cross, gamma_gene / 2, gamma / 2).any():
            return WangEstimate(zero, cross, float(e.mean()), True)
        sparse, multiplier, step = (start.effects, start.multiplier, start.step) if start else (zero, zero, e.mean())
        least_size = np.linalg.norm(cross) / e.max()
        for iteration in range(1, _MOST_ITERATIONS):
            target = cross - multiplier + step * sparse
            smooth = (target - vectors @ (e / (e + step) * (vectors.T @ target))) / step
            moved = _RELAXATION * smooth + (1 - _RELAXATION) * sparse + multiplier / step
            earlier, sparse = sparse, self._shrink(moved, gamma_gene / (2 * step), gamma / (2 * step))
            multiplier = step * (moved - sparse)
            primal = np.linalg.norm(smooth - sparse) / max(np.linalg.norm(sparse), least_size)
            dual = step * np.linalg.norm(sparse - earlier) / np.linalg.norm(multiplier)
            if max(primal, dual) < tolerance:
                return WangEstimate(sparse, multiplier, float(step), True)
            if iteration % 5 == 0 and iteration < 500:  # balance the residuals; a step that settles is sure to converge
                step *= np.clip(np.sqrt(primal / (dual + 1e-300)), 0.1, 10)
        return WangEstimate(sparse, multiplier, float(step), False)

    def residual_sd(self, effects: Array) -> float:
        """At least 0.001: with more variants than subjects and weak penalties, the residuals can vanish."""
        statistics = self.statistics
        return float(np.sqrt(max(np.diag(statistics.residual_squares(effects)).mean() / statistics.dof, 1e-6)))

    def solve_at_lambdas(self, lambda2s: Array, gammas: Array) -> tuple[WangEstimate, Array]:
        """The estimate, and its penalties on genes and on variants.

        Each is γ = 2σλ, with σ the estimate's own residual SD; or, where its λ² is NaN, the one in `gammas`.
        """
        estimate, sigma = None, 1.0
        for _ in range(50):
            gammas = np.where(np.isnan(lambda2s), gammas, 2 * sigma * np.sqrt(lambda2s))
            estimate = self.solve(gammas[0], gammas[1], estimate)
            earlier, sigma = sigma, self.residual_sd(estimate.effects)
            if abs(sigma - earlier) < 1e-7 or np.isnan(lambda2s).all():
                break
        assert estimate is not None
        return estimate, gammas


def lambda2_of(gamma: float, sigma: float) -> float:
    """The λ² whose posterior mode, at this σ, is the estimate with penalty γ."""
    return (gamma / (2 * sigma)) ** 2


def split_fold(
    whole: Statistics, stripes: Iterable[tuple[slice, Array]], measures: Array, basis: Array, held: Array
) -> tuple[Statistics, Statistics]:
    """`split_subjects` where the statistics hold X, and else `split_products` from one pass over its `stripes`."""
    if whole.design is not None:
        return split_subjects(whole.design, measures, basis, held)
    parts = (
        np.hstack([part[held[rows]] for part in (stripe, measures[rows], basis[rows])]) for rows, stripe in stripes
    )
    return split_products(whole, np.asarray(sum(part.T @ part for part in parts)), held.sum())


def split_subjects(design: Array, measures: Array, basis: Array, held: Array) -> tuple[Statistics, Statistics]:
    """The statistics of the training subjects and of the held-out ones, both adjusted by the training subjects alone.

    Residuals from all subjects are orthogonal to the covariates' `basis`, so the training rows would give away part
    of the held-out ones, and a fit that interpolates them would win.
    """
    design, measures = (
        part - basis @ np.linalg.lstsq(basis[~held], part[~held], 1e-6)[0] for part in (design, measures)
    )
    training, held_out = (Statistics.of(design[rows], measures[rows], rows.sum()) for rows in (~held, held))
    return training, held_out


def split_products(whole: Statistics, held: Array, count: int) -> tuple[Statistics, Statistics]:
    """The same without the rows, from Z'Z over the `count` held-out subjects, with Z = [X, Y, basis]."""
    d, size = whole.variants, whole.variants + len(whole.total)
    everyone = np.eye(len(held))
    everyone[:size, :size] = np.block([[whole.full_gram(), whole.cross], [whole.cross.T, whole.total]])
    rest = everyone - held
    slopes = np.linalg.pinv(rest[size:, size:], 1e-12) @ rest[size:, :size]

    def adjusted(products: Array, dof: int) -> Statistics:
        rows = products[:size] - slopes.T @ products[size:]
        square = rows[:, :size] - rows[:, size:] @ slopes
        return Statistics(dof, square[:d, d:], square[d:, d:], square[:d, :d])

    return adjusted(rest, whole.dof - count), adjusted(held, count)


def held_out_errors(solver: WangSolver, held_out: Statistics, gamma_gene: float, gammas: Array) -> Array:
    """The residual sum of squares on held-out subjects for each γ, each fit starting from the next larger γ's."""
    errors, estimate = [], None
    for gamma in gammas[::-1]:
        estimate = solver.solve(gamma_gene, gamma, estimate, tolerance=1e-3)
        errors.append(np.trace(held_out.residual_squares(estimate.effects)))
    return np.array(errors[::-1])


def fold_numbers(subjects: int, rng: np.random.Generator) -> Array:
    return rng.permutation(subjects) % FOLDS


def best_penalties(errors: Array, gene_gammas: Array, gammas: Array) -> tuple[float, float]:
    """The pair with the least error in (gene_gammas, gammas). Of pairs that tie, as all with W = 0 do, the largest."""
    row, column = np.argwhere(errors == errors.min())[-1]
    return float(gene_gammas[row]), float(gammas[column])
