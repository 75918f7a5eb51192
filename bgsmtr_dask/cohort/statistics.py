"""The reduction of a stored cohort to G = X'X, H = X'Y and T = Y'Y."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cohort.design import ALL, Tiling, batches, read_scaled
from bgsmtr_dask.maths.linear.adjustment import covariate_basis
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import spans

# Up to here G is stored, and fits decompose it. It takes 8 d² bytes, and about 5 times that to decompose.
MOST_GRAM_VARIANTS = 6000
_STAGE = "statistics"
_FLOPS = 3e10


def has_gram(subjects: int, variants: int) -> bool:
    """Whether G is worth keeping: with more variants than subjects, the n × n matrix XΩX' is the smaller."""
    return variants <= min(subjects, MOST_GRAM_VARIANTS)


def require_reduction_memory(cluster: Cluster, subjects: int, variants: int) -> None:
    if has_gram(subjects, variants):
        height = names.genotype_chunks(subjects, variants)[0]
        cluster.require_memory(40 * variants**2 + 14 * height * variants, f"X'X of {variants:,} variants")


def reduce_cohort(store: Store, cluster: Cluster, *, adjust_genotypes: bool) -> dict[str, int]:
    """Write the group `statistics`, from the genotypes, measures, covariates and weights in `store`.

    Without `adjust_genotypes` the measures alone are adjusted, as in the paper, and the genotypes are
    only centred. Returns the counts for the cohort's record. A repeated call goes on where the last stopped.
    """
    tiling = Tiling.of(store)
    n, d = tiling.subjects, tiling.variants
    counts = store.result(_STAGE, "measures")
    if counts is None:
        counts = _prepare_measures(store, tiling, adjust_genotypes)
        store.mark(_STAGE, "measures", counts)
    c, q, width = counts["phenotypes"], store.array(names.BASIS).shape[1], tiling.columns[0].stop
    store.create(names.CROSS, (d, c), (width, c))
    store.create(names.LOADINGS, (q, d), (q, width))
    store.create(names.GRAM_DIAGONAL, (d,), (width,))
    if has_gram(n, d):
        _reduce_over_subjects(store, cluster, tiling, c + q)
    else:
        done = store.finished("cross-products")
        store.expect("cross-products", len(tiling.columns))
        todo = [columns for columns in tiling.columns if str(columns.start) not in done]
        runner = cluster.runner(n * d * (2 * (c + q) + 200) / _FLOPS)
        runner.map(_write_cross_products, todo, store, tiling.rows, label="Cross-products")
    return counts


def _prepare_measures(store: Store, tiling: Tiling, adjust_genotypes: bool) -> dict[str, int]:
    n, height = tiling.subjects, tiling.rows[0].stop
    measures = store.read(names.PHENOTYPES)
    covariates = store.read(names.COVARIATES) if store.has(names.COVARIATES) else np.empty((n, 0))
    weight = store.read(names.WEIGHT) if store.has(names.WEIGHT) else np.ones(n)
    root = np.sqrt(weight / weight.mean())
    basis = covariate_basis(covariates, root)
    rank = basis.shape[1]
    if n - rank < 2:
        raise InputError(
            f"{n} subjects are too few: the intercept and the covariates take {rank} degrees of freedom, and a "
            "fit needs 2 more. Add subjects, or adjust for fewer covariates."
        )
    store.put(names.PHENOTYPE_MEAN, measures.mean(axis=0))
    measures -= measures.mean(axis=0)
    measures *= root[:, None]
    before = np.einsum("ij,ij->j", measures, measures)
    fitted = basis.T @ measures
    for rows in tiling.rows:
        measures[rows] -= basis[rows] @ fitted
    explained = np.einsum("ij,ij->j", measures, measures) <= 1e-20 * before
    if explained.any():
        raise InputError(
            f"Nothing is left of {', '.join(store.read(names.PHENOTYPE)[explained])} after adjusting for the "
            "covariates. Leave those measures out, or the covariates that determine them."
        )
    if not adjust_genotypes:
        measures /= root[:, None]
        measures -= measures.mean(axis=0)
        root, basis = np.ones(n), np.full((n, 1), n**-0.5)
    squares = np.einsum("ij,ij->j", measures, measures)
    scale = np.sqrt((squares - n * measures.mean(axis=0) ** 2) / (n - 1))
    measures /= scale
    store.put(names.ROW_SCALE, root, (height,))
    store.put(names.BASIS, basis, (height, basis.shape[1]))
    store.put(names.ADJUSTED, measures, (height, measures.shape[1]))
    store.put(names.PHENOTYPE_SCALE, scale)
    store.put(names.TOTAL, measures.T @ measures)
    return {
        "subjects": n,
        "variants": tiling.variants,
        "phenotypes": measures.shape[1],
        "pairs": int((store.read(names.SIDE) == "left").sum()),
        "covariate_rank": rank,
        "degrees_of_freedom": n - rank,
    }


def _targets(store: Store, rows: slice) -> NDArray[np.float64]:
    """[Y, basis]. Y is orthogonal to the basis, so H needs no adjusted copy of the genotypes."""
    return np.hstack([store.read(names.ADJUSTED, rows), store.read(names.BASIS, rows)])


def _write_products(store: Store, columns: slice, products: NDArray[Any], squares: NDArray[Any]) -> None:
    c = store.array(names.CROSS).shape[1]
    loadings = products[:, c:].T
    store.write(names.CROSS, columns, products[:, :c])
    store.write(names.LOADINGS, (ALL, columns), loadings)
    store.write(names.GRAM_DIAGONAL, columns, np.maximum(squares - (loadings**2).sum(axis=0), 0))


def _write_cross_products(columns: slice, store: Store, stripes: list[slice]) -> None:
    products: Any = 0
    squares: Any = 0
    for rows in stripes:
        block = read_scaled(store, rows, columns)
        products += block.T @ _targets(store, rows)
        squares += np.einsum("ij,ij->j", block, block)
    _write_products(store, columns, products, squares)
    store.mark("cross-products", columns.start)


def _reduce_over_subjects(store: Store, cluster: Cluster, tiling: Tiling, targets: int) -> None:
    n, d = tiling.subjects, tiling.variants
    if store.result(_STAGE, "gram"):
        return
    parts = batches(tiling.rows, 16)
    store.create(names.PARTIAL_PRODUCTS, (len(parts), d, d + targets), (1, d, d + targets))
    store.expect("gram", len(parts))
    runner = cluster.runner(n * d * (d + 2 * targets + 200) / _FLOPS)
    total = runner.sum(_gram_of_batch, list(enumerate(parts)), store, label="X'X")
    gram, products = total[:, :d], total[:, d:]
    _write_products(store, ALL, products, np.diag(gram))
    loadings = store.read(names.LOADINGS)
    store.put(names.GRAM, gram - loadings.T @ loadings, (min(d, 512), d))
    store.mark(_STAGE, "gram")
    store.remove(names.PARTIAL_PRODUCTS.path)


def _gram_of_batch(batch: tuple[int, list[slice]], store: Store) -> NDArray[np.float64]:
    """X'[X, Y, basis] over some subjects, before adjustment. It is kept, so that a resumed run need not redo it."""
    index, stripes = batch
    if store.result("gram", index):
        return store.read(names.PARTIAL_PRODUCTS, index)
    d, width = store.array(names.PARTIAL_PRODUCTS).shape[1:]
    total = np.zeros((d, width))
    for rows in stripes:
        raw = store.read(names.GENOTYPES, rows)
        # Sums of up to 2²² products of 0, 1 and 2 are exact in float32, which is twice as fast.
        whole = raw.dtype.kind == "i" and raw.min() >= 0 and (store.read(names.ROW_SCALE, rows) == 1).all()
        block = raw.astype(np.float32) if whole else read_scaled(store, rows, ALL)
        total[:, :d] += block.T @ block
        targets = _targets(store, rows)
        for part in spans(len(block), 1024):
            total[:, d:] += block[part].astype(np.float64, copy=False).T @ targets[part]
    store.write(names.PARTIAL_PRODUCTS, index, total)
    store.mark("gram", index)
    return total
