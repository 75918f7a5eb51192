"""Passes over the genotypes that count: missing calls by subject, and calls by variant."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.panel import Panel
from bgsmtr_dask.readers.genotypes.source import narrowed
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.cohort import MISSING_CALL
from bgsmtr_dask.store.schema import batches

# PLINK 2 takes a dosage for a call if it is within 0.1 of one, on its grid of 1/16384.
_GRID = 16384
_CALL_DISTANCE = _GRID // 10


class VariantCounts(NamedTuple):
    """For each variant: its calls of 0, 1 and 2, and the number, sum and range of its genotypes, dosages included."""

    zeros: NDArray[Any]
    ones: NDArray[Any]
    twos: NDArray[Any]
    observed: NDArray[Any]
    total: NDArray[Any]
    grid_total: NDArray[Any]  # `total` on PLINK's grid, which settles frequencies that tie with --maf
    fractional: NDArray[Any]  # above 0 if any genotype is not whole
    spread: NDArray[Any]

    @property
    def calls(self) -> NDArray[Any]:
        return np.array(self[:3])

    @property
    def mean(self) -> NDArray[np.float64]:
        return self.total / np.maximum(self.observed, 1)

    def take(self, kept: Any) -> "VariantCounts":
        return VariantCounts(*(values[kept] for values in self))


def hard_calls(values: NDArray[Any]) -> NDArray[np.int8]:
    if values.dtype.kind == "i":
        return values
    nearest = np.rint(values)
    return np.where(np.rint(np.abs(values - nearest) * _GRID) <= _CALL_DISTANCE, nearest, MISSING_CALL).astype(np.int8)


def count_variants(panel: Panel, workspace: Workspace[Store], stage: str) -> VariantCounts:
    parts = workspace.run(stage, "Counting alleles", _count_columns, panel.tiles()[1], panel)
    return VariantCounts(*np.hstack(parts))


def _count_columns(columns: slice, panel: Panel) -> list[list[float]]:
    sums = np.zeros((7, columns.stop - columns.start))
    low, high = np.full((2, sums.shape[1]), np.nan)
    for rows in panel.tiles()[0]:
        values = narrowed(panel.read(rows, columns))
        calls = hard_calls(values)
        # A stripe has at most 8192 subjects, and narrow sums are the fastest.
        counts = np.array([(calls == call).view(np.uint8).sum(axis=0, dtype=np.uint16) for call in range(3)], float)
        sums[:3] += counts
        if values.dtype.kind == "i":
            total = counts[1] + 2 * counts[2]
            sums[3:6] += counts.sum(axis=0), total, total
            values = np.where(counts > 0, np.arange(3.0)[:, None], np.nan)
        else:
            sums[3:5] += (~np.isnan(values)).sum(axis=0), np.nansum(values, axis=0, dtype=np.float64)
            sums[5] += np.nansum(np.rint(values * _GRID), axis=0, dtype=np.float64) / _GRID
            sums[6] += (np.abs(values - np.rint(values)) > 0).any(axis=0)
        low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
    return np.vstack([sums, np.nan_to_num(high - low)]).tolist()


def missing_by_subject(panel: Panel, workspace: Workspace[Store], stage: str) -> NDArray[np.int64]:
    stripes, columns = panel.tiles()
    groups = batches(columns, 8)
    tasks = [(rows, group) for rows in stripes for group in groups]
    parts = workspace.run(stage, "Counting missing calls", _count_missing, tasks, panel)
    return np.concatenate([np.sum(parts[i : i + len(groups)], axis=0) for i in range(0, len(parts), len(groups))])


def _count_missing(task: tuple[slice, list[slice]], panel: Panel) -> list[int]:
    rows, group = task
    return np.sum([(hard_calls(panel.read(rows, columns)) < 0).sum(axis=1) for columns in group], axis=0).tolist()
