"""The kernel route: exact, through the n × n matrix XΩX', for any number of variants."""

import numpy as np

from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.outputs import create_summary
from bgsmtr_dask.fitting.plan import Plan
from bgsmtr_dask.inference.routes import ExactRoute
from bgsmtr_dask.inference.streaming import Batch, RowPass, StreamingRoute, gathered
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.criteria import pointwise_criteria
from bgsmtr_dask.maths.diagnostics.leave_one_out import HeldOut, gene_shares, held_out, penalties, scores
from bgsmtr_dask.maths.linear.statistics import decompose_kernel
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.anchor import Anchor
from bgsmtr_dask.maths.shrinkage.evidence import Spectrum, marginal
from bgsmtr_dask.maths.shrinkage.likelihood import IndependentCoordinates
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.maths.shrinkage.variational import Iterate, Settle, Solution, remaining_share
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.cohort import BASIS
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import ALL

# Variances are 1 less a sum, times the prior's. Below this share that difference is taken in float64.
_LEAST_SHARE_IN_FLOAT32 = 0.02


class KernelRoute(StreamingRoute, ExactRoute):
    """Two passes over the genotypes for each solution. The client decomposes XΩX'."""

    name = "kernel"

    @classmethod
    def plan(cls, data: Data) -> Plan:
        n, width = data.subjects, data.columns[0].stop
        task = 8.0 * (8 * n * n + 8 * n * width + 12 * width * data.measures)
        return cls.plan_of(data, task, 56.0 * n * n, 0, "use --method vb with --route iterative")

    def spectrum(self, variances: Array) -> tuple[Spectrum, Array]:
        """The spectrum, and the eigenvectors of XΩX'."""
        data, raw = self.data, self.runner.sum(_kernel, self.batches(variances), self.shared)
        eigenvalues, vectors = decompose_kernel(data.lower(data.lower(raw).T))
        projections = np.sqrt(eigenvalues)[:, None] * (vectors.T @ data.adjusted())
        return Spectrum(eigenvalues, projections, data.total(), data.dof), vectors

    def unit_spectrum(self) -> Spectrum:
        return self.spectrum(np.ones(self.variants))[0]

    def anchor(self, prior: Prior, scales: Array) -> Anchor:
        """V = Ω^½X'U/√e is made from one chunk of genotypes at a time."""
        variances, data = prior.shrinkage.variances(scales), self.data
        spectrum, vectors = self.spectrum(variances)
        vectors = data.lift(vectors / np.sqrt(spectrum.eigenvalues))
        stripes = (np.sqrt(variances[span, None]) * (data.raw(ALL, span).T @ vectors) for span in data.columns)
        return Anchor.of(spectrum, stripes, prior, scales)

    def diagonalised(self, prior: Prior, scales: Array) -> tuple[IndependentCoordinates, Array]:
        """With Z = XΩ^½V."""
        spectrum, vectors = self.spectrum(prior.shrinkage.variances(scales))
        posterior = IndependentCoordinates.structured(marginal(spectrum, prior), spectrum.eigenvalues)
        return posterior, vectors * np.sqrt(spectrum.eigenvalues)

    def pointwise(self, posterior: tuple[IndependentCoordinates, Array], draws: int, seed: int) -> Array:
        coordinates, design = posterior
        return pointwise_criteria(coordinates.log_likelihoods(design, self.data.adjusted(), draws, generator(seed)))

    def leave_one_out(self, posterior: tuple[IndependentCoordinates, Array], prior: Prior, scales: Array) -> Array:
        """One more pass gives the penalties. A gene that two chunks share counts as two in them."""
        (coordinates, design), data = posterior, self.data
        held = held_out(coordinates, design, data.adjusted(), data.read(BASIS))
        shared = self.runner.share((coordinates, held, data.lift(design / (design**2).sum(axis=0))))
        variances, genes = prior.shrinkage.variances(scales), gene_shares(prior.shrinkage, scales)
        chunks = [(span, variances[span], genes[:, span]) for span in data.columns]
        return scores(held, np.sum(self.runner.map(_penalties, chunks, self.shared, shared, label="LOO"), axis=0))

    def write_summary(self, prior: Prior, iterate: Iterate) -> None:
        create_summary(self.store, self.data, names.ESTIMATES, self.data.columns[0].stop)
        variances = prior.shrinkage.variances(iterate.scales)
        self.solve(variances, lambda spectrum, _: marginal(spectrum, prior), None, self.store)

    def solve(
        self, variances: Array, settle: Settle, last: tuple[Array, Array] | None, sink: AnyStore | None = None
    ) -> Solution:
        spectrum, vectors = self.spectrum(variances)
        posterior = settle(spectrum, np.inf)
        vectors = vectors / np.sqrt(spectrum.eigenvalues)
        dual = vectors @ posterior.prior.modes.unrotate(posterior.coordinates) / np.sqrt(posterior.factor)
        earlier_variances, earlier_dual = last or (variances, None)
        row_pass = self.row_pass(posterior, dual, earlier_dual, sink)
        shared = self.runner.share((row_pass, spectrum.eigenvalues, self.data.lift(vectors)))
        chunks = [(span, variances[span], earlier_variances[span]) for span in self.data.columns]
        return gathered(posterior, self.runner.map(_rows, chunks, self.shared, shared), dual)


def _kernel(batch: Batch, data: Data) -> Array:
    total: Array | int = 0
    for span, variances in batch:
        scaled = data.raw(ALL, span)
        scaled *= np.sqrt(variances)
        total += scaled @ scaled.T
    return np.asarray(total)


def _penalties(
    chunk: tuple[slice, Array, Array], data: Data, shared: tuple[IndependentCoordinates, HeldOut, Array]
) -> Array:
    (span, variances, genes), (posterior, held, lifted) = chunk, shared
    return penalties(posterior, held, np.sqrt(variances)[:, None] * (data.raw(ALL, span).T @ lifted), genes)


def _rows(chunk: tuple[slice, Array, Array], data: Data, shared: tuple[RowPass, Array, Array]) -> tuple[Array, float]:
    (span, variances, earlier_variances), (row_pass, eigenvalues, vectors) = chunk, shared
    genotypes = data.raw(ALL, span, np.float32)
    precisions = row_pass.posterior.prior.modes.precision * row_pass.posterior.factor
    share = remaining_share(eigenvalues, genotypes.T @ vectors.astype(np.float32), precisions, variances)
    if len(close := np.flatnonzero(share.min(axis=0) < _LEAST_SHARE_IN_FLOAT32)):
        loadings = data.raw(ALL, span)[:, close].T @ vectors
        share[:, close] = remaining_share(eigenvalues, loadings, precisions, variances[close])
    return row_pass.rows(span, genotypes.T @ row_pass.duals, variances, earlier_variances, share)
