"""Repeated products with one matrix."""

import numpy as np

from bgsmtr_dask.maths import Array

_WIDTH = 32
# OpenBLAS copies both factors before it multiplies, unless the product has at most this many terms.
_MOST_TERMS = 10**6


class Panels:
    """A matrix that a few `rows` multiply again and again. If it is small, it is kept as narrow panels of columns,
    which BLAS reads where they lie."""

    def __init__(self, matrix: Array, rows: int) -> None:
        height, self.width = matrix.shape
        self.matrix, self.panels = matrix, None
        if rows * height * _WIDTH <= _MOST_TERMS < rows * matrix.size:
            padded = np.pad(matrix, ((0, 0), (0, -self.width % _WIDTH)))
            # Aligned to the processor's cache lines, which halves the number that each load touches.
            room = np.empty(padded.size + 64, matrix.dtype)
            start = -room.ctypes.data % 64 // matrix.itemsize
            self.panels = room[start : start + padded.size].reshape(-1, height, _WIDTH)
            self.panels[...] = padded.reshape(height, -1, _WIDTH).swapaxes(0, 1)

    def after(self, rows: Array) -> Array:
        """`rows` times the matrix."""
        if self.panels is None or rows.dtype != self.panels.dtype:
            return rows @ self.matrix
        product = np.empty((len(rows), self.width), rows.dtype)
        whole, edge = self.width // _WIDTH, self.width // _WIDTH * _WIDTH
        np.matmul(rows, self.panels[:whole], out=product[:, :edge].reshape(len(rows), whole, _WIDTH).swapaxes(0, 1))
        if edge < self.width:
            np.matmul(rows, self.panels[whole, :, : self.width - edge], out=product[:, edge:])
        return product
