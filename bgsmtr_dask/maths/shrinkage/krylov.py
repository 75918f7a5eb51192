"""Exact posterior means when XΩX' can be applied to vectors but not formed.

Mode k needs (I + b_k t XΩX')⁻¹ Y_k. The block Krylov space of XΩX' from Y is the same for every b_k, t and ρ, so
one pass over the genotypes serves all modes, and the search for t and ρ as well. Solving within that space is the
block conjugate-gradient method.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.evidence import Marginal
from bgsmtr_dask.maths.shrinkage.modes import outer_sum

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
    enough: float = 0.0,
) -> tuple[Marginal, Array]:
    """The posterior, and α (n, c) such that E W = factor · ΩX'α.

    `settle(e, t, largest factor)` gives the best posterior for a spectrum. `guess` is an earlier α. The search may
    stop once it has brought its first residual down to the share `enough`. The evidence is lowered by the most that
    the residual can have added to it.
    """
    n, c = measures.shape
    room = np.empty((2, (MOST_BLOCKS + 1) * c, n)).swapaxes(1, 2)

    def extended(used: int, columns: Array, images: Array) -> Array:
        """The basis and its image, with these after the first `used` columns, which stay where they are."""
        width = used + columns.shape[1]
        room[0, :, used:width], room[1, :, used:width] = columns, images
        return room[..., :width]

    new = _orthonormal(measures if guess is None else np.hstack([measures, guess]))
    basis, image = extended(0, new, apply_kernel(new))
    reduced, limit, earlier = basis.T @ image, _GROWTH, np.zeros((0, c))
    start, allowed = basis.T @ measures, 0.0
    for _ in range(_MOST_PASSES):
        eigenvalues, vectors = np.linalg.eigh((reduced + reduced.T) / 2)
        eigenvalues = np.maximum(eigenvalues, 0)
        along = vectors.T @ start
        posterior = settle(eigenvalues, np.sqrt(eigenvalues)[:, None] * along, limit)
        modes = posterior.prior.modes
        b = modes.precision[:, None]
        solved = modes.rotate(along) / (1 + b * posterior.factor * eigenvalues)
        plain, dual = (vectors @ modes.unrotate(part) for part in (solved, b * solved))
        # Rotated and weighted where the matrices are small. The measures are in the basis.
        unexplained, shrunk = (np.sqrt(b) * modes.rotate(part) for part in (start - plain, posterior.factor * dual))
        residual = unexplained.reshape(c, -1) @ basis.T
        residual -= shrunk.reshape(c, -1) @ image.T
        residual = residual.reshape(modes.sides, modes.count, n)
        error = np.sqrt(np.vecdot(residual, residual).sum(axis=0).max())
        size = np.sqrt(((modes.rotate(along) ** 2).sum(axis=(0, 2)) * modes.precision).mean())
        allowed = allowed or max(_TOLERANCE, enough * min(error / size, 1))
        solved_enough, limit_binds = error < allowed * size, posterior.factor > 0.99 * limit
        if solved_enough and not limit_binds:
            excess = np.vdot(posterior.noise.mean_precision, outer_sum(residual, residual)) / 2
            return replace(posterior, log_evidence=posterior.log_evidence - excess), basis @ dual
        limit = _GROWTH * max(posterior.factor, 1)
        if solved_enough:
            continue
        if basis.shape[1] >= MOST_BLOCKS * c:
            # The last two solutions carry what conjugate gradients would remember.
            keep = _orthonormal(np.hstack([start, dual, np.pad(earlier, ((0, len(dual) - len(earlier)), (0, 0)))]))
            basis, image = extended(0, basis @ keep, image @ keep)
            reduced, dual, start = keep.T @ reduced @ keep, keep.T @ dual, keep.T @ start
        earlier = dual
        new = _unsolved(residual.reshape(c, -1).T, allowed * size / 2)
        new = _orthonormal(new - basis @ (basis.T @ new), rounds=1)
        new_image = apply_kernel(new)
        border = basis.T @ new_image
        reduced = np.block([[reduced, border], [border.T, new.T @ new_image]])
        basis, image = extended(basis.shape[1], new, new_image)
        start = np.pad(start, ((0, new.shape[1]), (0, 0)))
    raise NotConvergedError(f"The means did not converge in {_MOST_PASSES} passes over the genotypes")


def _unsolved(residual: Array, least: float) -> Array:
    """The directions in which the residual is longer than `least`. The next pass spends nothing on the others."""
    sizes, directions = np.linalg.eigh(residual.T @ residual)
    keep = sizes > max(least**2, 1e-13 * sizes[-1])
    return residual @ (directions[:, keep] / np.sqrt(sizes[keep]))


def _orthonormal(columns: Array, rounds: int = 2) -> Array:
    """An orthonormal basis of the columns. A second round mends rounding, if they were nearly dependent."""
    for _ in range(rounds):
        gram = columns.T @ columns
        lengths = np.maximum(np.sqrt(gram.diagonal()), 1e-150)
        sizes, directions = np.linalg.eigh(gram / np.outer(lengths, lengths))
        keep = sizes > 1e-13 * sizes[-1]
        columns = columns @ (directions[:, keep] / np.sqrt(sizes[keep]) / lengths[:, None])
    return columns
