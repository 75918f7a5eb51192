"""Which variants are wanted, by list, region or gene, and which subjects."""

import re
import sys
from bisect import bisect_right
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace
from itertools import accumulate

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genes import Genes, Range
from bgsmtr_dask.readers.genotypes.source import VARIANT_NAME, Variant, plain_chromosome, plain_site
from bgsmtr_dask.readers.table import Table, from_columns
from bgsmtr_dask.readers.text import find_encoding, lines
from bgsmtr_dask.words import some

_FLAGS = ("extract", "exclude")
_HEADING = re.compile(f"{VARIANT_NAME}|#?id|x", re.IGNORECASE)  # R heads a lone column with x


@dataclass(frozen=True)
class VariantList:
    """The words on each line of a file given to `flag`.

    A word with commas or semicolons is one name if a variant is spelled so, as rs2;rs22 may be, and else several.
    """

    flag: str
    path: str
    rows: list[list[str]]

    @classmethod
    def read(cls, flag: str, path: str) -> "VariantList":
        rows = [words for line in lines(path, find_encoding(path)) if (words := re.findall(r'[^\s"]+', line))]
        return cls(flag, path, rows)

    def names(self, found: Set[str], separators: str = ",;") -> set[str]:
        """With the spellings that stand for them. `found` are those that some variant has."""
        names = {name for row in self.rows for word in row for name in _split(word, found, separators)}
        return (names | set(map(plain_site, names))) - {"."}

    def unmatched(self, found: Set[str]) -> tuple[list[str], bool]:
        """The names that no variant has, and whether that is all of them.

        A heading is no name. Nor are the cells of a table's other columns, in which none matches.
        """
        rows = [[name for word in row for name in _split(word, found, ",;")] for row in self.rows]
        words = {word for row in self.rows for word in row}
        if not any(name not in words and _is_found(name, found) for row in rows for name in row):
            rows = self.rows  # nothing shows that commas or semicolons separate names here
        hits, misses = set(), []
        for names in rows:
            for column, name in enumerate(names):
                column = column if len(self.rows) > 1 else 0
                if _is_found(name, found):
                    hits.add(column)
                elif name != "." and not _HEADING.fullmatch(name):
                    misses.append((column, name))
        return list(dict.fromkeys(name for column, name in misses if column in hits or not hits)), not hits


def _is_found(name: str, found: Set[str]) -> bool:
    return name in found or plain_site(name) in found


def _split(word: str, found: Set[str], separators: str) -> list[str]:
    if not separators or not ("," in word or ";" in word) or _is_found(word, found):
        return [word]
    return [name for piece in word.split(separators[0]) if piece for name in _split(piece, found, separators[1:])]


def _spellings(variant: Variant) -> tuple[str, ...]:
    """A .raw, which has no positions, heads a column with the ID and the allele."""
    spellings = variant.id, variant.site
    return spellings if variant.position else (*spellings, f"{variant.id}_{variant.effect_allele}")


@dataclass(frozen=True)
class Selection:
    """Wants a variant that is in `names` or in a range, unless it is excluded. With `names` None, all are in.

    What a word with a semicolon names is known only when all variants have been seen. Until it is `settled`, a
    selection wants a variant if either reading would.
    """

    names: frozenset[str] | None
    excluded: frozenset[str]
    # For each chromosome, the ranges' first positions in order, and how far the ranges up to each reach.
    ranges: dict[str, tuple[list[int], list[int]]]
    lists: Sequence[VariantList]
    of_genes: frozenset[str]
    listed: frozenset[str]  # every reading of every word in the lists

    def __call__(self, variant: Variant) -> bool:
        known_as = _spellings(variant)
        if not self.excluded.isdisjoint(known_as):
            return False
        if self.names is None or not self.names.isdisjoint(known_as):
            return True
        firsts, reach = self.ranges.get(variant.chromosome, ((), ()))
        before = bisect_right(firsts, variant.position)
        return before > 0 and reach[before - 1] >= variant.position

    def listed_as(self, variant: Variant) -> frozenset[str]:
        return self.listed.intersection(_spellings(variant)) if self.listed else self.listed

    def settled(self, found: Set[str]) -> "Selection":
        """`found` is all that the variants are `listed_as`."""
        names, excluded = (
            frozenset().union(*(own.names(found) for own in self.lists if own.flag == flag)) for flag in _FLAGS
        )
        return replace(self, names=None if self.names is None else names | self.of_genes, excluded=excluded)

    def among(self, variants: Sequence[Variant]) -> tuple[list[bool], set[str]]:
        """Which are wanted, if these are all that there are; and what they are listed as."""
        found = set[str]().union(*map(self.listed_as, variants))
        return list(map(self.settled(found), variants)), found

    def misses(self, found: Set[str]) -> Iterator[tuple[VariantList, list[str], bool]]:
        """Each list that has names which match nothing, with those, and whether that is all of them."""
        for own in self.lists:
            names, all_missed = own.unmatched(found)
            if names:
                yield own, names, all_missed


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
    lists = [
        VariantList.read(flag, path) for flag, paths in zip(_FLAGS, (extract, exclude), strict=True) for path in paths
    ]
    names, excluded, listed, of_genes = set[str](), set[str](), set[str](), set[str]()
    for own in lists:
        unsplit = own.names(set(), "")
        has_separators = any("," in word or ";" in word for word in unsplit)
        surely = unsplit | own.names(set(), ",") if has_separators else unsplit
        possibly = surely | own.names(set()) if has_separators else unsplit
        listed |= possibly
        if own.flag == "extract":
            names |= possibly
        else:
            excluded |= surely
    spans = [_parse_region(region) for region in regions]
    if wanted_genes:
        if genes is None:
            raise InputError("--extract-gene needs to know the genes' variants. Add --genes.")
        known = {gene for _, gene in genes.ranges}.union(*genes.of_variant.values())
        wanted = set(wanted_genes)
        if unknown := sorted(wanted - known):
            raise InputError(f"{genes.origin} has no gene named {some(unknown)}. Check --extract-gene.")
        of_genes = {name for name, found in genes.of_variant.items() if wanted.intersection(found)}
        of_genes |= set(map(plain_site, of_genes))
        spans += [span for span, gene in genes.ranges if gene in wanted]
    ranges = {}
    for chromosome in {span.chromosome for span in spans}:
        _, firsts, lasts = zip(*sorted(span for span in spans if span.chromosome == chromosome), strict=True)
        ranges[chromosome] = list(firsts), list(accumulate(lasts, max))
    picked = frozenset(names | of_genes) if extract or regions or wanted_genes else None
    return Selection(picked, frozenset(excluded), ranges, lists, frozenset(of_genes), frozenset(listed))


def _parse_region(text: str) -> Range:
    found = re.fullmatch(r"([\w.]+)(?::(\d{1,18})-(\d{1,18}))?", re.sub(r"(?<=\d),(?=\d{3})", "", text.strip()))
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
