"""The data as the models see them, and their eigendecomposition under given prior variances."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from bgsmtr_dask.maths import Array

# Eigenvalues below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-12
_CONSTANT = 1e-6


@dataclass(frozen=True)
class Statistics:
    """ν, H = X'Y (d, c), T = Y'Y (c, c), and either G = X'X (d, d) or, if it is smaller, X itself (n, d)."""

    dof: int
    cross: Array
    total: Array
    gram: Array | None = None
    design: Array | None = None

    @classmethod
    def of(cls, design: Array, measures: Array, dof: int) -> "Statistics":
        """From prepared genotypes and measures."""
        cross, total = design.T @ measures, measures.T @ measures
        if design.shape[1] <= design.shape[0]:
            return cls(dof, cross, total, gram=design.T @ design)
        return cls(dof, cross, total, design=design)

    @property
    def variants(self) -> int:
        return len(self.cross)

    @property
    def squares(self) -> Array:
        """The diagonal of G."""
        return np.diag(self.full_gram()) if self.design is None else np.einsum("li,li->i", self.design, self.design)

    def full_gram(self) -> Array:
        if self.gram is not None:
            return self.gram
        assert self.design is not None
        return self.design.T @ self.design

    def residual_squares(self, effects: Array) -> Array:
        """(Y − XW)'(Y − XW), (c, c)."""
        if self.design is None:
            fitted = effects.T @ self.full_gram() @ effects
        else:
            values = self.design @ effects
            fitted = values.T @ values
        shared = self.cross.T @ effects
        return self.total - shared - shared.T + fitted

    def decompose(self, variances: Array) -> tuple[Array, Array]:
        """e (p,) and V (d, p) of Ω^½ G Ω^½ = V diag(e) V'. From X, only the p ≤ n with e > 0."""
        root = np.sqrt(variances)
        if self.design is None:
            return decompose_gram(self.full_gram(), root)
        scaled = self.design * root
        eigenvalues, vectors = decompose_kernel(scaled @ scaled.T)
        return eigenvalues, scaled.T @ (vectors / np.sqrt(eigenvalues))


def varying(squares: Array) -> Array:
    """Which variants vary, from the diagonal of G."""
    return squares > _CONSTANT


def decompose_gram(gram: Array, root: Array) -> tuple[Array, Array]:
    """All eigenvalues and eigenvectors of diag(root) G diag(root)."""
    scaled = gram * np.outer(root, root)
    eigenvalues, vectors = eigh(scaled.T, driver="evd", overwrite_a=True, check_finite=False)
    return np.maximum(eigenvalues, 0), vectors


def decompose_kernel(kernel: Array) -> tuple[Array, Array]:
    """The positive eigenvalues of XΩX', and their eigenvectors."""
    eigenvalues, vectors = eigh(kernel, driver="evd", check_finite=False)
    keep = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
    return eigenvalues[keep], vectors[:, keep]
