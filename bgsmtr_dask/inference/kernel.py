"""The kernel route of variational Bayes: exact, through the n × n matrix XΩX', for any number of variants."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cohort.design import ALL, Tiling, batches, read_design
from bgsmtr_dask.inference.outputs import write_normal_summary
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.model.marginal_likelihood import Marginal, Spectrum
from bgsmtr_dask.model.modes import Array
from bgsmtr_dask.model.statistics import decompose_kernel
from bgsmtr_dask.model.variational import Rows, Settle, Solution, spectral_rows
from bgsmtr_dask.store.arrays import Store

_MOST_TASKS = 64

# Chunks of variants, each with its prior variances.
Batch = list[tuple[slice, Array]]


def variant_batches(columns: list[slice], variances: Array) -> list[Batch]:
    return [[(span, variances[span]) for span in batch] for batch in batches(columns, _MOST_TASKS)]


@dataclass(frozen=True)
class RowPass:
    """What a pass over the variants does with their q(W): write it to `sink`, or compare it with the last."""

    posterior: Marginal
    earlier_dual: Array | None
    sink: Store | None

    def finish(self, span: slice, rows: Rows, design: Array, earlier_variances: Array) -> tuple[Array, float]:
        if self.sink is not None:
            write_normal_summary(self.sink, span, rows.mean, rows.sd)
        if self.earlier_dual is None:
            return rows.norms, np.inf
        return rows.norms, rows.movement(earlier_variances[:, None] * (design.T @ self.earlier_dual))


def gathered(posterior: Marginal, parts: list[tuple[Array, float]], dual: Array) -> Solution:
    return Solution(posterior, np.concatenate([norms for norms, _ in parts]), max(move for _, move in parts), dual)


class KernelSolver:
    """Two passes over the genotypes for each solution. Its memo is α (n, c), with E W = ΩX'α."""

    slack = 0.0

    def __init__(self, problem: Problem, runner: Runner) -> None:
        self.problem, self.runner, self.variants = problem, runner, problem.variants
        self.columns = Tiling.of(problem.cohort).columns

    @staticmethod
    def task_bytes(problem: Problem) -> float:
        n, width = problem.subjects, Tiling.of(problem.cohort).columns[0].stop
        return 8.0 * (8 * n * n + 4 * n * width + 12 * width * problem.measures)

    def spectrum(self, variances: Array) -> tuple[Spectrum, Array]:
        """The spectrum, and the eigenvectors of XΩX'."""
        kernel = self.runner.sum(_kernel, variant_batches(self.columns, variances), self.problem.cohort, label="XΩX'")
        eigenvalues, vectors = decompose_kernel(kernel)
        projections = np.sqrt(eigenvalues)[:, None] * (vectors.T @ self.problem.adjusted())
        return Spectrum(eigenvalues, projections, self.problem.total(), self.problem.dof), vectors

    def solve(
        self, variances: Array, settle: Settle, last: tuple[Array, Array] | None, sink: Store | None = None
    ) -> Solution:
        spectrum, vectors = self.spectrum(variances)
        posterior = settle(spectrum, np.inf)
        vectors = vectors / np.sqrt(spectrum.eigenvalues)
        earlier_variances, earlier_dual = last or (variances, None)
        shared = self.runner.share((RowPass(posterior, earlier_dual, sink), spectrum.eigenvalues, vectors))
        chunks = [(span, variances[span], earlier_variances[span]) for span in self.columns]
        parts = self.runner.map(_rows, chunks, self.problem.cohort, shared, label="Variances")
        dual = vectors @ posterior.model.modes.unrotate(posterior.coordinates) / np.sqrt(posterior.factor)
        return gathered(posterior, parts, dual)


def _kernel(batch: Batch, cohort: Store) -> Array:
    total: Array | int = 0
    for span, variances in batch:
        scaled = read_design(cohort, ALL, span)
        scaled *= np.sqrt(variances)
        total += scaled @ scaled.T
    return np.asarray(total)


def _rows(
    chunk: tuple[slice, Array, Array], cohort: Store, shared: tuple[RowPass, Array, Array]
) -> tuple[Array, float]:
    (span, variances, earlier_variances), (row_pass, eigenvalues, vectors) = chunk, shared
    design = read_design(cohort, ALL, span)
    loadings = design.T @ vectors
    loadings *= np.sqrt(variances)[:, None]
    rows = spectral_rows(row_pass.posterior, eigenvalues, loadings, variances)
    return row_pass.finish(span, rows, design, earlier_variances)
