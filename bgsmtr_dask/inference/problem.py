"""A cohort as one model sees it: which measures it fits, their adjacency, and the statistics."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.cohort.design import ALL, Stripes, Tiling, read_design
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.settings import FitSettings
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.shrinkage.evidence import Learned, largest_lambda2
from bgsmtr_dask.maths.shrinkage.modes import default_adjacency
from bgsmtr_dask.maths.shrinkage.priors import Prior, gene_numbers, nonspatial_prior, spatial_prior
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record, read_record

_STARTING_RHO = 0.8
_FEW_GENOTYPES = 2e7


@dataclass(frozen=True)
class Problem:
    """Small enough to go with every task. The model fits the cohort's first `measures` phenotypes.

    `stand_in` is a store whose Y, H and T take the place of the cohort's, as those of permuted subjects do.
    """

    cohort: Store
    subjects: int
    variants: int
    measures: int
    pairs: int
    dof: int
    settings: FitSettings
    stand_in: Store | None = None

    @classmethod
    def of(cls, cohort: Store, record: Record, settings: FitSettings) -> "Problem":
        pairs = record["pairs"]
        if settings.model == "spatial" and pairs == 0:
            raise BgsmtrError(
                f"The spatial model needs pairs of left and right measures, and {cohort.url} has none. Name the "
                "columns by side (lh_ and rh_, Left_ and Right_), or ingest with --pairs; or fit --model nonspatial."
            )
        measures = 2 * pairs if settings.model == "spatial" else record["phenotypes"]
        n, d = record["subjects"], record["variants"]
        return cls(cohort, n, d, measures, pairs, record["degrees_of_freedom"], settings)

    @property
    def rank(self) -> int:
        """The side of the matrix that the dense route decomposes."""
        return min(self.subjects, self.variants)

    @property
    def is_small(self) -> bool:
        """Whether the genotypes are no more than a few chunks, which a task may as well hold."""
        return self.subjects * self.variants <= _FEW_GENOTYPES

    @property
    def dense_bytes(self) -> float:
        """The memory of a task that holds the statistics and decomposes them."""
        design = self.subjects * self.variants if self.variants > self.subjects else 0
        return 8.0 * (6 * self.rank**2 + 4 * design + 12 * self.variants * self.measures)

    @property
    def stripes_bytes(self) -> float:
        """The memory that `stripes` adds to that of the statistics."""
        height = self.subjects if self.is_small else Tiling.of(self.cohort).rows[0].stop
        return 0.0 if self.variants > self.subjects else 20.0 * height * self.variants

    @property
    def decomposition_seconds(self) -> float:
        return self.rank**2 * (6 * self.rank + 3 * self.variants) / 3e10

    def check_cohort_is(self, fingerprint: str) -> None:
        """Call it after the work: tasks read the cohort as they go, and would not notice another in its place."""
        record = read_record(self.cohort)
        if not (record and record["complete"] and record["fingerprint"] == fingerprint):
            raise BgsmtrError(f"{self.cohort.url} was replaced while it was in use. Start over, with --force.")

    def total(self) -> Array:
        return (self.stand_in or self.cohort).read(names.TOTAL)[: self.measures, : self.measures]

    def adjusted(self, subjects: slice = ALL) -> Array:
        """Y."""
        return (self.stand_in or self.cohort).read(names.ADJUSTED, (subjects, slice(self.measures)))

    def cross(self, variants: slice | Array = ALL) -> Array:
        """H."""
        return (self.stand_in or self.cohort).read(names.CROSS, (variants, slice(self.measures)))

    def statistics(self) -> Statistics:
        cross = self.cross()
        if self.variants > self.subjects:
            return Statistics(self.dof, cross, self.total(), design=read_design(self.cohort))
        if self.cohort.has(names.GRAM):
            return Statistics(self.dof, cross, self.total(), gram=self.cohort.read(names.GRAM))
        gram = np.zeros((self.variants, self.variants))
        for _, stripe in Stripes(self.cohort):
            gram += stripe.T @ stripe
        return Statistics(self.dof, cross, self.total(), gram=gram)

    def stripes(self, statistics: Statistics) -> Stripes:
        """X, to go with the statistics. It is held if they hold it already, or if it is small."""
        if statistics.design is not None:
            return Stripes(statistics.design)
        return Stripes(read_design(self.cohort) if self.is_small else self.cohort)

    def adjacency(self) -> Array:
        """The user's A, or else the default, over the cohort's pairs."""
        if self.cohort.has(names.ADJACENCY):
            return self.cohort.read(names.ADJACENCY)
        adjacency = default_adjacency(self.cohort.read(names.TOTAL)[: 2 * self.pairs, : 2 * self.pairs])
        if self.pairs > 1 and (alone := adjacency.sum(axis=1) < 1e-10).any():
            regions = self.cohort.read(names.REGION)[: 2 * self.pairs : 2][alone]
            raise BgsmtrError(
                f"No other region is correlated with {', '.join(regions)}, so the default adjacency would leave it "
                "isolated. Ingest with --adjacency."
            )
        return adjacency

    def genes(self) -> Array:
        return gene_numbers(self.cohort.read(names.GENE))

    def model(self, lambda2: float | None = None, lambda2_gene: float = 0.0, rho: float | None = None) -> Prior:
        """At the values given here, or else at the settings'. What is to be learned gets a starting value."""
        settings = self.settings
        if lambda2 is None:
            # The start gives the effects together somewhat less variance than the noise.
            lambda2 = 10.0 * self.measures * self.variants if isinstance(settings.lambda2, str) else settings.lambda2
        if settings.model != "spatial":
            return nonspatial_prior(self.measures, self.genes(), lambda2_gene, lambda2)
        if rho is None:
            rho = _STARTING_RHO * (self.pairs > 1) if isinstance(settings.rho, str) else settings.rho
        left, between, right = settings.sigma_scale
        scale = np.array([[left, between], [between, right]])
        return spatial_prior(self.adjacency(), rho, lambda2, settings.sigma_dof, scale)

    def model_of(self, record: Record) -> Prior:
        """At the values that a fit arrived at."""
        return self.model(record["lambda2"], record.get("lambda2_gene", 0.0), record.get("rho"))

    def learned(self) -> Learned:
        """What the bound chooses. The non-spatial model's λ's come from cross-validation."""
        if self.settings.model != "spatial":
            return Learned()
        return Learned(self.settings.lambda2 == "auto", self.settings.rho == "auto", largest_lambda2(self.variants))
