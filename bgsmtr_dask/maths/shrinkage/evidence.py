"""p(Y | Ω) with W and Σ integrated out, and the ρ and common factor on Ω that maximise it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.modes import Modes, outer_sum
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart, Prior

LARGEST_RHO = 0.9999
_SMALLEST_LAMBDA2 = 1e-3
_GRID_STEP = 0.7


def largest_lambda2(variants: int) -> float:
    """The cap on a learned λ², at which the effects together explain next to nothing.

    What they explain grows with their number, so past 1,000 variants the cap does too.
    """
    return max(1e9, 1e6 * variants)


@dataclass(frozen=True)
class Spectrum:
    """The data under prior variances Ω: e (p,) of Ω^½GΩ^½ = V diag(e) V', t = V'Ω^½H (p, c), T and ν.

    A factor on Ω only scales e and t, so one spectrum serves every factor and every ρ. Where e covers only
    a subspace, `log_determinant` gives log |I + xΩ^½GΩ^½| for an array of x.
    """

    eigenvalues: Array
    projections: Array
    total: Array
    dof: int
    log_determinant: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class Marginal:
    """The posterior of (W, Σ) at prior variances `factor` · Ω.

    W/√(factor · Ω), in the layout of modes, has mean V · `coordinates` (h, m, p).
    """

    prior: Prior
    factor: float
    coordinates: Array
    noise: InverseWishart
    log_evidence: float


def marginal(spectrum: Spectrum, prior: Prior, factor: float = 1.0) -> Marginal:
    modes, dof = prior.modes, spectrum.dof
    b = modes.precision[:, None]
    gains = b * factor * spectrum.eigenvalues
    projections = np.sqrt(factor) * modes.rotate(spectrum.projections)
    coordinates = projections * (b / (1 + gains))
    scatter = modes.weighted_total(spectrum.total) - outer_sum(b * projections, coordinates)
    noise = prior.noise.updated(modes.count * dof, (scatter + scatter.T) / 2)
    if spectrum.log_determinant is None:
        log_determinant = np.log1p(gains).sum()
    else:
        log_determinant = spectrum.log_determinant(modes.precision * factor).sum()
    evidence = log_likelihood_constant(modes, dof) - modes.sides / 2 * log_determinant
    return Marginal(prior, factor, coordinates, noise, evidence + noise.log_normaliser - prior.noise.log_normaliser)


def log_likelihood_constant(modes: Modes, dof: int) -> float:
    """The terms of log p(Y | W, Σ) that hold neither W nor Σ."""
    return float(dof * modes.sides / 2 * np.log(modes.precision / (2 * np.pi)).sum())


@dataclass(frozen=True)
class Learned:
    """Which of λ² and ρ are chosen by the bound, and the cap on λ²."""

    lambda2: bool = False
    rho: bool = False
    cap: float = np.inf


def best_marginal(spectrum: Spectrum, prior: Prior, learned: Learned, largest_factor: float = np.inf) -> Marginal:
    """Maximise the evidence over what is learned. A factor t on Ω goes with λ²/t, which leaves the rest of the
    bound as it is. The result is never worse than `prior` itself."""
    learns_rho = learned.rho and prior.modes.count > 1
    if not (learned.lambda2 or learns_rho):
        return marginal(spectrum, prior)
    from scipy.optimize import minimize

    lambda2 = prior.shrinkage.lambda2
    free = np.array([learned.lambda2, learns_rho], dtype=bool)
    # The coordinates are log t and −log(1 − ρ).
    lower = np.array([np.log(lambda2 / learned.cap) if learned.lambda2 else 0.0, 0.0])
    upper = np.array([np.log(min(lambda2 / _SMALLEST_LAMBDA2, largest_factor)), -np.log1p(-LARGEST_RHO)])
    point = np.array([0.0, -np.log1p(-prior.rho)])

    def at(values: Array) -> Marginal:
        trial = point.copy()
        trial[free] = np.clip(values, lower[free], upper[free])
        rho = -np.expm1(-trial[1]) if learns_rho else prior.rho
        chosen = learned.cap if learned.lambda2 and trial[0] == lower[0] else lambda2 * np.exp(-trial[0])
        return marginal(spectrum, prior.at(float(chosen), float(rho)), float(np.exp(trial[0])))

    def loss(values: Array) -> float:
        # Outside the bounds the penalty turns the simplex back, where clipping alone would let it drift.
        outside = np.abs(values - np.clip(values, lower[free], upper[free])).sum()
        return outside - at(values).log_evidence

    if learned.lambda2:  # the evidence is flat for small t, where a local search would stay
        grid = [0.0, *np.arange(lower[0], upper[0], _GRID_STEP)]
        point[0] = max(grid, key=lambda value: marginal(spectrum, prior, np.exp(value)).log_evidence)
    start = point[free]
    options = {"initial_simplex": start + 0.05 * np.tri(len(start) + 1, len(start), -1), "xatol": 1e-5, "fatol": np.inf}
    best = minimize(loss, start, method="Nelder-Mead", options=options).x
    # The simplex only comes close to a bound. The cap must be met exactly, to be recognised.
    return at(np.where(best - lower[free] < 1e-3, lower[free], best))


def evidence_without_effects(total: Array, dof: int, prior: Prior, *, learn_rho: bool) -> float:
    """log p(Y | W = 0)."""
    nothing = Spectrum(np.zeros(1), np.zeros((1, len(total))), total, dof)
    return best_marginal(nothing, prior, Learned(rho=learn_rho)).log_evidence
