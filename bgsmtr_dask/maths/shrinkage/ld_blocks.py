"""Posterior variances and the log-determinant, from blocks of neighbouring variants.

Treating the blocks as independent would ignore that all of them draw on the same ν subjects, and would understate
every variance once the effects use up a fair share of ν. Here each block sees the others as further noise: its
Gram matrix is multiplied by

    κ_B = (ν − Σ D) / (ν − D_B),        D_B = Σ_j κ_B x e_j / (1 + κ_B x e_j),

where e are the eigenvalues of the block's Ω^½GΩ^½ and x is the mode's precision. That is exact for one block, and
in the limit for blocks whose spans lie at random to each other (the free additive convolution).
"""

from collections.abc import Callable

import numpy as np

from bgsmtr_dask.maths import Array

_NODE_STEP = 0.25
_POINTS, _NEGLIGIBLE = 32, 1e-12


def condensed(eigenvalues: Array) -> Array:
    """A few eigenvalues and their counts, (2, points), that stand for them all in a sum of a smooth function.

    This is Gauss's quadrature in log e, by Lanczos's recurrence. Zeros add nothing, and are left out.
    """
    logs = np.log(eigenvalues[eigenvalues > max(_NEGLIGIBLE * eigenvalues.max(), 0)])
    points, counts = logs, np.ones(len(logs))
    if len(logs) > _POINTS:
        basis = np.full((1, len(logs)), len(logs) ** -0.5)
        while len(basis) < _POINTS:
            new = logs * basis[-1]
            for _ in range(2):
                new -= basis @ new @ basis
            if (length := np.linalg.norm(new)) < 1e-9:
                break
            basis = np.vstack([basis, new / length])
        points, vectors = np.linalg.eigh(basis * logs @ basis.T)
        counts = len(logs) * vectors[0] ** 2
    return np.pad([np.exp(points), counts], ((0, 0), (0, _POINTS - len(points))))


class BlockSpectra:
    """The `condensed` eigenvalues of each block, and ν."""

    def __init__(self, blocks: list[Array], dof: int) -> None:
        self.eigenvalues, self.counts = np.stack(blocks, axis=1)
        self.dof = dof
        self._nodes: dict[int, tuple[float, float]] = {}
        self._spline: Callable[[Array], Array] | None = None

    def _at(self, gains: Array, spare: float) -> tuple[Array, Array]:
        """κ and D of each block, when the share of ν that no block uses is `spare`."""
        kappa = np.full(len(gains), spare)
        for _ in range(100):  # Newton's method, from below on a concave function
            left = 1 / (1 + kappa[:, None] * gains)
            used = np.vecdot(self.counts, 1 - left)
            slope = 1 - np.vecdot(self.counts, 1 - left * left) / self.dof
            step = np.minimum(kappa + (spare - kappa * (1 - used / self.dof)) / np.maximum(slope, 1e-12), 1) - kappa
            if np.all(np.abs(step) <= 1e-10 * kappa):
                break
            kappa = kappa + step
        return kappa, used

    def dilution(self, x: float) -> tuple[Array, float]:
        """κ for each block, and the share of ν that is left over."""
        from scipy.optimize import brentq  # this and the spline take a tenth of a small fit's time to load

        gains = x * self.eigenvalues

        def excess(log_spare: float) -> float:
            return self._at(gains, np.exp(log_spare))[1].sum() + self.dof * np.expm1(log_spare)

        least = -np.log1p(np.vdot(self.counts, gains) / self.dof) - 1e-6  # by Jensen's inequality
        spare = float(np.exp(brentq(excess, least, 0, xtol=1e-11)))
        return self._at(gains, spare)[0], spare

    def _node(self, x: float) -> tuple[float, float]:
        """The log-determinant, and its derivative in log x."""
        kappa, spare = self.dilution(x)
        value = np.vdot(self.counts, np.log1p(kappa[:, None] * x * self.eigenvalues))
        return value + self.dof * ((len(kappa) - 1) * np.log(spare) - np.log(kappa).sum()), self.dof * (1 - spare)

    def log_determinant(self, x: Array) -> Array:
        """log |I + xΩ^½GΩ^½|, interpolated between nodes in log x that are computed when first needed."""
        from scipy.interpolate import CubicHermiteSpline

        steps = np.log(x) / _NODE_STEP
        if missing := {int(node) for node in (*np.floor(steps), *np.floor(steps) + 1)} - set(self._nodes):
            self._nodes |= {node: self._node(np.exp(node * _NODE_STEP)) for node in missing}
            nodes = sorted(self._nodes)
            values, slopes = np.array([self._nodes[node] for node in nodes]).T
            # On the log scale the function is nearly straight where it is small.
            self._spline = CubicHermiteSpline(nodes, np.log(values), _NODE_STEP * slopes / values)
        assert self._spline is not None
        return np.exp(self._spline(steps))
