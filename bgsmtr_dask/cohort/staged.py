"""Blocks of streamed genotypes, kept in the store until the cohort is written, and read back as one matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.genotypes.source import Indices, as_dosages
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import Variable, spans

# A block's form is one of these two, or the number of steps in one allele. Most dosages lie on such a grid: that of an
# 8-bit BGEN, or of a few decimals. As whole numbers they pack exactly, and far faster than as floats.
_CALLS, _FLOATS = 1, 0
_GRIDS = (255, 1000, 10_000)
_CHUNK_VALUES = 1 << 20
_VALUES_IN_CACHE = 1 << 17


def _variable(name: str, form: int) -> Variable:
    kind = {_CALLS: names.CALLS, _FLOATS: names.DOSAGES}.get(form) or replace(names.CALLS, dtype="int16")
    return replace(kind, path=f"{names.STAGED}/{name}")


def _steps(dosages: NDArray[Any], grid: int) -> NDArray[np.int16] | None:
    """None unless `_dosages` would give back the very same numbers."""
    steps = np.empty_like(dosages, np.int16)
    for strip in spans(dosages.shape[1], 1 + _VALUES_IN_CACHE // len(dosages)):
        own = dosages[:, strip]
        whole = np.rint(own * grid)
        if (differ := whole / grid != own).any():
            if (differ & ~np.isnan(own)).any():
                return None
            whole[differ] = names.MISSING_CALL
        steps[:, strip] = whole
    return steps


def _dosages(steps: NDArray[Any], grid: int, out: NDArray[np.float32]) -> None:
    np.divide(steps, np.float32(grid), out=out)
    if steps.min() < 0:
        out[steps < 0] = np.nan


def put_block(store: Store, name: str, values: NDArray[Any]) -> int:
    """Returns the form in which the block is kept."""
    form = _CALLS if values.dtype.kind == "i" else _FLOATS
    for grid in _GRIDS if form == _FLOATS else ():
        if (steps := _steps(values, grid)) is not None:
            form, values = grid, steps
            break
    height = names.genotype_chunks(*values.shape)[0]
    width = 1 << (_CHUNK_VALUES // height).bit_length() - 1
    store.put(_variable(name, form), values, (height, min(width, values.shape[1])))
    return form


@dataclass(frozen=True)
class Staged:
    """A file's blocks by name, each with a row of `boxes`: its first row, first column, height, width and form."""

    store: Store
    blocks: list[str]
    boxes: NDArray[np.int64]

    @classmethod
    def of(cls, store: Store, blocks: Sequence[tuple[str, int, Sequence[int], int]]) -> "Staged":
        """From each block's name, first row, shape and form. One that starts at row 0 has the next columns."""
        boxes, left, right = [], 0, 0
        for _, top, (height, width), form in blocks:
            if top == 0:
                left, right = right, right + width
            boxes.append((top, left, height, width, form))
        return cls(store, [name for name, *_ in blocks], np.array(boxes, np.int64).reshape(-1, 5))

    def read(self, rows: Indices, columns: Indices) -> NDArray[Any]:
        tops, lefts, heights, widths, forms = self.boxes.T
        starts, stops = np.searchsorted(columns, [lefts, lefts + widths])
        touched = np.flatnonzero((starts < stops) & (tops <= rows.max()) & (tops + heights > rows.min()))
        calls = (forms[touched] == _CALLS).all()
        whole = np.empty((len(rows), len(columns)), np.int8 if calls else np.float32, order="F")
        for index in touched.tolist():
            top, across, form = tops[index], slice(starts[index], stops[index]), int(forms[index])
            if not len(down := np.flatnonzero((rows >= top) & (rows < top + heights[index]))):
                continue
            values = self._values(index, rows[down] - top, columns[across] - lefts[index])
            out = whole[:, across] if len(down) == len(rows) else np.empty_like(values, whole.dtype)
            if form in _GRIDS:
                _dosages(values, form, out)
            else:
                out[...] = values if calls else as_dosages(values)
            if len(down) < len(rows):
                whole[down, across] = out
        return whole

    def _values(self, index: int, rows: Indices, columns: Indices) -> NDArray[Any]:
        box = np.s_[int(rows.min()) : int(rows.max()) + 1, int(columns[0]) : int(columns[-1]) + 1]
        values = self.store.read(_variable(self.blocks[index], int(self.boxes[index, -1])), box).T
        if len(columns) < len(values):
            values = values[columns - columns[0]]
        return (values if (np.diff(rows) == 1).all() else values.take(rows - box[0].start, axis=1)).T
