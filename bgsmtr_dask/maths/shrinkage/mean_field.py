"""The paper's mean-field variational Bayes, Π_i q(w_i) q(ω_i) × q(Σ), with exact expectations."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.shrinkage.evidence import log_likelihood_constant
from bgsmtr_dask.maths.shrinkage.likelihood import IndependentCoordinates
from bgsmtr_dask.maths.shrinkage.modes import mix_sides, outer_sum
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart, Prior
from bgsmtr_dask.maths.shrinkage.ridge import ridge_coordinates
from bgsmtr_dask.maths.shrinkage.variational import dense_spectrum

_EPSILON = 1e-4
_CALM_ITERATIONS = 2
_MOST_ITERATIONS = 2000


@dataclass(frozen=True)
class MeanField:
    """Row i of mode k is N(`mean[:, k, i]`, `variance[k, i]` · `spread`); 1/ω_i² has mean 1/`scales[i]`."""

    prior: Prior
    mean: Array
    variance: Array
    spread: Array
    scales: Array
    noise: InverseWishart
    bounds: Array
    converged: bool

    def coordinates(self) -> IndependentCoordinates:
        return IndependentCoordinates(self.prior.modes, self.mean, np.sqrt(self.variance), self.noise, self.spread)

    def moments(self) -> tuple[Array, Array]:
        """The means and SDs of W, (d, c)."""
        modes = self.prior.modes
        return modes.unrotate(self.mean), np.sqrt(modes.column_variances(self.variance, self.spread))


def fit_mean_field(statistics: Statistics, prior: Prior, epsilon: float = _EPSILON) -> MeanField:
    """Start from ridge estimates, and stop when the ELBO's relative change is below `epsilon` twice running."""
    modes, gram, d = prior.modes, statistics.full_gram(), statistics.variants
    h, m, b = modes.sides, modes.count, modes.precision[:, None]
    spectrum, vectors = dense_spectrum(statistics, np.ones(d))
    mean, cross = modes.rotate(vectors @ ridge_coordinates(spectrum)), modes.rotate(statistics.cross)
    information = b * np.diag(gram)
    scales = np.full(d, prior.measures / prior.shrinkage.lambda2)

    def scatter_of_means() -> Array:
        residual = statistics.residual_squares(modes.unrotate(mean))
        return modes.weighted_total(residual) + outer_sum(mean / scales, mean)

    noise = prior.noise.updated(m * statistics.dof, scatter_of_means())
    bounds: list[float] = []
    calm = 0
    while calm < _CALM_ITERATIONS and len(bounds) < _MOST_ITERATIONS:
        spread, variance = np.linalg.inv(noise.mean_precision), 1 / (information + 1 / scales)
        mean = _sweep_rows(gram, cross, mean, b * variance)
        norms = (mix_sides(noise.mean_precision, mean) * mean).sum(axis=(0, 1)) + h * variance.sum(axis=0)
        scales = prior.shrinkage.optimum(norms)
        scatter = scatter_of_means() + (variance * (information + 1 / scales)).sum() * spread
        noise = prior.noise.updated(m * (statistics.dof + d), scatter)
        # The entropy of q(W), less the normalisers of N(0, ω̄² I) that `Shrinkage.bound` adds back.
        entropy = h / 2 * (1 + np.log(variance / scales)).sum() + d * m / 2 * np.linalg.slogdet(spread)[1]
        bound = log_likelihood_constant(modes, statistics.dof) + noise.log_normaliser - prior.noise.log_normaliser
        bound += entropy + prior.shrinkage.bound(scales, prior.measures)
        calm = calm + 1 if bounds and abs(bound - bounds[-1]) < epsilon * abs(bounds[-1]) else 0
        bounds.append(bound)
    return MeanField(prior, mean, variance, spread, scales, noise, np.array(bounds), calm == _CALM_ITERATIONS)


def _sweep_rows(gram: Array, cross: Array, mean: Array, gain: Array) -> Array:
    """m_ik ← gain_ik (H_ik − Σ_{j≠i} G_ij m_jk), for one row after another."""
    h, m, d = mean.shape
    rows, targets, gains = (np.array(part.reshape(-1, d).T) for part in (mean, cross, np.tile(gain, (h, 1))))
    for i in range(d):
        rows[i] = 0
        rows[i] = gains[i] * (targets[i] - gram[i] @ rows)
    return rows.T.reshape(h, m, d)
