"""The leading eigenvectors of a positive semi-definite matrix that is known only by its products."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MOST_PASSES = 100
TOLERANCE = 1e-5
_BLOCKS_HELD = 12


def block_width(count: int) -> int:
    """A pass over the data costs about the same for a few dozen vectors as for one."""
    return max(2 * count, 40)


def basis_width(count: int) -> int:
    return _BLOCKS_HELD * block_width(count)


def leading_eigenvectors(multiply: Callable[[Array], Array], size: int, count: int) -> tuple[Array, Array, float]:
    """Eigenvalues, eigenvectors (size, count), and their largest relative residual, by restarted block Lanczos.

    `multiply` is called once a pass. `size` must exceed `basis_width(count)`.
    """
    width = block_width(count)
    basis, images = np.empty((2, basis_width(count), size))
    fresh, used = np.random.default_rng(0).normal(size=(width, size)), 0
    for _ in range(MOST_PASSES):
        for _ in range(2):  # the second round removes what rounding left
            fresh = np.linalg.qr((fresh - fresh @ basis[:used].T @ basis[:used]).T)[0].T
        basis[used : used + width], images[used : used + width] = fresh, multiply(fresh.T).T
        used += width
        values, rotation = np.linalg.eigh(basis[:used] @ images[:used].T)
        values, rotation = values[::-1], rotation[:, ::-1].T
        vectors = rotation[:width] @ basis[:used]
        fresh = rotation[:width] @ images[:used] - values[:width, None] * vectors
        # Products in single precision err in proportion to the largest eigenvalue.
        scale = np.maximum(values[:count], 0.1 * values[0])
        residual = float((np.linalg.norm(fresh[:count], axis=1) / scale).max())
        if residual < TOLERANCE:
            break
        if used == len(basis):
            used = 4 * width
            basis[:used], images[:used] = rotation[:used] @ basis, rotation[:used] @ images
    return values[:count], vectors[:count].T, residual
