"""NumPy arrays, data frames and DataArrays as the tables and sources that files become."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd

from bgsmtr_dask.readers.adjacency import Adjacency, read_adjacency
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genes import Genes, genes_of_table
from bgsmtr_dask.readers.genotypes.memory import open_array
from bgsmtr_dask.readers.genotypes.source import Source
from bgsmtr_dask.readers.kinship.source import Relatedness, column_order, id_table
from bgsmtr_dask.readers.table import Table, cell_text, from_columns

ID_COLUMN = "subject ID"


@dataclass(frozen=True)
class Labelled:
    """A matrix with subjects in rows. Labels that it does not carry are None."""

    name: str
    frame: pd.DataFrame
    rows: list[str] | None
    columns: list[str] | None
    numbered: bool  # a pandas object whose index is whole numbers, which may be IDs or positions

    @classmethod
    def of(cls, name: str, data: Any) -> "Labelled":
        numbered = isinstance(data, pd.DataFrame | pd.Series) and pd.api.types.is_integer_dtype(data.index)
        if hasattr(data, "dims") and data.ndim in (1, 2):
            data = (data.transpose("subject", ...) if "subject" in data.dims else data).to_pandas()
        if not isinstance(data, pd.DataFrame | pd.Series):
            data = np.ma.filled(data.astype(float), np.nan) if np.ma.isMaskedArray(data) else np.asarray(data)
            if data.ndim not in (1, 2):
                raise InputError(f"{name} has {data.ndim} dimensions. Give a matrix with a row for each subject.")
        frame = pd.DataFrame(data, copy=False)
        if frame.empty:
            raise InputError(f"{name} is empty. Give a matrix with a row for each subject.")
        return cls(name, frame, _labels(frame.index), _labels(frame.columns), numbered)

    def categories(self) -> list[str]:
        """The named columns whose type says that they are categories."""
        named = zip(self.columns or (), self.frame.dtypes, strict=False)
        return [name.strip() for name, dtype in named if isinstance(dtype, pd.CategoricalDtype)]

    def table(self, subjects: list[str], names: Sequence[str]) -> Table:
        """Without IDs of its own, its rows are those of `subjects`."""
        ids = self.rows or sized(subjects, len(self.frame), f"subjects for the rows of {self.name}")
        columns = [self.frame.iloc[:, index] for index in range(len(names))]
        return from_columns(self.name, [ID_COLUMN, *names], [ids, *columns])

    def source(self, subjects: list[str], names: Sequence[str]) -> Source:
        values = self.frame.to_numpy()
        try:
            if values.dtype.kind not in "iuf":
                values = self.frame.to_numpy(np.float32, na_value=np.nan)
        except (ValueError, TypeError) as error:
            raise InputError(f"{self.name} holds what is not a number ({error}). Give allele counts.") from error
        return open_array(self.name, values, subjects, names)


def by_index(items: list[Labelled]) -> list[Labelled]:
    """Once one frame's row numbers are shuffled or picked, those of all frames identify subjects, as in pandas."""
    if not any(item.numbered and item.rows for item in items):
        return items
    return [replace(item, rows=list(map(str, item.frame.index))) if item.numbered else item for item in items]


def _labels(index: pd.Index) -> list[str] | None:
    """pandas numbers an axis that has no labels from 0."""
    if isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index))):
        return None
    return [cell_text(label) for label in index.tolist()]


def sized(labels: Any, count: int, what: str) -> list[str]:
    texts = [cell_text(label) for label in np.asarray(labels, object).tolist()]
    if len(texts) != count:
        raise InputError(f"There are {len(texts):,} {what}, and {count:,} are needed. Make the sizes agree.")
    return texts


def genes_of(genes: Any, variants: list[str]) -> Genes:
    """From a mapping or Series of variant to gene, a frame of variant and gene, or a gene for each variant."""
    if isinstance(genes, pd.DataFrame) and genes.shape[1] > 1:
        return genes_of_table(from_columns("genes", list(genes), [genes[name] for name in genes]))
    given = Labelled.of("genes", pd.Series(genes) if isinstance(genes, Mapping) else genes)
    names = given.rows or sized(variants, len(given.frame), "variants for the genes")
    return genes_of_table(from_columns("genes", ["variant", "gene"], [names, given.frame.iloc[:, 0]]))


def adjacency_of(adjacency: Any, regions: list[str]) -> Adjacency:
    """From a labelled frame, or from a matrix in the order of `regions`."""
    given = Labelled.of("adjacency", adjacency)
    if given.columns is not None:
        columns = [given.frame.iloc[:, index] for index in range(len(given.columns))]
        if given.rows is None:
            return read_adjacency(from_columns("adjacency", given.columns, columns))
        return read_adjacency(from_columns("adjacency", ["", *given.columns], [given.rows, *columns]))
    if given.frame.shape != (len(regions), len(regions)):
        raise InputError(
            f"adjacency has the shape {given.frame.shape}. Give a row and a column for each of {len(regions)} pairs."
        )
    return Adjacency("adjacency", regions, given.frame.to_numpy(np.float64))


def relatedness_of(matrix: Any) -> tuple[Relatedness, str]:
    """From a square matrix, which may be SciPy's or a frame labelled by subject; and its fingerprint."""
    if hasattr(matrix, "tocoo"):
        listed, shape, ids = matrix.tocsr().tocoo(), matrix.shape, None
        parts = [listed.row, listed.col, listed.data.astype(float)]
        found = Relatedness("kinship", "a sparse matrix", shape[0], None, entries=parts, is_exact=True)
    else:
        given = Labelled.of("kinship", matrix)
        try:
            values, ids = given.frame.to_numpy(float), given.rows or given.columns
        except (ValueError, TypeError) as error:
            raise InputError(f"kinship holds what is not a number ({error}). Put the IDs in its index.") from error
        if given.rows and given.columns and given.rows != given.columns:
            values = values[:, column_order("kinship", given.rows, given.columns)]
        shape, parts = values.shape, [values]
        found = Relatedness("kinship", "a matrix", len(values), id_table("kinship", ids) if ids else None, values.view)
    if shape[0] != shape[1]:
        raise InputError(f"kinship has the shape {shape}. Give a row and a column for each subject.")
    return found, digest(*parts, ids)


def digest(*parts: Any) -> str:
    """A fingerprint of arrays, tables and labels."""
    total = sha256()
    for part in parts:
        if isinstance(part, Table):
            total.update(digest(part.names, *(cells.to_numpy(zero_copy_only=False) for cells in part.columns)).encode())
        elif isinstance(part, np.ndarray) and part.dtype != object:
            total.update(f"{part.dtype}{part.shape}".encode())
            for piece in np.array_split(part, 1 + part.size // 10**7):
                total.update(piece.tobytes())
        else:
            total.update(repr(part.tolist() if isinstance(part, np.ndarray) else part).encode())
    return total.hexdigest()
