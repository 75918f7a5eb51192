"""Each variant's gene, from a table of variant and gene or from gene ranges."""

import re
import unicodedata
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.messages import log
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genotypes.source import VARIANT_NAME, Variants, plain_chromosome, plain_site
from bgsmtr_dask.readers.table import Table, is_typed, read_table
from bgsmtr_dask.readers.text import MISSING_WORDS, find_encoding, lines
from bgsmtr_dask.words import some

_GENE_NAME = r"(nearest[ _.]?)?(genes?|symbol|groups?)([ _.]?(name|symbol|id))?"


class Range(NamedTuple):
    """Positions from `first` to `last`, both included, counted from 1."""

    chromosome: str
    first: int
    last: int


@dataclass(frozen=True)
class Genes:
    """Genes as lists of variants or as ranges. A variant may be in several, and is labelled with one."""

    origin: str
    of_variant: dict[str, list[str]] = field(default_factory=dict)
    ranges: list[tuple[Range, str]] = field(default_factory=list)

    def assign(self, variants: Variants, labels: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """Each variant's gene, and whether it is in others too. Of several, the first in the alphabet is taken."""
        genes = np.full(len(labels), "", object)
        several = np.zeros(len(labels), bool)
        for index, names in enumerate(zip(labels, variants.id, strict=True) if self.of_variant else ()):
            if found := self.of_variant.get(names[0]) or self.of_variant.get(names[1]):
                genes[index], several[index] = min(found), len(set(found)) > 1
        if self.ranges and not variants.position.any():
            raise InputError(
                f"{self.origin} holds gene ranges, but the genotypes have no positions. "
                "Give --genes a table of variant and gene."
            )
        members = {}
        for chromosome in {span.chromosome for span, _ in self.ranges}:
            indices = np.flatnonzero(variants.chromosome == chromosome)
            indices = indices[np.argsort(variants.position[indices])]
            members[chromosome] = indices, variants.position[indices]
        for span, gene in sorted(self.ranges, key=lambda item: item[1]):
            indices, places = members[span.chromosome]
            inside = indices[slice(*np.searchsorted(places, [span.first, span.last + 1]))]
            several[inside] |= (genes[inside] != "") & (genes[inside] != gene)
            genes[inside[genes[inside] == ""]] = gene
        return genes, several


def read_genes(path: str) -> Genes:
    if not is_typed(path):
        encoding = find_encoding(path)
        # BED allows these lines, which are no part of the table, above and among the ranges.
        if any(re.match(r"(track|browser)\s", line) for line in islice(lines(path, encoding), 20)):
            rows = [line.split() for line in lines(path, encoding) if not re.match(r"(track|browser)\s|#|\s*$", line)]
            return _from_ranges(path, rows, zero_based=True)
    return genes_of_table(read_table(path))


def genes_of_table(table: Table) -> Genes:
    width = len(table.names)
    variant, gene = table.find(VARIANT_NAME), table.find(_GENE_NAME)
    spans = [table.find(name) for name in ("#?chr(om(osome)?)?", "(chrom|tx)?start", "(chrom|tx)?(end|stop)")]
    zero_based = table.origin.lower().removesuffix(".gz").endswith(".bed")
    if variant is None and width >= 4:
        if None in spans:
            table, spans = table.without_header([""] * width), [0, 1, 2]
        if gene is None:
            gene = min({0, 1, 2, 3} - set(spans))
        columns = [table.words(column or 0) for column in (*spans, gene)]
        return _from_ranges(table.origin, [list(row) for row in zip(*columns, strict=True) if any(row)], zero_based)
    if width < 2 or (width > 2 and None in (variant, gene)):
        raise InputError(
            f"{table.origin} has the columns {some(table.names)}. --genes takes a table with the columns variant "
            "and gene, or ranges: chromosome, start, end, gene."
        )
    if variant is None and gene is None:  # a heading taken for a row names no variant, which does no harm
        table = table.without_header(["variant", "gene"])
    if variant is None:
        variant = 1 if gene == 0 else 0
    of_variant: dict[str, list[str]] = {}
    for name, value in zip(table.words(variant), table.words(1 - variant if gene is None else gene), strict=True):
        if value.lower() not in MISSING_WORDS and name not in ("", "."):
            for spelling in {name, plain_site(name)}:
                of_variant.setdefault(spelling, []).append(value)
    _warn_of_spellings(table.origin, {gene for genes in of_variant.values() for gene in genes})
    return Genes(table.origin, of_variant)


def _warn_of_spellings(origin: str, genes: set[str]) -> None:
    alike: dict[str, list[str]] = {}
    for gene in sorted(genes):
        alike.setdefault(unicodedata.normalize("NFKC", gene).casefold().rstrip("."), []).append(gene)
    if doubtful := [" and ".join(names) for names in alike.values() if len(names) > 1]:
        log.warning("%s names %s, which were taken as different genes. If they are one, spell it one way.",
                    origin, some(doubtful))  # fmt: skip


def _position(cell: str) -> int:
    """A whole number, also as 1,500,000 or as R's 1.5e+06; -1 for anything else."""
    if re.fullmatch(r"\d{1,3}([,. ']\d{3}){1,5}", cell):
        return int(re.sub(r"\D", "", cell))
    value = float(cell) if re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d\d?)?", cell) else -1.0
    return int(value) if value.is_integer() and value < 2**62 else -1


def _from_ranges(origin: str, rows: list[list[str]], zero_based: bool) -> Genes:
    ranges = []
    for row in rows:
        first, last = (_position(cell) for cell in [*row, "", ""][1:3])
        if len(row) < 4 or not (row[0] and row[3] and 0 <= first <= last):
            raise InputError(f"{origin}: {some(row)} is not a range of chromosome, start, end and gene. Mend that row.")
        chromosome = str(_position(row[0])) if _position(row[0]) >= 0 else row[0]
        ranges.append((Range(plain_chromosome(chromosome), first + zero_based, last), row[3]))
    return Genes(origin, ranges=ranges)
