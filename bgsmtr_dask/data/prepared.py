"""The data of a fit: X, the measures Y, which are prepared alike and scaled, and G = X'X, H = X'Y and T = Y'Y."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bgsmtr_dask.data.genotypes import Genotypes, Kinship
from bgsmtr_dask.data.sources import Held, Part, Places, Renamed, compact
from bgsmtr_dask.data.structure import Structure
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery.permutation import prepared
from bgsmtr_dask.maths.linear.allowance import Allowance, Leverages, has_heavy_tails
from bgsmtr_dask.maths.linear.omnibus import independent_axes, omnibus
from bgsmtr_dask.maths.linear.regressions import Regressions, marginal_regressions
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.neighbours import completed
from bgsmtr_dask.maths.shrinkage.modes import default_adjacency
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store import kinship as kinship_names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.measures import GAP_INFLATION
from bgsmtr_dask.store.record import Record
from bgsmtr_dask.store.replacement import current
from bgsmtr_dask.store.schema import ALL, Variable
from bgsmtr_dask.store.typed import typed

_LABELS = (names.VARIANT, names.GENE, names.PHENOTYPE)
_HELD = (*_LABELS, names.ADJACENCY, names.REGION_DISTANCE, names.BASIS, names.GRAM_DIAGONAL, names.TOTAL, names.CROSS)


@dataclass(frozen=True, eq=False)
class Data(Genotypes):
    """It has c `measures`, of which the first are `pairs` of left and right; ν is `dof`.

    Unless it holds arrays, it is small enough to go with every task.
    """

    measures: int
    pairs: int
    dof: int
    # The cohort's store, and digests of the cohort and of the part that is taken of it.
    url: str = "the simulated data"
    inputs: tuple[tuple[str, str], ...] = ()
    # The measures whose partner a part leaves out.
    split: tuple[str, ...] = ()
    is_shuffled: bool = False
    is_held: bool = False
    has_own_measures: bool = False
    structure: Structure | None = None
    # Whether it is the `chromosomes` that leave themselves out of K; and the permutation that their Y must follow.
    by_chromosome: bool = False
    order: Array | None = None

    @classmethod
    def stored(cls, cohort: Store, record: Record) -> "Data":
        sizes = (record[name] for name in ("subjects", "variants", "phenotypes", "pairs", "degrees_of_freedom"))
        n, d, c, pairs, dof = sizes
        chunks, inputs = cohort.array(names.GENOTYPES).chunks, (("cohort", record.get("fingerprint", "")),)
        data = cls(cohort, n, d, c, pairs, dof, cohort.url, inputs, chunks=chunks, weighted=cohort.has(names.WEIGHT))
        data = replace(data, structure=typed(Structure, record) if "structure_signs" in record else None)
        if not (facts := record.get("kinship")):
            return data
        own = cohort.has(kinship_names.LEFT_OUT)
        kinship = Kinship(facts["h"], facts["dense"], "left out" if own else "elsewhere")
        # A dense W mixes all subjects, so a block has them all.
        return replace(
            data, kinship=kinship, by_chromosome=own, chunks=(n if kinship.dense_kinship else chunks[0], chunks[1])
        )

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
        return cls(Held(values), n, d, 2 * pairs, pairs, n - 1, chunks=(n, d), is_held=True, held_design=design)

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

    def adjusted(self, subjects: slice = ALL) -> Array:
        """Rows of Y."""
        return self.read(names.ADJUSTED, subjects)

    def total(self) -> Array:
        """T."""
        return self.read(names.TOTAL)

    def null_total(self) -> Array:
        """T̃: a row of H has covariance G_ii T̃/ν if its variant has no effect. Without relatives it is T."""
        if self.kinship is None:
            return self.total()
        if not self.has_own_measures:
            return self.read(kinship_names.NULL_TOTAL)
        return self._own_null_total

    @cached_property
    def _own_null_total(self) -> Array:
        shared = kinship_names.read_shared(self, self.subjects)
        return shared.null_total(self.whitening, self.adjusted(), self.read(names.BASIS))

    def cross(self, variants: Places = ALL) -> Array:
        """Rows of H."""
        return self._own_cross[variants] if self.has_own_measures else self.read(names.CROSS, variants)

    @cached_property
    def _own_cross(self) -> Array:
        if self.held_design is not None:
            return self.held_design.T @ self.adjusted()
        lifted = self.lift(self.adjusted())
        return np.concatenate([self.raw_cross(span, lifted) for span in self.columns])

    def statistics(self) -> Statistics:
        """All that a fit in memory needs: with G, or with X if that is smaller."""
        if self.variants > self.subjects:
            return Statistics(self.dof, self.cross(), self.total(), design=self.design())
        return Statistics(self.dof, self.cross(), self.total(), gram=self.gram())

    def regressions(self, variants: Places) -> Regressions:
        """One for each pair."""
        if not self.by_chromosome:
            totals = np.diag(self.total())
            alone = marginal_regressions(self.cross(variants), self.squares(variants), totals, self.dof)
            if self.kinship is None:
                return alone
            return replace(alone, error=alone.error * np.sqrt(np.diag(self.null_total()) / totals))
        slope, error = np.empty((2, len(np.arange(self.variants)[variants]), self.measures))
        for places, part in self.chromosomes(variants):
            alone = part.regressions(ALL)
            slope[places], error[places] = alone.slope, alone.error
        return Regressions(slope, error, self.dof - 1)

    def omnibus(self, variants: Places, allowance: Allowance | None = None) -> Array:
        """Each variant's test against all measures, as three rows: χ², −log₁₀ p, and that without the allowance."""
        if self.by_chromosome:
            tests = np.empty((3, len(np.arange(self.variants)[variants])))
            for places, part in self.chromosomes(variants):
                tests[:, places] = part.omnibus(ALL, allowance)
            return tests
        squares, discount = self.squares(variants), None
        if allowance:
            means = self.read(names.GENOTYPE_MEAN, variants)
            if self.weighted or self.kinship:  # G is then of mixed rows, so take Hardy–Weinberg proportions
                mean_squares = means + means**2 / 2
            else:
                mean_squares = (squares + (self.read(names.LOADINGS, (ALL, variants)) ** 2).sum(axis=0)) / self.subjects
            discount = partial(allowance.discounted, means=means, mean_squares=mean_squares)
        return omnibus(self.cross(variants), squares, self.total(), self.null_total(), self.dof, discount)

    def allowance(self) -> Allowance | None:
        """The omnibus test's, for rarer variants; None if the measures' tails are no heavier than normal ones."""
        axes = independent_axes(self.total())

        def stripes() -> Iterator[Array]:
            return (self.adjusted(rows) @ axes for rows in self.rows)

        leverages = np.concatenate([np.einsum("lj,lj->l", stripe, stripe) for stripe in stripes()])
        if not has_heavy_tails(leverages, (self.read(names.BASIS) ** 2).sum(axis=1), axes.shape[1], self.dof):
            return None
        roots = self.read(names.ROW_SCALE) if self.weighted else np.ones(1)
        moments = tuple(float(np.mean(roots**order) / np.mean(roots**2) ** (order / 2)) for order in (3, 4, 6))
        return Allowance(Leverages.of(stripes, axes.shape[1], leverages), self.dof, moments)

    def block(self, variants: slice) -> "Data":
        """These variants alone, with their rows of H in memory, for work that reads those more than once."""
        part = Part(self.source, variants, np.arange(self.measures), self.pairs)
        data = replace(self, source=part, variants=variants.stop - variants.start, held_design=None, is_held=False)
        if self.by_chromosome:
            return data
        return data.holding({names.CROSS: self.cross(variants), names.GRAM_DIAGONAL: self.squares(variants)})

    def concerns(self) -> list[str]:
        """Warnings of relatives or ancestry that nothing allows for."""
        return self.structure.warnings(has_kinship=self.kinship is not None) if self.structure else []

    def weight_inflation(self) -> float | None:
        """The subjects' mean squared Y, weighted by their weights, over its plain mean; None without weights."""
        if not self.weighted or ((weights := self.read(names.ROW_SCALE) ** 2) == 1).all():
            return None
        squares = np.concatenate([(self.adjusted(rows) ** 2).sum(axis=1) for rows in self.rows])
        return float(np.average(squares, weights=weights) / squares.mean())

    def adjacency(self) -> Array:
        """A over the pairs: the user's, or else the default. An anatomical one is completed for the pairs in use."""
        if self.pairs and self.has(names.REGION_DISTANCE):
            return completed(self.read(names.ADJACENCY), self.read(names.REGION_DISTANCE))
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
        return replace(data, has_own_measures=True, by_chromosome=False)

    def permuted(self, order: Array) -> "Data":
        """With the rows of Y in another order. They are whitened, so relatives' rows are as exchangeable as others'."""
        measures = prepared(self.adjusted()[order], self.read(names.BASIS))[0]
        if self.has(GAP_INFLATION):
            measures *= np.sqrt(self.read(GAP_INFLATION))
        return replace(self.with_measures(measures), by_chromosome=self.by_chromosome, order=order)

    def chromosomes(self, variants: Places = ALL) -> Iterator[tuple[Array, "Data"]]:
        """For data that are `by_chromosome`: the places among these variants of each one, and its data alone."""
        among, numbers = np.arange(self.variants)[variants], self.read(kinship_names.LEFT_OUT, variants)
        for number in np.unique(numbers).tolist():
            places, source = np.flatnonzero(numbers == number), self.source
            if number >= 0:
                source = Renamed(source, kinship_names.left_out_variables(number))
            part = Part(source, compact(among[places]), np.arange(self.measures), self.pairs)
            data = replace(
                self, source=part, variants=len(places), by_chromosome=False, held_design=None, is_held=False
            )
            yield places, data if self.order is None or number < 0 else data.permuted(self.order)

    def jointly(self) -> "Data":
        """Under one K, for a model of all variants together. It can leave them out if they are of one chromosome."""
        if not (self.by_chromosome and self.kinship):
            return self
        if len(np.unique(self.read(kinship_names.LEFT_OUT))) == 1:
            return next(self.chromosomes())[1]
        return replace(self, by_chromosome=False, kinship=replace(self.kinship, tested_variants="in K"))

    def separately(self) -> "Data":
        """With each chromosome left out of its K again, after `jointly`."""
        if not (self.kinship and self.kinship.tested_variants == "in K"):
            return self
        return replace(self, by_chromosome=True, kinship=replace(self.kinship, tested_variants="left out"))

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
