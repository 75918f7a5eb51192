"""The sparse model on a stored cohort: from G or X in one task, or streamed over chunks of variants."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.runner import Runner, one_blas_thread
from bgsmtr_dask.cohort.design import Tiling, read_design
from bgsmtr_dask.cohort.statistics import has_gram
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.inference.sparse_outputs import write_sparse_fit
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.statistics import varying
from bgsmtr_dask.maths.sparse.fit import ALL_ACTIVE, SparseFit, fit_genotypes, fit_statistics
from bgsmtr_dask.maths.sparse.noise import MANY_CARRIERS, noise_inflation, subject_distances
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.screening import Screen, screen_chunk
from bgsmtr_dask.maths.sparse.single_effect import Variants
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import sparse as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record

_INFLATION = "noise-inflation"


def sparse_route(problem: Problem) -> str:
    """From the shape alone, so that the result does not depend on the cluster."""
    n, d = problem.subjects, problem.variants
    return "dense" if has_gram(n, d) or (d > n and problem.is_small) else "streamed"


def check_sparse(problem: Problem, cluster: Cluster) -> None:
    problem.adjacency()
    cluster.require_memory(sparse_bytes(problem), f"The sparse model of {problem.variants:,} variants")


def sparse_bytes(problem: Problem) -> float:
    n, d, c, tiling = problem.subjects, problem.variants, problem.measures, Tiling.of(problem.cohort)
    height, width, active = tiling.rows[0].stop, tiling.columns[0].stop, min(d, 2 * ALL_ACTIVE)
    if sparse_route(problem) == "dense":
        values = problem.rank * d + active * (2 * active + 60 * c) + 4 * d * c
    else:
        values = active * (height + 3 * active) + 2 * n * c + 6 * width * c
    return 8.0 * (values + 2 * height * width)


def run_sparse(store: Store, problem: Problem, cluster: Cluster) -> Record:
    squares, tiling = problem.cohort.read(cohort_names.GRAM_DIAGONAL), Tiling.of(problem.cohort)
    varies, route = varying(squares), sparse_route(problem)
    runner = cluster.runner(problem.variants * problem.measures * 2e-6 if route == "dense" else np.inf)
    with one_blas_thread():
        model = SparseModel.of(problem.total(), problem.dof, problem.adjacency(), int(varies.sum()))
        _write_inflation(store, problem, tiling, model, squares, runner)
        if route == "dense":
            fit = runner.call(_fit_dense, store, problem)
        else:
            fit = fit_genotypes(model, _Streamed(store, problem, tiling, runner), varies)
    # Nearly all posterior SDs are zero, so c* takes its scale from the standard errors of single regressions.
    errors = np.sqrt(np.median(np.diag(fit.noise)) / squares[varies]) if varies.any() else np.ones(1)
    record = {"route": route, "min_se": float(errors.min()), "median_se": float(np.median(errors))}
    return record | write_sparse_fit(store, problem, fit, runner)


def _fit_dense(store: Store, problem: Problem) -> SparseFit:
    return fit_statistics(problem.statistics(), problem.adjacency(), store.read(names.INFLATION))


def _write_inflation(
    store: Store, problem: Problem, tiling: Tiling, model: SparseModel, squares: Array, runner: Runner
) -> None:
    """Genotypes are read only for chunks with a variant of few carriers, which a large cohort may not have."""
    store.create(names.INFLATION, (problem.variants,), (tiling.columns[0].stop,))
    store.expect(_INFLATION, len(tiling.columns))
    done = store.finished(_INFLATION)
    todo = [columns for columns in tiling.columns if str(columns.start) not in done]
    distances = None
    if any(squares[columns].min() < MANY_CARRIERS for columns in todo):
        each = np.concatenate(runner.map(_distances, tiling.rows, problem, model.noise.scale))
        distances = runner.share(each / each.mean())
    runner.map(_inflate_chunk, todo, store, problem.cohort, tiling.rows, distances, label="Carriers' noise")


def _distances(rows: slice, problem: Problem, scatter: Array) -> Array:
    return subject_distances(problem.adjusted(rows), scatter)


def _inflate_chunk(columns: slice, store: Store, cohort: Store, stripes: list[slice], distances: Array) -> None:
    squares = cohort.read(cohort_names.GRAM_DIAGONAL, columns)
    weighted = np.zeros_like(squares)
    if squares.min() < MANY_CARRIERS:
        for rows in stripes:
            weighted += distances[rows] @ read_design(cohort, rows, columns) ** 2
    store.write(names.INFLATION, columns, noise_inflation(weighted, squares))
    store.mark(_INFLATION, columns.start)


@dataclass
class _Streamed:
    """`Genotypes` on disk. Each pass is kept, so a resumed fit repeats only the small fits between the passes."""

    store: Store
    problem: Problem
    tiling: Tiling
    runner: Runner
    passes: int = 0

    def gather(self, active: Array) -> tuple[Array, Variants]:
        cohort = self.problem.cohort
        gram = self.runner.sum(_active_gram, self.tiling.rows, cohort, active) if len(active) else np.zeros((0, 0))
        return gram, _variants(self.store, self.problem, active)

    def screen(self, active: Array, screen: Screen) -> Array:
        self.passes += 1
        stage, odds, columns = _stage(self.passes), names.screened_odds(self.passes), self.tiling.columns
        self.store.create(odds, (self.tiling.variants,), (columns[0].stop,))
        self.store.expect(stage, len(columns))
        done = self.store.finished(stage)
        if todo := [chunk for chunk in columns if str(chunk.start) not in done]:
            used = screen.loadings.any(axis=1)
            stripes = self.tiling.rows if used.any() else []
            cohort, loadings = self.problem.cohort, self.runner.share(screen.loadings[used])
            fitted = [self.runner.submit(_fitted, rows, cohort, active[used], loadings) for rows in stripes]
            shared = self.store, self.problem, self.passes, self.runner.share(screen), stripes, *fitted
            self.runner.map(_screen_chunk, todo, *shared, label=f"Pass {self.passes}")
        return self.store.read(odds)


def _stage(number: int) -> str:
    return f"pass-{number}"


def _variants(store: Store, problem: Problem, index: slice | Array) -> Variants:
    squares = problem.cohort.read(cohort_names.GRAM_DIAGONAL, index)
    return Variants(problem.cross(index), squares, store.read(names.INFLATION, index))


def _active_gram(rows: slice, cohort: Store, active: Any) -> Array:
    block = read_design(cohort, rows, active)
    return block.T @ block


def _fitted(rows: slice, cohort: Store, active: Any, loadings: Array) -> Array:
    return read_design(cohort, rows, active) @ loadings


def _screen_chunk(
    columns: slice, store: Store, problem: Problem, number: int, screen: Screen, stripes: list[slice], *fitted: Array
) -> None:
    products = np.zeros((columns.stop - columns.start, screen.loadings.shape[1]))
    for rows, values in zip(stripes, fitted, strict=True):
        products += read_design(problem.cohort, rows, columns).T @ values
    odds = screen_chunk(screen, _variants(store, problem, columns), products)
    store.write(names.screened_odds(number), columns, odds)
    store.mark(_stage(number), columns.start)
