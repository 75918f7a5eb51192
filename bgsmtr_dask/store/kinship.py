"""What a cohort with a relationship matrix K stores beyond the others.

With V = hK + (1 − h)I, the whitening W has W V W' = I. The group `statistics` is then of the whitened subjects.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bgsmtr_dask.maths.genetics.mixed_model import Shared
from bgsmtr_dask.store import cohort
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import WORK, Variable

# K is dense up to about here. Beyond, it has a block for each family.
MOST_DENSE_SUBJECTS = 10_000
WORK_FOLDER = f"{WORK}/kinship"
_SQUARE = ("subject", "other_subject")


@dataclass(frozen=True)
class Matrix:
    """A matrix over the subjects, in a group of its own: whole, or as the entries that are not zero."""

    group: str
    meaning: str
    dtype: str = "float64"

    @property
    def dense(self) -> Variable:
        return Variable(f"{self.group}/matrix", _SQUARE, self.dtype, self.meaning, "none")

    @property
    def entries(self) -> list[Variable]:
        parts = {"value": "float64", "row": "int64", "column": "int64"}
        return [Variable(f"{self.group}/{k}", ("entry",), v, f"{k} of {self.meaning}") for k, v in parts.items()]

    def is_in(self, source: Any) -> bool:
        return bool(source.has(self.dense) or source.has(self.entries[0]))

    def put(self, store: Store, matrix: Any) -> None:
        """A NumPy array, or a sparse one of SciPy's."""
        if isinstance(matrix, np.ndarray):
            store.put(self.dense, matrix, (min(len(matrix), 1024), len(matrix)))
            return
        entries = matrix.tocoo()
        for variable, values in zip(self.entries, (entries.data, entries.row, entries.col), strict=True):
            store.put(variable, values)

    def read(self, source: Any, subjects: int) -> Any:
        if source.has(self.dense):
            return source.read(self.dense)
        from scipy.sparse import csr_array

        values, rows, columns = map(source.read, self.entries)
        return csr_array((values, (rows, columns)), (subjects, subjects))


RELATIONSHIP = Matrix("kinship/relationship", "K, twice the kinship")
WHITENING = Matrix("kinship/whitening", "W")
SHARED_PAIRS = Matrix("kinship/shared", "the entries of K, less its axes, that stand out of its noise")
SHARED_AXES = Variable(
    "kinship/shared_axes", ("subject", "axis"), "float64", "the axes of K that stand out of its noise"
)
FAMILY = Variable("kinship/family", ("subject",), "int64", "number of the subject's family of close relatives")
EIGENVALUES = Variable("kinship/eigenvalues", ("mode",), "float64", "s of K = U diag(s) U'")
ROTATED = Variable("kinship/rotated", ("mode", "phenotype"), "float64", "U' times the adjusted measures", "none")
ROTATED_BASIS = Variable("kinship/rotated_basis", ("mode", "component"), "float64", "U' times the covariates' basis")
ROTATED_ONES = Variable("kinship/rotated_ones", ("mode",), "float64", "U' times a column of ones")
NULL_TOTAL = replace(cohort.TOTAL, path="statistics/T_null", meaning="ν Cov(a row of H) / G_ii, if it has no effect")

# Where K comes from the tested variants, each chromosome has statistics under the K of all the others.
LEFT_OUT = Variable("left_out/number", ("variant",), "int64", "which K leaves the variant out, from 0; −1 if all do")
UNWHITENED = Variable(f"{WORK_FOLDER}/unwhitened", ("subject", "column"), "float64", "Y, then the basis", "none")


def read_shared(source: Any, subjects: int) -> Shared:
    axes = source.read(SHARED_AXES) if source.has(SHARED_AXES) else np.zeros((subjects, 0))
    return Shared(SHARED_PAIRS.read(source, subjects), axes)


def own_relationship(number: int) -> Matrix:
    """Kept only while an ingest is under way."""
    return Matrix(f"{WORK_FOLDER}/{number}", "one chromosome's terms of K, which sum to K over all", "float32")


def left_out_variables(number: int) -> dict[Variable, Variable]:
    """What takes the place of each of the cohort's variables, for one chromosome."""
    own = (cohort.BASIS, cohort.ADJUSTED, cohort.TOTAL, NULL_TOTAL)
    shared = (cohort.CROSS, cohort.GRAM_DIAGONAL, cohort.LOADINGS, cohort.GRAM)
    return (
        {variable: variable.within(f"left_out/{number}") for variable in own}
        | {variable: variable.within("left_out") for variable in shared}
        | {WHITENING.dense: Matrix(f"left_out/{number}", "W", "float32").dense}
    )
