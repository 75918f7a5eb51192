"""Exact posterior means when XΩX' can be applied to vectors but not formed.

Mode k needs (I + b_k t XΩX')⁻¹ Y_k. The block Krylov space of XΩX' from Y is the same for every b_k, t and ρ, so
one pass over the genotypes serves all modes, and the search for t and ρ as well. Solving within that space is the
block conjugate-gradient method.
"""

from collections.abc import Callable

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.evidence import Marginal

MOST_BLOCKS = 10
_TOLERANCE = 1e-4
_MOST_PASSES = 1000
# The space flatters large factors until it has been built for them, so the factor may only double each pass.
_GROWTH = 2.0


class NotConvergedError(ArithmeticError):
    """The prior is too weak for the passes that are allowed."""


def solve_dual(
    apply_kernel: Callable[[Array], Array],
    measures: Array,
    guess: Array | None,
    settle: Callable[[Array, Array, float], Marginal],
) -> tuple[Marginal, Array]:
    """The posterior, and α (n, c) such that E W = factor · ΩX'α.

    `settle(e, t, largest factor)` gives the best posterior for a spectrum. `guess` is an earlier α.
    """
    c = measures.shape[1]
    basis = _orthonormal(measures if guess is None else np.hstack([measures, guess]))
    image = apply_kernel(basis)
    reduced, limit, earlier = basis.T @ image, _GROWTH, np.zeros((0, c))
    for _ in range(_MOST_PASSES):
        eigenvalues, vectors = np.linalg.eigh((reduced + reduced.T) / 2)
        eigenvalues = np.maximum(eigenvalues, 0)
        start = basis.T @ measures
        along = vectors.T @ start
        posterior = settle(eigenvalues, np.sqrt(eigenvalues)[:, None] * along, limit)
        modes = posterior.prior.modes
        b = modes.precision[:, None]
        solved = modes.rotate(along) / (1 + b * posterior.factor * eigenvalues)
        plain, dual = (vectors @ modes.unrotate(part) for part in (solved, b * solved))
        residual = measures - basis @ plain - posterior.factor * (image @ dual)
        error = np.sqrt((modes.rotate(residual) ** 2).sum(axis=(0, 2)) * modes.precision)
        size = np.sqrt(((modes.rotate(along) ** 2).sum(axis=(0, 2)) * modes.precision).mean())
        solved_enough, limit_binds = error.max() < _TOLERANCE * size, posterior.factor > 0.99 * limit
        if solved_enough and not limit_binds:
            return posterior, basis @ dual
        limit = _GROWTH * max(posterior.factor, 1)
        if solved_enough:
            continue
        if basis.shape[1] >= MOST_BLOCKS * c:
            # The last two solutions carry what conjugate gradients would remember.
            keep = _orthonormal(np.hstack([start, dual, np.pad(earlier, ((0, len(dual) - len(earlier)), (0, 0)))]))
            basis, image, reduced, dual = basis @ keep, image @ keep, keep.T @ reduced @ keep, keep.T @ dual
        earlier = dual
        new = _orthonormal(residual, basis)
        new_image = apply_kernel(new)
        border = basis.T @ new_image
        reduced = np.block([[reduced, border], [border.T, new.T @ new_image]])
        basis, image = np.hstack([basis, new]), np.hstack([image, new_image])
    raise NotConvergedError(f"The means did not converge in {_MOST_PASSES} passes over the genotypes")


def _orthonormal(columns: Array, against: Array | None = None) -> Array:
    """An orthonormal basis of the columns, less their part in `against`. A second round mends rounding."""
    for _ in range(2):
        if against is not None:
            columns = columns - against @ (against.T @ columns)
        columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        sizes, directions = np.linalg.eigh(columns.T @ columns)
        keep = sizes > 1e-13 * sizes[-1]
        columns = columns @ (directions[:, keep] / np.sqrt(sizes[keep]))
    return columns
