"""The names of a volume's labels: FreeSurfer's or ITK-SNAP's look-up table, a table with headings, or a list."""

import re
from collections.abc import Collection, Sequence

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.table import Table, is_typed, read_table
from bgsmtr_dask.readers.text import find_encoding, guess_in_words, lines
from bgsmtr_dask.words import some

_NUMBER = re.compile(r"\d{1,9}(\.0+)?")
# The headings of the numbers and of the names, the surest first.
_NUMBERS = ("index", r"(label|roi|region|parcel)?[ _.]?(id|idx|no\.?|number|value|code)", r"(roi[ _.]?)?label", "roi")
_NAMES = ("name", r"(label|roi|region|parcel|struct(ure)?)[ _.]?name", "label", "region|roi|parcel|structure")
_LOOK_UP = re.compile(r"(\d+)\s+(?:(?:[\d.]+\s+){3,}\"(.*)\"|([^\s,;]+)(?:\s+\d+){3,}(?:\s.*)?|([^\t,;\"]+))")


def read_labels(path: str, present: Collection[int]) -> dict[int, str]:
    """The name of each of the labels that are `present` in a volume, with its side if a column gives one."""
    text = [] if is_typed(path) else [line.strip() for line in lines(path, _encoding(path))]
    text = [line for line in text if line.strip("\x1a") and not line.startswith("#")]
    if text and text[0].startswith("<"):
        raise InputError(f"{path} is XML. Give the labels as a table with the columns index and name.")
    if text and all(rows := [_LOOK_UP.fullmatch(line) for line in text]):
        numbers, names = [row[1] for row in rows if row], [row[2] or row[3] or row[4] or "" for row in rows if row]
        columns = [numbers]
        if all(coded := [re.fullmatch(r"(\S+) +(\d{4})", name) for name in names]):  # AAL has two sets of numbers
            names, columns = [row[1] for row in coded if row], [numbers, [row[2] for row in coded if row]]
    elif len(text) == max(present) and not any(re.search(r"[\t,;]|^\d+\s", line) for line in text):
        names, columns = text, [[str(row + 1) for row in range(len(text))]]
    else:
        names, columns = _from_table(read_table(path))
    numbers = max(columns, key=lambda cells: len({*present} & {int(float(cell)) for cell in cells if cell}))
    return _named(path, numbers, names, present)


def _encoding(path: str) -> str:
    encoding = find_encoding(path)
    if not encoding.startswith("utf") and guess_in_words(path, encoding)[1]:
        raise InputError(f"{path} is not UTF-8, and its encoding is unclear. Save it as UTF-8.")
    return encoding


def _from_table(table: Table) -> tuple[list[str], list[list[str]]]:
    """The names, and each column that may hold the numbers."""
    if any(map(_NUMBER.fullmatch, table.names)):
        table = table.without_header([""] * len(table.names))
    cells = [table.words(column) for column in range(len(table.names))]
    filled = [column for column, own in enumerate(cells) if any(own)]
    whole = [column for column in filled if all(map(_NUMBER.fullmatch, filter(None, cells[column])))]
    side = table.find("hemi(sphere)?|side")
    text = [column for column in filled if column not in whole and column != side]
    if not (whole and text):
        raise InputError(
            f"{table.origin} needs a column of the labels' numbers and one of their names, and has "
            f"{some(table.names)}. Give a table with the columns index and name, or a FreeSurfer look-up table."
        )
    number, name = (
        next((column for heading in headings if (column := table.find(heading)) in among), among[0])
        for headings, among in ((_NUMBERS, whole), (_NAMES, text))
    )
    sides = [""] * len(table) if side is None else cells[side]
    marks = [mark if re.fullmatch("(?i)[lr]h?|left|right", mark) else "" for mark in sides]
    return [f"{mark} {own}".strip() for mark, own in zip(marks, cells[name], strict=True)], [cells[number]]


def _named(path: str, numbers: Sequence[str], names: Sequence[str], present: Collection[int]) -> dict[int, str]:
    found: dict[int, str] = {}
    for cell, name in zip(numbers, names, strict=True):
        if cell and name and (number := int(float(cell))) in present and found.setdefault(number, name) != name:
            raise InputError(f"{path} gives the label {number} two names, {found[number]} and {name}. Keep one.")
    if lacking := sorted({*present} - {*found}):
        raise InputError(
            f"{path} has no name for the volume's labels {some(lacking)}. Give the table that belongs to the volume, "
            "and check that it counts from the same number."
        )
    return found
