"""Leave-one-out with the covariates' effects, W and Σ integrated out.

Given the prior variances Ω, p(y_l | the other rows, Ω) is exact. Ω is the variational fit's, which has seen row l. To
first order, leaving the row out moves log Ω by −Cg, where g is the gradient of that log density and C the posterior
covariance of log Ω. So the row's score is the log density less the *penalty* g'Cg.

With Ω^½GΩ^½ = V diag(e) V', rows of X enter as Z = XΩ^½V, and mode k of W/ω has covariance R_k ⊗ Σ, where
R_k = (I + b_k Ω^½GΩ^½)⁻¹.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import multigammaln

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.evidence import log_likelihood_constant
from bgsmtr_dask.maths.shrinkage.likelihood import IndependentCoordinates
from bgsmtr_dask.maths.shrinkage.modes import mix_sides, row_outers
from bgsmtr_dask.maths.shrinkage.priors import Shrinkage

# Less than this is left of a row that the covariates fit exactly.
_SINGLED_OUT = 1e-9
# Of R_k in the penalty, relative to itself.
_TOLERANCE = 3e-3


@dataclass(frozen=True)
class HeldOut:
    """Some rows, each as the others predict it. `log_density` (n,) is NaN for one that a covariate singles out.

    Without row l, mode k's mean of W/ω falls by R_k Ω^½x_l times `pull[:, k, l]`, R_k grows by that vector's outer
    product times `widening[k, l]`, and E Σ⁻¹ is `precision[l]`.
    """

    design: Array
    log_density: Array
    pull: Array
    widening: Array
    precision: Array


def held_out(posterior: IndependentCoordinates, design: Array, measures: Array, basis: Array) -> HeldOut:
    """From rows of Z (n, p), of Y (n, c) and of the covariates' orthonormal basis (n, q)."""
    modes, noise = posterior.modes, posterior.noise
    h, m, b = modes.sides, modes.count, modes.precision[:, None]
    free = 1 - np.vecdot(basis, basis)
    # 1 less the leverage: a held-out residual is the fitted one over this, and has covariance Σ over b times this.
    left = np.where(free > _SINGLED_OUT, free - (b * posterior.sd**2) @ (design**2).T, 1)
    residuals = modes.rotate(measures) - posterior.mean @ design.T
    pull, dof = residuals * (b / left), noise.dof - m
    scales = noise.scale - np.einsum("akl,bkl->lab", pull, residuals)
    normalisers = multigammaln(dof / 2, h) + dof / 2 * (h * np.log(2) - np.linalg.slogdet(scales)[1])
    density = log_likelihood_constant(modes, 1) + h / 2 * np.log(left).sum(axis=0) + noise.log_normaliser - normalisers
    return HeldOut(design, np.where(free > _SINGLED_OUT, density, np.nan), pull, b / left, dof * np.linalg.inv(scales))


def gene_shares(shrinkage: Shrinkage, scales: Array) -> Array:
    """(2, d): each variant's gene, and the share of its prior precision that comes from the gene's scale."""
    variances = shrinkage.variances(scales)
    genes = np.zeros(len(variances)) if shrinkage.genes is None else shrinkage.genes
    return np.array([genes, 1 - variances / scales[: len(variances)]])


def penalties(posterior: IndependentCoordinates, rows: HeldOut, vectors: Array, genes: Array) -> Array:
    """g'Cg (n,) over some variants, from their rows of V and their `gene_shares`.

    The inverse of C is the curvature of the variational bound: the prior's, less the covariance of the variants' halved
    squared norms. That covariance is summed onto its diagonal, which is exact for variants in no LD or in full LD.
    """
    h, shrunk, precision = posterior.modes.sides, posterior.sd**2, posterior.noise.mean_precision
    mean, squares = posterior.mean @ vectors.T, (vectors**2).T
    weighted, diagonal = mix_sides(precision, mean), 1 - (1 - shrunk) @ squares
    sizes = (weighted * mean).sum(axis=0)
    norms = (sizes + h * diagonal).sum(axis=0)
    summed = (weighted * ((posterior.mean * shrunk) @ vectors.T)).sum(axis=0) + h / 2 * (1 - (1 - shrunk**2) @ squares)
    covariance = np.minimum(summed.sum(axis=0), (diagonal * (sizes + h / 2 * diagonal)).sum(axis=0))
    gradients, (numbers, shared) = _gradients(posterior, rows, vectors, mean), genes
    curvature = norms - (1 - shared) * covariance
    total = gradients**2 @ ((1 - shared) / curvature)
    if shared.any():  # a gene's scale moves its variants together
        order, loadings = np.argsort(numbers, kind="stable"), shared * norms / curvature
        starts = np.unique(numbers[order], return_index=True)[1]
        curvatures = np.add.reduceat((shared * (norms - loadings * covariance))[order], starts)
        total += np.add.reduceat((gradients * loadings)[:, order], starts, axis=1) ** 2 @ (1 / curvatures.clip(1e-300))
    return total


def _gradients(posterior: IndependentCoordinates, rows: HeldOut, vectors: Array, mean: Array) -> Array:
    """g (n, d): half of what each row adds to each variant's expected squared norm.

    R_k changes smoothly with b_k, so a few products with V' serve all modes.
    """
    h, m, d = mean.shape
    typical = np.median(posterior.sd**2, axis=0)
    relative = posterior.sd**2 / typical
    _, sizes, shapes = np.linalg.svd(relative / np.linalg.norm(relative, axis=1, keepdims=True), full_matrices=False)
    shapes = shapes[sizes > _TOLERANCE]
    mixtures, pulled = relative @ shapes.T, np.einsum("lab,bkl->akl", rows.precision, rows.pull)
    quadratic = (pulled * rows.pull).sum(axis=0) + h * rows.widening
    pairs = np.einsum("kl,kr,ks->rsl", quadratic / 2, mixtures, mixtures)[..., None].astype(np.float32)
    design, columns, means = (part.astype(np.float32) for part in (rows.design, vectors.T, mean.reshape(h * m, d)))
    change = (posterior.noise.mean_precision - rows.precision).reshape(-1, h * h) / 2
    total = change.astype(np.float32) @ row_outers(mean, mean).reshape(h * h, d).astype(np.float32)
    moves: list[Array] = []
    for place, shape in enumerate(shapes):
        moves.append((design * (shape * typical).astype(np.float32)) @ columns)
        factor = (pulled * mixtures[:, [place]]).reshape(h * m, -1).T.astype(np.float32) @ means
        for other, move in enumerate(moves):
            factor -= (1 + (other < place)) * pairs[place, other] * move
        total += factor * moves[place]
    return total


def scores(rows: HeldOut, penalty: Array) -> Array:
    """Each row's LOO, as −2 elpd, and its penalty, (2, n)."""
    return np.array([-2 * (rows.log_density - penalty), np.where(np.isnan(rows.log_density), np.nan, penalty)])
