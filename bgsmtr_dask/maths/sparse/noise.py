"""The prior on the free noise covariance, and the allowance for subjects whose noise is larger than others'."""

import numpy as np
from scipy.linalg import eigh
from scipy.special import multigammaln

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.modes import spatial_modes
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart

_RHO_GRID = (0.0, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99)
_LARGEST_KAPPA = 0.99
# The prior's scale over its degrees of freedom stays above this share of the measures' variances. Without a
# floor, measures that are exactly collinear would drive it to zero.
_SMALLEST_SCALE = 0.02
# From this sum of squared allele counts on, a variant has so many carriers that their noise averages out.
MANY_CARRIERS = 2000


def car_correlation(adjacency: Array, rho: float, kappa: float, measures: int) -> Array:
    """The correlation (c, c) of B⁻¹ ⊗ Σ over the pairs, which come first. Unpaired measures are independent."""
    correlation, paired = np.eye(measures), 2 * len(adjacency)
    if paired:
        sides = np.array([[1, kappa], [kappa, 1]])
        correlation[:paired, :paired] = _correlation(spatial_modes(adjacency, rho).noise_covariance(sides))
    return correlation


def noise_prior(total: Array, dof: int, adjacency: Array) -> InverseWishart:
    """InvWishart(v, t·v·C), C of the CAR form, with v and t that maximise the likelihood of T (c, c) given W = 0.

    v counts as subjects. It is large where the CAR form fits, and otherwise just enough to steady the estimate.
    """
    c = len(total)
    observed = _correlation(total)
    target = _nearest_car(observed, adjacency)
    ratios = np.maximum(eigh(dof * observed, target, eigvals_only=True), 0)

    # A grid and no gradient search, so that rounding errors in T cannot move the answer.
    extra, factors = np.geomspace(1, 10 * dof, 40), np.geomspace(_SMALLEST_SCALE, 2, 120)
    counts = c + 1 + extra
    scales = counts[:, None] * factors
    misfit = (counts[:, None] + dof) * np.log1p(ratios / scales[..., None]).sum(axis=2) + dof * c * np.log(scales)
    losses = misfit / 2 - (multigammaln((counts + dof) / 2, c) - multigammaln(counts / 2, c))[:, None]
    row, column = np.unravel_index(losses.argmin(), losses.shape)
    sd = np.sqrt(np.diag(total) / dof)
    return InverseWishart(float(counts[row]), scales[row, column] * target * np.outer(sd, sd))


def _correlation(covariance: Array) -> Array:
    sd = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sd, sd)


def _nearest_car(observed: Array, adjacency: Array) -> Array:
    """The CAR correlation under which the observed one is most likely, whatever the common scale."""
    c, paired = len(observed), 2 * len(adjacency)
    across = np.diag(observed, 1)[:paired:2]
    kappa = float(np.clip(across.mean(), -_LARGEST_KAPPA, _LARGEST_KAPPA)) if paired else 0.0

    def loss(target: Array) -> float:
        return np.linalg.slogdet(target)[1] + c * np.log(np.trace(np.linalg.solve(target, observed)))

    return min((car_correlation(adjacency, rho, kappa, c) for rho in _RHO_GRID), key=loss)


def subject_distances(measures: Array, scatter: Array) -> Array:
    """y_l' S⁻¹ y_l for each row of Y (n, c): how far a subject lies from the others."""
    return np.einsum("lj,lj->l", measures @ np.linalg.inv(scatter), measures)


def noise_inflation(weighted: Array, squares: Array) -> Array:
    """The factor (d,) by which the noise among a variant's carriers exceeds everyone's; at least 1.

    `squares` is Σ_l x_li², and `weighted` is Σ_l x_li² s_l, with s the subjects' distances over their mean. Real
    measures have heavy tails: without this, a rare variant that a few outlying subjects carry would look causal.
    """
    few = (squares > 0) & (squares < MANY_CARRIERS)
    return np.maximum(np.divide(weighted, squares, out=np.ones(len(squares)), where=few), 1)
