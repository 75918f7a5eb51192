"""Loci: the variants that pass the omnibus test, in clumps by LD and distance."""

from dataclasses import dataclass
from math import nextafter

import numpy as np

from bgsmtr_dask.checks import check_number
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.data.linkage import Linkage
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.genetics.linkage import clumps
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.words import number

_VARIANTS_A_TASK = 2000
_MOST_KB = 1e7


@dataclass(frozen=True)
class Clumping:
    """A lead has p ≤ `p1`. Its locus takes the variants with p ≤ `p2` that are nearer than `kb` and have r² ≥ `r2`."""

    p1: float = 5e-8
    p2: float = 5e-8
    r2: float = 0.1
    kb: float = 1000.0

    @classmethod
    def checked(cls, p1: float, p2: float | None, r2: float, kb: float) -> "Clumping":
        given = {"clump_p1": p1, "clump_p2": p1 if p2 is None else p2, "clump_r2": r2}
        p1, p2, r2 = (check_number(name, value, 0, nextafter(1, 2)) for name, value in given.items())
        if p2 < p1:
            raise BgsmtrError(f"--clump-p2 ({p2:g}) must be at least --clump-p1 ({p1:g}). Raise it, or leave it out.")
        return cls(p1, p2, r2, check_number("clump_kb", kb, 0, _MOST_KB))

    @property
    def least_lead(self) -> float:
        """As −log₁₀ p, like the next."""
        return -float(np.log10(self.p1))

    @property
    def least_member(self) -> float:
        return -float(np.log10(self.p2))

    def in_words(self) -> str:
        return (
            f"a lead variant with p ≤ {number(self.p1)}, and the weaker variants with p ≤ {number(self.p2)} that lie "
            f"within {number(self.kb)} kb of it and have r² ≥ {number(self.r2)} with it"
        )


@dataclass(frozen=True)
class Loci:
    """The variants in loci: their ascending `places`, their −log₁₀ p, and their loci's `numbers`, 1 the strongest."""

    places: Array
    scores: Array
    numbers: Array

    def __len__(self) -> int:
        return int(self.numbers.max(initial=0))

    def numbers_in(self, block: slice) -> Array:
        """Of these variants; 0 for one in no locus."""
        among = slice(*np.searchsorted(self.places, [block.start, block.stop]))
        numbers = np.zeros(block.stop - block.start, np.int32)
        numbers[self.places[among] - block.start] = self.numbers[among]
        return numbers


def clump(data: Data, every_score: Array, settings: Clumping, cluster: Cluster) -> Loci:
    """From each variant's −log₁₀ p. The variants of a chromosome that have no position count as near to each other."""
    places = np.flatnonzero(every_score >= settings.least_member)
    scores = every_score[places]
    may_lead, reach = scores >= settings.least_lead, round(1000 * settings.kb, 6)
    if not may_lead.any():
        return Loci(places[:0], scores[:0], places[:0])
    ranks = np.argsort(np.argsort(-scores, kind="stable"))
    # One line for the whole genome, on which chromosomes are out of each other's reach.
    positions = data.read(names.POSITION, places)
    chromosomes = np.unique(data.read(names.CHROMOSOME, places).astype(str), return_inverse=True)[1]
    line = positions + (2 * chromosomes + (positions > 0)) * (int(positions.max() + reach) + 2)
    order = np.argsort(line, kind="stable")
    ahead = np.concatenate([[-np.inf], line[order][may_lead[order]], [np.inf]])
    at = np.searchsorted(ahead, line[order])
    order = order[np.minimum(ahead[at] - line[order], line[order] - ahead[at - 1]) < reach]
    gaps = np.flatnonzero(np.diff(line[order]) >= reach) + 1
    parts = np.split(order, gaps[np.diff(gaps // _VARIANTS_A_TASK, prepend=0) > 0])
    tasks = [(places[part], line[part], ranks[part], may_lead[part]) for part in parts]
    chunks = len(np.unique(places[order] // data.chunks[1]))
    runner = cluster.runner(data.subjects * (chunks * data.chunks[1] * 1e-9 + len(order) * 1e-8) + len(order) * 5e-5)
    found = runner.map(_lead_ranks, tasks, runner.share(data), reach, settings.r2, label="Loci")
    lead_ranks = np.full(len(places), -1)
    lead_ranks[order] = np.concatenate(found)
    member = lead_ranks >= 0
    return Loci(places[member], scores[member], np.unique(lead_ranks[member], return_inverse=True)[1] + 1)


def _lead_ranks(task: tuple[Array, ...], data: Data, reach: float, least_r2: float) -> Array:
    places, positions, ranks, may_lead = task
    linkage, least = Linkage(data, places), least_r2 * (1 - 1e-9)
    leads = clumps(positions, ranks, may_lead, reach, lambda lead, others: linkage.r_squared(lead, others) >= least)
    return np.where(leads >= 0, ranks[leads], -1)
