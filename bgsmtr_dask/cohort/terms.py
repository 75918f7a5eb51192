"""The terms of --adjust: columns, their powers and their products, in R's notation."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from bgsmtr_dask.readers.files import InputError

_HIGHEST_POWER, _MOST_FACTORS = 5, 4


class Factor(NamedTuple):
    column: str
    power: int = 1

    def __str__(self) -> str:
        return self.column if self.power == 1 else f"{self.column}^{self.power}"


Term = tuple[Factor, ...]


def term_name(term: Term) -> str:
    return ":".join(map(str, term))


def read_terms(given: Sequence[str], columns: Collection[str]) -> tuple[list[Term], set[str]]:
    """The terms, each once, and the columns that they declare to be categories. A column's own name is no formula."""
    terms: dict[frozenset[Factor], Term] = {}
    categorical: set[str] = set()
    for text in _rejoined(given, columns):
        groups = [
            [_factor(piece, columns, categorical) for piece in _split(part, ":", columns)]
            for part in _split(text, r"(?<!\*)\*(?!\*)", columns)
        ]
        factors = [factor.column for group in groups for factor in group]
        if len(factors) > _MOST_FACTORS or len(set(factors)) < len(factors):
            raise InputError(
                f"--adjust {text}: a product takes up to {_MOST_FACTORS} different columns. Write a square as age^2."
            )
        for size in range(1, len(groups) + 1):
            for chosen in combinations(groups, size):
                term = tuple(factor for group in chosen for factor in group)
                terms.setdefault(frozenset(term), term)
    return list(terms.values()), categorical


def _rejoined(given: Sequence[str], columns: Collection[str]) -> Iterator[str]:
    """The list was split at commas, which a column's name may hold."""
    whole = {tuple(piece.strip() for piece in name.split(",")): name for name in columns if "," in name}
    start = 0
    while start < len(given):
        end = next((end for end in range(len(given), start + 1, -1) if tuple(given[start:end]) in whole), start + 1)
        yield whole.get(tuple(given[start:end]), given[start])
        start = end


def _split(text: str, sign: str, columns: Collection[str]) -> list[str]:
    """At each sign that is not part of a column's name."""
    spans = [found.span() for name in columns if re.search(sign, name) for found in re.finditer(re.escape(name), text)]
    cuts = [found.start() for found in re.finditer(sign, text) if not any(a <= found.start() < b for a, b in spans)]
    return [text[start + 1 : end].strip() for start, end in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _factor(text: str, columns: Collection[str], categorical: set[str]) -> Factor:
    if text in columns:
        return Factor(text)
    if found := re.fullmatch(r"(?:factor|as\.factor|C)\((.+)\)", text):
        categorical.add(found[1].strip())
        return Factor(found[1].strip())
    if found := re.fullmatch(r"I\((.+)\)", text):
        return _factor(found[1].strip(), columns, categorical)
    if found := re.fullmatch(r"(.+?)\s*(?:\^|\*\*)\s*(\S+)", text.replace("²", "^2").replace("³", "^3")):
        if found[2] not in map(str, range(1, _HIGHEST_POWER + 1)):
            raise InputError(f"--adjust {text}: a power must be a whole number from 1 to {_HIGHEST_POWER}.")
        return Factor(found[1], int(found[2]))
    return Factor(text)
