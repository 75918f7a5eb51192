"""Who is related to whom in a synthetic cohort, and what relatives and the members of a population share.

Families come first, each with its twins first, and the other subjects are families of one. Families are dealt in
turn to the populations. Parents are unrelated, and are not subjects.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bgsmtr_dask.checks import as_number, check_count, check_number, flag
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.normals import generator

_HERITABILITY, _FST = 0.5, 0.1
_MORGANS, _MOST_CROSSOVERS = 1.6, 10  # of a chromosome


@dataclass(frozen=True)
class Families:
    """The arguments of `simulate` that relate its subjects, checked."""

    subjects: int
    mz_twins: int = 0
    dz_twins: int = 0
    siblings: int = 0
    family_size: int = 2
    populations: int = 1
    fst: float | None = None
    heritability: float | None = None
    shared_home: float = 0.0

    def __post_init__(self) -> None:
        least = {"subjects": 4, "mz_twins": 0, "dz_twins": 0, "siblings": 0, "family_size": 2, "populations": 1}
        for name, number in least.items():
            check_count(name, getattr(self, name), number)
        if self.relatives > self.subjects:
            raise BgsmtrError(
                f"{self.count:,} families of {self.family_size} are more than the {self.subjects:,} subjects. "
                f"Raise --subjects to {self.relatives} or more."
            )
        check_count("populations", self.populations, 1, self.count + self.subjects - self.relatives)
        if self.fst is not None:
            check_number("fst", self.fst, 0, 1)
        if not (all(share >= 0 for share in self._shares) and sum(self._shares) <= 1):
            raise BgsmtrError(
                "--heritability and --shared-home are shares of the variance: give two numbers from 0 that add up to "
                f"at most 1, not {self._shares[0]} and {self._shares[1]}."
            )
        kinds = "--mz-twins, --dz-twins or --siblings"
        for name, is_idle, cure in (
            ("family_size", self.family_size != 2 and not self.count, kinds),
            ("shared_home", self.shared_home and not self.count, kinds),
            ("fst", self.fst and self.populations == 1, "--populations 2 or more"),
            ("heritability", self.heritability and not self.are_related, f"--populations, {kinds}"),
        ):
            if is_idle:
                raise BgsmtrError(f"{flag(name)} would change nothing among these subjects. Add {cure}.")

    @property
    def count(self) -> int:
        return self.mz_twins + self.dz_twins + self.siblings

    @property
    def relatives(self) -> int:
        return self.count * self.family_size

    @property
    def are_related(self) -> bool:
        return self.count > 0 or self.populations > 1

    @property
    def _shares(self) -> tuple[float, float]:
        return _HERITABILITY if self.heritability is None else as_number(self.heritability), as_number(self.shared_home)

    @property
    def _drift(self) -> float:
        return float(self.fst or _FST) if self.populations > 1 else 0.0

    @cached_property
    def family(self) -> Array:
        """Each subject's family, numbered from 0."""
        places = np.arange(self.subjects)
        return np.where(places < self.relatives, places // self.family_size, places - self.relatives + self.count)

    @cached_property
    def genome(self) -> Array:
        """Each subject's own place, or its identical twin's."""
        places = np.arange(self.subjects)
        places[1 : self.mz_twins * self.family_size : self.family_size] -= 1
        return places

    @cached_property
    def population(self) -> Array:
        return self.family % self.populations

    def drifted(self, frequencies: Array, rng: np.random.Generator) -> Array:
        """Each population's haplotype frequencies. The alleles' then follow Balding and Nichols's model."""
        return (
            rng.dirichlet(frequencies * (1 / self._drift - 1), self.populations) if self._drift else frequencies[None]
        )

    def meioses(self, seed: int, chromosome: int) -> Array:
        """Crossovers (most, 2 parents, relatives) as shares of the chromosome. Half have one before its start."""
        shape = (_MOST_CROSSOVERS, 2, self.relatives)
        rng = generator(seed, 3, chromosome)
        crossovers = rng.standard_exponential(shape, np.float32).cumsum(axis=0) / _MORGANS
        return np.concatenate([rng.choice(np.array([-1, 2], np.float32), (1, *shape[1:])), crossovers])

    def inherited(self, meioses: Array, along: float) -> Array:
        """Which haplotypes (2, relatives) are passed on at a place. Parents' are in a family's first two columns."""
        strand = (meioses < along).sum(axis=0, dtype=np.uint8) % 2
        return self.family[: self.relatives] * self.family_size + strand[:, self.genome[: self.relatives]]

    def resembling(self, own: Array, rows: slice, seed: int) -> Array:
        """Mix into independent normals, for `rows` of whole families, the parts due to heredity and the home.

        The polygenic part has the covariance that the pedigree and the drift lead one to expect of genotypes. It comes
        from none of the simulated variants, so those have no effects but the causal ones.
        """
        if not self.are_related:
            return own
        heritability, home = self._shares
        parents, meiosis, homes = generator(seed, 4, rows.start).standard_normal((3, *own.shape))
        ancestors = generator(seed, 5).standard_normal((self.populations, own.shape[1]))
        family = self.family[rows] - self.family[rows.start]
        polygenic = np.sqrt((1 - self._drift) / 2) * (parents[family] + meiosis[self.genome[rows] - rows.start])
        polygenic += np.sqrt(2 * self._drift) * ancestors[self.population[rows]]
        return np.sqrt(heritability) * polygenic + np.sqrt(home) * homes[family] + np.sqrt(1 - sum(self._shares)) * own

    def pedigree(self, subjects: Array) -> pd.DataFrame:
        """A row for each subject. As in PLINK's files, 0 is no family or no parent."""
        numbers = pd.Series(self.family + 1).astype(str).str.zfill(len(str(self.family[-1] + 1)))
        is_twin = (np.arange(self.subjects) % self.family_size < 2) & (self.family < self.mz_twins + self.dz_twins)
        return pd.DataFrame(
            {"subject": subjects, "family": "family" + numbers if self.count else "0"}
            | {parent: (parent + numbers).where(self.family < self.count, "0") for parent in ("mother", "father")}
            | {"zygosity": np.where(is_twin, np.where(self.family < self.mz_twins, "MZ", "DZ"), "")}
            | {"population": "population" + pd.Series(self.population + 1).astype(str)}
        )
