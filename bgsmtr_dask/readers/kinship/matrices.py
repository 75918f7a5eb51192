"""Matrices of relatedness, a row at a time: PLINK's, GCTA's and GEMMA's, and square tables."""

import os
import re
from collections.abc import Collection, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import damaged, reading
from bgsmtr_dask.readers.kinship.source import Cells, Relatedness, as_numbers, column_order, id_table, r_name
from bgsmtr_dask.readers.subjects import ID_NAME
from bgsmtr_dask.readers.text import NUMBER, Row, find_encoding, lines, open_bytes

Rows = Iterator[NDArray[Any]]


def _words(path: str) -> Iterator[Row]:
    return ((line, cells) for line, text in enumerate(lines(path, find_encoding(path)), 1) if (cells := text.split()))


def open_with_ids(path: str, name: str, id_path: str) -> Relatedness:
    """`name` is the path without the ending of any compression."""
    listed = [cells for _, cells in _words(id_path) if cells[0] not in ("#FID", "#IID", "FID", "IID")]
    has_families = all(len(cells) > 1 for cells in listed)
    ids = [cells[has_families] for cells in listed]
    table, n = id_table(id_path, ids, [cells[0] for cells in listed] if has_families else None), len(ids)
    opened = partial(Relatedness, path, size=n, ids=table, files=(path, id_path))
    if name.endswith(".sp"):
        *places, values = np.array([as_numbers(path, row, 3) for row in _words(path)]).reshape(-1, 3).T
        if not np.isin(places, np.arange(n)).all():
            raise damaged(path, "a sparse GRM", f"it must number the {n:,} subjects of {id_path} from 0")
        return opened("GCTA's sparse GRM", entries=[*np.array(places, np.int64), values])
    is_king = name.removesuffix(".bin").endswith(".king")
    form = "PLINK's matrix of KING-robust kinship" if is_king else "a GRM of PLINK's or GCTA's"
    if name.endswith(".bin"):
        return opened(form, rows=partial(_binary_rows, path, n, is_king))
    first = next(_words(path), (0, []))[1]
    if name.endswith(".grm") and len(first) == 4 and first[:2] == ["1", "1"]:
        return opened(form, rows=partial(_listed_rows, path, n))
    return opened(form, rows=partial(_text_rows, path, n, is_king and len(first) == 1))


def _binary_rows(path: str, n: int, is_king: bool) -> Rows:
    with reading(path, "a binary matrix"), open_bytes(path) as file:
        size = os.path.getsize(path) if path.endswith(".bin") else sum(map(len, iter(lambda: file.read(1 << 22), b"")))
    for lengths in (np.arange(n) + (not is_king), np.full(n, n)):
        if size in (4 * lengths.sum(), 8 * lengths.sum()):
            break
    else:
        raise damaged(path, "a binary matrix", f"its {size:,} bytes do not fit the {n:,} subjects of its .id file")
    width = size // lengths.sum()
    with reading(path, "a binary matrix"), open_bytes(path) as file:
        for place, length in enumerate(lengths):
            row = np.frombuffer(file.read(length * width), f"<f{width}")
            yield row if length > place else np.r_[row, 0.5]


def _text_rows(path: str, n: int, lacks_diagonal: bool) -> Rows:
    """Square or triangular. KING's triangle lacks the diagonal, and with it the first row."""
    rows, place, is_whole = _words(path), -1, False
    if lacks_diagonal:
        rows = chain([(0, ["0.5"])], ((line, [*cells, "0.5"]) for line, cells in rows))
    for place, row in enumerate(rows):
        is_whole |= place == 0 and len(row[1]) > 1
        yield as_numbers(path, row, n if is_whole else place + 1)
    if place + 1 != n:
        raise damaged(path, "a matrix", f"it has {place + 1:,} rows, and its .id file {n:,} subjects")


def _listed_rows(path: str, n: int) -> Rows:
    """GCTA's text: row, column, number of variants and value, for the whole lower triangle."""
    source = lines(path, find_encoding(path))
    for row in range(1, n + 1):
        with reading(path, "GCTA's GRM"):
            part = np.loadtxt([*islice(source, row), "0 0 0 0"])[:-1].reshape(-1, 4)
        if not np.array_equal(part[:, 1], np.arange(1, row + 1)) or (part[:, 0] != row).any():
            raise damaged(path, "GCTA's GRM", f"row {row:,} of the {n:,} in its .id file is not whole")
        yield part[:, 3]
    if any(line.strip() for line in source):
        raise damaged(path, "GCTA's GRM", f"it has more rows than the {n:,} in its .id file")


def _is_bare(cells: Cells, subjects: Collection[str]) -> bool:
    """Whether the first row is numbers, and not IDs."""
    header = cells.header
    names = header[1 + _id_column(header) :]  # without the corner, which may be empty or a heading
    are_ids = len(set(names)) == len(names) and all(name.isdecimal() for name in names)
    return (
        not (are_ids and any(name in subjects for name in names))
        and sum(bool(NUMBER.fullmatch(name)) for name in header[:6]) > 3
    )


def _id_column(header: list[str]) -> int:
    return int(header[1].upper() == "IID")


def labels_first(cells: Cells) -> Cells:
    """With the column of IDs moved to the front, if it is the last."""
    header, first = cells.header, next(iter(cells.rows()), (0, [""]))[1]
    if first[-1].strip() not in header[:-1] or (header[-1] and not re.fullmatch(ID_NAME, header[-1], re.IGNORECASE)):
        return cells
    return Cells(
        cells.path, [header[-1], *header[:-1]], lambda: ((at, [row[-1], *row[:-1]]) for at, row in cells.rows())
    )


def is_square(cells: Cells, subjects: Collection[str]) -> bool:
    header, first = cells.header, next(iter(cells.rows()), (0, ["", ""]))[1]
    if len(header) <= 5:  # a list of pairs without a header
        return False
    label = first[_id_column(header)].strip()
    if _is_bare(cells, subjects) or {label.casefold(), r_name(label).casefold()} & {
        name.casefold() for name in header[1:]
    }:
        return True
    return header[0] in subjects or (label in subjects and any(name in subjects for name in header[1:]))


def open_square(cells: Cells, subjects: Collection[str]) -> Relatedness:
    path, header, is_bare = cells.path, cells.header, _is_bare(cells, subjects)
    firsts = [row[_id_column(header)].strip() for _, row in cells.rows()]
    is_labelled = not is_bare and (len(firsts) != len(header) or set(header[1:]) <= set(firsts))
    if is_bare and len(firsts) + 1 != len(header):
        raise damaged(path, "a square matrix", f"it has {len(firsts) + 1:,} rows and {len(header):,} columns")
    ids = firsts if is_labelled else header
    start = is_labelled * (1 + _id_column(header))
    order = column_order(path, ids, header[start:]) if is_labelled else slice(None)

    def rows() -> Rows:
        for line, row in chain([(1, header)] * is_bare, cells.rows()):
            yield as_numbers(path, (line, row[start:]), len(ids))[order]

    form = "a square matrix without IDs, as GEMMA's is" if is_bare else "a labelled square matrix"
    return Relatedness(path, form, len(ids), None if is_bare else id_table(path, ids), rows, files=(path,))
