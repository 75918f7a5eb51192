"""The noise of synthetic measures: the spatial model's, on a made-up brain."""

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.modes import spatial_modes

RHO = 0.8
KAPPA = 0.8


def synthetic_adjacency(regions: int) -> Array:
    """Regions spread evenly over a sphere, with weights that fall off over about the distance between neighbours."""
    height = 1 - (2 * np.arange(regions) + 1) / regions
    angle = np.pi * (3 - np.sqrt(5)) * np.arange(regions)
    radius = np.sqrt(1 - height**2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    return np.round(np.exp(-distances * np.sqrt(regions) / 3.5), 4) * (1 - np.eye(regions))


def unit_noise(adjacency: Array, rho: float = RHO) -> tuple[Array, Array]:
    """A, rescaled so that the mean noise variance is 1 at ρ; and Σ, with unit variances and `KAPPA`."""
    sigma = np.array([[1, KAPPA], [KAPPA, 1]])
    return adjacency * np.mean(1 / spatial_modes(adjacency, rho).precision), sigma
