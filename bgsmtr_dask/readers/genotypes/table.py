"""Tables of allele counts with subjects in rows or in columns, PLINK's .raw and .traw among them."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genotypes.plink1 import plink_variant
from bgsmtr_dask.readers.genotypes.source import (
    BLOCK_VALUES,
    NO_ALLELE,
    VARIANT_NAME,
    Block,
    Column,
    Indices,
    Part,
    Source,
    Variant,
    Wanted,
    blocks_of_variants,
    checked,
    stacked,
)
from bgsmtr_dask.readers.subjects import COUNTER_NAME, FAMILY_NAME, ID_NAME
from bgsmtr_dask.readers.table import is_typed, read_table
from bgsmtr_dask.readers.text import MISSING_WORDS, NUMBER, Delimited, Row

_PEDIGREE = r"sid|pat|mat|sex|phenotype"
# The columns that describe a variant, in the order of `plink_variant`'s arguments. In a .traw, ALT is not counted.
_TRAW = ("snp", "chr", "pos", "alt", "counted")
_SITE = ("#?chr(om(osome)?)?", "pos(ition)?|bp", "ref|a2|other_allele", "alt|a1|effect_allele")
_NOT_SUBJECTS = "|".join((*_SITE, r"\(c\)m|cm|counted|gene"))


@dataclass(frozen=True)
class _Typed:
    """A workbook or a Parquet file, with the interface of `Delimited`."""

    path: str
    header: list[str]

    def rows(self) -> Iterator[Row]:
        table = read_table(self.path)
        columns = [table.words(column) for column in range(len(table.names))]
        return zip(table.lines[1:].tolist(), map(list, zip(*columns, strict=True)), strict=True)


class _Values(dict[str, float]):
    """The number in a cell. Cells repeat, so each spelling is parsed once."""

    def __missing__(self, cell: str) -> float:
        word = cell.strip().replace("−", "-").replace(",", ".")
        if word.lower() not in MISSING_WORDS and not NUMBER.fullmatch(word):
            raise ValueError(cell)
        if len(self) > 100_000:
            self.clear()
        self[cell] = np.nan if word.lower() in MISSING_WORDS else float(word)
        return self[cell]


def _genotypes(layout: Delimited | _Typed, row: Row, columns: Sequence[int], known: _Values) -> NDArray[Any]:
    line, cells = row

    def place(index: int) -> str:
        return f"{layout.path}, line {line}, column {layout.header[columns[index]]}"

    picked = itemgetter(*columns, 0)(cells)[:-1]  # of one item alone, `itemgetter` makes no tuple
    remaining = iter(picked)
    try:
        return checked(np.fromiter(map(known.__getitem__, remaining), np.float32, len(picked)), place)
    except InputError:
        raise
    except ValueError as error:
        index = len(picked) - len(list(remaining)) - 1
        raise InputError(
            f"{place(index)}: {picked[index][:60]!r} is not a number. Give allele counts or dosages from 0 to 2, "
            "and NA for a missing call."
        ) from error


@dataclass(frozen=True)
class SubjectRows:
    layout: Delimited | _Typed
    columns: list[int]
    variants: list[Variant]

    def parts(self) -> list[Part]:
        return [Part()]

    def blocks(self, rows: Indices, wanted: Wanted, part: Part, resume: int | None = None) -> Iterator[Block]:
        picked = [index for index, variant in enumerate(self.variants) if wanted(variant)]
        if not picked:
            return
        columns, variants = [self.columns[index] for index in picked], [self.variants[index] for index in picked]
        kept, known, start = set(rows.tolist()), _Values(), 0
        vectors = (
            _genotypes(self.layout, row, columns, known)
            for index, row in enumerate(self.layout.rows())
            if index in kept
        )
        while batch := list(islice(vectors, min(max(BLOCK_VALUES // len(columns), 1), 8192))):
            yield Block(start, stacked(batch), variants)
            start += len(batch)


@dataclass(frozen=True)
class VariantRows:
    layout: Delimited | _Typed
    columns: list[int]
    labels: list[int | None]

    def parts(self) -> list[Part]:
        return [Part()]

    def blocks(self, rows: Indices, wanted: Wanted, part: Part, resume: int | None = None) -> Iterator[Block]:
        sites = self._sites([self.columns[row] for row in rows], wanted, resume or 0)
        return blocks_of_variants(self.layout.path, sites, len(rows))

    def _sites(self, columns: list[int], wanted: Wanted, first: int) -> Iterator[tuple[list[Column], int]]:
        known = _Values()
        for following, row in enumerate(islice(self.layout.rows(), first, None), first + 1):
            name, chromosome, position, other, effect = ("" if i is None else row[1][i].strip() for i in self.labels)
            variant = plink_variant(self.layout.path, name, chromosome, position or "0", other, effect)
            if wanted(variant):
                yield [Column(variant, _genotypes(self.layout, row, columns, known))], following


def _find(header: list[str], pattern: str) -> list[int]:
    compiled = re.compile(pattern, re.IGNORECASE)
    return [index for index, name in enumerate(header) if compiled.fullmatch(name)]


def _label_column(header: list[str], sample: list[list[str]]) -> int:
    """The column that labels the rows: by its name, else the first that holds no genotypes."""
    if named := _find(header, "#?iid") or _find(header, VARIANT_NAME) or _find(header, ID_NAME):
        return named[0]
    for column in range(len(header)):
        cells = [row[column].strip() for row in sample]
        if not any(NUMBER.fullmatch(cell) or cell.lower() in MISSING_WORDS for cell in cells):
            return column
    return 0


def _has_variant_rows(
    path: str, header: list[str], label: int, sample: list[list[str]], subjects: Collection[str]
) -> bool:
    """By where the known subjects are, else by the corner's name, else by where the names are like variants'."""
    axes = [row[label].strip() for row in sample], header[:label] + header[label + 1 :]
    down, across = (np.mean([name in subjects for name in names]) for names in axes)
    if min(down, across) == 0 and max(down, across) > 0.5:
        return bool(across > down)
    if _find([header[label]], VARIANT_NAME):
        return True
    if _find([header[label]], ID_NAME) and header[label].lower() != "id":
        return False
    if min(down, across) > 0.5:
        raise InputError(
            f"{path}: the labels of both its rows and its columns look like subject IDs. Head its column of "
            "labels with `subject` or with `variant`."
        )
    like_down, like_across = (np.mean([bool(re.match(r"rs\d+|\w+:\d+", name)) for name in names]) for names in axes)
    return bool((like_down, across) > (like_across, down))


def open_table(path: str, subjects: Collection[str]) -> Source:
    """`subjects` are IDs from other inputs. They tell the table's orientation where its labels do not."""
    layout = _Typed(path, read_table(path).names) if is_typed(path) else Delimited.of(path)
    header = layout.header
    sample = [cells for _, cells in islice(layout.rows(), min(200, 2 + 10**6 // len(header)))]
    if not sample or len(header) < 2:
        raise InputError(
            f"{path} is not a table of genotypes with a header and rows, nor another format that is read: PLINK "
            "(.bed, .pgen, .raw), VCF, BCF, BGEN, VCF Zarr or .RData. Check --genotypes."
        )
    if len(header) > 4 and all(re.fullmatch(r"[012](\.\d*)?|-[19]|NA|", name) for name in header[1:]):
        raise InputError(f"{path} has no header. Add a first row that names the variants, or the subjects.")
    label = _label_column(header, sample)
    # A leading column of row numbers, and empty columns that a spreadsheet left, hold no genotypes.
    skipped = {label, *(i for i in _find(header, COUNTER_NAME) if i < label or not any(row[i] for row in sample))}
    if _has_variant_rows(path, header, label, sample, subjects):
        return _open_variant_rows(layout, label, skipped)
    return _open_subject_rows(layout, label, skipped)


def _open_variant_rows(layout: Delimited | _Typed, label: int, skipped: set[int]) -> Source:
    header = layout.header
    is_traw = all(_find(header[:8], name) for name in _TRAW)
    labels = [label, *(next(iter(_find(header, name)), None) for name in (_TRAW[1:] if is_traw else _SITE))]
    skipped |= set(_find(header, _NOT_SUBJECTS))
    columns = [index for index in range(len(header)) if index not in skipped]
    counted = "which does not name the allele" if labels[-1] is None else f"counting {header[labels[-1]]}"
    subjects, stream = [header[index] for index in columns], VariantRows(layout, columns, labels)
    return Source(layout.path, f"a table with subjects in columns, {counted}", (layout.path,), subjects, stream=stream)


def _open_subject_rows(layout: Delimited | _Typed, label: int, skipped: set[int]) -> Source:
    header = layout.header
    family = _find(header, FAMILY_NAME)
    pedigree = _find(header, _PEDIGREE)
    is_raw = len(pedigree) >= 4
    skipped |= {*family, *(pedigree if is_raw else ())}
    columns = [index for index in range(len(header)) if index not in skipped]
    variants = [_raw_variant(layout.path, header[index]) if is_raw else Variant(header[index]) for index in columns]
    ids = [(cells[label].strip(), cells[family[0]].strip() if family else "") for _, cells in layout.rows()]
    description = (
        "PLINK .raw, counting the allele in each column's name"
        if is_raw
        else "a table with subjects in rows, which does not name the allele"
    )
    subjects, families = [pair[0] for pair in ids], [pair[1] for pair in ids] if family else None
    stream = SubjectRows(layout, columns, variants)
    return Source(layout.path, description, (layout.path,), subjects, families, stream=stream)


def _raw_variant(path: str, name: str) -> Variant:
    """From rs123_A, or from rs123_A(/G)."""
    found = re.fullmatch(r"(.+)_([^_(]+)(?:\(/(.+)\))?", name)
    if found is None or found[2] == "HET":
        raise InputError(f"{path}: the column {name} is not a count of an allele. Export it with --export A.")
    variant = plink_variant(path, found[1], "", "0", found[3] or "", found[2])
    return variant if variant.effect_allele or variant.other_allele else variant._replace(effect_allele=NO_ALLELE)
