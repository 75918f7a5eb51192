"""A complete tuning grid, opened for analysis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import tuning as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record

MOST_PATHS = 1000
_DEFAULT_MEASURES = 2


@dataclass(frozen=True)
class Paths:
    """The posterior `means` (λ², variant) of one measure's effects, the variant that reaches furthest first."""

    phenotype: str
    variants: Array
    means: Array


@dataclass(frozen=True)
class Tuned:
    store: Store
    record: Record

    @property
    def rho(self) -> Array:
        return self.store.read(names.RHO)

    @property
    def lambda2(self) -> Array:
        return self.store.read(names.LAMBDA2)

    @property
    def criteria(self) -> list[str]:
        """Those that were computed."""
        return list(self.record["best"])

    def row(self, rho: float | None = None) -> int:
        """The place of ρ in the grid; by default, of the best by the ELBO."""
        places = np.flatnonzero(self.rho == (self.record["best"]["elbo"]["rho"] if rho is None else rho))
        if not len(places):
            raise BgsmtrError(f"{self.store.url} has no rho = {rho}. Give one of {self.rho.tolist()}.")
        return int(places[0])

    def paths(self, row: int, phenotypes: Sequence[str] = ()) -> list[Paths]:
        """By default of the measures with most selections along the row, and of those, with the largest effects."""
        labels, points = self.store.read(cohort_names.PHENOTYPE).tolist(), range(len(self.lambda2))
        if unknown := [name for name in phenotypes if name not in labels]:
            raise BgsmtrError(f"{self.store.url} has no measure {unknown[0]!r}. Give a name such as {labels[0]!r}.")
        places = [labels.index(name) for name in phenotypes]
        if not places:
            sizes = np.abs(self.store.read(names.MEAN, (row, 0))).max(axis=0)
            places = np.lexsort((-sizes, -self.store.read(names.SELECTED, row).sum(axis=0)))[
                :_DEFAULT_MEASURES
            ].tolist()
        means = np.array([self.store.read(names.MEAN, (row, point))[:, places] for point in points])
        variants, found = self.store.read(cohort_names.VARIANT), []
        for place, columns in zip(places, means.transpose(2, 0, 1), strict=True):
            order = np.argsort(-np.abs(columns).max(axis=0), kind="stable")[:MOST_PATHS]
            found.append(Paths(labels[place], variants[order], columns[:, order]))
        return found
