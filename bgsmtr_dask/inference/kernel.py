"""The kernel route: exact, through the n × n matrix XΩX', for any number of variants."""

import numpy as np

from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cohort.design import Tiling
from bgsmtr_dask.inference.passes import Batch, RowPass, SubjectSide, gathered, read_imputed, variant_batches
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import decompose_kernel
from bgsmtr_dask.maths.shrinkage.anchor import Anchor
from bgsmtr_dask.maths.shrinkage.evidence import Spectrum
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.maths.shrinkage.variational import Settle, Solution, remaining_share
from bgsmtr_dask.store.arrays import Store

# Variances are 1 less a sum, times the prior's. Below this share that difference is taken in float64.
_LEAST_SHARE_IN_FLOAT32 = 0.02


class KernelSolver:
    """Two passes over the genotypes for each solution. Its memo is α (n, c), with E W = ΩX'α."""

    slack = 0.0

    def __init__(self, problem: Problem, runner: Runner) -> None:
        self.problem, self.runner, self.variants = problem, runner, problem.variants
        self.columns, self.side = Tiling.of(problem.cohort).columns, SubjectSide(problem.cohort)
        self.width = self.columns[0].stop  # of the blocks that a last pass writes

    @staticmethod
    def task_bytes(problem: Problem) -> float:
        n, width = problem.subjects, Tiling.of(problem.cohort).columns[0].stop
        return 8.0 * (8 * n * n + 4 * n * width + 12 * width * problem.measures)

    @staticmethod
    def client_bytes(problem: Problem) -> float:
        """The client decomposes XΩX'."""
        return 56.0 * problem.subjects**2

    def spectrum(self, variances: Array) -> tuple[Spectrum, Array]:
        """The spectrum, and the eigenvectors of XΩX'."""
        raw = self.runner.sum(_kernel, variant_batches(self.columns, variances), self.problem.cohort)
        eigenvalues, vectors = decompose_kernel(self.side.after(self.side.after(raw).T))
        projections = np.sqrt(eigenvalues)[:, None] * (vectors.T @ self.problem.adjusted())
        return Spectrum(eigenvalues, projections, self.problem.total(), self.problem.dof), vectors

    def anchor(self, model: Prior, scales: Array) -> Anchor:
        """The chains' point of reference. V = Ω^½X'U/√e is made from one chunk of genotypes at a time."""
        variances, cohort = model.shrinkage.variances(scales), self.problem.cohort
        spectrum, vectors = self.spectrum(variances)
        vectors = self.side.before(vectors / np.sqrt(spectrum.eigenvalues), np.float64)
        stripes = (
            np.sqrt(variances[span, None]) * (read_imputed(cohort, span, np.float64).T @ vectors)
            for span in self.columns
        )
        return Anchor.of(spectrum, stripes, model, scales)

    def solve(
        self, variances: Array, settle: Settle, last: tuple[Array, Array] | None, sink: Store | None = None
    ) -> Solution:
        spectrum, vectors = self.spectrum(variances)
        posterior = settle(spectrum, np.inf)
        vectors = vectors / np.sqrt(spectrum.eigenvalues)
        dual = vectors @ posterior.prior.modes.unrotate(posterior.coordinates) / np.sqrt(posterior.factor)
        earlier_variances, earlier_dual = last or (variances, None)
        row_pass = RowPass.of(posterior, self.side, dual, earlier_dual, sink)
        shared = self.runner.share((row_pass, spectrum.eigenvalues, self.side.before(vectors, np.float64)))
        chunks = [(span, variances[span], earlier_variances[span]) for span in self.columns]
        return gathered(posterior, self.runner.map(_rows, chunks, self.problem.cohort, shared), dual)


def _kernel(batch: Batch, cohort: Store) -> Array:
    total: Array | int = 0
    for span, variances in batch:
        scaled = read_imputed(cohort, span, np.float64)
        scaled *= np.sqrt(variances)
        total += scaled @ scaled.T
    return np.asarray(total)


def _rows(
    chunk: tuple[slice, Array, Array], cohort: Store, shared: tuple[RowPass, Array, Array]
) -> tuple[Array, float]:
    (span, variances, earlier_variances), (row_pass, eigenvalues, vectors) = chunk, shared
    genotypes = read_imputed(cohort, span, np.float32)
    precisions = row_pass.posterior.prior.modes.precision * row_pass.posterior.factor
    share = remaining_share(eigenvalues, genotypes.T @ vectors.astype(np.float32), precisions, variances)
    if len(close := np.flatnonzero(share.min(axis=0) < _LEAST_SHARE_IN_FLOAT32)):
        loadings = read_imputed(cohort, span, np.float64)[:, close].T @ vectors
        share[:, close] = remaining_share(eigenvalues, loadings, precisions, variances[close])
    return row_pass.rows(span, genotypes, variances, earlier_variances, share)
