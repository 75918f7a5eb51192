"""The sparse model's fit: from G or X in one task, or streamed over chunks of variants."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cluster.workspace import Stage
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.fit import SparseFit, fit_genotypes, fit_statistics
from bgsmtr_dask.maths.sparse.noise import MANY_CARRIERS, noise_inflation, subject_distances
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.screening import Screen, screen_chunk
from bgsmtr_dask.maths.sparse.single_effect import Variants
from bgsmtr_dask.store import sparse as names
from bgsmtr_dask.store.memory import AnyStore


def fit_sparse(data: Data, store: AnyStore, runner: Runner, *, streams: bool) -> SparseFit:
    varies = data.informed()
    model = SparseModel.of(data.total(), data.dof, data.adjacency(), int(varies.sum()))
    _write_inflation(data, store, runner, model)
    if streams:
        return fit_genotypes(model, _Streamed(data, store, runner), varies)
    return runner.call(_fit_dense, data, store)


def _fit_dense(data: Data, store: AnyStore) -> SparseFit:
    return fit_statistics(data.statistics(), data.adjacency(), store.read(names.INFLATION))


def _write_inflation(data: Data, store: AnyStore, runner: Runner, model: SparseModel) -> None:
    """Genotypes are read only for chunks with a variant of few carriers, which a large cohort may not have."""
    store.create(names.INFLATION, (data.variants,), (data.columns[0].stop,))
    distances = None
    if data.squares().min() < MANY_CARRIERS:
        each = np.concatenate(runner.map(_distances, data.rows, data, model.noise.scale))
        distances = runner.share(each / each.mean())
    Stage(store, "noise-inflation", runner).map(_inflate, data.columns, data, store, distances, label="Carriers' noise")


def _distances(rows: slice, data: Data, scatter: Array) -> Array:
    return subject_distances(data.adjusted(rows), scatter)


def _inflate(columns: slice, data: Data, store: AnyStore, distances: Array) -> None:
    squares = data.squares(columns)
    weighted = np.zeros_like(squares)
    if squares.min() < MANY_CARRIERS:
        for rows in data.rows:
            weighted += distances[rows] @ data.design(rows, columns) ** 2
    store.write(names.INFLATION, columns, noise_inflation(weighted, squares))


@dataclass
class _Streamed:
    """`Genotypes` on disk. Each pass is kept, so a resumed fit repeats only the small fits between the passes."""

    data: Data
    store: AnyStore
    runner: Runner
    passes: int = 0

    def gather(self, active: Array) -> tuple[Array, Variants]:
        gram = self.runner.sum(_active_gram, self.data.rows, self.data, active) if len(active) else np.zeros((0, 0))
        return gram, _variants(self.data, self.store, active)

    def screen(self, active: Array, screen: Screen) -> Array:
        self.passes += 1
        data, runner, odds = self.data, self.runner, names.screened_odds(self.passes)
        self.store.create(odds, (data.variants,), (data.columns[0].stop,))
        used = screen.loadings.any(axis=1)
        stripes, loadings = data.rows if used.any() else [], runner.share(screen.loadings[used])
        fitted = [runner.submit(_fitted, rows, data, active[used], loadings) for rows in stripes]
        shared = data, self.store, self.passes, runner.share(screen), *fitted
        Stage(self.store, f"pass-{self.passes}", runner).map(
            _screen, data.columns, *shared, label=f"Pass {self.passes}"
        )
        return self.store.read(odds).copy()


def _variants(data: Data, store: AnyStore, index: slice | Array) -> Variants:
    return Variants(data.cross(index), data.squares(index), store.read(names.INFLATION, index))


def _active_gram(rows: slice, data: Data, active: Array) -> Array:
    block = data.design(rows, active)
    return block.T @ block


def _fitted(rows: slice, data: Data, active: Array, loadings: Array) -> Array:
    return data.design(rows, active) @ loadings


def _screen(columns: slice, data: Data, store: AnyStore, number: int, screen: Screen, *fitted: Array) -> None:
    products = np.zeros((columns.stop - columns.start, screen.loadings.shape[1]))
    for rows, values in zip(data.rows, fitted, strict=False):
        products += data.design(rows, columns).T @ values
    store.write(names.screened_odds(number), columns, screen_chunk(screen, _variants(data, store, columns), products))
