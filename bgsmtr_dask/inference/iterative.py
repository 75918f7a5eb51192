"""The iterative route of variational Bayes, for many subjects and many variants: exact means by conjugate
gradients over chunks, and variances from blocks of neighbouring variants."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from bgsmtr_dask.cluster.workspace import Stage, Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.outputs import create_summary
from bgsmtr_dask.fitting.plan import Plan
from bgsmtr_dask.inference.streaming import Batch, RowPass, StreamingRoute, gathered
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import decompose_gram
from bgsmtr_dask.maths.shrinkage.evidence import Learned, Marginal, Spectrum
from bgsmtr_dask.maths.shrinkage.krylov import MOST_BLOCKS, NotConvergedError, solve_dual
from bgsmtr_dask.maths.shrinkage.ld_blocks import BlockSpectra, condensed
from bgsmtr_dask.maths.shrinkage.look_ahead import foreseen_scales
from bgsmtr_dask.maths.shrinkage.modes import mix_sides
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.maths.shrinkage.variational import Iterate, Settle, Solution, remaining_share, shortfall
from bgsmtr_dask.messages import log
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import spans

_BLOCK = 512
# A block's variances take in this many variants on either side, so that LD across its edges counts.
_MARGIN = 128
_WINDOW = _BLOCK + 2 * _MARGIN
_STAGE = "LD blocks"
# While the scales still move, a solve need only bring its residual down to this share.
_ENOUGH = 0.03
# If looking ahead has not ended the iteration by then, plain updates take over.
_MOST_LOOKS = 25
# The rounding of a decomposition grows with the data's precision relative to the prior's.
_LARGEST_GAIN_IN_FLOAT32 = 300.0


@dataclass(frozen=True)
class Block:
    index: int
    core: slice
    window: slice

    @property
    def inner(self) -> slice:
        """The core's place in the window."""
        return slice(self.core.start - self.window.start, self.core.stop - self.window.start)

    def gram(self, store: AnyStore) -> Array:
        size = self.window.stop - self.window.start
        return store.read(names.LD_WINDOWS, self.index)[:size, :size]


# A block, the prior variances of its window, those of its core in the solution before, and each mode's precision.
Item = tuple[Block, Array, Array, Array]


class IterativeRoute(StreamingRoute):
    """It keeps the blocks' Gram matrices in the fit's work folder, until the summary is written."""

    name = "iterative"
    # The blocks' log-determinant is not quite the one whose gradient their variances are.
    slack = 1.0

    def __init__(self, data: Data, workspace: Workspace[AnyStore]) -> None:
        super().__init__(data, workspace)
        self.blocks = [
            Block(index, core, slice(max(core.start - _MARGIN, 0), min(core.stop + _MARGIN, data.variants)))
            for index, core in enumerate(spans(data.variants, _BLOCK))
        ]
        self.measures, self.passes = data.adjusted(), 0
        # With one block, passes cost next to nothing, and plain iterations solved in full serve as well.
        self.saves_passes = len(self.blocks) > 1
        self._shortfall: float | None = None
        self.store.create(names.LD_WINDOWS, (len(self.blocks), _WINDOW, _WINDOW), (1, _WINDOW, _WINDOW))
        Stage(self.store, _STAGE, self.runner).map(_write_gram, self.blocks, self.shared, self.store, label=_STAGE)

    @classmethod
    def plan(cls, data: Data) -> Plan:
        if data.is_shuffled:
            raise BgsmtrError(f"{cls.work(data)} needs them in the cohort's order. Sort the slice that you take.")
        n, c = data.subjects, data.measures
        task, client = n * (14.0 * max(data.columns[0].stop, _WINDOW) + 100 * c), 8.0 * n * c * (4 * MOST_BLOCKS + 10)
        disk = 4.0 * _WINDOW**2 / _BLOCK * data.variants
        return cls.plan_of(data, task, client, disk, "ingest fewer subjects or measures")

    def advance(self, prior: Prior, learned: Learned, last: Iterate | None) -> Iterate:
        """Looking ahead must allow for the plain update's `shortfall`, or the two would end in different places."""
        done = len(last.bounds) if last else 0
        self._shortfall = None
        if self.saves_passes and prior.shrinkage.genes is None and done < _MOST_LOOKS:
            self._shortfall = shortfall(last, prior, learned) if last and done > 1 else 1.0
        return super().advance(prior, learned, last)

    def write_summary(self, prior: Prior, iterate: Iterate) -> None:
        """The last iteration's α serves as it is, and so does its q(Σ)."""
        create_summary(self.store, self.data, names.ESTIMATES, _BLOCK)
        variances = prior.shrinkage.variances(iterate.scales)
        posterior = Marginal(prior, 1.0, np.empty(0), iterate.noise, np.nan)
        row_pass = self.row_pass(posterior, iterate.memo, None, self.store)
        self._pass_over_rows(row_pass, self._spectra(variances), variances, variances, None)
        log.info("Conjugate gradients took %d passes over the genotypes in this run.", self.passes)
        self.store.forget(_STAGE)
        self.store.remove(names.LD_WINDOWS.path)

    def _apply_kernel(self, variances: Array, vectors: Array) -> Array:
        """XΩX' times vectors."""
        self.passes += 1
        shared = self.runner.share(self.data.lift(vectors).astype(np.float32))
        return self.data.lower(self.runner.sum(_kernel_product, self.batches(variances), self.shared, shared))

    def _spectra(self, variances: Array) -> BlockSpectra:
        cores = [(block, variances[block.core]) for block in self.blocks]
        return BlockSpectra(self.runner.map(_eigenvalues, cores, self.store), self.data.dof)

    def solve(self, variances: Array, settle: Settle, last: tuple[Array, Array] | None) -> Solution:
        data, spectra, total = self.data, self._spectra(variances), self.data.total()

        def settle_subspace(eigenvalues: Array, projections: Array, largest: float) -> Marginal:
            return settle(Spectrum(eigenvalues, projections, total, data.dof, spectra.log_determinant), largest)

        earlier_variances, earlier_dual = last or (variances, None)
        apply_kernel, enough = partial(self._apply_kernel, variances), _ENOUGH * self.saves_passes
        try:
            posterior, dual = solve_dual(apply_kernel, self.measures, earlier_dual, settle_subspace, enough)
        except NotConvergedError as error:
            cure = "the prior is too weak for the iterative route. Give a larger --lambda2, or `auto`."
            raise BgsmtrError(f"{error}: {cure}") from error
        row_pass = self.row_pass(posterior, dual, earlier_dual, None)
        parts = self._pass_over_rows(row_pass, spectra, variances, earlier_variances, self._shortfall)
        foreseen = None if self._shortfall is None else np.concatenate([scales for _, scales in parts])
        return replace(gathered(posterior, [rows for rows, _ in parts], dual), foreseen=foreseen)

    def _pass_over_rows(
        self, row_pass: RowPass, spectra: BlockSpectra, variances: Array, earlier: Array, short: float | None
    ) -> list[Any]:
        x = row_pass.posterior.prior.modes.precision * row_pass.posterior.factor
        precisions = x * np.array([spectra.dilution(value)[0] for value in x]).T
        items = [(b, variances[b.window], earlier[b.core], precisions[b.index]) for b in self.blocks]
        return self.runner.map(_rows, items, self.shared, self.store, self.runner.share(row_pass), short)


def _write_gram(block: Block, data: Data, store: AnyStore) -> None:
    stripes = (data.design(rows, block.window, np.float32) for rows in data.rows)
    gram = sum((stripe.T @ stripe for stripe in stripes), np.zeros(()))
    store.write(names.LD_WINDOWS, block.index, np.pad(gram, (0, _WINDOW - len(gram))))


def _eigenvalues(item: tuple[Block, Array], store: AnyStore) -> Array:
    block, variances = item
    scaled = block.gram(store)[block.inner, block.inner] * np.sqrt(np.outer(variances, variances))
    return condensed(eigvalsh(scaled.T, overwrite_a=True, check_finite=False))


def _kernel_product(batch: Batch, data: Data, vectors: Array) -> Array:
    total = np.zeros(vectors.shape)
    for span, variances in batch:
        stripes = [(rows, data.raw(rows, span, np.float32)) for rows in data.rows]
        effects = variances.astype(np.float32)[:, None] * sum(stripe.T @ vectors[rows] for rows, stripe in stripes)
        for rows, stripe in stripes:
            total[rows] += stripe @ effects
        del stripes, stripe  # so that the next chunk takes their memory
    return total


def _rows(
    item: Item, data: Data, store: AnyStore, row_pass: RowPass, short: float | None
) -> tuple[tuple[Array, float], Array | None]:
    """What `RowPass.rows` gives of a block's core; and, given the update's shortfall, where its scales are heading."""
    (block, variances, earlier_variances, precisions), posterior = item, row_pass.posterior
    gram, root = block.gram(store), np.sqrt(variances)
    is_mild = precisions.max() * (np.abs(gram) @ root * root).max() < _LARGEST_GAIN_IN_FLOAT32
    eigenvalues, vectors = decompose_gram(gram, root.astype(np.float32 if is_mild else float))
    vectors, variances, scores = (
        vectors[block.inner],
        variances[block.inner],
        data.raw_cross(block.core, row_pass.duals),
    )
    shares = remaining_share(eigenvalues, vectors, precisions)
    rows = row_pass.rows(block.core, scores, variances, earlier_variances, shares)
    if short is None:
        return rows, None
    prior, scales = posterior.prior, variances * posterior.factor
    mean = prior.modes.rotate(scores[:, : prior.measures]) * np.sqrt(scales)
    white = mix_sides(np.linalg.cholesky(posterior.noise.mean_precision).T, mean)
    left = 1 / (1 + np.outer(precisions, eigenvalues))
    return rows, short * foreseen_scales(vectors, left, shares, white, scales, prior.shrinkage.lambda2 * short**2)
