"""What the two out-of-core routes share: passes over chunks of variants, on genotypes as they are stored.

X = P D R, with R the imputed genotypes, D the weights' roots and P the projection off the covariates. P and D act
on the subjects' side, where arrays are small, so a task never forms X.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bgsmtr_dask.cohort.design import ALL, batches, imputed
from bgsmtr_dask.inference.outputs import write_normal_summary
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.evidence import Marginal
from bgsmtr_dask.maths.shrinkage.variational import Solution, row_moments
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store

# A task returns an array over all subjects, so it takes several chunks, as long as there are tasks enough.
_ENOUGH_TASKS, _CHUNKS_A_TASK = 32, 8

# Chunks of variants, each with its prior variances.
Batch = list[tuple[slice, Array]]


def variant_batches(columns: list[slice], variances: Array) -> list[Batch]:
    tasks = max(_ENOUGH_TASKS, len(columns) // _CHUNKS_A_TASK)
    return [[(span, variances[span]) for span in batch] for batch in batches(columns, tasks)]


def read_imputed(cohort: Store, variants: slice, dtype: Any) -> Array:
    """Columns of R."""
    return imputed(cohort.read(names.GENOTYPES, (ALL, variants)), cohort.read(names.GENOTYPE_MEAN, variants), dtype)


class SubjectSide:
    """P and D."""

    def __init__(self, cohort: Store) -> None:
        self.basis, self.row_scale = cohort.read(names.BASIS), cohort.read(names.ROW_SCALE)[:, None]

    def _project(self, vectors: Array) -> Array:
        return vectors - self.basis @ (self.basis.T @ vectors)

    def before(self, vectors: Array, dtype: Any = np.float32) -> Array:
        """DP applied to vectors, ready for R' in a task. Products of that size lose little in float32."""
        return (self._project(vectors) * self.row_scale).astype(dtype)

    def after(self, products: Array) -> Array:
        """PD applied to what R made."""
        return self._project(products * self.row_scale)


@dataclass(frozen=True)
class RowPass:
    """The pass that turns α into q(W). `duals` is DP [α, the α before], with E W = ΩX'α. It writes to `sink`."""

    posterior: Marginal
    duals: Array
    sink: Store | None

    @classmethod
    def of(
        cls, posterior: Marginal, side: SubjectSide, dual: Array, earlier: Array | None, sink: Store | None
    ) -> "RowPass":
        return cls(posterior, side.before(dual if earlier is None else np.hstack([dual, earlier])), sink)

    def rows(
        self, span: slice, genotypes: Array, variances: Array, earlier: Array, share: Array
    ) -> tuple[Array, float]:
        """E c_i and the largest move of a mean, given the share (m, variants) of prior variance that is left."""
        model, variances = self.posterior.prior, variances * self.posterior.factor
        scores, earlier_scores = np.hsplit(genotypes.T @ self.duals, [model.measures])
        rows = row_moments(self.posterior, model.modes.rotate(scores) * variances, share * variances)
        if self.sink is not None:
            write_normal_summary(self.sink, span, rows.mean, rows.sd)
        return rows.norms, rows.movement(earlier[:, None] * earlier_scores) if earlier_scores.size else np.inf


def gathered(posterior: Marginal, parts: list[tuple[Array, float]], dual: Array) -> Solution:
    return Solution(posterior, np.concatenate([norms for norms, _ in parts]), max(move for _, move in parts), dual)
