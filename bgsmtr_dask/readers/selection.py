"""Which variants are wanted, by list, region or gene, and which subjects."""

import re
import sys
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genes import Genes, Range
from bgsmtr_dask.readers.genotypes.source import Variant, plain_chromosome
from bgsmtr_dask.readers.table import Table, from_columns
from bgsmtr_dask.readers.text import find_encoding, lines
from bgsmtr_dask.words import some


@dataclass(frozen=True)
class Selection:
    """Wants a variant that is in `names` or in a range, unless it is excluded. With `names` None, all are in."""

    names: frozenset[str] | None
    excluded: frozenset[str]
    # For each chromosome, the ranges' first positions in order, and how far the ranges up to each reach.
    ranges: dict[str, tuple[list[int], list[int]]]

    def __call__(self, variant: Variant) -> bool:
        known_as = variant.id, variant.site
        if not self.excluded.isdisjoint(known_as):
            return False
        if self.names is None or not self.names.isdisjoint(known_as):
            return True
        firsts, reach = self.ranges.get(variant.chromosome, ((), ()))
        before = bisect_right(firsts, variant.position)
        return before > 0 and reach[before - 1] >= variant.position


def read_list(path: str) -> list[list[str]]:
    """The words on each line of a list."""
    return [words for line in lines(path, find_encoding(path)) if (words := re.findall(r'[^\s,;"]+', line))]


def select_variants(
    extract: Sequence[str],
    exclude: Sequence[str],
    regions: Sequence[str],
    wanted_genes: Sequence[str],
    genes: Genes | None,
) -> Selection | None:
    """The selection that the flags ask for; None if they ask for none."""
    if not (extract or exclude or regions or wanted_genes):
        return None
    names, excluded = (
        {word for path in paths for row in read_list(path) for word in row} - {"."} for paths in (extract, exclude)
    )
    spans = [_parse_region(region) for region in regions]
    if wanted_genes:
        if genes is None:
            raise InputError("--extract-gene needs to know the genes' variants. Add --genes.")
        known = {gene for _, gene in genes.ranges}.union(*genes.of_variant.values())
        wanted = set(wanted_genes)
        if unknown := sorted(wanted - known):
            raise InputError(f"{genes.origin} has no gene named {some(unknown)}. Check --extract-gene.")
        names |= {name for name, found in genes.of_variant.items() if wanted.intersection(found)}
        spans += [span for span, gene in genes.ranges if gene in wanted]
    ranges = {}
    for chromosome in {span.chromosome for span in spans}:
        _, firsts, lasts = zip(*sorted(span for span in spans if span.chromosome == chromosome), strict=True)
        ranges[chromosome] = list(firsts), list(accumulate(lasts, max))
    return Selection(frozenset(names) if extract or regions or wanted_genes else None, frozenset(excluded), ranges)


def _parse_region(text: str) -> Range:
    found = re.fullmatch(r"([\w.]+)(?::(\d+)-(\d+))?", re.sub(r"(?<=\d),(?=\d{3})", "", text.strip()))
    if found is None or (found[2] and int(found[2]) > int(found[3])):
        raise InputError(f"--extract-region {text} is not a region. Write it as 19, or as 19:44900000-44910000.")
    return Range(plain_chromosome(found[1]), int(found[2] or 0), int(found[3] or sys.maxsize))


def read_subject_list(path: str) -> Table:
    """A list of IDs, or of FID and IID as PLINK takes it. A heading in it matches nobody."""
    rows = read_list(path)
    if len(rows) == 1 and len(rows[0]) > 2:
        rows = [[word] for word in rows[0]]
    if 2 * sum(len(row) > 1 for row in rows) > len(rows):
        return from_columns(path, ["FID", "IID"], [[row[0] for row in rows], [row[:2][-1] for row in rows]])
    return from_columns(path, ["IID"], [[word for row in rows for word in row]])
