"""The space of the intercept and the covariates, which is projected out before a fit."""

import numpy as np
from numpy.typing import NDArray

_COLLINEAR = 1e-8


def covariate_basis(covariates: NDArray[np.float64], root_weight: NDArray[np.float64]) -> NDArray[np.float64]:
    """An orthonormal basis (n, q) of the weighted intercept and covariates (n, k); q is their rank."""
    centred = covariates - covariates.mean(axis=0)
    centred[:, np.ptp(covariates, axis=0) == 0] = 0
    design = np.column_stack([np.ones(len(covariates)), centred]) * root_weight[:, None]
    # Unit columns, so that the rank does not depend on the covariates' units.
    norms = np.linalg.norm(design, axis=0)
    vectors, values, _ = np.linalg.svd(design[:, norms > 0] / norms[norms > 0], full_matrices=False)
    return np.ascontiguousarray(vectors[:, values > _COLLINEAR * values[0]])
