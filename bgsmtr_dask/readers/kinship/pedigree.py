"""The relationships that a pedigree implies: by parents or else by families, with identical twins as one person."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.kinship.source import Relatedness, column_named, id_table
from bgsmtr_dask.readers.subjects import id_candidates
from bgsmtr_dask.readers.table import Table, read_table
from bgsmtr_dask.readers.text import MISSING_WORDS
from bgsmtr_dask.words import counted, some

_ID = r"([ _.]?i?id)?"
_FAMILY = (rf"(rel_)?fam(ily)?{_ID}", r"#?fid|ped(igree)?([ _.]?id)?")
_MOTHER = (rf"(mother|mom|mat(ernal)?|dam){_ID}", "mo|mid")
_FATHER = (rf"(father|dad|pat(ernal)?|sire){_ID}", "fa|pid", "fid")  # FID is the father where no other column is
_TWINS, _BIRTH = r"mz[ _.]?twin([ _.]?id)?|(mz|twin)[ _.]?id", r"(twin[ _.]?)?pair[ _.]?id|twin[ _.]?pair|rel_group_id"
_ZYGOSITY, _REPORTED = r"(?i)zygosity|^zyg$", r"(?i)sr$|self|report"
_KINDS = {
    "identical": r"mz.*|mono.*|identical.*|1",
    "not": r"d[zi].*|d?os|fraternal.*|no(t|n|ne)?(.?(mz|a? ?twin|identical).*)?|(full.?)?sib.*|single.*|[23]",
    "unknown": r"uz.*|un(k|c|d).*|twins?|triplets?|\?|-1|not.?available.*",
}
_NOBODY = {*MISSING_WORDS, "0", "-9"}
_MOST_ENTRIES, _MOST_SIBLINGS = 20_000_000, 20

Key = tuple[str, ...]


class _Person(NamedTuple):
    id: str
    family: str
    mother: str
    father: str
    twins: str  # shared by those of one birth
    zygosity: str


def is_pedigree(header: list[str]) -> bool:
    """A column of families is enough, unless the table is as wide as genotypes are, or is of pairs."""
    if column_named(header, "i?id2") is not None or (header[4:6] == ["SEX", "PHENOTYPE"] and len(header) > 50):
        return False
    has_parents = None not in (column_named(header, *_MOTHER), column_named(header, *_FATHER))
    has_families = column_named(header, *_FAMILY, _TWINS, _BIRTH) is not None
    return has_parents or (has_families and (len(header) < 50 or any(re.search(_ZYGOSITY, name) for name in header)))


def _cells(table: Table, column: int | None) -> list[str]:
    if column is None:
        return [""] * len(table)
    words = [re.sub(r"^(-?\d+)\.0$", r"\1", word) if word[-2:] == ".0" else word for word in table.words(column)]
    return ["" if word.lower() in _NOBODY else word for word in words]


def _zygosities(table: Table, notes: list[str]) -> list[str] | None:
    """Each row's kind. What was reported counts only where no test says."""
    columns = [at for at, name in enumerate(table.names) if re.search(_ZYGOSITY, name)]
    kinds = [""] * len(table)
    for column in sorted(columns, key=lambda at: bool(re.search(_REPORTED, table.names[at]))):
        words, is_reported = _cells(table, column), re.search(_REPORTED, table.names[column])
        meanings = {
            word: next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, word.lower())), None)
            for word in set(words)
            if 0 < len(word) < 60  # the NIMH archive describes each column in its first row
        }
        if "1" in meanings and "2" not in meanings and {"0", "0.0"} & set(table.words(column)):
            meanings["1"] = None
        for row in [row for row, word in enumerate(words) if meanings.get(word, "") is None][:1]:
            raise InputError(f"{table.place(row, column)}: the zygosity {words[row]} is unclear. Write MZ, DZ or NA.")
        if "1" in meanings:
            notes.append(f"In {table.names[column]}, 1 was taken as identical, and 2 or 3 as not.")
        for row, kind in enumerate(meanings.get(word) for word in words):
            if kind and (kinds[row] in ("", "unknown") or (kind == "identical" and not is_reported)):
                kinds[row] = kind
    return kinds if columns else None


def _people(table: Table, subjects: Collection[str], notes: list[str]) -> tuple[dict[Key, _Person], bool]:
    """By family and ID; and whether parents are given. Rows that repeat a person, as visits do, fill in its gaps."""
    roles = [column_named(table.names, *names) for names in (_FAMILY, _MOTHER, _FATHER, [_TWINS, _BIRTH])]
    if None in roles[1:3]:
        roles[1:3] = None, None
    elif roles[0] == roles[2]:
        roles[0] = None
    others = [at for at in id_candidates(table) or [0] if at not in roles]
    if not others:
        raise InputError(f"{table.origin} has no column of subject IDs. Add one, named ID.")
    column = max(others, key=lambda at: len(set(table.words(at)).intersection(subjects))) if others[1:] else others[0]
    ids, (families, *rest) = table.words(column), [_cells(table, at) for at in roles]
    if (kinds := _zygosities(table, notes)) is None:
        are_identical = column_named(table.names, _TWINS) is not None
        kinds = ["identical" if twins and are_identical else "" for twins in rest[2]]
        notes += [f"Those who share a {table.names[roles[3] or 0]} were taken as identical twins."] * are_identical
    family_of = {name: family for name, family in zip(ids, families, strict=True) if family}
    people: dict[Key, _Person] = {}
    for row, person in enumerate(map(_Person, ids, families, *rest, kinds)):
        if person.id:
            key = person.family or family_of.get(person.id, ""), person.id
            if people.setdefault(key, person) is person:
                continue
            both = list(zip(people[key], person, strict=True))
            if any(old and new and old != new for old, new in both):
                raise InputError(
                    f"{table.place(row, column)}: {person.id} is repeated, with other relatives. Keep one row."
                )
            people[key] = _Person(*(old or new for old, new in both))
    return people, any(person.mother or person.father for person in people.values())


def read_pedigree(path: str, subjects: Collection[str], *, is_fam: bool) -> Relatedness:
    table, notes = read_table(path), list[str]()
    if is_fam and column_named(table.names, *_MOTHER) is None:
        table = table.without_header(["FID", "IID", "PAT", "MAT", *[""] * len(table.names)][: len(table.names)])
    people, has_parents = _people(table, subjects, notes)
    if not has_parents:
        for family, size in Counter(family for family, _ in people if family).most_common(1):
            if size > _MOST_SIBLINGS:
                raise InputError(
                    f"{path} names no parents, and the {size:,} members of its family {family} are too many to take "
                    "as siblings. Add the mothers and fathers, or give --kinship genotypes."
                )
        notes.append("It names no parents, so the members of a family were taken as full siblings.")
    if not any(person.zygosity for person in people.values()):
        notes.append("It gives no zygosity, so any twins were taken as not identical.")
    parents = _parents(people, has_parents)
    same = _identical(people, parents, notes)
    lineage = {key: [same.get(parent, parent) for parent in both] for key, both in parents.items() if key not in same}
    related = _relationships(path, lineage)
    places = defaultdict(list)
    for place, key in enumerate(people):
        if (person := same.get(key, key)) in related:
            places[person].append(place)
    entries = [
        (first, second, value)
        for key, own in places.items() for other, value in related[key].items()
        for first in own for second in places.get(other, ()) if first <= second
    ]  # fmt: skip
    if all(first == second for first, second, _ in entries):
        raise InputError(
            f"{path} was read as a pedigree, and nobody in it is related. Give parents, or shared families."
        )
    families, ids = zip(*people, strict=True)
    return Relatedness(
        path, "a pedigree", len(ids), id_table(path, ids, [family or "0" for family in families]),
        entries=[np.array(part) for part in zip(*entries, strict=True)], diagonal=1, names_all=False, is_exact=True,
        files=(path,), notes=notes + table.notes,
    )  # fmt: skip


def _parents(people: dict[Key, _Person], has_parents: bool) -> dict[Key, list[Key]]:
    """Founders are left out. IDs hold across families, unless families evidently number their members alike."""
    by_id = {person.id: key for key, person in people.items()}
    couples = {(key[0], p.mother, p.father) for key, p in people.items() if p.mother and p.father}
    are_grouped = len({family for family, _ in people}) < len(people)
    within = len(by_id) < len(people) or (are_grouped and len(couples) > 2 * len({couple[1:] for couple in couples}))
    parents = {}
    for key, person in people.items():
        if has_parents and not any(person[2:]):
            continue
        named = [(role, name) for role, name in (("mother", person.mother), ("father", person.father)) if name]
        found = {role: (key[0], name) if within else by_id.get(name, ("", name)) for role, name in named}
        # Twins have both parents in common, even where those have no names.
        is_twin = person.twins or person.zygosity == "identical" or (person.zygosity and not named)
        home = key[0] or person.twins or person.mother or person.father
        unnamed = {role: (home, role, "") for role in ("mother", "father") if home and (is_twin or not has_parents)}
        parents[key] = sorted((unnamed | found).values())
    return parents


def _identical(people: dict[Key, _Person], parents: dict[Key, list[Key]], notes: list[str]) -> dict[Key, Key]:
    """For each identical twin but the first, the first."""
    sibships, births = defaultdict(list), defaultdict(list)
    for key, person in people.items():
        if person.zygosity == "identical":
            sibships[tuple(parents[key]) or key].append(key)
        if person.twins:
            births[key[0], person.twins].append(person)
    sets: dict[Any, list[Key]] = defaultdict(list)
    for sibship, keys in sibships.items():
        for key in keys:
            sets[sibship, people[key].twins if len(keys) > 2 else ""].append(key)
    unknown = [person.id for person in people.values() if person.zygosity == "unknown"]
    unknown += [person.id for birth in births.values() if len(birth) > 1 for person in birth if not person.zygosity]
    for ids, what in (
        (unknown, "of unknown zygosity, taken as not identical"),
        (
            [keys[0][1] for keys in sets.values() if len(keys) == 1],
            "marked identical, with no such sibling in the file",
        ),
        (
            [key[1] for keys in sets.values() if len(keys) > 2 for key in keys],
            "taken as identical in sets of 3 or more",
        ),
    ):
        notes += [f"{counted(len(ids), 'twin')} {what}: {some(ids)}."] * bool(ids)
    return {key: keys[0] for keys in sets.values() for key in keys[1:]}


def _relationships(path: str, lineage: dict[Key, list[Key]]) -> dict[Key, dict[Key, float]]:
    """The tabular method: parents first, a child has with anyone else the mean of what its parents have."""
    try:
        order = list(TopologicalSorter(lineage).static_order())
    except CycleError as error:
        raise InputError(f"In {path}, {error.args[1][0][1]} is their own ancestor. Check the parents' IDs.") from error
    related: dict[Key, dict[Key, float]] = {}
    count = 0
    for key in order:
        own, parents = defaultdict[Key, float](float), lineage.get(key, [])
        if len(set(parents)) < len(parents):
            raise InputError(f"In {path}, {key[1]} has one person as mother and father. Write 0 for an unknown parent.")
        for parent in parents:
            for other, value in related[parent].items():
                own[other] += value / 2
        for other, value in own.items():
            related[other][key] = value
        related[key] = {**own, key: 1 + (related[parents[0]].get(parents[1], 0) / 2 if len(parents) == 2 else 0)}
        if (count := count + 2 * len(own)) > _MOST_ENTRIES:
            raise InputError(f"{path} relates over {_MOST_ENTRIES // 2:,} pairs. Check its families, or give a matrix.")
    return related
