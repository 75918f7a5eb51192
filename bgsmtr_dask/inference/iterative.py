"""The iterative route of variational Bayes, for many subjects and many variants: exact means by conjugate
gradients over chunks, and variances from blocks of neighbouring variants."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigvalsh

from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cohort.design import ALL, Tiling, read_design
from bgsmtr_dask.inference.passes import Batch, RowPass, SubjectSide, gathered, read_imputed, variant_batches
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import decompose_gram
from bgsmtr_dask.maths.shrinkage.evidence import Marginal, Spectrum
from bgsmtr_dask.maths.shrinkage.krylov import MOST_BLOCKS, solve_dual
from bgsmtr_dask.maths.shrinkage.ld_blocks import BlockSpectra
from bgsmtr_dask.maths.shrinkage.variational import Settle, Solution, remaining_share
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import spans

_BLOCK = 512
# A block's variances take in this many variants on either side, so that LD across its edges counts.
_MARGIN = 128
_WINDOW = _BLOCK + 2 * _MARGIN
_STAGE = "LD blocks"


@dataclass(frozen=True)
class Block:
    index: int
    core: slice
    window: slice

    @property
    def inner(self) -> slice:
        """The core's place in the window."""
        return slice(self.core.start - self.window.start, self.core.stop - self.window.start)

    def gram(self, store: Store) -> Array:
        size = self.window.stop - self.window.start
        return store.read(names.LD_WINDOWS, self.index)[:size, :size].astype(float)


class IterativeSolver:
    """Its memo is α (n, c), with E W = ΩX'α. It keeps the blocks' Gram matrices in the fit's work folder."""

    # The blocks' log-determinant is not quite the one whose gradient their variances are.
    slack = 1.0
    width = _BLOCK
    disk_per_variant = 4.0 * _WINDOW**2 / _BLOCK

    def __init__(self, problem: Problem, runner: Runner, store: Store) -> None:
        self.problem, self.runner, self.store, self.variants = problem, runner, store, problem.variants
        d, cohort = problem.variants, problem.cohort
        self.columns = Tiling.of(cohort).columns
        self.blocks = [
            Block(index, core, slice(max(core.start - _MARGIN, 0), min(core.stop + _MARGIN, d)))
            for index, core in enumerate(spans(d, _BLOCK))
        ]
        self.measures, self.side, self.passes = problem.adjusted(), SubjectSide(cohort), 0
        store.create(names.LD_WINDOWS, (len(self.blocks), _WINDOW, _WINDOW), (1, _WINDOW, _WINDOW))
        store.expect(_STAGE, len(self.blocks))
        done = store.finished(_STAGE)
        runner.map(_write_gram, [b for b in self.blocks if str(b.index) not in done], cohort, store, label=_STAGE)

    def discard_blocks(self) -> None:
        self.store.forget(_STAGE)
        self.store.remove(names.LD_WINDOWS.path)

    @staticmethod
    def task_bytes(problem: Problem) -> float:
        width = max(Tiling.of(problem.cohort).columns[0].stop, _WINDOW)
        return problem.subjects * (14.0 * width + 100 * problem.measures)

    @staticmethod
    def client_bytes(problem: Problem) -> float:
        return 8.0 * problem.subjects * problem.measures * (4 * MOST_BLOCKS + 10)

    def _apply_kernel(self, variances: Array, vectors: Array) -> Array:
        """XΩX' times vectors."""
        self.passes += 1
        batches, shared = variant_batches(self.columns, variances), self.runner.share(self.side.before(vectors))
        return self.side.after(self.runner.sum(_kernel_product, batches, self.problem.cohort, shared))

    def solve(
        self, variances: Array, settle: Settle, last: tuple[Array, Array] | None, sink: Store | None = None
    ) -> Solution:
        problem, runner = self.problem, self.runner
        cores = [(block, variances[block.core]) for block in self.blocks]
        spectra, total = BlockSpectra(runner.map(_eigenvalues, cores, self.store), problem.dof), problem.total()

        def settle_subspace(eigenvalues: Array, projections: Array, largest: float) -> Marginal:
            return settle(Spectrum(eigenvalues, projections, total, problem.dof, spectra.log_determinant), largest)

        earlier_variances, earlier_dual = last or (variances, None)
        apply_kernel = partial(self._apply_kernel, variances)
        posterior, dual = solve_dual(apply_kernel, self.measures, earlier_dual, settle_subspace)
        x = posterior.prior.modes.precision * posterior.factor
        precisions = x * np.array([spectra.dilution(value)[0] for value in x]).T
        shared = runner.share(RowPass.of(posterior, self.side, dual, earlier_dual, sink))
        items = [(b, variances[b.window], earlier_variances[b.core], precisions[b.index]) for b in self.blocks]
        return gathered(posterior, runner.map(_rows, items, problem.cohort, self.store, shared), dual)


def _write_gram(block: Block, cohort: Store, store: Store) -> None:
    design = read_design(cohort, ALL, block.window, np.float32)
    store.write(names.LD_WINDOWS, block.index, np.pad(design.T @ design, (0, _WINDOW - design.shape[1])))
    store.mark(_STAGE, block.index)


def _eigenvalues(item: tuple[Block, Array], store: Store) -> Array:
    block, variances = item
    return eigvalsh(block.gram(store)[block.inner, block.inner] * np.sqrt(np.outer(variances, variances)))


def _kernel_product(batch: Batch, cohort: Store, vectors: Array) -> Array:
    total = np.zeros(vectors.shape)
    for span, variances in batch:
        block = read_imputed(cohort, span, np.float32)
        total += block @ (variances.astype(np.float32)[:, None] * (block.T @ vectors))
    return total


def _rows(
    item: tuple[Block, Array, Array, Array], cohort: Store, store: Store, row_pass: RowPass
) -> tuple[Array, float]:
    block, variances, earlier_variances, precisions = item
    eigenvalues, vectors = decompose_gram(block.gram(store), np.sqrt(variances))
    share = remaining_share(eigenvalues, vectors[block.inner], precisions)
    genotypes = read_imputed(cohort, block.core, np.float32)
    return row_pass.rows(block.core, genotypes, variances[block.inner], earlier_variances, share)
