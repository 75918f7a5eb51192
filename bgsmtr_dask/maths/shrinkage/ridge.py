"""Ridge regression of each measure, and the paper's moment estimate of λ² from it."""

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.evidence import Spectrum, largest_lambda2


def ridge_coordinates(spectrum: Spectrum) -> Array:
    """V'Ŵ (p, c), from the spectrum at Ω = I. Generalised cross-validation picks each measure's penalty.

    That is leave-one-out cross-validation made invariant to rotation, and it needs no pass over subjects.
    """
    e, squares = spectrum.eigenvalues, spectrum.projections**2
    penalties = e.sum() / spectrum.dof * np.logspace(-4, 5, 91)[:, None]
    residual = np.diag(spectrum.total) - ((e + 2 * penalties) / (e + penalties) ** 2) @ squares
    spare = spectrum.dof - (e / (e + penalties)).sum(axis=1, keepdims=True)
    best = np.argmin(residual / spare**2, axis=0)
    return spectrum.projections / (e[:, None] + penalties[best, 0])


def moment_lambda2(spectrum: Spectrum, variants: int, sigma_dof: float) -> float:
    """dc(c + 1) / (max(1, v − 3) Σ Ŵ²), from the spectrum at Ω = I."""
    c = len(spectrum.total)
    estimate = variants * c * (c + 1) / (max(1.0, sigma_dof - 3) * (ridge_coordinates(spectrum) ** 2).sum())
    return float(min(estimate, largest_lambda2(variants)))
