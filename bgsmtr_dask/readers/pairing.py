"""Pairing left and right measures, by their names or by the user's table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.words import some


class Pair(NamedTuple):
    region: str
    left: str
    right: str


# Marks of a side, the surest first. Those that stand alone come before those that are glued to a word.
_MARKS = [
    re.compile(pattern)
    for pattern in (
        r"(?i)\((left|right)(?: hemisphere)?\)",
        r"(?i)(?<![a-z])(left|right)(?![a-z])",
        r"(?i)(?<![a-z])(lh|rh)(?![a-z])",
        r"(?i)(?<![a-z0-9])(l|r)(?![a-z0-9])",
        r"(?i)(left|right)",
        r"(?<![A-Za-z])(lh|rh)(?=[A-Z])",
        r"(?i)(lh|rh)$",
        r"(?i)^(lh|rh)(?=co|ce|surf)",  # FreeSurfer's lhCortexVol in one case; Lhippo has no such mark
        r"(?i)^(l|r)",
        r"(?<![A-Za-z])(L|R)(?=[A-Z])",
        r"(?<=[a-z0-9])(L|R)$",
    )
]
_SEPARATORS = " _.-"
_TOTAL = re.compile(
    r"(mean)?thickness(thickness)?|(white)?surfarea(area)?|smri.*(mean|total)|.*(totalsurface|globalmean).*"
)


def name_words(name: str) -> tuple[str, ...]:
    """A name without its case and punctuation."""
    return tuple(re.findall(r"[^\W_]+", name.casefold()))


def is_hemisphere_total(region: str) -> bool:
    return _TOTAL.fullmatch("".join(name_words(region))) is not None


def pair_by_name(names: Sequence[str]) -> list[Pair]:
    """The pairs, in the order of their left columns."""
    pairs: list[Pair] = []
    for mark in _MARKS:
        taken = {name for pair in pairs for name in pair[1:]}
        sides: dict[tuple[tuple[str, ...], ...], dict[str, list[tuple[str, str]]]] = {}
        for name in names:
            for found in () if name in taken else mark.finditer(name):
                before, after = name[: found.start()], name[found.end() :]
                region = (before + after.lstrip(_SEPARATORS)).strip(_SEPARATORS) or "hemisphere"
                key = name_words(before), name_words(after)
                sides.setdefault(key, {"l": [], "r": []})[found[1][0].lower()].append((name, region))
        for side in sides.values():
            members = [name for name, _ in side["l"] + side["r"]]
            if not (side["l"] and side["r"]) or taken.intersection(members):
                continue
            if len(members) > 2:
                raise InputError(f"The measures {some(members)} can be paired in more than one way. Give --pairs.")
            pairs.append(Pair(side["l"][0][1], *members))
            taken.update(members)
    order = {name: index for index, name in enumerate(names)}
    regions = [pair.region for pair in pairs]
    return [
        pair if regions.count(pair.region) == 1 else pair._replace(region=f"{pair.region} ({pair.left})")
        for pair in sorted(pairs, key=lambda pair: order[pair.left])
    ]


def read_pairs(table: Table, names: Sequence[str]) -> list[Pair]:
    """The pairs in a table of region, left and right."""
    if len(table.names) < 3:
        raise InputError(f"{table.origin} has {len(table.names)} columns. --pairs takes three: region, left, right.")
    left, right = table.find("left.*|lh?"), table.find("right.*|rh?")
    if set(table.names[1:3]) & set(names):
        table, left, right = table.without_header(["region", "left", "right", *table.names[3:]]), 1, 2
    elif left is None or right is None:
        left, right = 1, 2
    region = table.find("region|roi")
    if region is None:
        region = min({0, 1, 2} - {left, right})
    rows = zip(table.words(region), table.words(left), table.words(right), strict=True)
    pairs = [Pair(*row) for row in rows if any(row)]
    if not pairs:
        raise InputError(f"{table.origin} has no rows below its header. List the pairs, or leave --pairs out.")
    members = [name for pair in pairs for name in pair[1:]]
    if unknown := [name for name in members if name not in names]:
        raise InputError(f"{table.origin} names {some(unknown)}, which no table of measures has. Mend those rows.")
    for listed in (members, [pair.region for pair in pairs]):
        if twice := sorted({name for name in listed if listed.count(name) > 1 or not name}):
            raise InputError(f"{table.origin} has an empty or repeated name: {some(twice)}. Name each once.")
    return pairs
