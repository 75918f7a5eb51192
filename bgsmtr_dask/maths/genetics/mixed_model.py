"""The mixed model in which the rows of the noise have covariance V = hK + (1 − h)I, and the whitening that undoes it.

A matrix over the subjects is a NumPy array, or a sparse array of SciPy's with a block for each family.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky, eigh, lapack

from bgsmtr_dask.maths import Array

# At 1, identical twins would have no noise of their own.
_MOST_H = 0.99
_FAMILY_CUTS = (0.2, 0.4, 0.7)
_NOISE_ROWS, _MOST_AXES = 500, 100
# How far an axis must stand above the noise's largest eigenvalue, and a pair above its SD.
_EDGE, _CLEAR = 3.0, 3.5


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
        return 0.0
    return float(minimize_scalar(loss, bounds=(0, _MOST_H), method="bounded", options={"xatol": 1e-6}).x)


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


def covering(total: Array, other: Array) -> Array:
    """A matrix that is at least both of these in every direction. `other` lies within the span of `total`."""
    sizes, axes = np.linalg.eigh(total)
    root = (axes * np.sqrt(np.maximum(sizes, 0)))[:, sizes > 1e-10 * sizes[-1]]
    inverse = np.linalg.pinv(root)
    excess, directions = np.linalg.eigh(inverse @ (other - total) @ inverse.T)
    added = root @ directions * np.sqrt(np.maximum(excess, 0))
    return total + added @ added.T


@dataclass(frozen=True)
class Shared:
    """The part of K that other variants will share: `pairs`, a sparse array, plus FF' for the `axes` F (n, k)."""

    pairs: Any
    axes: Array

    @classmethod
    def of(cls, relationship: Any, parts: Decomposition) -> "Shared":
        """Its axes of ancestry and its pairs of relatives, where they stand out of the noise in the other entries.

        A K from few variants has chance similarities, which a tested variant does not share. It overwrites a dense K.
        """
        from scipy.sparse import csr_array

        n = relationship.shape[0]
        if not isinstance(relationship, np.ndarray):
            return cls(relationship, np.zeros((n, 0)))
        sample, axes = np.arange(0, n, -(-n // _NOISE_ROWS)), np.zeros((n, 0))
        for _ in range(4):
            rest = relationship[sample] - axes[sample] @ axes.T
            noise = 1.48 * np.median(np.abs(rest - np.median(rest)))
            # Noise alone gives eigenvalues up to the edge of the Marchenko–Pastur law.
            clear = parts.eigenvalues > _EDGE * (1 + noise * np.sqrt(n)) ** 2
            kept = np.flatnonzero(clear & (noise > 0))[-_MOST_AXES:]
            axes = parts.vectors[:, kept] * np.sqrt(parts.eigenvalues[kept])
        relationship -= axes @ axes.T
        diagonal = relationship.diagonal().copy()
        relationship[np.abs(relationship) <= _CLEAR * noise] = 0
        np.fill_diagonal(relationship, diagonal)
        return cls(csr_array(relationship), axes)

    def null_total(self, whitening: Any, measures: Array, basis: Array) -> Array:
        """T̃ = ν Y'MY / tr(PM) with M = WAW', from whitened Y: a row of H has covariance G_ii T̃/ν if Cov(x) ∝ A.

        A is this matrix. T̃ assumes nothing of the measures, so it holds for one that is more heritable than h.
        """
        n, q = basis.shape
        stripes = (
            (whitening[start : start + 1024] for start in range(0, n, 1024))
            if isinstance(whitening, np.ndarray)
            else [whitening]
        )
        trace = sum(((rows @ self.pairs) * rows).sum() + ((rows @ self.axes) ** 2).sum() for rows in stripes)
        return (n - q) * self._form(whitening.T @ measures) / (trace - np.trace(self._form(whitening.T @ basis)))

    def _form(self, vectors: Array) -> Array:
        along = self.axes.T @ vectors
        return vectors.T @ (self.pairs @ vectors) + along.T @ along
