"""What a fit says of W, a block of variants at a time. Each kind reads a store, on disk or in memory."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.data.sources import Places, compact
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.outputs import normal_estimates, side_totals
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery import selection
from bgsmtr_dask.maths.linear import regressions
from bgsmtr_dask.maths.linear.sides import SideSums, regress_sums, spread_of_draws
from bgsmtr_dask.maths.sparse.mixture import Mixture, mixture_of_sums
from bgsmtr_dask.maths.sparse.sides import Sides
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store import sparse as sparse_names
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import ALL, Variable, spans

# Each pair has three numbers for each pattern, so a whole block of active variants would take much memory.
_SLAB_ROWS = 2048


@dataclass(frozen=True)
class Posterior:
    """As it stands, a point estimate. `spread` is the least and the median SD, which set the scale of c*."""

    store: AnyStore
    spread: tuple[float, float] | None = None

    has_intervals: ClassVar = False
    # Whether each variant was tested alone, so that the table of variants has the omnibus test.
    has_tests: ClassVar = False
    strength_name: ClassVar = "largest |estimate|"
    further_columns: ClassVar[tuple[Variable, ...]] = ()
    # Why --c-star is a mistake, if it is.
    c_star_refusal: ClassVar = ""

    @property
    def blocks(self) -> list[slice]:
        """The variants, in the summary's chunks."""
        layout = self.store.array(names.MEAN)
        return spans(layout.shape[0], layout.chunks[0])

    @property
    def seconds(self) -> float:
        """A rough time for one selection."""
        return float(np.prod(self.store.array(names.MEAN).shape)) * 2e-7

    @property
    def credible_sets(self) -> int:
        return 0

    def mean(self, variants: Any) -> Array:
        return self.store.read(names.MEAN, variants)

    def estimates(self, variants: Any) -> dict[str, Array]:
        """The mean, the SD and the 95% interval of each pair; NaN for those that it lacks."""
        mean = self.mean(variants)
        return {"mean": mean} | {
            column.name: self.store.read(column, variants) if self.has_intervals else np.full(mean.shape, np.nan)
            for column in names.ESTIMATES[1:]
        }

    def side_estimates(self, variants: Places, sums: SideSums) -> dict[str, Array]:
        """The `estimates` (k, variants, pairs) of weighted sums of each pair's two sides, from their joint posterior.

        The variants are in order, and no more than a block.
        """
        mean = self._side_means(variants, sums)
        return _named([mean, *[np.full(mean.shape, np.nan)] * 3])

    def _side_means(self, variants: Places, sums: SideSums) -> Array:
        return sums.of(*sums.split(self.mean(variants)))

    def leads_a_set(self, variant: int) -> bool:
        return bool(self.credible_sets) and variant in self.store.read(sparse_names.LEAD)

    def given_effect(self) -> "Posterior":
        """The same, but its estimates take the lead of each credible set to be the variant with the set's effect."""
        return self

    def columns(self, block: slice) -> dict[str, Array]:
        """The summary's other columns: (variants, c), or (variants,) for those of a whole variant."""
        return {column.name: self.store.read(column, block) for column in self.further_columns}

    def variant_columns(self, block: slice) -> dict[str, Array]:
        """What it says of each variant as a whole."""
        return {}

    def tail(self, block: slice, c_star: float) -> Array:
        """Pr(|W| > c*). This and the next are asked only of a posterior with a `spread`."""
        raise NotImplementedError

    def excludes_zero(self, block: slice, alpha: float) -> Array:
        """Whether the equal-tail interval of level 1 − α does."""
        raise NotImplementedError

    def pair_strengths(self, variants: Any) -> Array:
        """How far each pair stands from no effect."""
        size = np.abs(self.mean(variants))
        if not self.has_intervals:
            return size
        sd = self.store.read(names.SD, variants)
        return np.divide(size, sd, out=np.zeros_like(size), where=sd > 0)

    def strengths(self, block: slice) -> Array:
        """Each variant's `strength_name`."""
        return self.pair_strengths(block).max(axis=1)


@dataclass(frozen=True)
class Normal(Posterior):
    """`side_correlation` is that of a variant's effects on the two sides of any pair, if the model knows it."""

    side_correlation: float | None = None

    has_intervals = True
    strength_name = "largest |mean| / SD"

    def side_estimates(self, variants: Places, sums: SideSums) -> dict[str, Array]:
        if self.side_correlation is None:
            return super().side_estimates(variants, sums)
        left, right = sums.split(self.store.read(names.SD, variants))
        variance = sums.variance(left**2, self.side_correlation * left * right, right**2)
        return _named(normal_estimates(self._side_means(variants, sums), np.sqrt(variance)))

    def tail(self, block: slice, c_star: float) -> Array:
        return selection.tail_from_normal(self.mean(block), self.store.read(names.SD, block), c_star)

    def excludes_zero(self, block: slice, alpha: float) -> Array:
        return selection.normal_excludes_zero(self.mean(block), self.store.read(names.SD, block), alpha)


class Draws(Normal):
    further_columns = names.DIAGNOSTICS

    @property
    def seconds(self) -> float:
        return super().seconds + float(np.prod(self.store.array(names.W).shape)) * 5e-9

    def _pooled(self, variants: Places) -> Array:
        draws = self.store.read(names.W, (ALL, ALL, variants))
        return draws.reshape(-1, *draws.shape[2:])

    def side_estimates(self, variants: Places, sums: SideSums) -> dict[str, Array]:
        """The means are of all draws, and the rest of the stored ones."""
        return _named([self._side_means(variants, sums), *spread_of_draws(sums, self._pooled(variants))])

    def tail(self, block: slice, c_star: float) -> Array:
        return selection.tail_from_draws(self._pooled(block), c_star)

    def excludes_zero(self, block: slice, alpha: float) -> Array:
        return selection.draws_exclude_zero(self._pooled(block), alpha)


class SpikeAndSlab(Posterior):
    has_intervals = True
    strength_name = "inclusion probability"
    further_columns = (sparse_names.PIP, sparse_names.LFSR)

    @property
    def credible_sets(self) -> int:
        return self.store.array(sparse_names.SET).shape[0]

    def slabs(self, block: slice) -> tuple[Array, Mixture]:
        """The active variants of a block, as positions within it, and their posterior."""
        active = self.store.read(sparse_names.ACTIVE)
        among = slice(*map(int, np.searchsorted(active, [block.start, block.stop])))
        parts = (self.store.read(part, (ALL, among)) for part in sparse_names.SLABS)
        return active[among] - block.start, Mixture(*parts)

    def side_estimates(self, variants: Places, sums: SideSums) -> dict[str, Array]:
        if not self.store.has(sparse_names.SLAB_SIDES):
            raise BgsmtrError(
                f"{self.store.url} is a sparse fit by an earlier version, which did not keep how the effects on left "
                "and right go together. Run its `bgsmtr fit` command again with --force."
            )
        places, active = self._places(variants), self.store.read(sparse_names.ACTIVE)
        _, rows, among = np.intersect1d(places, active, assume_unique=True, return_indices=True)
        estimates = np.zeros((len(names.ESTIMATES), len(sums.left), len(places), sums.left.shape[-1]))
        for part in spans(len(rows), _SLAB_ROWS):
            sides = self.store.read(sparse_names.SLAB_SIDES, (ALL, ALL, compact(among[part])))
            estimates[:, :, rows[part]] = mixture_of_sums(Sides(sides), sums).estimates()
        return _named(estimates)

    def _places(self, variants: Any) -> Array:
        if isinstance(variants, slice):
            return np.arange(*variants.indices(self.store.array(names.MEAN).shape[0]))
        return np.asarray(variants)

    def given_effect(self) -> Posterior:
        return _OnLeads(self.store, self.spread) if self.credible_sets else self

    def columns(self, block: slice) -> dict[str, Array]:
        return super().columns(block) | self.variant_columns(block)

    def variant_columns(self, block: slice) -> dict[str, Array]:
        numbers = np.ma.masked_equal(self.store.read(sparse_names.CREDIBLE_SET, block), 0)
        return {"pip": self.strengths(block), "credible_set": numbers}

    def tail(self, block: slice, c_star: float) -> Array:
        tail = np.zeros((block.stop - block.start, self.store.array(names.MEAN).shape[1]))
        for part in spans(len(tail), _SLAB_ROWS):
            rows, slabs = self.slabs(slice(block.start + part.start, block.start + part.stop))
            tail[part.start + rows] = slabs.tail_probability(c_star)
        return tail

    def excludes_zero(self, block: slice, alpha: float) -> Array:
        """It does just when either sign has a probability below α/2."""
        return self.store.read(sparse_names.LFSR, block).astype(float) < alpha / 2

    def strengths(self, block: slice) -> Array:
        return self.store.read(sparse_names.PIP, block)


class _OnLeads(SpikeAndSlab):
    """The estimates of a credible set's lead are those of the set's effect, if that lies on the lead."""

    def _leads(self, variants: Any) -> tuple[Array, Array]:
        """Which of the variants lead a set, and the places of those sets."""
        places, (leads, sets) = self._places(variants), np.unique(self.store.read(sparse_names.LEAD), return_index=True)
        leading = np.isin(places, leads)
        return leading, sets[np.searchsorted(leads, places[leading])]

    def estimates(self, variants: Any) -> dict[str, Array]:
        estimates = {name: np.array(values) for name, values in super().estimates(variants).items()}
        leading, sets = self._leads(variants)
        for variable in sparse_names.SET_EFFECTS[: len(estimates)]:
            estimates[variable.name][leading] = self.store.read(variable)[sets]
        return estimates

    def side_estimates(self, variants: Places, sums: SideSums) -> dict[str, Array]:
        estimates, (leading, sets) = super().side_estimates(variants, sums), self._leads(variants)
        of_sets = mixture_of_sums(Sides(self.store.read(sparse_names.SET_SIDES)[:, :, sets]), sums)
        for name, values in _named(of_sets.estimates()).items():
            estimates[name][:, leading] = values
        return estimates


@dataclass(frozen=True)
class Regressions(Posterior):
    """`dof` is of the t tests. Older stores give neither it nor the pairs' totals, which then come from the `data`."""

    dof: int | None = None
    data: Callable[[], Data] | None = None

    has_intervals = has_tests = True
    strength_name = "largest −log₁₀ p"
    further_columns = (names.P_VALUE,)
    c_star_refusal = "--c-star needs a posterior, and marginal regressions have none. Leave it out."

    def side_estimates(self, variants: Places, sums: SideSums) -> dict[str, Array]:
        """Those of a regression of the sum of the measures themselves."""
        slope, error = self.mean(variants), self.store.read(names.SD, variants)
        if self.dof and self.store.has(names.SIDE_TOTALS):
            totals, dof = self.store.read(names.SIDE_TOTALS), self.dof
            used = self.store.read(names.SIDE_WHITENING, variants) if totals.shape[2] > 1 else np.zeros(1, int)
        else:
            assert self.data is not None
            totals, used = side_totals(data := self.data())
            used, dof = used[variants], data.dof - 1
        fit = regress_sums(sums, regressions.Regressions(slope, error, dof), *totals[:, :, used])
        return _named([fit.slope, fit.error, *fit.interval()])

    def log_p(self, block: slice) -> Array:
        """Of each pair. Where the stored p-value underflows it is computed anew, or without `dof` is the least."""
        p_value, least = self.store.read(names.P_VALUE, block), np.finfo(float).tiny
        log_p = np.log(np.maximum(p_value, least))
        if self.dof and (far := p_value < least).any():
            slope, error = self.mean(block)[far], self.store.read(names.SD, block)[far]
            log_p[far] = regressions.Regressions(slope, error, self.dof).log_p
        return log_p

    def strengths(self, block: slice) -> Array:
        return np.abs(np.nan_to_num(np.fmin.reduce(self.log_p(block), axis=1))) / np.log(10)


def _named(estimates: Iterable[Array]) -> dict[str, Array]:
    return {column.name: values for column, values in zip(names.ESTIMATES, estimates, strict=True)}


def spread_of_sds(store: AnyStore) -> tuple[float, float]:
    sds = store.read(names.SD).ravel()
    return float(sds.min()), float(np.median(sds, overwrite_input=sds.flags.writeable))
