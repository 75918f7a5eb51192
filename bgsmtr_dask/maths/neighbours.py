"""An adjacency from anatomy, completed so that every region has a neighbour, as the CAR model needs."""

import numpy as np

from bgsmtr_dask.maths import Array


def completed(borders: Array, distances: Array) -> Array:
    """A (m, m) from `borders` (m, m) and the `distances` (m, m), which are NaN for a region that has no place.

    A region with no border is joined to the nearest. One with no place is joined to all others, with the weight
    1/(m − 1). The rows and columns that a part takes of the result can be completed again.
    """
    placed = ~np.isnan(np.diag(distances))
    others = ~np.eye(len(borders), dtype=bool)
    among = np.outer(placed, placed) & others
    adjacency = np.where(among, borders, 0.0)
    alone = np.flatnonzero(among.any(axis=1) & ~adjacency.any(axis=1))
    nearest = np.where(among, distances, np.inf)[alone].argmin(axis=1)
    adjacency[alone, nearest] = adjacency[nearest, alone] = 1
    adjacency[others & ~among] = 1 / max(len(borders) - 1, 1)
    return adjacency
