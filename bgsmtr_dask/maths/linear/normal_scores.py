"""The rank-based inverse normal transform."""

import numpy as np
from scipy.special import ndtri

from bgsmtr_dask.maths import Array


def normal_scores(values: Array, tolerance: float) -> Array:
    """Blom's scores, Φ⁻¹((rank − 3/8)/(n + 1/4)). Values within `tolerance` are ties, and share their mean rank."""
    order = np.argsort(values)
    starts = np.flatnonzero(np.r_[True, np.diff(values[order]) > tolerance])
    sizes = np.diff(np.r_[starts, len(values)])
    ranks = np.empty(len(values))
    ranks[order] = np.repeat(starts + (sizes + 1) / 2, sizes)
    return ndtri((ranks - 3 / 8) / (len(values) + 1 / 4))
