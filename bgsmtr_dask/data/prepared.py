"""The prepared genotypes X and measures Y, and their statistics G = X'X, H = X'Y and T = Y'Y.

X = P S. S is the genotypes with means in place of missing ones, times the roots of the weights. P projects the
intercept and the covariates out.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bgsmtr_dask.data.sources import Held, Part, Places, Source, compact
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.regressions import Regressions, marginal_regressions
from bgsmtr_dask.maths.linear.statistics import Statistics, varying
from bgsmtr_dask.maths.shrinkage.modes import default_adjacency
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.record import Record
from bgsmtr_dask.store.replacement import current
from bgsmtr_dask.store.schema import ALL, Variable, spans

_FEW_GENOTYPES = 2e7
_LABELS = (names.VARIANT, names.GENE, names.PHENOTYPE)
_HELD = (*_LABELS, names.ADJACENCY, names.BASIS, names.GRAM_DIAGONAL, names.TOTAL, names.CROSS)


def missing_genotypes(raw: Array) -> Array:
    return raw == names.MISSING_CALL if raw.dtype.kind == "i" else np.isnan(raw)


def imputed(raw: Array, means: Array, dtype: Any = np.float64) -> Array:
    """Stored genotypes as floats, with each variant's mean where they are missing."""
    values = raw.astype(dtype)
    if not raw.min() >= 0:  # true for -1 and for NaN
        np.copyto(values, means.astype(dtype), where=missing_genotypes(raw))
    return values


@dataclass(frozen=True, eq=False)
class Data:
    """n `subjects`, d `variants` and c `measures`, of which the first are `pairs` of left and right; ν is `dof`.

    Unless it holds arrays, it is small enough to go with every task.
    """

    source: Source
    subjects: int
    variants: int
    measures: int
    pairs: int
    dof: int
    chunks: tuple[int, ...]
    weighted: bool = False
    # The cohort's store, and digests of the cohort and of the part that is taken of it.
    url: str = "the simulated data"
    inputs: tuple[tuple[str, str], ...] = ()
    # The measures whose partner a part leaves out.
    split: tuple[str, ...] = ()
    is_shuffled: bool = False
    is_held: bool = False
    held_design: Array | None = None
    has_own_measures: bool = False

    @classmethod
    def stored(cls, cohort: Store, record: Record) -> "Data":
        sizes = (record[name] for name in ("subjects", "variants", "phenotypes", "pairs", "degrees_of_freedom"))
        n, d, c, pairs, dof = sizes
        chunks, inputs = cohort.array(names.GENOTYPES).chunks, (("cohort", record.get("fingerprint", "")),)
        return cls(cohort, n, d, c, pairs, dof, chunks, cohort.has(names.WEIGHT), cohort.url, inputs)

    @classmethod
    def in_memory(cls, genotypes: Array, genes: Array, pairs: int) -> "Data":
        """Genotypes without covariates. `with_measures` gives them their measures."""
        (n, d), design = genotypes.shape, genotypes - genotypes.mean(axis=0)
        values = {
            names.VARIANT: np.arange(d).astype(str),
            names.GENE: genes.astype(str),
            names.PHENOTYPE: np.arange(2 * pairs).astype(str),
            names.BASIS: np.full((n, 1), n**-0.5),
            names.GRAM_DIAGONAL: np.einsum("li,li->i", design, design),
        } | ({names.GRAM: design.T @ design} if d <= n else {})
        return cls(Held(values), n, d, 2 * pairs, pairs, n - 1, (n, d), is_held=True, held_design=design)

    def read(self, variable: Variable, index: Any = ...) -> Array:
        """One of a cohort's variables."""
        return self.source.read(variable, index)

    def has(self, variable: Variable) -> bool:
        return self.source.has(variable)

    def record(self) -> Record:
        """The cohort's. Tasks would not notice another cohort in its place, so ask for it after the work."""
        record = current(Store(self.url))[1]
        if not (record and record["complete"] and record["fingerprint"] == dict(self.inputs)["cohort"]):
            raise BgsmtrError(f"{self.url} was replaced while it was in use. Start over, with --force.")
        return record

    @property
    def sizes(self) -> dict[str, Any]:
        return {"subjects": self.subjects, "variants": self.variants, "phenotypes": self.measures}

    @property
    def is_part(self) -> bool:
        return len(self.inputs) > 1

    @property
    def label(self) -> str:
        return f"the part taken of {self.url}" if self.is_part else self.url

    @property
    def rows(self) -> list[slice]:
        """The subjects, in slices that follow the chunks."""
        return spans(self.subjects, self.chunks[0])

    @property
    def columns(self) -> list[slice]:
        """The variants, likewise."""
        return spans(self.variants, self.chunks[1])

    @property
    def rank(self) -> int:
        """The side of the smaller of X'X and XX'."""
        return min(self.subjects, self.variants)

    @property
    def is_small(self) -> bool:
        """Whether the genotypes are no more than a few chunks, which a task may as well hold."""
        return self.subjects * self.variants <= _FEW_GENOTYPES

    def scaled(self, subjects: slice = ALL, variants: Places = ALL, dtype: Any = np.float64) -> Array:
        """A block of S. It serves for X where the other factor of a product is free of the covariates.

        With no `dtype` it is float32 if that is exact, as it is for sums of up to 2²² products of 0, 1 and 2.
        """
        if self.held_design is not None:
            return self.held_design[subjects, variants].astype(dtype)
        raw = self.read(names.GENOTYPES, (subjects, variants))
        if dtype is None:
            dtype = np.float32 if raw.dtype.kind == "i" and not self.weighted and raw.min() >= 0 else np.float64
        values = imputed(raw, self.read(names.GENOTYPE_MEAN, variants), dtype)
        if self.weighted:
            values *= self.read(names.ROW_SCALE, subjects).astype(dtype)[:, None]
        return values

    def project(self, vectors: Array) -> Array:
        """P applied to vectors over all subjects."""
        basis = self.read(names.BASIS)
        return vectors - basis @ (basis.T @ vectors)

    def design(self, subjects: slice = ALL, variants: Places = ALL, dtype: Any = np.float64) -> Array:
        """A block of X."""
        if self.held_design is not None:
            return self.held_design[subjects, variants].astype(dtype, copy=False)
        values = self.scaled(subjects, variants, dtype)
        basis = self.read(names.BASIS, subjects).astype(dtype)
        loadings = self.read(names.LOADINGS, (ALL, variants)).astype(dtype)
        for rows in spans(len(values), 64):  # small enough to need no second copy of the block
            values[rows] -= basis[rows] @ loadings
        return values

    def stripes(self) -> Iterator[tuple[slice, Array]]:
        """X, some subjects at a time."""
        return ((rows, self.design(rows)) for rows in (self.rows if self.held_design is None else [ALL]))

    def times(self, effects: Array) -> Array:
        """XW."""
        return np.concatenate([stripe @ effects for _, stripe in self.stripes()])

    def adjusted(self, subjects: slice = ALL) -> Array:
        """Rows of Y."""
        return self.read(names.ADJUSTED, subjects)

    def total(self) -> Array:
        """T."""
        return self.read(names.TOTAL)

    def squares(self, variants: Places = ALL) -> Array:
        """G's diagonal."""
        return self.read(names.GRAM_DIAGONAL, variants)

    def informed(self) -> Array:
        """Which variants have something left after the adjustment."""
        return varying(self.squares())

    def cross(self, variants: Places = ALL) -> Array:
        """Rows of H."""
        return self._own_cross[variants] if self.has_own_measures else self.read(names.CROSS, variants)

    @cached_property
    def _own_cross(self) -> Array:
        if self.held_design is not None:
            return self.held_design.T @ self.adjusted()
        parts = (sum(self.scaled(rows, span).T @ self.adjusted(rows) for rows in self.rows) for span in self.columns)
        return np.concatenate(list(parts))

    def gram(self) -> Array:
        """G."""
        if self.has(names.GRAM):
            return self.read(names.GRAM)
        gram = np.zeros((self.variants, self.variants))
        for _, stripe in self.stripes():
            gram += stripe.T @ stripe
        return gram

    def gram_block(self, rows: slice, columns: Array) -> Array:
        """G[rows, columns]."""
        if self.has(names.GRAM):
            return self.read(names.GRAM, rows)[:, columns]
        return self.design(ALL, rows).T @ self.design(ALL, columns)

    def statistics(self) -> Statistics:
        """All that a fit in memory needs: with G, or with X if that is smaller."""
        if self.variants > self.subjects:
            return Statistics(self.dof, self.cross(), self.total(), design=self.design())
        return Statistics(self.dof, self.cross(), self.total(), gram=self.gram())

    def regressions(self, variants: slice) -> Regressions:
        """One for each pair."""
        return marginal_regressions(self.cross(variants), self.squares(variants), np.diag(self.total()), self.dof)

    def weight_inflation(self) -> float | None:
        """The subjects' mean squared Y, weighted by their weights, over its plain mean; None without weights."""
        if not self.weighted or ((weights := self.read(names.ROW_SCALE) ** 2) == 1).all():
            return None
        squares = np.concatenate([(self.adjusted(rows) ** 2).sum(axis=1) for rows in self.rows])
        return float(np.average(squares, weights=weights) / squares.mean())

    def adjacency(self) -> Array:
        """A over the pairs: the user's, or else the default."""
        if self.has(names.ADJACENCY):
            return self.read(names.ADJACENCY)
        return default_adjacency(self.total()[: 2 * self.pairs, : 2 * self.pairs])

    def require_neighbours(self) -> None:
        if self.pairs > 1 and (alone := self.adjacency().sum(axis=1) < 1e-10).any():
            regions = ", ".join(self.read(names.REGION)[: 2 * self.pairs : 2][alone])
            raise BgsmtrError(
                f"The adjacency gives {regions} no neighbour among the measures in use. Add one, or leave it out."
                if self.has(names.ADJACENCY)
                else f"No other region is correlated with {regions}, so the default adjacency would leave it isolated. "
                "Ingest with --adjacency."
            )

    def holding(self, values: dict[Variable, Array]) -> "Data":
        """The same, but for these variables."""
        return replace(self, source=Held(values, self.source))

    def held(self) -> "Data":
        """The same with the statistics in memory, for work that fits many times; and X too, unless it is large."""
        wide = self.variants > self.subjects
        data = replace(self, is_held=True, held_design=self.design() if wide or self.is_small else None)
        values = {variable: self.read(variable) for variable in _HELD if self.has(variable)}
        return data.holding(values if wide else values | {names.GRAM: data.gram()})

    def with_measures(self, measures: Array) -> "Data":
        """The same genotypes with another Y, which must be prepared: permuted subjects', or simulated."""
        data = self.holding({names.ADJUSTED: measures, names.TOTAL: measures.T @ measures})
        return replace(data, has_own_measures=True)

    def part(self, variants: Array, measures: Array) -> "Data":
        """Those at these places. As in any cohort, whole pairs come first, each left then right."""
        if not (len(variants) and len(measures)):
            lacking = "measure" if len(variants) else "variant"
            raise BgsmtrError(f"The part that is taken of {self.url} has no {lacking}. Pick at least one.")
        if any(len(np.unique(places)) < len(places) for places in (variants, measures)):
            raise BgsmtrError(f"The part that is taken of {self.url} has a variant or a measure twice. Pick each once.")
        in_pair = measures < 2 * self.pairs
        whole = in_pair & np.isin(measures ^ 1, measures)
        pairs = list(dict.fromkeys(measures[whole] // 2))
        order = np.array([*(2 * pair + side for pair in pairs for side in range(2)), *measures[~whole]])
        if np.array_equal(variants, np.arange(self.variants)) and np.array_equal(order, np.arange(self.measures)):
            return self
        labels = self.read(names.PHENOTYPE)
        picked = self.read(names.VARIANT)[variants].tolist(), labels[order].tolist()
        return replace(
            self,
            source=Part(self.source, compact(variants), order, len(pairs)),
            variants=len(variants),
            measures=len(order),
            pairs=len(pairs),
            inputs=(self.inputs[0], ("part", hashlib.sha256(repr(picked).encode()).hexdigest())),
            split=tuple(labels[measures[(in_pair & ~whole) | np.isin(labels[measures], self.split)]]),
            is_shuffled=self.is_shuffled or bool((np.diff(variants) < 0).any()),
        )

    def paired(self) -> "Data":
        """Without the measures that have no partner."""
        if self.measures == 2 * self.pairs:
            return self
        return replace(self.part(np.arange(self.variants), np.arange(2 * self.pairs)), inputs=self.inputs)

    def places(self, label: Variable, wanted: Array) -> Array:
        """Where the variants or measures with these labels are; -1 for those that are not there."""
        known = {name: place for place, name in enumerate(self.read(label))}
        return np.array([known.get(name, -1) for name in wanted], int)
