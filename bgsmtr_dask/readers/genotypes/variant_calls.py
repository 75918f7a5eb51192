"""What VCF and BCF share: the header, and reading the records of any part of the file.

A part is a stretch of bytes. Its records run from the first that starts in it to the first that starts in the next, so
neighbours find the same border, and the reader of one must arrive there exactly. No index is needed.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import ClassVar

from bgsmtr_dask.readers.files import InputError, damaged, reading
from bgsmtr_dask.readers.genotypes.content import END, Content, Cursor
from bgsmtr_dask.readers.genotypes.source import PART_VALUES, Block, Column, Indices, Part, Wanted, blocks_of_variants

FORM = "VCF or BCF"
_DECLARATION = re.compile(r"##(FORMAT|INFO|FILTER|contig)=<(.*)>\s*")
_PROPERTY = re.compile(r'\s*([^=,"]+)=("(?:[^"\\]|\\.)*"|[^,]*)(?:,|$)')
_FIXED_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]


def decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


@dataclass(frozen=True)
class Header:
    """`declared` has the kind and the properties of each FORMAT, INFO, FILTER and contig, in order."""

    declared: list[tuple[str, dict[str, str]]]
    subjects: list[str]

    @classmethod
    def of(cls, path: str, lines: list[str]) -> "Header":
        columns = lines[-1].rstrip("\r\n\t ").split("\t") if lines else []
        if len(columns) < 8 or columns[:9] != _FIXED_COLUMNS[: len(columns)]:
            raise damaged(path, FORM, "its header does not end with the line #CHROM POS ID …, separated by tabs")
        if "" in columns:
            raise InputError(f"{path}: subject {columns.index('') - 8} of the #CHROM line has no ID. Give it one.")
        found = (match for line in lines if (match := _DECLARATION.fullmatch(line)))
        declared = [(match[1], _properties(match[2])) for match in found]
        return cls([(kind, properties) for kind, properties in declared if "ID" in properties], columns[9:])

    def keys(self, kind: str) -> list[str]:
        return [properties["ID"] for own, properties in self.declared if own == kind]

    def numeric_fields(self) -> list[str]:
        """Some variant callers write GP on the Phred scale. Those are not probabilities."""
        return [
            properties["ID"]
            for kind, properties in self.declared
            if kind == "FORMAT"
            and properties.get("Type") == "Float"
            and "phred" not in properties.get("Description", "").lower()
        ]


def _properties(text: str) -> dict[str, str]:
    properties, at = dict[str, str](), 0
    while found := _PROPERTY.match(text, at):
        properties[found[1]], at = found[2], found.end()
    return properties


@dataclass(frozen=True)
class Records(ABC):
    """A file of `subjects` whose first record is at the position `first`. Dosages come from one of `fields`."""

    content: Content
    first: int
    subjects: int
    fields: tuple[str, ...]

    bytes_a_call: ClassVar[int]

    @abstractmethod
    def border(self, position: int) -> int:
        """The position of a record that starts soon after `position`, and no later for an earlier one."""

    @abstractmethod
    def sites(self, cursor: Cursor, rows: Indices, wanted: Wanted) -> Iterator[list[Column]]:
        """The wanted columns of each record in turn. A record is read only when it is asked for."""

    def parts(self) -> list[Part]:
        with reading(self.content.path, FORM):
            return self.content.parts(self.first, PART_VALUES * (self.bytes_a_call + 4 * bool(self.fields)))

    def blocks(self, rows: Indices, wanted: Wanted, part: Part, resume: int | None = None) -> Iterator[Block]:
        return blocks_of_variants(self.content.path, self._sites_of(part, resume, rows, wanted), len(rows))

    def _sites_of(
        self, part: Part, resume: int | None, rows: Indices, wanted: Wanted
    ) -> Iterator[tuple[list[Column], int]]:
        content = self.content
        with reading(content.path, FORM):
            stop = END if part.stop is None else self.border(content.position_after(part.stop))
            if resume is None:
                resume = self.first if part.start is None else self.border(content.position_after(part.start))
            with closing(Cursor(content, resume)) as cursor:
                sites = self.sites(cursor, rows, wanted)
                while cursor.position < stop:
                    yield next(sites), cursor.position
                if cursor.position != stop:
                    raise ValueError(f"its records overlap near byte {part.stop:,}")
