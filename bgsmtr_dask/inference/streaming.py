"""What the two out-of-core routes share: passes over chunks of variants.

A task reads the genotypes as they are stored, and never forms X: the data `lift` and `lower` the vectors instead.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.outputs import write_normal_summary
from bgsmtr_dask.fitting.plan import Need, Plan, summary_bytes
from bgsmtr_dask.inference.routes import TYPICAL_ITERATIONS, Route
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.evidence import Learned, Marginal
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.maths.shrinkage.variational import Iterate, Settle, Solution, advance, row_moments
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import batches

# A task returns an array over all subjects, so it takes several chunks, as long as there are tasks enough.
_ENOUGH_TASKS, _CHUNKS_A_TASK = 32, 8

# Chunks of variants, each with its prior variances.
Batch = list[tuple[slice, Array]]


class StreamingRoute(Route):
    """A `Solver` whose memo is α (n, c), with E W = ΩX'α."""

    slack = 0.0

    def __init__(self, data: Data, workspace: Workspace[AnyStore]) -> None:
        super().__init__(data, workspace)
        self.variants = data.variants
        self.shared = self.runner.share(data)

    @classmethod
    def plan_of(cls, data: Data, task: float, client: float, disk: float, way_out: str) -> Plan:
        seconds = TYPICAL_ITERATIONS * data.subjects * data.variants * min(data.rank, 600) / 1e10
        in_task, on_client = (Need(size, cls.work(data), way_out) for size in (task, client))
        return Plan(cls.name, (in_task,), Need(summary_bytes(data) + disk), seconds, on_client, streams=True)

    @abstractmethod
    def solve(self, variances: Array, settle: Settle, last: tuple[Array, Array] | None) -> Solution: ...

    def advance(self, prior: Prior, learned: Learned, last: Iterate | None) -> Iterate:
        return advance(self, prior, learned, last)

    def batches(self, variances: Array) -> list[Batch]:
        columns = self.data.columns
        tasks = max(_ENOUGH_TASKS, len(columns) // _CHUNKS_A_TASK)
        return [[(span, variances[span]) for span in batch] for batch in batches(columns, tasks)]

    def row_pass(self, posterior: Marginal, dual: Array, earlier: Array | None, sink: AnyStore | None) -> "RowPass":
        """Products of this size lose little in float32."""
        duals = self.data.lift(dual if earlier is None else np.hstack([dual, earlier]))
        return RowPass(posterior, duals.astype(np.float32), sink)


@dataclass(frozen=True)
class RowPass:
    """The pass that turns α into q(W). `duals` is [α, the α before], lifted. It writes to `sink`."""

    posterior: Marginal
    duals: Array
    sink: AnyStore | None

    def rows(self, span: slice, scores: Array, variances: Array, earlier: Array, share: Array) -> tuple[Array, float]:
        """E c_i and the largest move of a mean, from R' `duals` and the share (m, variants) of prior variance left."""
        prior, variances = self.posterior.prior, variances * self.posterior.factor
        scores, earlier_scores = np.hsplit(scores, [prior.measures])
        rows = row_moments(self.posterior, prior.modes.rotate(scores) * variances, share * variances)
        if self.sink is not None:
            write_normal_summary(self.sink, span, rows.mean, rows.sd)
        return rows.norms, rows.movement(earlier[:, None] * earlier_scores) if earlier_scores.size else np.inf


def gathered(posterior: Marginal, parts: list[tuple[Array, float]], dual: Array) -> Solution:
    return Solution(posterior, np.concatenate([norms for norms, _ in parts]), max(move for _, move in parts), dual)
