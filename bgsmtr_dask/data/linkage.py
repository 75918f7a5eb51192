"""LD between some of a cohort's variants, from their genotypes as they were ingested."""

import numpy as np

from bgsmtr_dask.data.genotypes import Genotypes
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.genetics.linkage import comparable, r_squared
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.schema import ALL

_TILE_GENOTYPES, _BYTES_KEPT = 4_000_000, 300e6


class Linkage:
    """Among the variants at `places`. They are read when first needed, in tiles of which only the latest are kept."""

    def __init__(self, data: Genotypes, places: Array) -> None:
        self._data, self._places, self._width = data, places, max(1, _TILE_GENOTYPES // data.subjects)
        self._tiles: dict[int, Array] = {}  # in the order of their last use

    def r_squared(self, one: int, others: Array) -> Array:
        """Of one variant with others, all as indices into `places`."""
        own, (tiles, within) = self._tile(one // self._width)[one % self._width], np.divmod(others, self._width)
        values = np.empty(len(others))
        for number in np.unique(tiles).tolist():
            values[tiles == number] = r_squared(own, self._tile(number)[within[tiles == number]])
        return values

    def _tile(self, number: int) -> Array:
        if (tile := self._tiles.pop(number, None)) is None:
            places = self._places[number * self._width : (number + 1) * self._width]
            tile = comparable(self._data.read(names.GENOTYPES, (ALL, places)))
            while sum(kept.nbytes for kept in self._tiles.values()) > _BYTES_KEPT:
                del self._tiles[next(iter(self._tiles))]
        self._tiles[number] = tile
        return tile
