"""Result tables as CSV, TSV or Parquet, written piece by piece and never left half done."""

from __future__ import annotations

import csv
import gzip
import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store.columns import Columns, Labels, as_arrow, of_frame
from bgsmtr_dask.store.location import Location, PathLike, absolute_url, explained

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NOT_TABLES = (".xlsx", ".xls", ".ods", ".zip", ".bz2", ".xz", ".zst", ".json", ".html")


def check_output(place: PathLike, *, force: bool) -> None:
    """Refuse a file that cannot be written, or that exists unless forced. Call it before the work that it holds."""
    location = Location(absolute_url(place))
    if location.exists() and location.filesystem.isdir(location.url):
        raise BgsmtrError(f"{location.url} is a folder. Give the name of a file to write.")
    if _is_stream(location):
        return
    if location.exists() and not force:
        raise BgsmtrError(f"{location.url} already exists. Choose another name, or add --force to replace it.")
    location.check_writable()


def _is_stream(location: Location) -> bool:
    """Whether it is a pipe or a device, which holds nothing to replace."""
    return location.is_local and location.exists() and not os.path.isfile(location.url)


@contextmanager
def output_file(place: PathLike, *, force: bool, private: bool = False) -> Iterator[IO[bytes]]:
    """Open a result file, which appears under its name only once it is whole. One that names subjects is `private`."""
    check_output(place, force=force)
    location = Location(absolute_url(place))
    if _is_stream(location):
        with explained(location.url), open(location.url, "wb") as stream:
            yield stream
        return
    # Through a link, which /dev/stdout is too, and not in its place.
    target = Location(os.path.realpath(location.url) if location.is_local else location.url)
    with target.replacing("", private=private) as file:
        yield file


def table_format(place: PathLike) -> str:
    """`parquet`, `tsv` or `csv`, from the file's name."""
    name = os.fspath(place).lower()
    if name.endswith(_NOT_TABLES) or name.endswith((".parquet.gz", ".pq.gz")):
        raise BgsmtrError(f"Cannot write {place}. End its name in .csv, .tsv, .csv.gz, .tsv.gz or .parquet.")
    if name.endswith((".parquet", ".pq")):
        return "parquet"
    return "tsv" if name.removesuffix(".gz").endswith(".tsv") else "csv"


def check_table_output(place: PathLike, *, force: bool) -> None:
    table_format(place)
    check_output(place, force=force)


def encode_piece(piece: pd.DataFrame | Columns, form: str, *, first: bool) -> Any:
    """One piece of a table, ready for `write_pieces`. Workers can do this, the costly part."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    columns, arrays = piece if isinstance(piece, dict) else of_frame(piece), []
    separator, plain = "\t" if form == "tsv" else ",", True
    for values in columns.values():
        if not isinstance(values, Labels):
            arrays.append(as_arrow(values))
            continue
        names, places = values
        text = "" if form == "parquet" else "".join(names.tolist())
        if any(sign in text for sign in _FORMULA_STARTS):
            names = np.array([_as_text(name) for name in names], object)
        plain = plain and not any(sign in text for sign in (separator, '"', "\n", "\r"))
        arrays.append(as_arrow(names) if places is None else as_arrow(names).take(as_arrow(places, places < 0)))
    table = pa.Table.from_arrays(arrays, list(map(str, columns)))
    if form == "parquet":
        return table
    # Python quotes a carriage return only if lines end in one.
    csv.writer(header := io.StringIO(), delimiter=separator, lineterminator="\r\n").writerow(map(_as_text, columns))
    body = pa.BufferOutputStream()
    body.write((header.getvalue().removesuffix("\r\n") + "\n").encode() * first)
    # Arrow writes several times as fast as pandas. It puts all of a piece's text in quotes, or none.
    style = arrow_csv.WriteOptions(
        include_header=False, delimiter=separator, quoting_style="none" if plain else "needed"
    )
    arrow_csv.write_csv(table, body, style)
    return body.getvalue().to_pybytes()


def _as_text(label: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    return f"'{label}" if isinstance(label, str) and label.startswith(_FORMULA_STARTS) else label


def write_pieces(pieces: Iterable[Any], place: PathLike, *, force: bool, private: bool = False) -> None:
    """Write what `encode_piece` made, in order."""
    form = table_format(place)
    with output_file(place, force=force, private=private) as file:
        if form == "parquet":
            import pyarrow.parquet as pq

            pieces = iter(pieces)
            first = next(pieces)
            with pq.ParquetWriter(file, first.schema) as writer:
                writer.write_table(first)
                for piece in pieces:
                    writer.write_table(piece)
        else:
            compress = os.fspath(place).lower().endswith(".gz")
            for piece in pieces:
                file.write(gzip.compress(piece, compresslevel=3, mtime=0) if compress else piece)


def write_table(frame: pd.DataFrame, place: PathLike, *, force: bool, private: bool = False) -> None:
    """Write a table that is in memory."""
    write_pieces([encode_piece(frame, table_format(place), first=True)], place, force=force, private=private)
