"""The spectral sweep's passes over arrays in the layout of modes. `spectral.py` has the formulas. h is 1 or 2."""

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.compiled import kernel

_MODES = "f4[:, :, ::1]"
_F = np.float32


@kernel(f"void(f8[:, ::1], {_MODES}, {_MODES}, {_MODES}, f8[::1], f8, f8, {_MODES})")
def forces(
    root: Array, noise: Array, deviation: Array, mean: Array, ratios: Array, s: float, alpha: float, force: Array
) -> None:
    """f, from standard normal `noise`."""
    h, m, d = noise.shape
    spread, hold, pull = np.empty(d, _F), np.empty(d, _F), np.empty(d, _F)
    for i in range(d):
        slack = s - ratios[i]
        spread[i] = np.sqrt((1 - alpha) * (1 - alpha) * slack + (1 - alpha * alpha) * s)
        hold[i], pull[i] = (1 - alpha) * slack, (1 - alpha) * (1 - ratios[i])
    for a in range(h):
        first, own = _F(root[a, 0]), _F(root[a, a] * a)
        for k in range(m):
            for i in range(d):
                mixed = first * noise[0, k, i] + own * noise[a, k, i]
                force[a, k, i] = mixed * spread[i] + deviation[a, k, i] * hold[i] + mean[a, k, i] * pull[i]


@kernel(f"void(f8[:, ::1], {_MODES}, f4[:, ::1], {_MODES}, {_MODES}, f4, f4, {_MODES})")
def steps(
    root: Array, noise: Array, gains: Array, force: Array, before: Array, s: float, alpha: float, after: Array
) -> None:
    """The new V'δ, from standard normal `noise`, V'f and the V'δ before."""
    h, m, p = noise.shape
    spread = np.sqrt(1 - np.float64(alpha) ** 2)
    for a in range(h):
        first, own = _F(spread * root[a, 0]), _F(spread * root[a, a] * a)
        for k in range(m):
            for j in range(p):
                mixed = first * noise[0, k, j] + own * noise[a, k, j]
                step = (mixed * np.sqrt(gains[k, j]) + force[a, k, j]) / (gains[k, j] + s)
                after[a, k, j] = step + alpha * before[a, k, j]


@kernel(f"void({_MODES}, {_MODES}, f8[:, :, ::1])")
def row_sums(left: Array, right: Array, sums: Array) -> None:
    """Σ left·right' over modes, (h, h, d)."""
    h, m, d = left.shape
    total = np.empty(d, _F)
    for a in range(h):
        for b in range(h):
            for i in range(d):
                total[i] = 0
            for k in range(m):
                for i in range(d):
                    total[i] += left[a, k, i] * right[b, k, i]
            for i in range(d):
                sums[a, b, i] = total[i]


@kernel(f"void({_MODES}, f4[:, ::1], f8[:, ::1])", any_order=True)
def add_scatter(vectors: Array, weights: Array, scatter: Array) -> None:
    """Add Σ weight · vector·vector' over modes and rows."""
    h, m, p = vectors.shape
    for a in range(h):
        for b in range(h):
            for k in range(m):
                total = _F(0)
                for j in range(p):
                    total += vectors[a, k, j] * weights[k, j] * vectors[b, k, j]
                scatter[a, b] += total
