"""Which of the tables' columns are measures, and which of those are pairs."""

import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.joined import Joined
from bgsmtr_dask.readers import schemes
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.numbers import is_named
from bgsmtr_dask.readers.pairing import Pair, is_asymmetric, pair_by_name, read_pairs, unevenly_numbered
from bgsmtr_dask.readers.schemes import spelled
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.words import some

MOST_MEASURES = 5000
# Why a column is left out, by its key in the account.
LEFT_OUT = {
    "covariate": "covariates",
    "text": "text or IDs",
    **{kind.key: kind.what for kind in schemes.NOT_MEASURES},
    "hemisphere_total": "hemisphere totals",
    "total": "totals of the brain",
    "percentage": "percentages of other measures",
}
_TOPIC = "Measures"

Places = dict[str, list[tuple[Joined, int]]]  # each column's copies in the tables


def matching(names: Sequence[str], patterns: Sequence[str], own_names: Sequence[str] = ()) -> list[str]:
    """Those that --measures picks. `own_names` are what they are called in their files, if that differs."""
    picked: set[str] = set()
    spellings = list(zip(names, own_names or names, strict=True))
    for pattern in patterns:
        found = [both[0] for both in spellings if pattern in both]
        found = found or [name for name, own in spellings if is_named(name, pattern) or is_named(own, pattern)]
        if not found:
            raise InputError(f"--measures {pattern} matches none of the columns {some(names)}. Check the pattern.")
        picked.update(found)
    return [name for name in names if name in picked or not patterns]


def choose(
    tables: Sequence[Joined],
    subjects: NDArray[Any],
    patterns: Sequence[str],
    pair_table: Table | None,
    covariates: Collection[str],
    account: Account,
    *,
    are_picked: bool,
) -> tuple[Places, list[Pair]]:
    """The columns that `patterns` match, or else all that are not known to be something other than a measure.

    Columns that `are_picked` by the caller, as those of an array are, only draw a warning for their names.
    """
    places = _places(tables, subjects, covariates, account)
    own_names = [joined.table.names[column] for (joined, column), *_ in places.values()]
    names = matching(list(places), patterns, own_names)
    stated = [] if pair_table is None else read_pairs(pair_table, list(places))
    asked = {*patterns, *(name for pair in stated for name in pair[1:])}
    reasons = {name: "covariate" for name in names if name in covariates}
    for name in names:
        joined, column = places[name][0]
        if name not in asked and name not in reasons and joined.is_text(column, subjects):
            reasons[name] = "text"
    _warn_of_text([name for name in reasons if reasons[name] == "text"], places, subjects, account)
    numeric = [name for name in names if name not in reasons]
    unmirrored = unevenly_numbered(numeric)
    unmirrored |= {name for name in numeric if is_asymmetric(name, places[name][0][0].table.origin)}
    named_pairs = [] if stated else pair_by_name([name for name in numeric if name not in unmirrored])
    paired = {name for pair in stated + named_pairs for name in pair[1:]}
    for name in numeric:
        if name not in asked and name not in paired and re.fullmatch(schemes.ID_NAME, name, re.IGNORECASE):
            reasons[name] = "text"
    if not patterns:
        rest = [name for name in numeric if name not in reasons]
        if are_picked:
            reasons |= _surface_totals(rest, named_pairs, places, account)
        else:
            single = [name for name in rest if name not in asked and name not in paired]
            reasons |= {name: "text" for name in single if _is_other_id(name, places, subjects)}
            reasons |= _not_measures([name for name in rest if name not in reasons], places, paired, asked, account)
    for key, what in LEFT_OUT.items():
        hint = "" if key in ("covariate", "text") else " (--measures can pick them)"
        account.listing(_TOPIC, key, [name for name in names if reasons.get(name) == key], f"left out as {what}{hint}")
    chosen = {name: places[name] for name in names if name not in reasons}
    if not 0 < len(chosen) <= MOST_MEASURES:
        others = (
            f" Left out: {some([f'{name} ({LEFT_OUT[key]})' for name, key in reasons.items()])}." if reasons else ""
        )
        raise InputError(
            f"{some([joined.table.origin for joined in tables])}: {len(chosen):,} columns are measures, and a cohort "
            f"takes from 1 to {MOST_MEASURES:,}. Pick columns of numbers with --measures.{others}"
        )
    pairs = [pair for pair in stated + named_pairs if pair.left in chosen and pair.right in chosen]
    if not stated:
        _note_pairing(pairs, [name for name in chosen if name in unmirrored], account)
    return chosen, pairs


def _places(tables: Sequence[Joined], subjects: NDArray[Any], covariates: Collection[str], account: Account) -> Places:
    places: Places = {}
    for joined in tables:
        if not joined.has_header:
            raise InputError(f"{joined.table.origin} has no header. Add a first row that names the measures.")
        for column in joined.data_columns():
            places.setdefault(joined.table.names[column], []).append((joined, column))
    sides, sided = _sides_of_files(tables), Places()
    for name, copies in places.items():
        by_side = [[copy for copy in copies if sides.get(copy[0].table.origin) == side] for side in ("lh", "rh")]
        if all(by_side) and sum(map(len, by_side)) == len(copies) and name not in covariates:
            left, right = (
                joined.reader.parse(column, joined.first_row[subjects])[0] for (joined, column), *_ in by_side
            )
            differ = np.abs(left - right) > 1e-5 * np.abs(left)
            # A few values that differ are a fault in a column that both files repeat.
            if 2 * differ.sum() > (np.abs(left) + np.abs(right) > 0).sum() and not {f"lh_{name}", f"rh_{name}"} & {
                *places
            }:
                sided |= {f"lh_{name}": by_side[0], f"rh_{name}": by_side[1]}
                files = " and ".join(copy[0].table.origin for copy, *_ in by_side)
                account.say(_TOPIC, f"{files} share the names of columns, which got lh_ and rh_ from the files' names.")
                continue
        sided[name] = copies
    return sided


def _sides_of_files(tables: Sequence[Joined]) -> dict[str, str]:
    """Of those whose columns name no side: by their names, or else their folders or the headings of their IDs."""
    sides: dict[str, str] = {}
    for joined in tables:
        path, names = joined.table.origin, joined.table.names
        if 2 * sum(bool(schemes.CLEAR_SIDE.search(names[i])) for i in joined.data_columns()) >= len(names) - 1:
            continue
        for text in (os.path.basename(path), os.path.basename(os.path.dirname(path)), names[joined.match.column]):
            if len(marks := {mark[0].lower() for mark in schemes.CLEAR_SIDE.findall(spelled(text))}) == 1:
                sides.setdefault(path, f"{marks.pop()}h")
    return sides


def _is_of_brain(name: str) -> bool:
    return bool(schemes.ANATOMY.search(spelled(name)) or schemes.CLEAR_SIDE.search(name))


def _kind(name: str, *, is_paired: bool, among_brain: bool) -> str | None:
    words = spelled(name)
    is_anatomical = schemes.ANATOMY.search(schemes.SOURCE.sub("", words))
    for kind in schemes.NOT_MEASURES:
        applies = kind.even_if_paired if is_paired else kind.even_if_anatomical or not is_anatomical
        applies &= among_brain or not kind.only_among_brain_measures
        pattern = rf"\b{kind.pattern}\b" if among_brain else f"^{kind.pattern}$"
        if applies and re.search(pattern, words) and not re.search(kind.unless, words):
            return kind.key
    return None


def _is_other_id(name: str, places: Places, subjects: NDArray[Any]) -> bool:
    """By its name, or as a copy of the IDs, which tables that were pasted side by side have."""
    joined, column = places[name][0]
    if joined.table.columns[column].equals(joined.table.columns[joined.match.column]):
        return True
    return bool(schemes.OTHER_ID.fullmatch(spelled(name))) and joined.has_whole_numbers(column, subjects)


def _brain_tables(names: Sequence[str], places: Places, paired: Collection[str]) -> set[Joined]:
    """Those with a name that only the brain has, or in which a third of the columns are paired or sound anatomical."""
    columns: dict[Joined, list[str]] = {}
    for name in names:
        columns.setdefault(places[name][0][0], []).append(name)
    return {
        joined
        for joined, own in columns.items()
        if any(schemes.SURE_ANATOMY.search(spelled(name)) for name in own)
        or 3 * sum(name in paired or bool(schemes.ANATOMY.search(spelled(name))) for name in own) >= len(own)
    }


def _surface_totals(names: Sequence[str], pairs: Sequence[Pair], places: Places, account: Account) -> dict[str, str]:
    """The hemispheres' mean thickness and whole area. Whatever else a table would lose by its name is warned of."""
    whole = [pair for pair in pairs if schemes.SURFACE_TOTAL.fullmatch(spelled(pair.region).replace(" ", ""))]
    totals = {name: "hemisphere_total" for pair in whole for name in pair[1:]}
    named = _not_measures(names, places, {name for pair in pairs for name in pair[1:]}, (), Account())
    if kept := [name for name in named if name not in totals]:
        account.warn(
            f"{some(kept)} were taken as measures, though their names say that they are no region of the brain. If "
            "they are not meant, leave them out of the array, or pick the others with `measures`."
        )
    return totals if len(totals) < len(names) else {}


def _not_measures(
    names: Sequence[str], places: Places, paired: Collection[str], asked: Collection[str], account: Account
) -> dict[str, str]:
    """The columns whose names say that they are no regional measure, each with its key in `LEFT_OUT`."""
    brain_tables = _brain_tables(names, places, paired)
    reasons, totals = {}, {}
    for name in (name for name in names if name not in asked):
        among_brain, spelling = places[name][0][0] in brain_tables, spelled(name)
        is_total, is_size = schemes.TOTAL.fullmatch(spelling.replace(" ", "")), schemes.HEAD_SIZE.search(spelling)
        if kind := _kind(name, is_paired=name in paired, among_brain=among_brain):
            reasons[name] = kind
        elif (is_total and (among_brain or is_size)) or (
            is_size and name not in paired and not schemes.ANATOMY.search(spelling)
        ):
            totals[name] = "hemisphere_total" if name in paired else "total"
    if len(reasons) == len(names) and len(series := [name for name in names if name[-1].isdigit()]) > 1:
        account.warn(f"{some(series)} were taken as measures, as there is nothing else. Check that this is meant.")
        reasons = {name: kind for name, kind in reasons.items() if name not in series}
    if any(
        name not in reasons and name not in totals and not schemes.METRIC.fullmatch(spelled(name)) for name in names
    ):
        reasons |= totals
    elif totals:
        account.say(_TOPIC, "Totals are the measures here, as the tables hold no regions.")
    words = {name: frozenset(spelled(name).split()) for name in names if name not in reasons}
    absolute = {own - schemes.UNIT_WORDS for own in words.values() if not own & schemes.PERCENT_WORDS}
    shares = [name for name, own in words.items() if own & schemes.PERCENT_WORDS and name not in asked]
    if shares := [
        name for name in shares if words[name] - schemes.PERCENT_WORDS - schemes.DENOMINATOR_WORDS in absolute
    ]:
        account.warn(
            f"{some(shares, 3)} repeat other measures as percentages, and were left out. --measures picks them."
        )
    return reasons | dict.fromkeys(shares, "percentage")


def _warn_of_text(names: Sequence[str], places: Places, subjects: NDArray[Any], account: Account) -> None:
    """Of brain measures whose cells are numbers with something added, such as a unit."""
    for name in names:
        joined, column = places[name][0]
        if _is_of_brain(name) and not _kind(name, is_paired=False, among_brain=True):
            cell = next(filter(None, joined.table.text(column).take(joined.first_row[subjects]).to_pylist()), "")
            if re.fullmatch(r"\W?\d[\d.,]* ?[^\d\s]{0,3}\d?", cell):
                account.warn(f"{name} was left out as text, since it holds cells such as {cell!r}. Give plain numbers.")


def _note_pairing(pairs: Sequence[Pair], unmirrored: Sequence[str], account: Account) -> None:
    if numbered := [pair for pair in pairs if re.findall(r"\d+", pair.left) != re.findall(r"\d+", pair.right)]:
        _, left, right = numbered[0]
        account.say(
            _TOPIC,
            f"{len(numbered):,} paired though a number in their names differs, as {left} and {right} (see --pairs).",
        )
    if unmirrored:
        account.warn(
            f"{some(unmirrored, 3)} were not paired by name: their atlas numbers each hemisphere's parcels on its own, "
            "so one number does not mean one place. For the spatial model, give the mirror images with --pairs."
        )


def warn_of_strangers(unpaired: Sequence[str], pairs: Sequence[Pair], places: Places, account: Account) -> None:
    """Of the columns whose names show nothing of the brain, in a table in which most others do, or are paired."""
    paired = [name for pair in pairs for name in pair[1:]]
    regions, tables = {pair.region for pair in pairs}, {places[name][0][0] for name in paired}
    balance = Counter[Joined]()
    for name in unpaired:
        balance[places[name][0][0]] += 1 if _is_of_brain(name) else -1
    tables |= set(+balance)
    doubtful = [name for name in unpaired if places[name][0][0] in tables and name not in regions]
    if doubtful := [name for name in doubtful if not _is_of_brain(name)]:
        account.warn(
            f"{some(doubtful)} were taken as measures, though they have no partner and their names show nothing of "
            "the brain. If they are something else, pick the measures with --measures."
        )
