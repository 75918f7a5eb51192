"""How closely a cohort's adjusted left and right measures go together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.residuals import correlation
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cohort.design import Tiling
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record

# In SDs. Subjects beyond count in the outermost cells.
EDGES = np.linspace(-4, 4, 33)


@dataclass(frozen=True)
class Hemispheres:
    """Each region's correlation, largest first. For the first, the middle and the last of them, `densities` counts
    the subjects in each cell (left, right) of `EDGES`."""

    correlations: pd.Series
    densities: dict[str, Array]


def compare_hemispheres(cohort: Store, record: Record, cluster: Cluster) -> Hemispheres:
    pairs = record["pairs"]
    if not pairs:
        raise BgsmtrError(f"{cohort.url} has no pairs of left and right measures. Ingest it with --pairs.")
    regions = cohort.read(names.REGION)[: 2 * pairs : 2]
    values = np.diag(correlation(cohort.read(names.TOTAL)), 1)[: 2 * pairs : 2]
    order = np.argsort(-values, kind="stable")
    shown = order[sorted({0, pairs // 2, pairs - 1})]
    runner = cluster.runner(record["subjects"] * record["phenotypes"] * 2e-8)
    counts = runner.sum(_densities, Tiling.of(cohort).rows, cohort, shown)
    return Hemispheres(pd.Series(values[order], regions[order]), dict(zip(regions[shown], counts, strict=True)))


def _densities(rows: slice, cohort: Store, pairs: Array) -> Array:
    measures = np.clip(cohort.read(names.ADJUSTED, rows), EDGES[0], EDGES[-1])
    return np.array([np.histogram2d(measures[:, 2 * pair], measures[:, 2 * pair + 1], EDGES)[0] for pair in pairs])
