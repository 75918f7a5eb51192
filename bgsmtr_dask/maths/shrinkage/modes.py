"""The noise's structure over the measures, and the rotation that makes its modes independent.

Noise has covariance B⁻¹ ⊗ Σ, with B = U diag(b) U' over m regions and Σ over h sides. The spatial model has
h = 2 and B = D_A − ρA. The non-spatial model has h = 1 and B = I.

Arrays come in two layouts. *Columns* is (k, c), with c = mh measures and a region's sides adjacent.
*Modes* is (h, m, k), rotated by U.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgsmtr_dask.maths import Array


@dataclass(frozen=True)
class Modes:
    """B's eigenvalues `precision` (m,) and eigenvectors `rotation` (m, m), for `sides` measures a region."""

    precision: Array
    rotation: Array
    sides: int

    @property
    def count(self) -> int:
        return len(self.precision)

    @cached_property
    def to_columns(self) -> Array:
        """The orthogonal (c, c) matrix that takes a flattened (h, m) vector of modes to columns."""
        h, m = self.sides, self.count
        return np.einsum("ab,jk->akjb", np.eye(h), self.rotation).reshape(h * m, h * m)

    def rotate(self, columns: Array) -> Array:
        """From columns (k, c) to modes (h, m, k)."""
        return (self.to_columns @ columns.T).reshape(self.sides, self.count, -1)

    def unrotate(self, modes: Array) -> Array:
        """From modes (h, m, k) to columns (k, c)."""
        return modes.reshape(-1, modes.shape[2]).T @ self.to_columns.astype(modes.dtype, copy=False)

    def weighted_total(self, total: Array) -> Array:
        """Σ_k b_k T_k (h, h), from T (c, c)."""
        h, m = self.sides, self.count
        return np.einsum("jl,jalb->ab", self.region_precision, total.reshape(m, h, m, h))

    @property
    def region_precision(self) -> Array:
        """B."""
        return (self.rotation * self.precision) @ self.rotation.T

    def noise_covariance(self, sigma: Array) -> Array:
        """B⁻¹ ⊗ Σ, (c, c)."""
        return np.kron((self.rotation / self.precision) @ self.rotation.T, sigma)

    def column_variances(self, by_mode: Array, sigma: Array) -> Array:
        """Variances (d, c) of rows whose mode k has covariance `by_mode[k, i]` Σ."""
        return np.kron(by_mode.T @ (self.rotation**2).T, np.diag(sigma))


def spatial_modes(adjacency: Array, rho: float) -> Modes:
    """The modes of B = D_A − ρA. A single region has B = 1."""
    if len(adjacency) == 1:
        return Modes(np.ones(1), np.ones((1, 1)), 2)
    precision, rotation = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - rho * adjacency)
    return Modes(precision, rotation, 2)


def independent_modes(measures: int) -> Modes:
    """The modes of noise σ² I."""
    return Modes(np.ones(measures), np.eye(measures), 1)


def default_adjacency(total: Array) -> Array:
    """The mean over both hemispheres of the regions' absolute correlation, from T of paired measures."""
    scale = np.sqrt(np.diag(total))
    strength = np.abs(total / np.outer(scale, scale))
    adjacency = (strength[::2, ::2] + strength[1::2, 1::2]) / 2
    np.fill_diagonal(adjacency, 0)
    return adjacency


def outer_sum(left: Array, right: Array) -> Array:
    """Σ left·right' over modes and rows, (h, h), of two arrays in the layout of modes."""
    return left.reshape(len(left), -1) @ right.reshape(len(right), -1).T


def row_outers(left: Array, right: Array) -> Array:
    """Σ left·right' over modes alone, (h, h, d)."""
    return np.einsum("amd,bmd->abd", left, right)


def mix_sides(matrix: Array, modes: Array) -> Array:
    """An (h, h) matrix applied to the sides of an array in the layout of modes."""
    return (matrix.astype(modes.dtype) @ modes.reshape(len(modes), -1)).reshape(modes.shape)


def hemisphere_correlation(sigma: Array) -> Array:
    """κ of each Σ in (..., 2, 2)."""
    return sigma[..., 0, 1] / np.sqrt(sigma[..., 0, 0] * sigma[..., 1, 1])
