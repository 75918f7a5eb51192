"""What the user may ask of a simulation study, checked once."""

from dataclasses import asdict, dataclass
from typing import Any

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.settings import check_choice, check_count, check_number, check_rho
from bgsmtr_dask.maths.diagnostics.convergence import FEWEST_DRAWS
from bgsmtr_dask.maths.estimates import POSTERIOR_METHODS

METHODS = (*POSTERIOR_METHODS, "nonspatial", "sparse", "marginal")
# For each study: its default methods, and its kinds of true effects, the default first.
_DEFAULT_METHODS = {"estimation": (*POSTERIOR_METHODS, "nonspatial"), "fdr": POSTERIOR_METHODS}
_EFFECTS = {"estimation": ("prior", "estimate", "paper", "sparse"), "fdr": ("paper", "sparse", "none")}
_PAPER_SIZE = {"subjects": 632, "variants": 486, "regions": 28}
# The jackknife of the squared bias needs three.
_FEWEST_REPLICATES = 3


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

    @classmethod
    def checked(cls, given: dict[str, Any], cohort_size: dict[str, int] | None) -> "StudySettings":
        """From the arguments as the user gave them, with None for a default."""
        study = given["study"]
        if study not in _EFFECTS:
            raise BgsmtrError(f"The study must be {' or '.join(_EFFECTS)}, not {study!r}.")
        methods = given["methods"] or _DEFAULT_METHODS[study]
        methods = tuple(dict.fromkeys(map(str.strip, methods.split(",") if isinstance(methods, str) else methods)))
        for method in methods:
            check_choice("methods", method, METHODS)
        effects = given["effects"] or _EFFECTS[study][0]
        check_choice("effects", effects, _EFFECTS[study])
        check_choice("noise", given["noise"], ("car", "residuals"))
        check_choice("tuning", given["tuning"], ("fast", "paper"))
        if cohort_size is None and (effects == "estimate" or given["noise"] == "residuals"):
            raise BgsmtrError("--effects estimate and --noise residuals come from real data. Add --cohort.")
        sizes = {name: given[name] for name in _PAPER_SIZE if given[name] is not None}
        if cohort_size and sizes:
            raise BgsmtrError(f"--{next(iter(sizes))} sets the size of simulated genotypes. Leave it out, or --cohort.")
        least = {"replicates": _FEWEST_REPLICATES, "draws": FEWEST_DRAWS, "warmup": 0, "seed": 0}
        counts = {name: check_count(name, given[name], fewest) for name, fewest in least.items()}
        counts |= cohort_size or {
            name: check_count(name, size, 1 if name == "regions" else 10)
            for name, size in (_PAPER_SIZE | sizes).items()
        }
        return cls(
            study=study,
            methods=methods,
            effects=effects,
            noise=given["noise"],
            tuning=given["tuning"],
            rho=None if given["rho"] is None else check_rho(given["rho"], ()),
            alpha=check_number("alpha", given["alpha"], 0, 1),
            **counts,
        )

    def recorded(self) -> dict[str, Any]:
        return asdict(self)
