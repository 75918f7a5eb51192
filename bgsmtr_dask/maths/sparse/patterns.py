"""The patterns that an effect can have over the measures: the covariances Φ of the prior's slabs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.noise import car_correlation

PATTERNS = ("local", "bilateral", "smooth", "brain-wide", "correlated", "independent")

_ACROSS_HEMISPHERES = 0.8
_SMOOTH_RHO = 0.9
# The variance of a brain-wide effect from measure to measure, as a share of its common part's.
_BRAIN_WIDE_SPREADS = (0.003, 0.05)


@dataclass(frozen=True)
class Slabs:
    """Equally likely slabs of one pattern. Slab g covers the k measures from g·k on, and there Φ = F_g F_g'.

    `factors` is (slabs, k, k). `share` is the prior probability of all of them, given the pattern.
    """

    pattern: int
    share: float
    factors: Array

    @property
    def follows_noise(self) -> bool:
        """Whether Φ is the unknown noise covariance itself. `factors` then gives only the shape."""
        return PATTERNS[self.pattern] == "correlated"

    def split(self, columns: Array) -> Array:
        """From (v, c) to each slab's measures, (slabs, v, k)."""
        count, width, _ = self.factors.shape
        return columns[:, : count * width].reshape(len(columns), count, width).swapaxes(0, 1)

    def join(self, parts: Array, measures: int) -> Array:
        """The inverse of `split`, with zeros on the measures that no slab covers."""
        count, rows, width = parts.shape
        columns = np.zeros((rows, measures))
        columns[:, : count * width] = parts.swapaxes(0, 1).reshape(rows, count * width)
        return columns

    def blocks(self) -> tuple[Any, ...]:
        """The index of the slabs' diagonal blocks (slabs, k, k) in a (c, c) matrix."""
        count, width, _ = self.factors.shape
        if count == 1:
            return None, slice(width), slice(width)
        measures = np.arange(count * width).reshape(count, width)
        return measures[:, :, None], measures[:, None, :]


def effect_slabs(sd: Array, adjacency: Array) -> tuple[Slabs, ...]:
    """The slabs for measures with the SDs `sd` (c,), of which the first 2m pair up as `adjacency` (m, m).

    A pattern that these measures cannot tell from an earlier one is left out. None is taken from the measures'
    observed covariance: a strong effect shapes that, and would then seem to have such a pattern.
    """
    c, m = len(sd), len(adjacency)
    shapes = {"local": [np.ones((c, 1, 1))]}
    if m > 0:
        shapes["bilateral"] = [np.tile([[1, _ACROSS_HEMISPHERES], [_ACROSS_HEMISPHERES, 1]], (m, 1, 1))]
    if m > 1:
        shapes["smooth"] = [car_correlation(adjacency, _SMOOTH_RHO, _ACROSS_HEMISPHERES, c)[None]]
    if c > 1:
        shapes["brain-wide"] = [1 + spread * np.eye(c)[None] for spread in _BRAIN_WIDE_SPREADS]
        shapes["correlated"] = shapes["independent"] = [np.eye(c)[None]]
    return tuple(
        Slabs(
            PATTERNS.index(name),
            1 / len(forms),
            np.linalg.cholesky(form) * sd[: form[..., 0].size].reshape(len(form), -1, 1),
        )
        for name, forms in shapes.items()
        for form in forms
    )
