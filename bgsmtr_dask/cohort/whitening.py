"""Whitening a cohort by its relationship matrix, and its statistics with each chromosome left out of that matrix."""

from typing import Any

import numpy as np

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.products import products
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.genetics import mixed_model
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.store import cohort
from bgsmtr_dask.store import kinship as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import ALL

# Of the sum of K's eigenvalues. Estimates and thresholds give a few small negative ones, and those count as 0.
_MOST_NEGATIVE = 0.05
_ROUNDING = 1e-3


def whitening_bytes(subjects: int) -> float:
    """What a task needs to decompose a dense K."""
    return 36.0 * subjects**2


def whiten_measures(store: Store, measures: Array, basis: Array) -> tuple[Array, Array, dict[str, Any]]:
    """The adjusted measures and the covariates' basis, whitened; and the facts for the cohort's record."""
    relationship = names.RELATIONSHIP.read(store, len(measures))
    is_dense = isinstance(relationship, np.ndarray)
    if not is_dense and (largest := np.bincount(mixed_model.blocks_of(relationship)).max()) > names.MOST_DENSE_SUBJECTS:
        raise InputError(
            f"--kinship connects {largest:,} subjects in one family, and at most {names.MOST_DENSE_SUBJECTS:,} can be. "
            "Give only the pairs of close relatives, and leave ancestry to --pcs."
        )
    store.put(names.FAMILY, mixed_model.families(relationship))
    parts = mixed_model.Decomposition.of(relationship)
    shared = mixed_model.Shared.of(relationship, parts)
    del relationship
    names.SHARED_PAIRS.put(store, shared.pairs)
    if shared.axes.size:
        store.put(names.SHARED_AXES, shared.axes)
    values, rotated = parts.eigenvalues, [parts.vectors.T @ part for part in (measures, basis)]
    if (negative := -values[values < 0].sum() / np.abs(values).sum()) > _MOST_NEGATIVE:
        raise InputError(
            f"The matrix of --kinship is far from positive semi-definite: its negative eigenvalues, down to "
            f"{values.min():.2g}, are {negative:.0%} of the sum of all. No subjects can be related like that. "
            "Check that its IDs are in the order of its rows, or use --kinship genotypes."
        )
    for variable, array in zip(
        (names.EIGENVALUES, names.ROTATED, names.ROTATED_BASIS), (values.clip(0), *rotated), strict=True
    ):
        store.put(variable, array, (min(len(array), 8192), *array.shape[1:]))
    store.put(names.ROTATED_ONES, parts.vectors.T @ np.ones(len(values)))
    h = mixed_model.common_heritability(values, *rotated)
    del rotated
    whitening = parts.whitening(h)
    names.WHITENING.put(store, whitening)
    if store.has(names.LEFT_OUT):
        store.put(names.UNWHITENED, np.hstack([measures, basis]))
    measures, basis = mixed_model.whitened(whitening, measures, basis)
    store.put(names.NULL_TOTAL, shared.null_total(whitening, measures / measures.std(axis=0, ddof=1), basis))
    repaired = int((values < -_ROUNDING).sum())
    return (
        measures,
        basis,
        {"h": h, "dense": is_dense, "negative_eigenvalues": repaired, "least_eigenvalue": float(values.min())},
    )


def whitening_account(facts: dict[str, Any]) -> list[str]:
    lines = [
        f"Relatives are allowed for by a mixed model, with one heritability for all measures: h = {facts['h']:.2f}."
    ]
    if count := facts["negative_eigenvalues"]:
        lines.append(
            f"The relationship matrix was repaired: {count:,} negative eigenvalues, down to "
            f"{facts['least_eigenvalue']:.2g}, were set to 0."
        )
    return lines


def leave_out_chromosomes(workspace: Workspace[Store], data: Data) -> None:
    """Write the group `left_out`, from each chromosome's own terms of K."""
    store, n, c = workspace.store, data.subjects, data.measures
    numbers, q = np.unique(store.read(names.LEFT_OUT)).tolist(), store.array(cohort.BASIS).shape[1]
    tested = [number for number in numbers if number >= 0]
    workspace.run(
        "leaving-out",
        "Leaving out chromosomes",
        _whiten_without,
        tested,
        store,
        data,
        seconds=len(tested) * n**3 / 3e10,
    )
    own, width = names.left_out_variables(0), data.chunks[1]
    store.create(own[cohort.CROSS], (data.variants, c), (width, c))
    store.create(own[cohort.LOADINGS], (q, data.variants), (q, width))
    store.create(own[cohort.GRAM_DIAGONAL], (data.variants,), (width,))
    seconds = data.variants * n**2 / 2e10
    workspace.run("left-out-products", "Cross-products", _write_products, data.columns, store, data, seconds=seconds)


def _whiten_without(number: int, store: Store, data: Data) -> None:
    assert data.kinship is not None
    relationship = names.RELATIONSHIP.read(store, data.subjects)
    size = np.trace(relationship)
    relationship -= names.own_relationship(number).read(store, data.subjects)
    relationship *= size / np.trace(relationship)
    whitening = mixed_model.triangular_whitening(relationship, data.kinship.common_h2).astype(np.float32)
    measures, basis = np.hsplit(store.read(names.UNWHITENED), [data.measures])
    measures, basis = mixed_model.whitened(whitening, measures / store.read(cohort.PHENOTYPE_SCALE), basis)
    own = names.left_out_variables(number)
    store.put(own[names.WHITENING.dense], whitening, (min(data.subjects, 1024), data.subjects))
    store.put(own[cohort.BASIS], basis)
    store.put(own[cohort.ADJUSTED], measures)
    store.put(own[cohort.TOTAL], measures.T @ measures)
    store.put(own[names.NULL_TOTAL], names.read_shared(store, data.subjects).null_total(whitening, measures, basis))


def _write_products(columns: slice, store: Store, data: Data) -> None:
    width, own = columns.stop - columns.start, names.left_out_variables(0)
    cross, loadings = np.empty((width, data.measures)), np.empty((store.array(cohort.BASIS).shape[1], width))
    squares = np.empty(width)
    for places, part in data.chromosomes(columns):
        cross[places], loadings[:, places], squares[places] = products(part, part.columns, data.precision)
    store.write(own[cohort.CROSS], columns, cross)
    store.write(own[cohort.LOADINGS], (ALL, columns), loadings)
    store.write(own[cohort.GRAM_DIAGONAL], columns, squares)
