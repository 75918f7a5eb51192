"""What an ingest is asked to do with its inputs."""

from dataclasses import dataclass

from bgsmtr_dask.readers.conditions import Condition
from bgsmtr_dask.readers.files import InputError

PAPER_FILTERS = {"mind": 0.1, "geno": 0.05, "hwe": 1e-6, "maf": 0.05, "king_cutoff": 0.177}
MOST_COMPONENTS = 100


@dataclass(frozen=True)
class IngestSettings:
    """Named as the flags are. A filter that is None is off."""

    id_column: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()
    impute_measures: bool = False  # how `missing_measures="mean"` is recorded
    missing_measures: str | None = None
    rank_normal: bool = False
    adjust: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    weights: str | None = None
    adjust_phenotypes_only: bool = False
    vcf_field: str | None = None
    sample: str | None = None  # a path: the cohort records its content, not its place
    min_r2: float | None = None
    extract_region: tuple[str, ...] = ()
    extract_gene: tuple[str, ...] = ()
    mind: float | None = None
    geno: float | None = None
    hwe: float | None = None
    maf: float | None = None
    king_cutoff: float | None = None
    pcs: int = 0
    chunks: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        for name, top in (("mind", 1), ("geno", 1), ("hwe", 1), ("maf", 0.5), ("king_cutoff", 0.5), ("min_r2", 1)):
            value = getattr(self, name)
            if value is not None and not 0 <= value <= top:
                raise InputError(f"--{name.replace('_', '-')} must be from 0 to {top}, not {value}.")
        if self.pcs not in range(MOST_COMPONENTS + 1):
            raise InputError(f"--pcs must be a whole number from 0 to {MOST_COMPONENTS}, not {self.pcs}.")
        if self.missing_measures not in (None, "drop", "mean", "conditional"):
            raise InputError(f"--missing-measures must be drop, mean or conditional, not {self.missing_measures!r}.")
        if self.impute_measures and self.missing_measures not in (None, "mean"):
            raise InputError("--impute-measures means --missing-measures mean. Give just one of the two flags.")
        if self.missing_measures in ("drop", "mean"):  # one spelling, so that the same cohort has the same record
            object.__setattr__(self, "impute_measures", self.missing_measures == "mean")
            object.__setattr__(self, "missing_measures", None)
        for condition in self.where:
            Condition.of(condition)
        try:
            b"a".decode("ascii" if self.encoding is None else self.encoding, "replace")
        except (LookupError, ValueError) as error:
            raise InputError(f"--encoding {self.encoding} is not known. Give one such as gbk or cp1250.") from error
        if self.decimal not in (None, "point", "comma"):
            raise InputError(f"--decimal must be point or comma, not {self.decimal!r}.")
        if self.vcf_field not in (None, "GT", "DS", "HDS", "GP"):
            raise InputError(f"--vcf-field must be GT, DS, HDS or GP, not {self.vcf_field!r}.")
        if self.chunks is not None and (len(self.chunks) != 2 or min(self.chunks) < 1):
            raise InputError(f"chunks must be two positive numbers, of subjects and of variants, not {self.chunks}.")

    @property
    def fills_gaps(self) -> bool:
        return self.impute_measures or self.missing_measures is not None

    @property
    def decimal_mark(self) -> str | None:
        return {"point": ".", "comma": ","}.get(self.decimal or "")
