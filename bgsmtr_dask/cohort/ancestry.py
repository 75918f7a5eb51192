"""Ancestry components: the leading principal components of the standardised genotypes, out of core."""

from dataclasses import dataclass
from itertools import count as numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.panel import Panel
from bgsmtr_dask.data.genotypes import imputed
from bgsmtr_dask.maths.linear.lanczos import basis_width, block_width, leading_eigenvectors
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import batches, spans

# Up to this many subjects, or variants, one pass forms the whole matrix of their products.
DENSE = 3000
_SLAB_VALUES = 1 << 24


def standardised(raw: NDArray[Any], means: NDArray[np.float64], dtype: Any) -> NDArray[Any]:
    """Z = (genotype − 2p) / √(2p(1 − p)), with 0 where missing."""
    values = imputed(raw, means, dtype)
    values -= means.astype(dtype)
    values *= ((means * (1 - means / 2)) ** -0.5).astype(dtype)
    return values


@dataclass(frozen=True)
class Standardised:
    """S is Z or Z', whichever has fewer rows."""

    panel: Panel
    means: NDArray[np.float64]

    @property
    def by_subject(self) -> bool:
        return self.panel.shape[0] <= self.panel.shape[1]

    def slabs(self) -> list[slice]:
        return spans(max(self.panel.shape), max(_SLAB_VALUES // min(self.panel.shape), 1))

    def read(self, slab: slice, dtype: Any = np.float64) -> NDArray[Any]:
        """Some columns of S."""
        whole = slice(0, min(self.panel.shape))
        rows, columns = (whole, slab) if self.by_subject else (slab, whole)
        values = standardised(self.panel.read(rows, columns), self.means[columns], dtype)
        return values if self.by_subject else values.T


def components_memory(subjects: int, variants: int, count: int) -> int:
    """The bytes that a task needs, with the partial sums that wait beside it."""
    size = min(subjects, variants)
    width = size if size <= max(DENSE, basis_width(count)) else block_width(count)
    return 16 * min(_SLAB_VALUES, subjects * variants) + 8 * 8 * size * width


def ancestry_components(
    panel: Panel, means: NDArray[np.float64], count: int, workspace: Workspace[Store]
) -> tuple[NDArray[np.float64], float]:
    """Unit vectors (subjects, count), and their relative residual. `means` are twice the allele frequencies."""
    matrix, size = Standardised(panel, means), min(panel.shape)
    too_many = InputError(
        f"{panel.shape[0]:,} subjects and {panel.shape[1]:,} variants on the autosomes do not have {count} ancestry "
        "components. Lower --pcs."
    )
    if count > size:
        raise too_many
    runner = workspace.cluster.runner()
    shared, parts, passes = runner.share(matrix), batches(matrix.slabs(), 16), numbers()

    def multiply(vectors: NDArray[Any] | None) -> NDArray[np.float64]:
        """SS' times `vectors`. The passes of a resumed run ask for the same products, and find them kept."""
        index = next(passes)
        label = f"Ancestry components, pass {index + 1}"
        return workspace.kept(
            names.component_pass(index), lambda: runner.sum(_product, parts, shared, runner.share(vectors), label=label)
        )

    if size <= max(DENSE, basis_width(count)):
        from scipy.linalg import eigh

        values, vectors = eigh(multiply(None), subset_by_index=(size - count, size - 1))
        values, vectors, residual = values[::-1], vectors[:, ::-1], 0.0
    else:
        values, vectors, residual = leading_eigenvectors(multiply, size, count)
    if values[-1] <= 1e-6 * values[0]:
        raise too_many
    if not matrix.by_subject:
        vectors = np.vstack(runner.map(_project, matrix.slabs(), shared, runner.share(vectors / np.sqrt(values))))
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(count)]
    return vectors * np.sign(largest), residual


def _product(slabs: list[slice], matrix: Standardised, vectors: NDArray[Any] | None) -> NDArray[np.float64]:
    total: Any = 0
    for slab in slabs:
        if vectors is None:
            block = matrix.read(slab)
            total += block @ block.T
        else:  # many passes, so in single precision, whose error is below the solver's tolerance
            block = matrix.read(slab, np.float32)
            total += (block @ (block.T @ vectors.astype(np.float32))).astype(np.float64)
    return total


def _project(slab: slice, matrix: Standardised, vectors: NDArray[Any]) -> NDArray[np.float64]:
    return matrix.read(slab).T @ vectors
