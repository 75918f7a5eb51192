"""The reduction of a stored cohort to G = X'X, H = X'Y and T = Y'Y."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort import whitening
from bgsmtr_dask.cohort.adjusted import prepare_measures
from bgsmtr_dask.cohort.products import products
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.data.sources import Source
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store import kinship as kinship_names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.cohort import has_gram
from bgsmtr_dask.store.record import Record
from bgsmtr_dask.store.schema import ALL, batches, joined, spans

_FLOPS = 3e10
_WORTH_THREADS = 0.05


def require_reduction_memory(cluster: Cluster, subjects: int, variants: int) -> None:
    if has_gram(subjects, variants):
        height = names.genotype_chunks(subjects, variants)[0]
        cluster.require_memory(40 * variants**2 + 14 * height * variants, f"X'X of {variants:,} variants")


def with_threads(cluster: Cluster, seconds: float) -> Cluster:
    """Threads, for work on arrays that is long enough to share, unless processes would serve it better."""
    return cluster.threaded(seconds) if seconds > _WORTH_THREADS else cluster


def reduce_cohort(workspace: Workspace[Store], *, adjust_genotypes: bool, unwritten: Source | None = None) -> Record:
    """Write the group `statistics`, from the genotypes, measures, covariates and weights in the store.

    Without `adjust_genotypes` the measures alone are adjusted, as in the paper, and the genotypes are only centred.
    Genotypes that are still `unwritten` are written in the same pass. Returns the counts for the cohort's record.
    A repeated call goes on where the last stopped.
    """
    store = workspace.store
    n = store.array(names.GENOTYPES).shape[0]
    if decomposes := store.has(kinship_names.RELATIONSHIP.dense):
        workspace.cluster.require_memory(whitening.whitening_bytes(n), f"A dense --kinship of {n:,} subjects")
    runner = workspace.cluster.runner(6 * n**3 / _FLOPS) if decomposes else Runner()
    counts = workspace.once("measures", lambda: runner.call(prepare_measures, store, adjust_genotypes))
    data = Data.stored(store, counts)
    read = data if unwritten is None else replace(data, source=unwritten)
    workspace.once("products", lambda: _reduce(workspace, read, n * decomposes))
    store.remove(names.PARTIAL_PRODUCTS.path)
    if data.by_chromosome:
        workspace.once("left out", lambda: whitening.leave_out_chromosomes(workspace, data))
        store.remove(kinship_names.WORK_FOLDER)
    return counts


def _reduce(workspace: Workspace[Store], data: Data, whitening_flops: int) -> None:
    store, n, d, c, width = workspace.store, data.subjects, data.variants, data.measures, data.chunks[1]
    q = store.array(names.BASIS).shape[1]
    store.create(names.CROSS, (d, c), (width, c))
    store.create(names.LOADINGS, (q, d), (q, width))
    store.create(names.GRAM_DIAGONAL, (d,), (width,))
    seconds = n * d * (c + q + 50 + whitening_flops + d * has_gram(n, d)) / _FLOPS
    workspace = Workspace(store, with_threads(workspace.cluster, seconds))
    if has_gram(n, d):
        _reduce_over_subjects(workspace, data, c + q)
    else:
        tasks = names.task_columns(data.columns)
        workspace.run("cross-products", "Cross-products", _write_cross_products, tasks, store, data, seconds=seconds)


def _write_products(store: Store, columns: slice, cross: Array, loadings: Array, squares: Array) -> None:
    store.write(names.CROSS, columns, cross)
    store.write(names.LOADINGS, (ALL, columns), loadings)
    store.write(names.GRAM_DIAGONAL, columns, squares)


def _write_cross_products(group: list[slice], store: Store, data: Data) -> None:
    _write_products(store, joined(group), *products(data, group, data.precision))


def _reduce_over_subjects(workspace: Workspace[Store], data: Data, targets: int) -> None:
    store, d, parts = workspace.store, data.variants, batches(data.rows, 16)
    store.create(names.PARTIAL_PRODUCTS, (len(parts), d, d + targets), (1, d, d + targets))
    stage = workspace.stage("gram", data.subjects * d * (d + 2 * targets + 200) / _FLOPS)
    total = stage.sum(_gram_of_batch, parts, names.PARTIAL_PRODUCTS, data, targets, label="X'X")
    gram, cross, loadings = np.hsplit(total, [d, d + data.measures])
    loadings = np.ascontiguousarray(loadings.T)
    _write_products(store, ALL, cross, loadings, np.maximum(np.diag(gram) - (loadings**2).sum(axis=0), 0))
    store.put(names.GRAM, gram - loadings.T @ loadings, (min(d, 512), d))


def _gram_of_batch(stripes: list[slice], data: Data, targets: int) -> NDArray[np.float64]:
    """S'[S, Y, basis] over some subjects, with S the genotypes before the covariates are projected out."""
    d = data.variants
    total = np.zeros((d, d + targets))
    for rows in (part for stripe in stripes for part in data.apart(stripe)):
        block, others = data.scaled(rows, ALL, None), np.hstack([data.adjusted(rows), data.read(names.BASIS, rows)])
        total[:, :d] += block.T @ block
        for part in spans(len(block), 1024):
            total[:, d:] += block[part].astype(np.float64, copy=False).T @ others[part]
    return total
