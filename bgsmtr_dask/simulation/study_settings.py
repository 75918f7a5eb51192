"""What the user may ask of a simulation study, checked once."""

from dataclasses import dataclass
from typing import Any

from bgsmtr_dask.checks import check_choice, check_count, check_number, check_rho
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.settings import COUNTS
from bgsmtr_dask.models import MODELS

ESTIMATORS = {name: settings for model in MODELS.values() for name, settings in model.estimators().items()}
# For each study: its default methods, and its kinds of true effects, the default first.
_DEFAULT_METHODS = {"estimation": "gibbs,vb,mean-field,nonspatial", "fdr": "gibbs,vb,mean-field"}
_EFFECTS = {"estimation": ("prior", "estimate", "paper", "sparse"), "fdr": ("paper", "sparse", "none")}
_PAPER_SIZE = {"subjects": 632, "variants": 486, "regions": 28}
# The jackknife of the squared bias needs three replicates.
_COUNTS = {"replicates": (3, 10**5)} | {name: COUNTS[name] for name in ("draws", "warmup", "seed")}


@dataclass(frozen=True)
class StudySettings:
    """The arguments of `study`. With a cohort, the sizes are the cohort's."""

    study: str
    replicates: int
    methods: tuple[str, ...]
    effects: str
    noise: str
    tuning: str
    rho: float | None
    alpha: float
    draws: int
    warmup: int
    seed: int
    subjects: int
    variants: int
    regions: int

    def __post_init__(self) -> None:
        if self.study not in _EFFECTS:
            raise BgsmtrError(f"The study must be {' or '.join(_EFFECTS)}, not {self.study!r}.")
        checked: dict[str, Any] = {
            "methods": tuple(dict.fromkeys(self.methods or _DEFAULT_METHODS[self.study].split(","))),
            "effects": self.effects or _EFFECTS[self.study][0],
            "rho": None if self.rho is None else check_rho(self.rho),
            "alpha": check_number("alpha", self.alpha, 0, 1),
        } | {name: check_count(name, getattr(self, name), *limits) for name, limits in _COUNTS.items()}
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        for method in self.methods:
            check_choice("methods", method, ESTIMATORS)
        check_choice("effects", self.effects, _EFFECTS[self.study])
        check_choice("noise", self.noise, ("car", "residuals"))
        check_choice("tuning", self.tuning, ("fast", "paper"))


def study_size(given: dict[str, int | None], data: Data | None) -> list[int]:
    """Subjects, variants and regions: the cohort's, or those that are given, or the paper's."""
    sizes = {name: size for name, size in given.items() if size is not None}
    if data is None:
        return [check_count(name, size, 1 if name == "regions" else 10) for name, size in (_PAPER_SIZE | sizes).items()]
    if sizes:
        raise BgsmtrError(f"--{next(iter(sizes))} sets the size of simulated genotypes. Leave it out, or --cohort.")
    return [data.subjects, data.variants, data.pairs]
