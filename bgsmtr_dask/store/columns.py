"""A table's columns as plain arrays, and their conversion to pandas and to Arrow.

A command that only writes a table need not import pandas, which would take as long as the rest of its work.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.store.labelled import pd

# By name: numbers, in which NaN is missing; masked whole numbers; or `Labels`.
Columns = dict[str, Any]


class Labels(NamedTuple):
    """A column of text: `names[places]`, or without `places` the names themselves. A place of −1 is missing."""

    names: NDArray[Any]
    places: NDArray[Any] | None = None


def as_frame(columns: Columns) -> pd.DataFrame:
    def cells(values: Any) -> Any:
        if isinstance(values, Labels):
            text = pd.Series(values.names, dtype="str").array
            return text if values.places is None else text.take(values.places)
        if isinstance(values, np.ma.MaskedArray):
            return pd.arrays.IntegerArray(values.data, np.ma.getmaskarray(values))
        return values

    return pd.DataFrame({name: cells(values) for name, values in columns.items()})


def of_frame(frame: pd.DataFrame) -> Columns:
    import pyarrow as pa

    def labels(cells: pd.Series) -> Labels:
        places, names = pd.factorize(cells)
        return Labels(np.array([str(name) for name in names], object), places)

    text = frame.select_dtypes(exclude=["number", "bool"]).columns
    return {name: labels(cells) if name in text else pa.Array.from_pandas(cells) for name, cells in frame.items()}


def as_arrow(values: Any, missing: NDArray[np.bool_] | None = None) -> Any:
    """An Arrow array of a NumPy one. `pyarrow.array` would import pandas."""
    import pyarrow as pa

    if not isinstance(values, np.ndarray):
        return values
    if missing is None:
        missing = np.isnan(values) if values.dtype.kind == "f" else np.ma.getmaskarray(values)
    buffers = [np.packbits(~missing, bitorder="little")]
    if values.dtype.kind == "O":
        kind, text = pa.string(), "".join(names := values.tolist())
        lengths = np.fromiter(map(len, names if text.isascii() else map(str.encode, names)), np.int32, len(names))
        buffers += [np.append(np.int32(0), lengths.cumsum(dtype=np.int32)), np.frombuffer(text.encode(), np.uint8)]
    else:
        kind, cells = pa.from_numpy_dtype(values.dtype), np.ascontiguousarray(values)
        buffers.append(np.packbits(cells, bitorder="little") if values.dtype.kind == "b" else cells)
    return pa.Array.from_buffers(kind, len(values), [pa.py_buffer(buffer) for buffer in buffers])
