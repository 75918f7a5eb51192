"""The sparse model's fit: from G or X in one task, or streamed over chunks of variants."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cluster.workspace import Stage
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.outputs import put_labelled
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.genetics.mixed_model import covering
from bgsmtr_dask.maths.sparse.fit import InMemory, SparseFit, fit_genotypes, joined
from bgsmtr_dask.maths.sparse.noise import MANY_CARRIERS, noise_inflation, subject_distances
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.screening import Screen, screen_chunk
from bgsmtr_dask.maths.sparse.single_effect import Variants
from bgsmtr_dask.messages import silenced
from bgsmtr_dask.store import sparse as names
from bgsmtr_dask.store.cohort import has_gram
from bgsmtr_dask.store.memory import AnyStore, MemoryStore


def fit_sparse(data: Data, store: AnyStore, runner: Runner, variants: int) -> SparseFit:
    """`variants` are the informed ones of the whole fit, over which the prior spreads its effects."""
    if data.by_chromosome:
        places, parts = zip(*data.chromosomes(), strict=True)
        fits, inflations = zip(*runner.map(_fit_chromosome, parts, variants, label="Chromosomes"), strict=True)
        put_labelled(store, names.INFLATION, np.concatenate(inflations)[np.argsort(np.concatenate(places))])
        return joined(fits, places)
    # With relatives, T alone would understate the noise in the rows of H of a measure that is more heritable than most.
    total = covering(data.total(), data.null_total()) if data.kinship else data.total()
    model = SparseModel.of(total, data.dof, data.adjacency(), variants)
    _write_inflation(data, store, runner, model)
    if streams(data):
        return fit_genotypes(model, _Streamed(data, store, runner), data.informed())
    return runner.call(_fit_dense, data, store, model)


def streams(data: Data) -> bool:
    n, d = data.subjects, data.variants
    return not (has_gram(n, d) or (d > n and data.is_small) or data.is_held)


def _fit_chromosome(data: Data, variants: int) -> tuple[SparseFit, Array]:
    store = MemoryStore()
    with silenced():
        return fit_sparse(data, store, Runner(), variants), store.read(names.INFLATION)


def _fit_dense(data: Data, store: AnyStore, model: SparseModel) -> SparseFit:
    return fit_genotypes(model, InMemory.of(data.statistics(), store.read(names.INFLATION)), data.informed())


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
        lifted = runner.submit(_fitted, data, active[used], screen.loadings[used]) if used.any() else None
        shared = data, self.store, self.passes, runner.share(screen), lifted
        Stage(self.store, f"pass-{self.passes}", runner).map(
            _screen, data.columns, *shared, label=f"Pass {self.passes}"
        )
        return self.store.read(odds).copy()


def _variants(data: Data, store: AnyStore, index: slice | Array) -> Variants:
    return Variants(data.cross(index), data.squares(index), store.read(names.INFLATION, index))


def _active_gram(rows: slice, data: Data, active: Array) -> Array:
    block = data.design(rows, active)
    return block.T @ block


def _fitted(data: Data, active: Array, loadings: Array) -> Array:
    return data.lift(data.lower(np.concatenate([data.raw(rows, active) @ loadings for rows in data.rows])))


def _screen(columns: slice, data: Data, store: AnyStore, number: int, screen: Screen, lifted: Array | None) -> None:
    shape = columns.stop - columns.start, screen.loadings.shape[1]
    products = np.zeros(shape) if lifted is None else data.raw_cross(columns, lifted)
    store.write(names.screened_odds(number), columns, screen_chunk(screen, _variants(data, store, columns), products))
