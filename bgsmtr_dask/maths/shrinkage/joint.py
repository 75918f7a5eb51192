"""The joint sweep: Σ and all of W in one exact draw, by a factorisation each time. `anchor.py` has the notation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.anchor import Anchor, State
from bgsmtr_dask.maths.shrinkage.modes import mix_sides, outer_sum
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart


@dataclass(frozen=True)
class JointSweep:
    """Holds F = V diag(√e) and, if V is square, G̃ = FF'."""

    anchor: Anchor
    factor: Array
    gram: Array | None

    @classmethod
    def at(cls, anchor: Anchor) -> "JointSweep":
        factor = anchor.vectors * np.sqrt(anchor.eigenvalues)
        return cls(anchor, factor, factor @ factor.T if anchor.complete else None)

    def _solver(self, b: float, ratios: Array, inner: Array) -> Callable[[Array], Array]:
        """Applies (b G̃ + diag r)⁻¹ to columns. `inner` is G̃, or F' diag(1/r) F for Woodbury's identity."""
        matrix = inner * b
        matrix.flat[:: len(matrix) + 1] += 1 if self.gram is None else ratios
        cholesky = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        if self.gram is not None:
            return lambda columns: cho_solve(cholesky, columns, check_finite=False)

        def by_woodbury(columns: Array) -> Array:
            scaled = columns / ratios[:, None]
            taken = cho_solve(cholesky, self.factor.T @ scaled, check_finite=False)
            return scaled - b * (self.factor @ taken) / ratios[:, None]

        return by_woodbury

    def conditional(self, ratios: Array, rng: np.random.Generator) -> tuple[InverseWishart, Array, Array]:
        """Σ | ω, the mean of δ | ω, and a draw with covariance K_k⁻¹ for each side."""
        anchor = self.anchor
        h, m, d = anchor.mean.shape
        precision = anchor.prior.modes.precision
        linear = anchor.mean * (1 - ratios)
        data_noise = rng.standard_normal((h * m, self.factor.shape[1])) @ self.factor.T
        noise = rng.standard_normal((h, m, d)) * np.sqrt(ratios)
        noise += data_noise.reshape(h, m, d) * np.sqrt(precision)[:, None]
        inner = self.gram
        if inner is None:
            scaled = self.factor / np.sqrt(ratios)[:, None]
            inner = scaled.T @ scaled
        both = np.concatenate([linear, noise])
        for b in np.unique(precision):
            same = precision == b
            both[:, same] = self._solver(b, ratios, inner)(both[:, same].reshape(-1, d).T).T.reshape(2 * h, -1, d)
        return anchor.noise_at_mean(ratios).updated(0, -outer_sum(linear, both[:h])), both[:h], both[h:]

    def __call__(self, state: State, rng: np.random.Generator) -> State:
        anchor, shrinkage = self.anchor, self.anchor.prior.shrinkage
        noise, mean, spread = self.conditional(anchor.variances / shrinkage.variances(state.scales), rng)
        root = noise.draw_root(rng)
        deviation = mean + mix_sides(root, spread)
        norms = (mix_sides(np.linalg.inv(root), deviation + anchor.mean) ** 2).sum(axis=(0, 1)) * anchor.variances
        # V'δ is left as it is: only the spectral sweep reads it.
        return State(deviation.astype(np.float32), state.projected, root, shrinkage.draw(norms, rng))
