"""Each subject's log-likelihood, under draws from a chain or from a variational posterior."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.panels import Panels
from bgsmtr_dask.maths.normals import standard_normals
from bgsmtr_dask.maths.shrinkage.evidence import Marginal, log_likelihood_constant
from bgsmtr_dask.maths.shrinkage.modes import Modes, mix_sides
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart


def log_likelihoods(design: Array, measures: Array, modes: Modes, effects: Array, sigmas: Array) -> Array:
    """log N(y − W'x; 0, B⁻¹ ⊗ Σ), (draws, n), from draws of W (draws, d, c) and of Σ (draws, h, h).

    With AA' = B ⊗ Σ⁻¹, a draw's white residuals are one product: A'[−W', I] times [X, Y]'.
    """
    (draws, d, c), roots, dtype = effects.shape, np.linalg.cholesky(sigmas), design.dtype
    constants = log_likelihood_constant(modes, 1) - modes.count * np.log(roots.diagonal(0, 1, 2)).sum(axis=1)
    regions, sides = (modes.rotation * np.sqrt(modes.precision)).T.astype(dtype), np.linalg.inv(roots).astype(dtype)
    data, left = Panels(np.vstack([design.T, measures.T]), c), np.empty((c, d + c), dtype)
    squares = np.empty((draws, len(design)))
    regions = np.kron(regions, np.eye(modes.sides, dtype=dtype)).reshape(modes.count, modes.sides, c)
    for draw in range(draws):
        left[:, d:] = whitening = (sides[draw] @ regions).reshape(c, c)
        np.matmul(-whitening, effects[draw].T, out=left[:, :d])
        white = data.after(left)
        squares[draw] = np.einsum("cl,cl->l", white, white)
    return constants[:, None] - squares / 2


@dataclass(frozen=True)
class IndependentCoordinates:
    """A variational posterior in a basis where it is diagonal: coordinate j of mode k is normal, with mean
    `mean[:, k, j]` and covariance `sd[k, j]`² times Σ, or times `spread` if that is given."""

    modes: Modes
    mean: Array
    sd: Array
    noise: InverseWishart
    spread: Array | None = None

    @classmethod
    def structured(cls, posterior: Marginal, eigenvalues: Array) -> "IndependentCoordinates":
        """In the basis V, so that its design matrix is XΩ^½V."""
        modes = posterior.prior.modes
        sd = (1 + np.outer(modes.precision, eigenvalues)) ** -0.5
        return cls(modes, posterior.coordinates, sd, posterior.noise)

    def log_likelihoods(self, design: Array, measures: Array, draws: int, rng: np.random.Generator) -> Array:
        """(draws, n), with `design` (n, p) in the same basis."""
        modes, values = self.modes, np.empty((draws, len(design)))
        weight, constant = np.sqrt(modes.precision)[:, None], log_likelihood_constant(modes, 1)
        # In the layout of modes and times √b, a draw needs no rotation, and its residuals have covariance Σ.
        measures, mean, sd = (
            (weight * part).astype(np.float32) for part in (modes.rotate(measures), self.mean, self.sd)
        )
        columns = Panels(np.ascontiguousarray(design.T, np.float32), modes.sides * modes.count)
        for draw in range(draws):
            root = self.noise.draw_root(rng)
            spread = root if self.spread is None else np.linalg.cholesky(self.spread)
            effects = mean + sd * mix_sides(spread, standard_normals(rng, mean.shape))
            fitted = columns.after(effects.reshape(-1, design.shape[1])).reshape(measures.shape)
            white = mix_sides(np.linalg.inv(root), measures - fitted)
            squares = np.einsum("akl,akl->l", white, white).astype(float)
            values[draw] = constant - modes.count * np.log(np.diag(root)).sum() - squares / 2
        return values
