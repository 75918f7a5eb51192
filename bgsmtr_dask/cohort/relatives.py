"""Finding close relatives: kinship between stripes of subjects, summed over the variants."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.counts import hard_calls
from bgsmtr_dask.cohort.panel import Panel
from bgsmtr_dask.maths.genetics.kinship import add_kinship_sums, kinship
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import spans

STRIPE = 2048
_COLUMNS = 4096
_COLUMNS_A_SUM = 1 << 21  # a variant adds at most 4, so the sums stay exact in float32
_MOST_RELATIVES = 100  # a subject, on average, within one pair of stripes


def kinship_memory(subjects: int) -> int:
    """The bytes that a task needs."""
    stripe = min(subjects, STRIPE)
    return 60 * stripe**2 + 30 * stripe * _COLUMNS


def related_pairs(panel: Panel, cutoff: float, workspace: Workspace[Store], stage: str, cure: str) -> list[list[Any]]:
    """Each pair of subjects whose kinship is above `cutoff`, and that kinship. `cure` is for too many of them."""
    stripes = spans(panel.shape[0], STRIPE)
    tiles = list(combinations_with_replacement(stripes, 2))
    parts = workspace.run(stage, "Finding relatives", _related_in_tile, tiles, panel, cutoff, cure)
    return [pair for part in parts for pair in part]


def _related_in_tile(tile: tuple[slice, slice], panel: Panel, cutoff: float, cure: str) -> list[list[Any]]:
    down, across = tile
    total = np.zeros((3, down.stop - down.start, across.stop - across.start))
    columns = spans(panel.shape[1], _COLUMNS)
    for batch in spans(len(columns), _COLUMNS_A_SUM // _COLUMNS):
        sums = np.zeros(total.shape, np.float32)
        for span in columns[batch]:
            first = hard_calls(panel.read(down, span))
            add_kinship_sums(sums, first, first if down == across else hard_calls(panel.read(across, span)))
        total += sums
    estimates = kinship(total)
    pairs = np.argwhere(np.triu(estimates > cutoff, down.start - across.start + 1))
    if len(pairs) > _MOST_RELATIVES * STRIPE:
        raise InputError(
            f"Above a kinship of {cutoff:g}, subjects have more than {_MOST_RELATIVES} close relatives each. Kinship "
            f"needs variants from the whole genome, and there are {panel.shape[1]:,}. {cure}"
        )
    return [[i + down.start, j + across.start, float(estimates[i, j])] for i, j in pairs.tolist()]
