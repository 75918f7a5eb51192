"""The table of --id-map, which gives the genotyped subjects the other IDs that they have in the tables."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.schemes import FAMILY_NAME
from bgsmtr_dask.readers.subjects import Alias, Match, Subjects, id_candidates, match_column, positions
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.readers.text import MISSING_WORDS
from bgsmtr_dask.words import some


def with_aliases(subjects: Subjects, given: Table, account: Account) -> Subjects:
    """One column holds the genotypes' IDs, and each other column of IDs is another spelling of them."""
    if len(given.names) < 2:
        raise InputError(f"{given.origin} has one column. --id-map takes the genotypes' IDs and the tables' IDs.")
    table = given.without_header(given.names)  # if it has a header, that row matches nobody
    columns = [0, 1] if len(table.names) == 2 else id_candidates(given) or list(range(len(table.names)))
    family = table.find(FAMILY_NAME) if len(table.names) > 2 else None
    own = _genotypes_column(table, [match_column(table, i, subjects) for i in columns if i != family], subjects)
    aliases, clashes = [], []
    for column in (i for i in columns if i not in (own.column, family)):
        cells = table.text(column)
        rows = np.flatnonzero([cell.lower() not in MISSING_WORDS for cell in cells.to_pylist()])
        rows = rows[np.argsort(own.subjects[rows] < 0, kind="stable")]
        ids, whose = cells.take(rows), own.subjects[rows]
        first = positions(ids, ids)
        if (twice := (whose >= 0) & (whose != whose[first])).any():
            clashes.append(pc.unique(ids.filter(twice)).to_pylist())
        else:
            aliases.append(Alias(ids.take(np.unique(first)), whose[np.unique(first)]))
    if not aliases:
        cause = f"gives {some(clashes[0])} to more than one subject" if clashes else "has no second column of IDs"
        raise InputError(f"{table.origin} {cause}. Give each ID of the tables one row, beside the genotypes' ID.")
    account.say(
        "Files",
        f"{table.origin}: --id-map; its column {own.column + 1} matches {own.count:,} of the genotyped subjects"
        f"{' ' + own.change if own.change else ''}.",
    )
    return replace(subjects, aliases=tuple(aliases))


def _genotypes_column(table: Table, matches: list[Match], subjects: Subjects) -> Match:
    best, *others = sorted(matches, key=lambda match: (-match.count, bool(match.change)))
    if not best.count:
        raise InputError(
            f"No column of {table.origin} holds the genotypes' IDs, such as {some(subjects.ids[:3].to_pylist())}. "
            "--id-map takes a column of those, and a column of the tables' IDs."
        )
    rivals = [other for other in others if 2 * other.count > best.count and other.disagrees(best)]
    named = [match for match in (best, *rivals) if match.column == table.find("#?iid|.*(geno|plink).*")]
    if rivals and not named:
        raise InputError(
            f"{table.origin}: the columns {best.column + 1} and {rivals[0].column + 1} both hold IDs of the genotypes. "
            "Give the one with the genotypes' own IDs the heading IID."
        )
    return named[0] if named else best
