"""What a synthetic cohort is asked to be."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.checks import check_choice, check_count, check_number
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.simulation.families import Families

GENOTYPE_FILES = {"csv": ("genotypes.csv",), "plink": ("genotypes.bed", "genotypes.bim", "genotypes.fam")}
EFFECT_SD = 0.3


@dataclass(frozen=True)
class CohortDesign:
    """The arguments of `simulate`, checked."""

    subjects: int
    variants: int
    regions: int
    genes: int | None
    causal: int | None
    effect_sd: float
    seed: int
    format: str
    families: Families
    polygenic: float | None = None

    def __post_init__(self) -> None:
        for name, least in (("variants", 1), ("regions", 1), ("seed", 0)):
            check_count(name, getattr(self, name), least)
        for name, least in (("genes", 1), ("causal", 0)):
            value = getattr(self, name)
            if value is not None and check_count(name, value, least) > self.variants:
                raise BgsmtrError(f"--{name} {value} is more than the {self.variants} variants. Lower it.")
        check_number("effect_sd", self.effect_sd, 0)
        check_choice("format", self.format, list(GENOTYPE_FILES))
        if self.polygenic is not None:
            check_number("polygenic", self.polygenic, 0, 1)
            if self.effect_sd != EFFECT_SD:
                raise BgsmtrError("--polygenic sets the size of the effects, and so does --effect-sd. Give only one.")
            if self.causal == 0:
                raise BgsmtrError("--polygenic needs causal variants. Raise --causal, or leave it out.")


def numbered(prefix: str, count: int) -> Array:
    return np.array([f"{prefix}{number:0{len(str(count))}d}" for number in range(1, count + 1)], dtype=object)
