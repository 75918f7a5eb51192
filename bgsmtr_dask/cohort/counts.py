"""Passes over the genotypes that count: missing ones by subject, and calls and dosages by variant."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.panel import Panel
from bgsmtr_dask.data.genotypes import missing_genotypes, strips
from bgsmtr_dask.readers.genotypes.plink1 import Bed, set_bits
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.chunks import in_order
from bgsmtr_dask.store.schema import ALL, batches, joined

# PLINK 2 takes a dosage for a call if it is within 0.1 of one, on its grid of 1/16384.
_GRID = 16384
_CALL_DISTANCE = _GRID // 10


class VariantCounts(NamedTuple):
    """For each variant: its calls of 0, 1 and 2, and the number, sums and range of its genotypes, dosages included."""

    zeros: NDArray[Any]
    ones: NDArray[Any]
    twos: NDArray[Any]
    observed: NDArray[Any]
    total: NDArray[Any]
    # On PLINK's grid, which settles the values that tie with a filter's threshold.
    grid_total: NDArray[Any]
    grid_squares: NDArray[Any]
    fractional: NDArray[Any]  # above 0 if any genotype is not whole
    low: NDArray[Any]  # NaN if all are missing
    high: NDArray[Any]

    @classmethod
    def of_calls(cls, calls: NDArray[Any]) -> "VariantCounts":
        zeros, ones, twos = calls
        present, total = np.where(calls > 0, np.arange(3.0)[:, None], np.nan), ones + 2 * twos
        ends = np.fmin.reduce(present), np.fmax.reduce(present)
        return cls(zeros, ones, twos, zeros + ones + twos, total, total, ones + 4 * twos, 0 * total, *ends)

    @property
    def calls(self) -> NDArray[Any]:
        return np.array(self[:3])

    @property
    def mean(self) -> NDArray[np.float64]:
        return self.total / np.maximum(self.observed, 1)

    @property
    def varies(self) -> NDArray[np.bool_]:
        return self.high > self.low

    @property
    def r2(self) -> NDArray[np.float64]:
        """MaCH's imputation quality: the dosages' variance over 2p(1 − p). NaN if there is just one allele."""
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = self.grid_total / self.observed
            return (self.grid_squares / self.observed - mean**2) / (mean * (1 - mean / 2))

    def take(self, kept: Any) -> "VariantCounts":
        return VariantCounts(*(values[kept] for values in self))


def hard_calls(values: NDArray[Any]) -> NDArray[np.int8]:
    if values.dtype.kind == "i":
        return values
    nearest = np.rint(values)
    is_call = (np.rint(np.abs(values - nearest) * _GRID) <= _CALL_DISTANCE).view(np.int8)
    with np.errstate(invalid="ignore"):
        return nearest.astype(np.int8) | (is_call - np.int8(1))


def count_variants(panel: Panel, workspace: Workspace[Store], stage: str, *, on_grid: bool = False) -> VariantCounts:
    """The calls that dosages give, and their sums on the grid, are NaN unless a filter needs them `on_grid`."""
    tasks, kept, rows = names.task_columns(panel.tiles()[1]), names.variant_counts(stage), len(VariantCounts._fields)
    workspace.store.create(kept, (rows, panel.shape[1]), (rows, tasks[0][-1].stop))
    workspace.run(stage, "Counting alleles", _write_counts, tasks, panel, workspace.store, stage, on_grid)
    return VariantCounts(*workspace.store.read(kept))


def _write_counts(group: list[slice], panel: Panel, store: Store, stage: str, on_grid: bool) -> None:
    counts = [_count(part, on_grid) for columns in group for part in panel.by_file(columns)]
    store.write(names.variant_counts(stage), (ALL, joined(group)), np.hstack(counts))


def _count(panel: Panel, on_grid: bool) -> NDArray[np.float64]:
    """`VariantCounts` of a few variants of one file."""
    if isinstance((piece := panel.pieces[0]).matrix, Bed):
        return np.array(VariantCounts.of_calls(piece.matrix.count(piece.rows, piece.columns)), float)
    stripes = []
    for rows in panel.tiles()[0]:
        block = in_order(panel.read(rows, slice(0, panel.shape[1])), "F")
        count = _count_calls if block.dtype.kind == "i" else partial(_count_dosages, on_grid=on_grid)
        stripes.append(np.hstack([count(block[at].T) for at in strips(block)], dtype=float))
    sums, low, high = np.split(np.array(stripes), [-2, -1], axis=1)
    return np.vstack([sums.sum(axis=0), np.fmin.reduce(low), np.fmax.reduce(high)])


def _calls(values: NDArray[np.int8]) -> NDArray[Any]:
    """How often each row has 0, 1 and 2."""
    return np.array([set_bits(np.packbits(values == call, axis=1)) for call in range(3)])


def _count_calls(values: NDArray[np.int8]) -> VariantCounts:
    return VariantCounts.of_calls(_calls(values))


def _count_dosages(values: NDArray[np.float32], on_grid: bool) -> VariantCounts:
    """Each row is a variant."""
    unknown = np.full(len(values), np.nan)
    zeros, ones, twos = _calls(hard_calls(values)) if on_grid else [unknown] * 3
    observed, ends = np.full(len(values), values.shape[1]), (values.min(axis=1), values.max(axis=1))
    if np.isnan(ends[0]).any():
        missing, ends = np.isnan(values), (np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1))
        observed, values = observed - set_bits(np.packbits(missing, axis=1)), np.fmax(values, 0)
    total, grid_sums = values.sum(axis=1, dtype=np.float64), (unknown, unknown)
    if on_grid:
        steps = np.rint(values * _GRID).astype(np.float64)
        grid_sums = steps.sum(axis=1) / _GRID, np.vecdot(steps, steps) / _GRID**2
    return VariantCounts(zeros, ones, twos, observed, total, *grid_sums, (values != np.rint(values)).any(axis=1), *ends)


def missing_by_subject(panel: Panel, workspace: Workspace[Store], stage: str) -> NDArray[np.int64]:
    stripes, columns = panel.tiles()
    groups = batches(columns, 8)
    tasks = [(rows, group) for rows in stripes for group in groups]
    parts = workspace.run(stage, "Counting missing calls", _count_missing, tasks, panel)
    return np.concatenate([np.sum(parts[i : i + len(groups)], axis=0) for i in range(0, len(parts), len(groups))])


def _count_missing(task: tuple[slice, list[slice]], panel: Panel) -> list[int]:
    rows, group = task
    # A chunk has at most 8192 variants, and narrow sums are the fastest.
    counts = (missing_genotypes(panel.read(rows, at)).view(np.uint8).sum(axis=1, dtype=np.uint16) for at in group)
    return sum(counts, np.zeros(rows.stop - rows.start, np.int64)).tolist()
