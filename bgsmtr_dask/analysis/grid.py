"""A complete tuning grid, opened for analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.model import Model
from bgsmtr_dask.fitting.records import Told
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths import Array
from bgsmtr_dask.models import MODELS
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.record import Record
from bgsmtr_dask.store.tuning import GridVariables
from bgsmtr_dask.store.typed import typed

MOST_PATHS = 1000
SYMBOLS = {"rho": "ρ", "lambda2_gene": "λ²(genes)", "lambda2": "λ²"}
_DEFAULT_MEASURES = 2


@dataclass(frozen=True)
class Paths:
    """The posterior `means` (λ², variant) of one measure's effects, the variant that reaches furthest first."""

    phenotype: str
    variants: Array
    means: Array


@dataclass(frozen=True)
class Tuned:
    """Its columns are λ², and its `rows` the model's other setting. `best` has the point of each criterion."""

    store: Store
    record: Told
    best: dict[str, dict[str, float]]

    @classmethod
    def of(cls, store: Store, record: Record) -> "Tuned":
        return cls(store, typed(Told, record), record["best"])

    @property
    def model(self) -> Model[Any]:
        return MODELS[self.record.settings.get("model", FitSettings.model)]

    @property
    def names(self) -> GridVariables:
        return GridVariables(self.model.tunes)

    @property
    def rows(self) -> Array:
        return self.store.read(self.names.axes[0])

    @property
    def lambda2(self) -> Array:
        return self.store.read(self.names.axes[1])

    @property
    def symbol(self) -> str:
        """Of the rows."""
        return SYMBOLS[self.model.tunes[0]]

    def score(self, name: str) -> Array:
        return self.store.read(self.names.scores[name])

    def row(self, **given: float | None) -> int:
        """The place of the setting that is given; by default, of the best by the ELBO, else by WAIC, else the first."""
        own = self.model.tunes[0]
        wanted = self.best.get("elbo", self.best.get("waic", {own: self.rows[0]}))[own]
        for name, value in given.items():
            if value is not None and (name != own or (wanted := value) not in self.rows):
                raise BgsmtrError(
                    f"{self.store.url} has no {name} = {value}. Give one of {own} = {self.rows.tolist()}."
                )
        return self.rows.tolist().index(wanted)

    def paths(self, row: int, phenotypes: Sequence[str] = ()) -> list[Paths]:
        """By default of the measures with most selections along the row, and of those, with the largest effects."""
        labels, points = self.store.read(cohort_names.PHENOTYPE).tolist(), range(len(self.lambda2))
        if unknown := [name for name in phenotypes if name not in labels]:
            raise BgsmtrError(f"{self.store.url} has no measure {unknown[0]!r}. Give a name such as {labels[0]!r}.")
        places = [labels.index(name) for name in phenotypes]
        if not places:
            sizes = np.abs(self.store.read(self.names.mean, (row, 0))).max(axis=0)
            order = np.lexsort((-sizes, -self.store.read(self.names.selected, row).sum(axis=0)))
            places = order[:_DEFAULT_MEASURES].tolist()
        means = np.array([self.store.read(self.names.mean, (row, point))[:, places] for point in points])
        variants, found = self.store.read(cohort_names.VARIANT), []
        for place, columns in zip(places, means.transpose(2, 0, 1), strict=True):
            order = np.argsort(-np.abs(columns).max(axis=0), kind="stable")[:MOST_PATHS]
            found.append(Paths(labels[place], variants[order], columns[:, order]))
        return found
