"""What a fit records of itself. The fields' names are the keys that `info` gives."""

from dataclasses import dataclass, field
from typing import Any

from bgsmtr_dask.data.genotypes import Kinship
from bgsmtr_dask.data.structure import Structure
from bgsmtr_dask.words import counted


@dataclass(frozen=True)
class Inflation:
    """The omnibus χ² of all variants: its mean and its median, each over what it would be with no effect."""

    mean_inflation: float
    median_inflation: float

    def in_words(self) -> str:
        return (
            f"The inflation of the omnibus χ² is {self.mean_inflation:.2f} for its mean and "
            f"{self.median_inflation:.2f} for its median, where 1 is expected if no variant has an effect."
        )


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a model's fit returns. Each model adds fields of its own."""

    converged: bool
    rho: float | None = None
    lambda2: float | None = None
    elbo: float | None = None
    inflation: Inflation | None = None
    seconds: dict[str, float] = field(default_factory=lambda: {"sampling": 0.0})

    @property
    def is_usable(self) -> bool:
        """Whether it is good enough to be averaged with others, or to rank a point of a grid."""
        return self.converged


@dataclass(frozen=True)
class Criteria:
    """WAIC and LOO, as −2 elpd. `measures_signature` is a digest of Y that rounding does not change."""

    waic: float
    waic_se: float
    loo: float
    loo_se: float
    p_waic: float
    waic_unreliable: int
    loo_unreliable: int
    measures_signature: float
    # Subjects whom a covariate singles out, so that the others cannot predict them.
    loo_unscored: int = 0
    # A store that does not say has PSIS over draws of W.
    loo_method: str = "psis"

    @property
    def is_integrated(self) -> bool:
        return self.loo_method == "integrated"

    @property
    def doubt(self) -> str:
        """Why LOO should not be relied on, and what to do; empty if it can be."""
        if not self.loo_unreliable:
            return ""
        who = counted(self.loo_unreliable, "subject")
        if not self.is_integrated:
            return f"LOO is an earlier version's, and is unreliable for {who}. Fit again with --force for today's."
        return f"LOO is unreliable for {who} with a large influence on the fit. Look for outlying measures."

    def in_words(self) -> str:
        unscored = f", without {counted(self.loo_unscored, 'subject')} whom a covariate singles out"
        return (
            f"LOO {self.loo:,.1f} (SE {self.loo_se:,.1f}){unscored * bool(self.loo_unscored)}; "
            f"the paper's WAIC {self.waic:,.1f}. {self.doubt}"
        ).strip()


@dataclass(frozen=True)
class Sizes:
    subjects: int
    variants: int
    phenotypes: int


@dataclass(frozen=True)
class Told(Sizes):
    """The record of many fits: a tuning grid's, or a study's."""

    settings: dict[str, Any]
    inputs: dict[str, str]
    account: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class FitRecord(Sizes):
    """What every fit has, whatever its model.

    `weight_inflation` is the factor by which X'Y varies more than the fit expects, because the subjects of large
    weight have large noise. It is about 1 if the weights are inverse variances, as the models take them to be.
    """

    route: str
    determined_variants: list[str]
    weight_inflation: float | None = None
    criteria: Criteria | None = None
    kinship: Kinship | None = None
    structure: Structure | None = None

    @property
    def structure_concerns(self) -> list[str]:
        return self.structure.warnings(has_kinship=self.kinship is not None) if self.structure else []
