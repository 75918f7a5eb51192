"""A table in memory, from delimited text, a workbook or Parquet. Cells stay text until their meaning is known."""

import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bgsmtr_dask.messages import size_in_words
from bgsmtr_dask.readers.files import InputError, leading_bytes, reading
from bgsmtr_dask.readers.packages import package_of, read_package
from bgsmtr_dask.readers.text import WHITESPACE, Delimited, Row, find_header, guess_in_words, open_bytes, tidy

MOST_COLUMNS = 100_000
LARGEST_TEXT = 8 * 10**9
LARGEST_WORKBOOK = 10**9
_WORTH_ARROW = 500_000
_FRACTION = re.compile(r"-?\d+\.\d*[1-9]\d*([eE][-+]?\d+)?")
_EXPORT = "Export the values of all subjects as CSV."
# Files that are brought in place of a table: how each begins, what it is, and how to make a table of it.
_NOT_TABLES = (
    (
        rb"#.*\n# ColHeaders +StructName",
        "one subject's .stats file from FreeSurfer",
        "Make one for each hemisphere: aparcstats2table --subjects ... --hemi lh --meas thickness --tablefile lh.tsv",
    ),
    (
        rb"#.*\n# (ColHeaders|generating_program|Measure \w+, )|# [\w ]+ statistics as created by",
        "one subject's .stats file from FreeSurfer or FastSurfer",
        "Make one with: asegstats2table --subjects ... --meas volume --tablefile aseg.tsv",
    ),
    (rb"(\x5c\x01\x00\x00|\x00\x00\x01\x5c).{340}n[+i]1\x00", "a NIfTI image", "Extract the regions' values first."),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file", _EXPORT),
    (rb"\s*<\?xml", "an XML file", _EXPORT),
    (rb'\s*(\[\s*)?\{\s*"', "a JSON file", _EXPORT),
    (rb"%PDF-", "a PDF file", _EXPORT),
)


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of Arrow strings, or of floats where the format has types. `lines` numbers the header and the rows."""

    origin: str
    names: list[str]
    columns: list[Any]
    lines: NDArray[np.int64]
    separator: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # For a table that was turned or spread: where the cell of a row and a column is in its file.
    locate: Callable[[int, int], str] | None = None

    def __len__(self) -> int:
        return len(self.lines) - 1

    def text(self, column: int) -> Any:
        """A column as Arrow strings, trimmed; empty where a cell is."""
        cells = self.columns[column]
        if pa.types.is_floating(cells.type):
            values = cells.to_numpy(zero_copy_only=False).tolist()
            return pa.array(["" if value != value else cell_text(value) for value in values], pa.string())
        return pc.utf8_trim_whitespace(cells.fill_null(""))

    def take_column(self, column: int, rows: NDArray[np.int64]) -> Any:
        """As `text`, for some of the rows."""
        return replace(self, columns=[self.columns[column].take(rows)]).text(0)

    def words(self, column: int) -> list[str]:
        return self.text(column).to_pylist()

    def find(self, pattern: str) -> int | None:
        """The first column whose whole name matches, in any case."""
        return next((i for i, name in enumerate(self.names) if re.fullmatch(pattern, name, re.IGNORECASE)), None)

    def place(self, row: int, column: int) -> str:
        if self.locate:
            return self.locate(row, column)
        return f"{self.origin}, line {self.lines[row + 1]}, column {self.names[column] or column + 1}"

    def take(self, rows: NDArray[np.int64]) -> "Table":
        """Some of the rows."""
        columns, lines = [cells.take(rows) for cells in self.columns], self.lines[np.r_[0, rows + 1]]
        return replace(self, columns=columns, lines=lines, locate=self.locate and (lambda i, j: self.place(rows[i], j)))

    def without_header(self, names: list[str]) -> "Table":
        """The same table, whose first row turned out to be data."""
        columns = [pa.concat_arrays([pa.array([name]), self.text(i)]) for i, name in enumerate(self.names)]
        return replace(self, names=names, columns=columns, lines=np.r_[0, self.lines])


def cell_text(value: Any) -> str:
    """A typed cell as it was typed: a spreadsheet holds the ID 12 as 12.0."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def is_typed(path: str) -> bool:
    """Whether a file is Parquet, a workbook or a statistical package's, and not text."""
    return leading_bytes(path, 4) in (b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0") or package_of(path) is not None


def read_table(path: str, encoding: str | None = None) -> Table:
    """`encoding` is that of text which is not Unicode."""
    if leading_bytes(path, 4) == b"PAR1":
        return _read_parquet(path)
    if package := package_of(path):
        columns, notes = read_package(path, *package)
        check_width(path, list(columns))
        return replace(from_columns(path, list(columns), columns.values()), notes=notes)
    if is_typed(path):
        return _read_workbook(path)
    _refuse_other_formats(path)
    layout = Delimited.of(path, encoding=encoding)
    check_width(path, layout.header)
    table = _read_regular(layout) if _text_size(path) > _WORTH_ARROW else None
    if table is None:
        table = _from_rows(path, (layout.start, layout.header), layout.rows())
    table = replace(_without_empty_columns(table), separator=layout.separator)
    if layout.encoding.startswith("utf") or encoding:
        return table
    line, is_doubtful = guess_in_words(path, layout.encoding)
    return replace(table, notes=[line], warnings=[line] * is_doubtful)


def _refuse_other_formats(path: str) -> None:
    with reading(path, "text"), open_bytes(path) as file:
        start = file.read(1 << 15)
    for signature, what, cure in _NOT_TABLES:
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{path} is {what}, and not a table with a row for each subject. {cure}")


def from_columns(origin: str, names: Sequence[Any], columns: Iterable[Any]) -> Table:
    """A table of arrays of any type."""
    typed = []
    for column in columns:
        try:
            cells = column if isinstance(column, pa.Array) else pa.array(column, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError):  # numbers and text together
            cells = pa.array([cell_text(value) for value in column])
        cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
        typed.append(cells.cast(pa.float64() if pa.types.is_floating(cells.type) else pa.string()))
    return Table(origin, [str(name).strip() for name in names], typed, np.arange(len(typed[0]) + 1))


def check_width(path: str, names: list[str]) -> None:
    if len(names) > MOST_COLUMNS:
        raise InputError(f"{path} has {len(names):,} columns, and the limit is {MOST_COLUMNS:,}. Export fewer.")


def _check_size(path: str, size: int, limit: int, cure: str) -> None:
    if size > limit:
        raise InputError(f"{path} holds more than {size_in_words(limit)} uncompressed, which is the limit. {cure}")


def _text_size(path: str) -> int:
    size = 0
    with reading(path, "text"), open_bytes(path) as file:
        while block := file.read(1 << 22):
            size += len(block)
            _check_size(path, size, LARGEST_TEXT, "Export only the columns that you need.")
    return size


def _from_rows(path: str, header: Row, rows: Iterator[Row]) -> Table:
    lines, pieces = [header[0]], [pa.array([], pa.string())]
    width = len(header[1])
    while batch := list(islice(rows, 1 + 200_000 // width)):
        lines += [line for line, _ in batch]
        pieces.append(pa.array([cell for _, cells in batch for cell in cells], pa.string()))
    columns = [
        pa.concat_arrays([piece.take(np.arange(column, len(piece), width)) for piece in pieces])
        for column in range(width)
    ]
    return Table(path, header[1], columns, np.array(lines))


def _read_regular(layout: Delimited) -> Table | None:
    """A large table at Arrow's speed; None if it has anything that only the reader of rows can judge."""
    from pyarrow import csv

    sample = [cells for _, cells in islice(layout.rows(), 20)]
    if not sample or layout.encoding != "utf-8-sig" or layout.separator == WHITESPACE:
        return None
    types = {
        str(index): pa.float64() if index and _has_fractions(cells) else pa.string()
        for index, cells in enumerate(zip(*sample, strict=True))
    }
    with suppress(pa.ArrowInvalid), open_bytes(layout.path) as file:
        pieces = csv.open_csv(
            file,
            csv.ReadOptions(column_names=list(types), skip_rows=layout.start, block_size=1 << 22, use_threads=False),
            csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False, newlines_in_values=True),
            csv.ConvertOptions(column_types=types, null_values=["", "NA"]),
        ).read_all()
        columns = [column.combine_chunks() for column in pieces.columns]
        text = [column for column in columns if column.type == pa.string()]
        if not any(pc.any(pc.match_substring_regex(column, r'[^\x00-\x7f]|^ +"|\n')).as_py() for column in text):
            return Table(layout.path, layout.header, columns, layout.start + np.arange(len(pieces) + 1))
    return None


def _has_fractions(cells: Sequence[str]) -> bool:
    # 1.234 could be a thousand and more, which `numbers` decides from the text.
    return any(_FRACTION.fullmatch(cell) and not re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for cell in cells)


def _without_empty_columns(table: Table) -> Table:
    kept = [i for i, name in enumerate(table.names) if name or any(table.words(i))]
    return replace(table, names=[table.names[i] for i in kept], columns=[table.columns[i] for i in kept])


def _read_parquet(path: str) -> Table:
    import pyarrow.parquet as pq

    with reading(path, "Parquet"), pq.ParquetFile(path) as file:
        check_width(path, file.schema_arrow.names)
        cells = file.metadata.num_rows * file.metadata.num_columns
        _check_size(path, 8 * cells, LARGEST_TEXT, "Export only the columns that you need.")
        table = file.read()
        names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
        return from_columns(path, names, (column.combine_chunks() for column in table.columns))


def _read_workbook(path: str) -> Table:
    from python_calamine import CalamineWorkbook

    with reading(path, "a workbook"):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                _check_size(path, sum(item.file_size for item in archive.infolist()), LARGEST_WORKBOOK, "Save as CSV.")
        with open(path, "rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = [sheet for name in book.sheet_names if (sheet := book.get_sheet_by_name(name)).height > 1]
        if not sheets:
            raise InputError(f"{path} has no sheet with a table in it. Give a file with data in it.")
        # Notes often come first, on a sheet of one column.
        sheet = next((sheet for sheet in sheets if sheet.width > 1), sheets[0])
        cells = ([tidy(cell_text(value)).strip() for value in row] for row in sheet.to_python(skip_empty_area=False))
        rows = [(line, row) for line, row in enumerate(cells, 1) if any(row)]
        header = find_header(rows[:60])
    table = _without_empty_columns(_from_rows(path, header, (row for row in rows if row[0] > header[0])))
    notes = [f"{path} has {len(sheets)} sheets with data; only {sheet.name!r} was read."] if len(sheets) > 1 else []
    return replace(table, notes=notes)
