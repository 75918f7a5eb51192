"""LD between some of a cohort's variants, from their genotypes as they were ingested."""

from functools import lru_cache

import numpy as np

from bgsmtr_dask.data.genotypes import Genotypes
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.genetics.linkage import comparable, r_squared
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.schema import ALL

_TILE_GENOTYPES, _TILES_KEPT = 4_000_000, 24


class Linkage:
    """Among the variants at `places`. They are read when first needed, in tiles of which only the latest are kept."""

    def __init__(self, data: Genotypes, places: Array) -> None:
        self._width = width = max(1, _TILE_GENOTYPES // data.subjects)

        @lru_cache(_TILES_KEPT)
        def tile(number: int) -> Array:
            return comparable(data.read(names.GENOTYPES, (ALL, places[number * width : (number + 1) * width])))

        self._tile = tile

    def r_squared(self, one: int, others: Array) -> Array:
        """Of one variant with others, all as indices into `places`."""
        own, (tiles, within) = self._tile(one // self._width)[one % self._width], np.divmod(others, self._width)
        values = np.empty(len(others))
        for number in np.unique(tiles).tolist():
            values[tiles == number] = r_squared(own, self._tile(number)[within[tiles == number]])
        return values
