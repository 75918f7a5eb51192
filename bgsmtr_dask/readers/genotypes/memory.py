"""Genotypes that are in memory already."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.genotypes.source import BLOCK_VALUES, Indices, Source, Variant, checked
from bgsmtr_dask.store.schema import spans


@dataclass(frozen=True)
class InMemory:
    """Tasks that read this run in the process that holds it."""

    values: NDArray[Any]

    def read(self, rows: Indices, columns: Indices) -> NDArray[Any]:
        return checked(self.values[np.ix_(rows, columns)], str)


def open_array(
    origin: str, values: NDArray[Any], subjects: Sequence[str], names: Sequence[str], files: tuple[str, ...] = ()
) -> Source:
    """A source of `values`, (subjects, variants)."""
    for rows in spans(len(values), 1 + BLOCK_VALUES // (8 * len(names) + 1)):
        checked(values[rows], lambda i, j, rows=rows: f"{origin}, subject {subjects[rows.start + i]}, {names[j]}")
    description = "allele counts, which do not name the allele"
    return Source(origin, description, files, subjects, matrix=InMemory(values), variants=list(map(Variant, names)))
