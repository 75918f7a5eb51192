"""The mixed model in which the rows of the noise have covariance V = hK + (1 − h)I, and the whitening that undoes it.

A matrix over the subjects is a NumPy array, or a sparse array of SciPy's with a block for each family.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky, eigh, lapack

from bgsmtr_dask.maths import Array

# At 1, identical twins would have no noise of their own. At 0, W would say nothing of K, which `null_total` needs.
LEAST_H, MOST_H = 0.01, 0.99
_FAMILY_CUTS = (0.2, 0.4, 0.7)


@dataclass(frozen=True)
class Decomposition:
    """K = U diag(s) U', with the `eigenvalues` s and the `vectors` U, as sparse as K's blocks allow."""

    eigenvalues: Array
    vectors: Any

    @classmethod
    def of(cls, relationship: Any) -> "Decomposition":
        if isinstance(relationship, np.ndarray):
            return cls(*eigh(relationship, driver="evd", check_finite=False))
        from scipy.sparse import csr_array

        numbers = blocks_of(relationship)
        order, sizes = np.argsort(numbers, kind="stable"), np.bincount(numbers)
        eigenvalues, parts = np.empty(len(numbers)), []
        for size in np.unique(sizes):  # all the blocks of one size at once
            members = order[sizes[numbers[order]] == size].reshape(-1, size)
            rows, columns = (each.ravel() for each in np.broadcast_arrays(members[:, :, None], members[:, None]))
            eigenvalues[members], vectors = np.linalg.eigh(relationship[rows, columns].reshape(-1, size, size))
            parts.append((vectors.ravel(), rows, columns))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return cls(eigenvalues, csr_array((values, (rows, columns)), relationship.shape))

    def whitening(self, h: float) -> Any:
        """V^−½, the whitening that leaves each row nearest to its subject. Negative eigenvalues count as 0."""
        half = self.vectors * (1 + h * (np.maximum(self.eigenvalues, 0) - 1)) ** -0.25
        return half @ half.T


def blocks_of(matrix: Any) -> Array:
    """Each subject's number among the groups that the entries of a sparse matrix connect."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(matrix, directed=False)[1]


def families(relationship: Any) -> Array:
    """K's blocks if it has them; else groups of close relatives, by the first cut that keeps each to a tenth of all."""
    from scipy.sparse import csr_array

    cuts = _FAMILY_CUTS if isinstance(relationship, np.ndarray) else (0, *_FAMILY_CUTS)
    for numbers in (blocks_of(csr_array(relationship > cut)) for cut in cuts):
        if np.bincount(numbers).max() <= len(numbers) / 10:
            return numbers
    return np.arange(relationship.shape[0])


def common_heritability(eigenvalues: Array, measures: Array, basis: Array) -> float:
    """The h that maximises the restricted likelihood of all measures together, whatever their covariance.

    That is −(c/2) (log|V| + log|B'V⁻¹B|) − (ν/2) log|Y'V⁻¹Y|, with the covariates' basis B projected out of Y in the
    same metric. Y (n, c) and B (n, q) are rotated by U'. Of many measures, ν/4 principal components are used.
    """
    from scipy.optimize import minimize_scalar

    (n, q), excess = basis.shape, np.maximum(eigenvalues, 0) - 1
    sizes, axes = np.linalg.eigh(measures.T @ measures)
    kept = np.flatnonzero(sizes > 1e-10 * sizes[-1])[-max(1, (n - q) // 4) :]
    related = np.abs(excess) > 1e-12
    rows = np.hstack([basis[related], measures[related] @ (axes[:, kept] / np.sqrt(sizes[kept]))])

    def loss(h: float) -> float:
        variances = 1 + h * excess[related]
        products = np.eye(rows.shape[1]) + rows.T @ (rows * (1 / variances - 1)[:, None])
        logs = 2 * np.log(np.diag(np.linalg.cholesky(products)))
        return float(len(kept) * (np.log(variances).sum() + logs[:q].sum()) + (n - q) * logs[q:].sum())

    if not related.any():
        return LEAST_H
    return float(minimize_scalar(loss, bounds=(LEAST_H, MOST_H), method="bounded", options={"xatol": 1e-6}).x)


def triangular_whitening(relationship: Array, h: float) -> Array:
    """L⁻¹ for V = LL', which takes a small share of an eigendecomposition's time. It overwrites K."""
    relationship *= h
    relationship.flat[:: len(relationship) + 1] += 1 - h
    upper = cholesky(relationship.T, overwrite_a=True, check_finite=False)
    return lapack.dtrtri(upper, overwrite_c=True)[0].T


def whitened(whitening: Any, measures: Array, basis: Array) -> tuple[Array, Array]:
    """WY with the covariates projected out anew, and their new orthonormal basis."""
    basis, measures = np.linalg.qr(whitening @ basis)[0], whitening @ measures
    measures -= basis @ (basis.T @ measures)
    return measures, basis


def null_total(whitening: Any, h: float, measures: Array, basis: Array) -> Array:
    """T̃ = ν Y'MY / tr(PM) with M = WKW', from whitened Y: a row of H has covariance G_ii T̃/ν if Cov(x) ∝ K.

    It assumes nothing of the measures, so it holds for one that is more heritable than h. hM = I − (1 − h) WW'.
    """
    dof, back = len(basis) - basis.shape[1], whitening.T @ measures
    values = whitening.ravel() if isinstance(whitening, np.ndarray) else whitening.data
    trace = np.einsum("i,i", values, values, dtype=float) - ((whitening.T @ basis) ** 2).sum()
    return dof * (measures.T @ measures - (1 - h) * back.T @ back) / (dof - (1 - h) * trace)


def covering(total: Array, other: Array) -> Array:
    """A matrix that is at least both of these in every direction. `other` lies within the span of `total`."""
    sizes, axes = np.linalg.eigh(total)
    root = (axes * np.sqrt(np.maximum(sizes, 0)))[:, sizes > 1e-10 * sizes[-1]]
    inverse = np.linalg.pinv(root)
    excess, directions = np.linalg.eigh(inverse @ (other - total) @ inverse.T)
    added = root @ directions * np.sqrt(np.maximum(excess, 0))
    return total + added @ added.T
