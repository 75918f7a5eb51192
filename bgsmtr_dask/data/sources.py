"""Where a cohort's variables are read from: its store, or a view of another source."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.memory import read_only
from bgsmtr_dask.store.schema import ALL, Variable

# Places along a dimension.
Places = slice | Array


class Source(Protocol):
    def has(self, variable: Variable) -> bool: ...

    def read(self, variable: Variable, index: Any = ...) -> Array:
        """`index` has slices, and at most one array."""


@dataclass(frozen=True)
class Held:
    """Some variables in memory, in place of those of the source `behind`."""

    values: dict[Variable, Array]
    behind: Source | None = None

    def has(self, variable: Variable) -> bool:
        return variable in self.values or (self.behind is not None and self.behind.has(variable))

    def read(self, variable: Variable, index: Any = ...) -> Array:
        if variable in self.values or self.behind is None:
            return read_only(self.values[variable][index])
        return self.behind.read(variable, index)


@dataclass(frozen=True)
class Renamed:
    """A source in which other variables stand in for some."""

    whole: Source
    others: dict[Variable, Variable]

    def has(self, variable: Variable) -> bool:
        return self.whole.has(self.others.get(variable, variable))

    def read(self, variable: Variable, index: Any = ...) -> Array:
        return self.whole.read(self.others.get(variable, variable), index)


@dataclass(frozen=True)
class Part:
    """Some of a source's variants and measures. The first measures are `pairs` whole pairs."""

    whole: Source
    variants: Places
    measures: Array
    pairs: int

    def has(self, variable: Variable) -> bool:
        return self.whole.has(variable) and (self.pairs > 0 or variable is not names.ADJACENCY)

    def read(self, variable: Variable, index: Any = ...) -> Array:
        given = () if index is ... else index if isinstance(index, tuple) else (index,)
        own = {"variant": self.variants, "phenotype": self.measures, "pair": self.measures[: 2 * self.pairs : 2] // 2}
        places = [
            _within(own[kind], at) if (kind := dim.removeprefix("other_")) in own else at
            for dim, at in zip(variable.dims, (*given, ALL, ALL), strict=False)
        ]
        later = [axis for axis, at in enumerate(places) if not isinstance(at, slice)][1:]
        values = self.whole.read(variable, tuple(ALL if axis in later else at for axis, at in enumerate(places)))
        for axis in later:
            values = values[(*(ALL,) * axis, places[axis])]
        if variable in (names.REGION, names.SIDE):  # half a pair is a measure without a partner
            values = np.where(np.arange(len(self.measures))[index] < 2 * self.pairs, values, "")
        return values if variable.by_column else np.ascontiguousarray(values)


def _within(places: Places, at: Places) -> Places:
    return compact((np.arange(places.start, places.stop) if isinstance(places, slice) else places)[at])


def compact(places: Array) -> Places:
    """A slice where the places are consecutive: it is read sooner, and is next to nothing to send to a task."""
    return slice(int(places[0]), int(places[-1]) + 1) if len(places) and (np.diff(places) == 1).all() else places
