"""How closely a cohort's adjusted left and right measures go together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.residuals import correlation
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import cohort as names

# In SDs. Subjects beyond count in the outermost cells.
EDGES = np.linspace(-4, 4, 33)


@dataclass(frozen=True)
class Hemispheres:
    """Each region's correlation, largest first. For the first, the middle and the last of them, `densities` counts
    the subjects in each cell (left, right) of `EDGES`."""

    correlations: pd.Series
    densities: dict[str, Array]


def compare_hemispheres(data: Data, cluster: Cluster) -> Hemispheres:
    pairs = data.pairs
    if not pairs:
        raise BgsmtrError(f"{data.label} has no pairs of left and right measures. Ingest it with --pairs.")
    regions = data.read(names.REGION)[: 2 * pairs : 2]
    values = np.diag(correlation(data.total()), 1)[: 2 * pairs : 2]
    order = np.argsort(-values, kind="stable")
    shown = order[sorted({0, pairs // 2, pairs - 1})]
    runner = cluster.runner(data.subjects * data.measures * 2e-8)
    counts = runner.sum(_densities, data.rows, data, shown)
    return Hemispheres(pd.Series(values[order], regions[order]), dict(zip(regions[shown], counts, strict=True)))


def _densities(rows: slice, data: Data, pairs: Array) -> Array:
    measures = np.clip(data.adjusted(rows), EDGES[0], EDGES[-1])
    return np.array([np.histogram2d(measures[:, 2 * pair], measures[:, 2 * pair + 1], EDGES)[0] for pair in pairs])
