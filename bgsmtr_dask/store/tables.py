"""Result tables as CSV, TSV or Parquet, written piece by piece and never left half done."""

from __future__ import annotations

import gzip
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Any

from bgsmtr_dask.errors import BgsmtrError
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


def encode_piece(frame: pd.DataFrame, form: str, *, first: bool) -> Any:
    """One piece of a table, ready for `write_pieces`. Workers can do this, the costly part."""
    import pyarrow as pa
    from pyarrow import compute as pc
    from pyarrow import csv

    text = frame.select_dtypes(exclude=["number", "bool"]).columns
    if form == "parquet":
        table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
        # Plain text, so that pieces with other labels, or with none, have one schema.
        return table.cast(pa.schema((f.name, pa.string() if f.name in text else f.type) for f in table.schema))
    separator = "\t" if form == "tsv" else ","
    table, plain = pa.Table.from_pandas(frame.drop(columns=text), preserve_index=False), True
    columns = dict(zip(frame.columns.drop(text), table.columns, strict=True))
    for name in text:
        cells = frame[name]
        is_coded = cells.dtype == "category"  # then each label is looked at once
        labels = cells.cat.categories if is_coded else cells
        labels = pa.array(labels.astype("string")).cast(pa.string())
        if pc.any(is_formula := pc.match_substring_regex(labels, f"^[{re.escape(''.join(_FORMULA_STARTS))}]")).as_py():
            labels = pc.if_else(is_formula, pc.binary_join_element_wise("'", labels, ""), labels)
        plain = plain and not pc.any(pc.match_substring_regex(labels, f'[{separator}"\n\r]')).as_py()
        if is_coded:
            labels = labels.take(pa.array(codes := cells.cat.codes.to_numpy(), mask=codes < 0))
        columns[name] = labels
    # Python quotes a carriage return only if lines end in one.
    names = frame.head(0).rename(columns=_as_text).to_csv(index=False, sep=separator, lineterminator="\r\n")
    header = (names.removesuffix("\r\n") + "\n").encode() if first else b""
    # Arrow writes several times as fast as pandas. It puts all of a piece's text in quotes, or none.
    body = pa.BufferOutputStream()
    style = csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none" if plain else "needed")
    csv.write_csv(pa.table([columns[name] for name in frame], list(map(str, frame))), body, style)
    return header + body.getvalue().to_pybytes()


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
