"""A route is how a structured variational fit gets at the data. Here are what all share, and the dense one."""

import time
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.outputs import create_summary, write_normal_summary
from bgsmtr_dask.fitting.plan import Need, Plan, decomposition_seconds, dense_bytes, summary_bytes
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.criteria import pointwise_criteria
from bgsmtr_dask.maths.diagnostics.leave_one_out import gene_shares, held_out, penalties, scores
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.anchor import Anchor
from bgsmtr_dask.maths.shrinkage.evidence import Learned, Spectrum
from bgsmtr_dask.maths.shrinkage.likelihood import IndependentCoordinates
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart, Prior
from bgsmtr_dask.maths.shrinkage.variational import DenseSolver, Iterate, advance, dense_coordinates, dense_spectrum
from bgsmtr_dask.messages import log
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.checkpoint import load_checkpoint, save_checkpoint
from bgsmtr_dask.store.cohort import BASIS
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import ALL, spans

TYPICAL_ITERATIONS = 12
_STAGE = "variational"
_SECONDS_BETWEEN_CHECKPOINTS = 2.0
_STRIPE_GENOTYPES, _STRIPE_SUBJECTS = 8e6, 2048

# A variational posterior where it is diagonal, and the matrix that takes X into that basis.
Approximation = tuple[IndependentCoordinates, Array | None]


class Route(ABC):
    name: ClassVar[str]

    def __init__(self, data: Data, workspace: Workspace[AnyStore]) -> None:
        self.data, self.workspace, self.store = data, workspace, workspace.store
        self.runner = workspace.cluster.runner(self.plan(data).seconds)

    @classmethod
    @abstractmethod
    def plan(cls, data: Data) -> Plan: ...

    @abstractmethod
    def advance(self, prior: Prior, learned: Learned, last: Iterate | None) -> Iterate:
        """One iteration."""

    @abstractmethod
    def write_summary(self, prior: Prior, iterate: Iterate) -> None: ...

    @classmethod
    def work(cls, data: Data) -> str:
        return f"The {cls.name} route for {data.subjects:,} subjects by {data.variants:,} variants"

    def ascend(self, prior: Prior, learned: Learned, *, keep: bool = False) -> Iterate:
        """Iterate to the end, from the last checkpoint. With `keep` the end is one too, for a run that goes on."""
        iterate, saved = _restored(self.store), time.monotonic()
        while iterate is None or not iterate.finished:
            iterate = self.advance(prior, learned, iterate)
            late = time.monotonic() - saved > _SECONDS_BETWEEN_CHECKPOINTS
            if late or (keep and iterate.finished):
                _save(self.store, iterate)
                saved = time.monotonic()
            if late:
                log.info("Variational iteration %d: ELBO %.2f", len(iterate.bounds), iterate.bounds[-1])
        self.store.put(names.SCALES, iterate.scales)
        return iterate


class ExactRoute(Route):
    """One that has the whole spectrum, and with it joint draws."""

    @abstractmethod
    def unit_spectrum(self) -> Spectrum:
        """At Ω = I."""

    @abstractmethod
    def anchor(self, prior: Prior, scales: Array) -> Anchor:
        """The chains' point of reference."""

    @abstractmethod
    def diagonalised(self, prior: Prior, scales: Array) -> Any:
        """The posterior at these scales, in the form that the next two take."""

    @abstractmethod
    def pointwise(self, posterior: Any, draws: int, seed: int) -> Array:
        """Each subject's criteria from draws of it."""

    @abstractmethod
    def leave_one_out(self, posterior: Any, prior: Prior, scales: Array) -> Array:
        """Each subject's LOO and its penalty."""


class DenseRoute(ExactRoute):
    """Each iteration is one task on the statistics, which stay on a worker."""

    name = "dense"

    def __init__(self, data: Data, workspace: Workspace[AnyStore]) -> None:
        super().__init__(data, workspace)
        self.statistics = self.runner.submit(Data.statistics, data)

    @classmethod
    def plan(cls, data: Data) -> Plan:
        memory = Need(dense_bytes(data), cls.work(data), "use --method vb with --route kernel or iterative")
        seconds = TYPICAL_ITERATIONS * decomposition_seconds(data)
        return Plan(cls.name, (memory,), Need(summary_bytes(data)), seconds, needs_subjects=data.rank < data.variants)

    def advance(self, prior: Prior, learned: Learned, last: Iterate | None) -> Iterate:
        return self.runner.call(_advance, self.statistics, prior, learned, last)

    def write_summary(self, prior: Prior, iterate: Iterate) -> None:
        create_summary(self.store, self.data, names.ESTIMATES)
        write_normal_summary(self.store, ALL, *iterate.memo)

    def unit_spectrum(self) -> Spectrum:
        return self.runner.call(_unit_spectrum, self.statistics)

    def anchor(self, prior: Prior, scales: Array) -> Anchor:
        return self.runner.call(Anchor.at, self.statistics, prior, scales)

    def diagonalised(self, prior: Prior, scales: Array) -> Any:
        return self.runner.submit(dense_coordinates, self.statistics, prior, scales)

    def pointwise(self, posterior: Any, draws: int, seed: int) -> Array:
        return approximate_pointwise(self.data, self.runner, posterior, draws, seed)

    def leave_one_out(self, posterior: Any, prior: Prior, scales: Array) -> Array:
        shared = self.data, posterior, prior.shrinkage.variances(scales), gene_shares(prior.shrinkage, scales)
        return np.hstack(self.runner.map(_left_out, subject_stripes(self.data), *shared, label="LOO"))


def _advance(statistics: Statistics, prior: Prior, learned: Learned, last: Iterate | None) -> Iterate:
    return advance(DenseSolver(statistics), prior, learned, last)


def _unit_spectrum(statistics: Statistics) -> Spectrum:
    return dense_spectrum(statistics, np.ones(statistics.variants))[0]


def subject_stripes(data: Data) -> list[slice]:
    return spans(data.subjects, int(np.clip(_STRIPE_GENOTYPES / data.variants, 1, _STRIPE_SUBJECTS)))


def approximate_pointwise(data: Data, runner: Runner, approximation: Any, draws: int, seed: int) -> Array:
    """From a handle on an `Approximation`. Every stripe of subjects makes the same draws."""
    return np.hstack(runner.map(_of_stripe, subject_stripes(data), data, approximation, draws, seed, label="WAIC"))


def _of_stripe(rows: slice, data: Data, approximation: Approximation, draws: int, seed: int) -> Array:
    posterior, basis = approximation
    design = data.design(rows) if basis is None else data.design(rows) @ basis
    return pointwise_criteria(posterior.log_likelihoods(design, data.adjusted(rows), draws, generator(seed)))


def _left_out(
    rows: slice, data: Data, approximation: tuple[IndependentCoordinates, Array], variances: Array, genes: Array
) -> Array:
    posterior, basis = approximation
    held = held_out(posterior, data.design(rows) @ basis, data.adjusted(rows), data.read(BASIS, rows))
    return scores(held, penalties(posterior, held, basis / np.sqrt(variances)[:, None], genes))


def _save(store: AnyStore, iterate: Iterate) -> None:
    numbers = [iterate.lambda2, iterate.rho, iterate.noise.dof, iterate.movement]
    arrays = iterate.noise.scale, iterate.scales, iterate.bounds, iterate.inputs, iterate.outputs, iterate.plain
    save_checkpoint(store, _STAGE, [numbers, *arrays, iterate.memo])


def _restored(store: AnyStore) -> Iterate | None:
    if (parts := load_checkpoint(store, _STAGE)) is None:
        return None
    numbers, scale, scales, *arrays = parts
    lambda2, rho, dof, movement = numbers.tolist()
    bounds, inputs, outputs, plain, memo = arrays
    return Iterate(lambda2, rho, scales, InverseWishart(dof, scale), bounds, inputs, outputs, plain, memo, movement)
