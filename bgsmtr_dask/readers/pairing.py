"""Pairing left and right measures, by their names or by the user's table."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bgsmtr_dask.readers import schemes
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.words import some


class Pair(NamedTuple):
    region: str
    left: str
    right: str


_SEPARATORS = " _.-"


def name_words(name: str) -> tuple[str, ...]:
    """A name without its case and punctuation."""
    return tuple(re.findall(r"[^\W_]+", name.casefold()))


def is_asymmetric(name: str, origin: str = "") -> bool:
    """Whether a column, in the file `origin`, is a parcel whose number means another place on the other side."""
    words = schemes.spelled(name)
    atlas = schemes.ASYMMETRIC_ATLAS.search(f"{words} {schemes.spelled(os.path.basename(origin))}")
    return bool(schemes.ASYMMETRIC_PARCEL.search(words) or (atlas and re.search(r"\d", words)))


def unevenly_numbered(names: Sequence[str]) -> set[str]:
    """The numbered parts of regions, if several regions have more parts on one side: their numbers do not mirror."""
    parts: dict[tuple[str, ...], dict[str, dict[int, str]]] = {}
    for name in names:
        side, number = schemes.CLEAR_SIDE.search(name), schemes.PART_NUMBER.search(name)
        if side and number:
            region = name_words(schemes.CLEAR_SIDE.sub("", name[: number.start()] + name[number.end() :]))
            parts.setdefault(region, {"l": {}, "r": {}})[side[0][0].lower()][int(number[1])] = name
    counted_from_1 = [sides for sides in parts.values() if all(own and max(own) == len(own) for own in sides.values())]
    if sum(len(sides["l"]) != len(sides["r"]) for sides in counted_from_1) < 2:
        return set()
    return {name for sides in counted_from_1 for own in sides.values() for name in own.values()}


def pair_by_name(names: Sequence[str]) -> list[Pair]:
    """The pairs, in the order of their left columns."""
    free = [name for name in names if not is_asymmetric(name)]
    pairs = _by_marks(free)
    for number, fewest in schemes.FIELD_NUMBERS:
        found = _but_for_number(_unpaired(free, pairs), number)
        pairs += found if len(found) >= fewest else []
    order = {name: index for index, name in enumerate(names)}
    regions = Counter(pair.region for pair in pairs)
    return [
        pair if regions[pair.region] == 1 else pair._replace(region=f"{pair.region} ({pair.left})")
        for pair in sorted(pairs, key=lambda pair: order[pair.left])
    ]


def _unpaired(names: Sequence[str], pairs: Sequence[Pair]) -> list[str]:
    taken = {name for pair in pairs for name in pair[1:]}
    return [name for name in names if name not in taken]


def _without(name: str, spans: Sequence[tuple[int, int]]) -> str:
    for start, end in reversed(spans):
        name = name[:start] + name[end:].lstrip(_SEPARATORS)
    return re.sub(r" ?\((hemisphere)?\)", "", name).strip(_SEPARATORS) or "hemisphere"


def _by_marks(names: Sequence[str]) -> list[Pair]:
    pairs: list[Pair] = []
    for mark in schemes.SIDE_MARKS:
        sides: dict[tuple[tuple[str, ...], ...], dict[str, list[tuple[str, str]]]] = {}
        for name in _unpaired(names, pairs):
            for found in mark.finditer(name):
                key = name_words(name[: found.start()]), name_words(name[found.end() :])
                region = _without(name, [found.span()])
                sides.setdefault(key, {"l": [], "r": []})[found[1][0].lower()].append((name, region))
        taken: set[str] = set()
        for side in sides.values():
            members = [name for name, _ in side["l"] + side["r"]]
            if not (side["l"] and side["r"]) or taken.intersection(members):
                continue
            if len(members) > 2:
                raise InputError(f"The measures {some(members)} can be paired in more than one way. Give --pairs.")
            pairs.append(Pair(side["l"][0][1], *members))
            taken.update(members)
    return pairs + _by_several_marks(_unpaired(names, pairs))


def _by_several_marks(names: Sequence[str]) -> list[Pair]:
    """Two names that are alike but for marks which all say left in one, and right in the other."""
    alike: dict[tuple[tuple[str, ...], ...], list[str]] = {}
    for name in names:
        alike.setdefault(tuple(map(name_words, schemes.CLEAR_SIDE.split(name))), []).append(name)
    pairs = []
    for left, right in (order for group in alike.values() if len(group) == 2 for order in (group, group[::-1])):
        marks = zip(schemes.CLEAR_SIDE.finditer(left), schemes.CLEAR_SIDE.finditer(right), strict=True)
        differing = [one for one, other in marks if one[0][0].lower() != other[0][0].lower()]
        if differing and all(one[0][0] in "lL" for one in differing):
            pairs.append(Pair(_without(left, [one.span() for one in differing]), left, right))
    return pairs


def _but_for_number(names: Sequence[str], number: re.Pattern[str]) -> list[Pair]:
    """The pairs among names that carry a field's number, if the rest of each is its own and names a place."""
    owners: dict[tuple[str, ...], list[tuple[str, str]]] = {}
    for name in names:
        if found := number.search(name):
            rest = _without(name, [found.span()]).strip(_SEPARATORS + "|:")
            owners.setdefault(name_words(rest), []).append((rest, name))
    whole = dict(group[0] for group in owners.values() if len(group) == 1)
    return [
        Pair(region, whole[left], whole[right])
        for region, left, right in _by_marks(list(whole))
        if not all(map(schemes.PLACELESS.fullmatch, name_words(region)))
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
