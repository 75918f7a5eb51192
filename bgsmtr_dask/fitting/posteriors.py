"""What a fit says of W, a block of variants at a time. Each kind reads a store, on disk or in memory."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery import selection
from bgsmtr_dask.maths.linear import regressions
from bgsmtr_dask.maths.sparse.mixture import Mixture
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


class Normal(Posterior):
    has_intervals = True
    strength_name = "largest |mean| / SD"

    def tail(self, block: slice, c_star: float) -> Array:
        return selection.tail_from_normal(self.mean(block), self.store.read(names.SD, block), c_star)

    def excludes_zero(self, block: slice, alpha: float) -> Array:
        return selection.normal_excludes_zero(self.mean(block), self.store.read(names.SD, block), alpha)


class Draws(Normal):
    further_columns = names.DIAGNOSTICS

    @property
    def seconds(self) -> float:
        return super().seconds + float(np.prod(self.store.array(names.W).shape)) * 5e-9

    def _pooled(self, block: slice) -> Array:
        draws = self.store.read(names.W, (ALL, ALL, block))
        return draws.reshape(-1, *draws.shape[2:])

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


@dataclass(frozen=True)
class Regressions(Posterior):
    """`dof` is of the t tests. Older stores do not give it."""

    dof: int | None = None

    has_intervals = has_tests = True
    strength_name = "largest −log₁₀ p"
    further_columns = (names.P_VALUE,)
    c_star_refusal = "--c-star needs a posterior, and marginal regressions have none. Leave it out."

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


def spread_of_sds(store: AnyStore) -> tuple[float, float]:
    sds = store.read(names.SD).ravel()
    return float(sds.min()), float(np.median(sds, overwrite_input=sds.flags.writeable))
