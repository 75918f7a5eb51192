"""Delimited text as rows of cells, whatever its compression, encoding, separator and line ends."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any

from bgsmtr_dask.readers.files import InputError, damaged, leading_bytes, reading
from bgsmtr_dask.words import counted

LONGEST_LINE = 64_000_000
MISSING_WORDS = ("", ".", "-", "na", "n/a", "#n/a", "nan", "-nan", "null", "<na>")
NUMBER = re.compile(r"[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
WHITESPACE = " "

Row = tuple[int, list[str]]  # the line's number, and its cells

_SAMPLE_ROWS = 60
_SAMPLE_CHARACTERS = 8_000_000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_CODE_PAGES = ("gbk", "big5", "shift_jis", "cp949", "cp1251")
_COMMENT = re.compile(r"#[#\s]")
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def open_bytes(path: str) -> IO[bytes] | Any:
    """The file's content, decompressed."""
    magic = leading_bytes(path, 6)
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow as pa

        return io.BufferedReader(pa.input_stream(path, compression="zstd"))
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    if re.match(rb"BZh\d1A", magic):
        return bz2.open(path)
    return lzma.open(path) if magic == b"\xfd7zXZ\x00" else open(path, "rb")


def find_encoding(path: str, code_page: str | None = None) -> str:
    """By the byte-order mark, else UTF-8 if all of the file is valid as that, else `code_page` or the likeliest."""
    with reading(path, "text"), open_bytes(path) as file:
        block = file.read(1 << 20)
        for mark, encoding in _BYTE_ORDER_MARKS:
            if block.startswith(mark):
                return encoding
        even, odd = block[0::2].count(0), block[1::2].count(0)
        if max(even, odd) > len(block) / 4 > 10 * min(even, odd):
            return "utf-16-be" if even > odd else "utf-16-le"
        decoder = codecs.getincrementaldecoder("utf-8")()
        while block:
            if b"\0" in block:
                raise damaged(path, "text", "it holds binary data")
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return _code_page(path, block) if code_page is None else _checked(path, block, code_page)
            block = file.read(1 << 20)
    return "utf-8-sig"


def _checked(path: str, block: bytes, code_page: str) -> str:
    try:
        codecs.getincrementaldecoder(code_page)().decode(block.partition(b"\n")[2])
    except UnicodeError as error:
        raise InputError(f"{path} is not in the encoding {code_page} ({error}). Check --encoding.") from error
    return code_page


def guess_in_words(path: str, encoding: str) -> tuple[str, bool]:
    """What to say of a code page that was guessed, and whether the guess is doubtful: all but a few accents are."""
    with reading(path, "text"), open_bytes(path) as file:
        words = re.findall(rb"[\w\x80-\xff]+", file.read(1 << 20))
    foreign = [word[:40] for word in dict.fromkeys(words) if not word.isascii()]
    odd = [word for word in foreign if re.search(rb"[\x80-\xff]{2}", word) and not re.search(rb"[A-Za-z]{2}", word)]
    example = next(iter(odd + foreign), b"")
    shown = f", which gives {example.decode(encoding, 'replace')!r}" if example else ""
    others = [
        f"{name} gives {example.decode(name, 'replace')!r}" for name in _OTHER_CODE_PAGES if odd and name != encoding
    ]
    return (
        f"{path} is not UTF-8, and was read as {encoding}{shown}. If names look wrong, give --encoding"
        f"{': ' + ', '.join(others) if others else ''}.",
        bool(odd) or encoding != "cp1252",
    )


def _code_page(path: str, block: bytes) -> str:
    text = block.decode(errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
        at = text.index("\ufffd")
        raise InputError(
            f"{path} is UTF-8 but for a stray byte, in {text[max(at - 20, 0) : at + 20]!r}. Mend it there."
        )
    # A few accents among numbers are too little for statistics to go on, and Western Windows is the commonest.
    if not re.search(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}", block):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = [line for line in block.splitlines() if not line.isascii()]
    guesses = (guess.encoding for guess in from_bytes(b"\n".join(lines)))
    # The file's separators and digits are ASCII, which UTF-16 and EBCDIC would read as something else.
    return next((name for name in guesses if b"A,+1\n".decode(name, "replace") == "A,+1\n"), "latin-1")


def lines(path: str, encoding: str) -> Iterator[str]:
    with reading(path, "text"), io.TextIOWrapper(open_bytes(path), encoding) as file:
        while line := file.readline(LONGEST_LINE + 1):
            if len(line) > LONGEST_LINE:
                raise InputError(
                    f"{path} has a line of more than {LONGEST_LINE:,} characters, which is the limit. "
                    "Give genotypes of this size as PLINK, VCF or BGEN files."
                )
            yield line if line.isascii() else tidy(line)


def tidy(text: str) -> str:
    """One spelling for what looks the same: composed accents, plain spaces, and no invisible marks."""
    return re.sub("[\u00a0\u202f]", " ", re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", text)))


def _split(source: Iterable[str], separator: str) -> Iterator[Row]:
    """The rows that hold anything."""
    if separator == WHITESPACE:
        for number, line in enumerate(source, 1):
            cells = [quoted or bare for quoted, bare in _WORD.findall(line)] if '"' in line else line.split()
            if cells:
                yield number, cells
        return
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    for cells in reader:
        if any(cell.strip(" \t\x1a") for cell in cells):
            yield reader.line_num, cells


def _usual(counts: Iterable[int]) -> int:
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count))


def _find_separator(sample: list[str]) -> str:
    """The one that gives most rows the same number of cells. A list of single words has none, and gets a tab."""
    best, best_width, best_agreement = "\t", 1, 0
    for separator in ("\t", ";", "|", ",", WHITESPACE):
        try:
            widths = [len(cells) for _, cells in _split(sample, separator)]
        except csv.Error:
            continue
        width = _usual(widths or [0])
        plausible = width > 1 and (separator != WHITESPACE or width >= best_width)  # cells of any table hold spaces
        if plausible and widths.count(width) > best_agreement:
            best, best_width, best_agreement = separator, width, widths.count(width)
    return best


def find_header(rows: list[Row]) -> Row:
    """The first row of the table proper, below any titles, with a cell for each column."""
    width = _usual(len(cells) for _, cells in rows)
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in rows]
    for index, (line, cells) in enumerate(rows[:-1]):
        if _COMMENT.match(" ".join(cells)) or (filled[index] < 2 and filled[index + 1] > 1 and cells[0].strip()):
            continue
        numbers_follow = any(NUMBER.fullmatch(cell.strip()) for cell in rows[index + 1][1])
        if len(cells) == width - 1 and numbers_follow:  # R writes no heading over row names
            return line, [*cells, ""] if all(not row[-1].strip() for _, row in rows[index + 1 :]) else ["", *cells]
        if len(cells) >= width and (2 * filled[index] > filled[index + 1] or all(cells[1:])):
            return line, cells
    return rows[0]


@dataclass(frozen=True)
class Delimited:
    """A text table's layout. `header` is its first row, which is on line `start`."""

    path: str
    encoding: str
    separator: str
    start: int
    header: list[str]

    @classmethod
    def of(cls, path: str, separator: str | None = None, encoding: str | None = None) -> "Delimited":
        encoding = find_encoding(path, encoding)
        sample, size = [], 0
        for line in islice(lines(path, encoding), 100 * _SAMPLE_ROWS):
            sample.append(line)
            size += len(line)
            if (len(sample) >= _SAMPLE_ROWS and line.strip()) or (size > _SAMPLE_CHARACTERS and len(sample) > 4):
                break
        separator = separator or _find_separator([line for line in sample if not _COMMENT.match(line)])
        with reading(path, "a table"):
            rows = list(_split(sample, separator))
        if not rows:
            raise InputError(f"{path} is empty. Give a file with data in it.")
        start, header = find_header(rows)
        return cls(path, encoding, separator, start, [cell.strip() for cell in header])

    def rows(self) -> Iterator[Row]:
        """The rows below the header, each with a cell for every column."""
        width = len(self.header)
        while width > 1 and not self.header[width - 1]:
            width -= 1
        with reading(self.path, "a table"):
            for line, cells in _split(lines(self.path, self.encoding), self.separator):
                if line <= self.start:
                    continue
                if "\n" in cells[-1] and cells[-1].count(self.separator) >= width - 1 > 0:
                    raise InputError(
                        f"{self.path}: a quotation mark is not closed in the row of {cells[0][:60]}, and swallows "
                        "the rows below. Close it, or remove it."
                    )
                if len(cells) != len(self.header):
                    if _COMMENT.match(" ".join(cells)):
                        continue
                    if len(cells) < width or any(cell.strip() for cell in cells[len(self.header) :]):
                        raise InputError(
                            f"{self.path}, line {line}: {counted(len(cells), 'cell')}, where line {self.start} has "
                            f"{len(self.header):,}. The file is cut short, or a cell is left out or holds the "
                            "separator. Mend that line."
                        )
                    cells = (cells + [""] * len(self.header))[: len(self.header)]
                yield line, cells
