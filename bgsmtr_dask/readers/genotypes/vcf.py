"""Opening a VCF or a BCF, and the records of a VCF."""

import codecs
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError, damaged, reading
from bgsmtr_dask.readers.genotypes import bcf
from bgsmtr_dask.readers.genotypes.content import Content, Cursor
from bgsmtr_dask.readers.genotypes.fields import (
    alt_variants,
    fields_in_use,
    polyploid,
    score_in_words,
    scores_in,
    site_columns,
    value_count,
    wrong_count,
)
from bgsmtr_dask.readers.genotypes.source import BLOCK_VALUES, Column, Indices, Source, Variant, Wanted, place_of
from bgsmtr_dask.readers.genotypes.variant_calls import FORM, Header, Records, decoded
from bgsmtr_dask.readers.text import LONGEST_LINE

_SITE = re.compile(rb"([^\t]+)\t([-+]?\d{1,18})\t([^\t]*)\t([^\t]+)\t([^\t]+)\t[^\t]*\t[^\t]*\t([^\t]*)\t([^\t]+)\t")
_BYTES_A_SUBJECT = 1024
_MOST_VALUES = 16 * BLOCK_VALUES  # in one field of one record


@dataclass(frozen=True)
class Vcf(Records):
    bytes_a_call = 4

    def border(self, position: int) -> int:
        with closing(Cursor(self.content, position)) as cursor:
            self._line(cursor)
            return cursor.position

    def sites(self, cursor: Cursor, rows: Indices, wanted: Wanted) -> Iterator[list[Column]]:
        slots = np.full(self.subjects, -1, np.int64)
        slots[rows] = np.arange(len(rows))
        while True:
            line = self._line(cursor)
            if (site := _SITE.match(line)) is None or line.startswith(b"#"):
                self._check_blank(line)
                yield []
                continue
            chromosome, position, name, ref, alts, info, names = map(decoded, site.groups())
            alleles = [ref] if alts == "." else [ref, *alts.split(",")]
            variants = alt_variants(name, chromosome, int(position), alleles, scores_in(info))
            if not (picked := [index for index, variant in enumerate(variants) if wanted(variant)]):
                yield []
                continue
            cells = self._cells(line, site.end(), names.split(":"), variants, slots, len(rows))
            yield site_columns(self.content.path, variants, picked, *cells)

    def _line(self, cursor: Cursor) -> bytes:
        return cursor.line(LONGEST_LINE + _BYTES_A_SUBJECT * self.subjects)

    def _check_blank(self, line: bytes) -> None:
        if line.startswith(b"#"):
            raise InputError(
                f"{self.content.path} has a second header among its records. Give each of the files that were joined "
                "to --genotypes, or join them with bcftools concat."
            )
        if line.strip():
            raise ValueError(f"the line that starts {decoded(line[:40])!r} is no record with genotypes")

    def _cells(
        self, line: bytes, start: int, names: list[str], variants: list[Variant], slots: Indices, kept: int
    ) -> tuple[NDArray[Any] | None, str | None, NDArray[Any] | None]:
        """A record's GT, the field to take dosages from, and its numbers."""
        from bgsmtr_dask.readers.genotypes import vcf_cells

        if line[-1:] != b"\n" or line[-2:-1].isspace():
            line = line[:start] + line[start:].rstrip() + b"\n"
        field = next((field for field in self.fields if field in names), None)
        count = value_count(field, len(variants) + 1) if field else 0
        if count * kept > _MOST_VALUES:
            raise ValueError(f"{variants[0].id} has {len(variants):,} ALT alleles, too many for {field}")
        alleles, numbers = np.full((2, kept), -1, np.int16), np.full((count, kept), np.nan, np.float32)
        at_call, at_value = (names.index(name) if name in names else -1 for name in ("GT", field))
        text = np.frombuffer(line, np.uint8)
        verdict, subject = vcf_cells.parse_cells(text, start, slots, at_call, at_value, alleles, numbers)
        if verdict == vcf_cells.FINE:
            return (
                alleles if "GT" in names else None,
                field or next(iter(self.fields), None),
                numbers if field else None,
            )
        if verdict == vcf_cells.POLYPLOID:
            raise polyploid(place_of(self.content.path, variants[0]))
        if verdict == vcf_cells.TOO_MANY_VALUES and field:
            raise wrong_count(place_of(self.content.path, variants[0]), field)
        cells, site = line[start:-1].split(b"\t"), f"{variants[0].chromosome}:{variants[0].position}"
        if verdict == vcf_cells.UNREADABLE:
            raise ValueError(f"at {site}, subject {subject + 1:,} has {decoded(cells[subject][:40])!r}")
        raise ValueError(f"the record at {site} has {len(cells):,} subjects, and the header {self.subjects:,}")


def _read_header(path: str, cursor: Cursor) -> Header:
    lines, room = [], 4 * LONGEST_LINE
    while line := cursor.line(room):
        room -= len(line)
        lines.append(decoded(line.removeprefix(codecs.BOM_UTF8)))
        if lines[-1].strip() and not lines[-1].startswith("##"):
            break
    return Header.of(path, lines)


def open_vcf(path: str, vcf_field: str | None) -> Source:
    content = Content.of(path, FORM)
    with reading(path, FORM):
        with closing(Cursor(content, 0)) as cursor:
            is_bcf = cursor.read(len(bcf.MAGIC)) == bcf.MAGIC
        with closing(Cursor(content, 0)) as cursor:
            header = (bcf.read_header if is_bcf else _read_header)(path, cursor)
            first = cursor.position
        fields, words = fields_in_use(path, header.numeric_fields(), vcf_field)
        layout = content, first, len(header.subjects), fields
        stream: Records = Vcf(*layout)
        if is_bcf:
            stream = bcf.Bcf(*layout, bcf.numbered(header, "contig"), bcf.numbered(header, "FILTER", "INFO", "FORMAT"))
    is_plain = content.can_split and not (content.in_blocks or is_bcf)
    if is_plain and not re.search(rb"(\n|\t[\d.][/|][\d.])$", content.last_bytes(8)):
        raise damaged(path, FORM, "its last line has no end")
    description = f"{'BCF' if is_bcf else 'VCF'} {words}{score_in_words(header.keys('INFO'))}"
    notes = []
    if not content.can_split:
        notes.append(
            f"{path} is compressed as one piece, so one worker reads it. All would read it at once if it were "
            "unpacked and compressed again with bgzip, or with bcftools view -Oz. It needs no index."
        )
    return Source(path, description, (path,), header.subjects, stream=stream, notes=notes)
