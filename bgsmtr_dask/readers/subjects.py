"""Finding a table's ID column, and the row of each genotyped subject. IDs are text throughout."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.schemes import COUNTER_NAME as COUNTER_NAME
from bgsmtr_dask.readers.schemes import FAMILY_NAME as FAMILY_NAME
from bgsmtr_dask.readers.schemes import ID_NAME as ID_NAME
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.readers.text import NUMBER
from bgsmtr_dask.words import some

_ADNI_ID = r"^(?:[^_]+_)?\d{3}_S_0*(\d+)$"


class Alias(NamedTuple):
    """Other IDs, and the genotyped subject that each stands for, or -1."""

    ids: Any
    subjects: NDArray[np.int64]


@dataclass(frozen=True)
class Subjects:
    """The genotyped subjects. `families` are PLINK's FIDs, in the formats that have them."""

    ids: Any
    families: Any = None
    aliases: tuple[Alias, ...] = ()

    @classmethod
    def of(cls, ids: Sequence[str] | Any, families: Sequence[str] | None = None) -> "Subjects":
        return cls(pa.array(ids, pa.string()), None if families is None else pa.array(families, pa.string()))

    def __len__(self) -> int:
        return len(self.ids)

    def qualified(self) -> Any:
        return self.ids if self.families is None else _joined(self.families, self.ids)

    def labels(self) -> NDArray[Any]:
        """The IDs; FID_IID for those that several families use."""
        return pc.if_else(repeated(self.ids), self.qualified(), self.ids).to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Match:
    """For each row of a table, the subject that it describes, or -1."""

    column: int
    subjects: NDArray[np.int64]
    change: str  # what was done to the IDs to make them match; empty if nothing
    ambiguous: NDArray[np.int64]  # subjects whose ID another genotyped subject has too
    is_doubtful: bool = False

    def disagrees(self, other: "Match") -> bool:
        return bool((self.subjects != other.subjects)[(self.subjects >= 0) & (other.subjects >= 0)].any())

    @property
    def count(self) -> int:
        return int(np.count_nonzero(np.bincount(self.subjects + 1)[1:]))


def positions(keys: Any, among: Any) -> NDArray[np.int64]:
    """Where each key first occurs in `among`, or -1."""
    return pc.index_in(keys, among).fill_null(-1).to_numpy().astype(np.int64)


def repeated(keys: Any) -> NDArray[np.bool_]:
    first = positions(keys, keys)
    return np.bincount(first, minlength=len(keys))[first] > 1


def _joined(families: Any, ids: Any) -> Any:
    return pc.binary_join_element_wise(families, ids, "_")


def _without(pattern: str, ids: Any, replacement: str = "") -> Any:
    return pc.replace_substring_regex(ids, pattern, replacement, max_replacements=1)


def _undoubled(ids: Any) -> Any:
    """ID_ID, and 0_ID from a PLINK file without families, as ID."""
    return pa.array([re.sub(r"^(?:(.+)_\1|0_(.+))$", lambda m: m[1] or m[2], name) for name in ids.to_pylist()])


def _all(ids: Any, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(ids, pattern)).as_py())


def _changes(subjects: Subjects, cells: Any, families: Any, none_exact: bool) -> Iterator[tuple[str, Any, Any]]:
    """Each evident change: what it is, and the genotypes' and the table's IDs after it."""
    ids = subjects.ids
    yield "without the prefix sub-", _without("^sub-", ids), _without("^sub-", cells)
    if subjects.families is not None:
        yield "as FID_IID", subjects.qualified(), cells
    elif families is not None:
        yield "as FID_IID", ids, _joined(families, cells)
    if any(pc.any(pc.match_substring(side, "_")).as_py() for side in (ids, cells)):
        yield "with ID_ID or 0_ID taken as ID", _undoubled(ids), _undoubled(cells)
    for padded, bare in ((ids, cells), (cells, ids)):
        # Among IDs that otherwise match, 007 and 7 are two people, unless one side is padded throughout.
        uniform = _all(padded, r"^\d*$") and len(set(pc.unique(pc.utf8_length(padded)).to_pylist()) - {0}) == 1
        if (none_exact or uniform) and not pc.any(pc.match_substring_regex(bare, r"^0\d+$")).as_py():
            yield "without leading zeros", _without(r"^0+(\d+)$", ids, r"\1"), _without(r"^0+(\d+)$", cells, r"\1")
    yield "without a final .0", ids, _without(r"^(\d+)\.0$", cells, r"\1")


def _any(ids: Any, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(ids, pattern)).as_py())


def _bare(ids: Any) -> Any:
    """Without what BIDS adds to an ID, or forbids in one."""
    ids = _without(r"_(ses|run|acq)-.*$|_T[12]w$", _without("^sub[-_](ADNI)?", ids))
    return pc.utf8_upper(pc.replace_substring_regex(ids, r"[\s_.-]", ""))


def _bolder_changes(ids: Any, cells: Any, name: str) -> Iterator[tuple[str, Any, Any]]:
    """As `_changes`, for a column in which no ID matches as it is. A bare number is never taken from within an ID,
    unless that is its known place: it could match row numbers."""
    for parts in (1, 2, 3):
        family = f"^([^_]+_){{{parts}}}"
        if _all(ids, family + (r"." if parts == 1 else r".*\D")):
            yield "with FID_IID taken as IID", _without(family, ids), cells
        if _all(cells, f"^$|{family}" + r".*\D"):
            yield "with the table's FID_IID taken as IID", ids, _without(family, cells)
    if _any(ids, _ADNI_ID) and name.upper() == "RID":
        yield "as the RID that ends an ADNI ID", _without(_ADNI_ID, ids, r"\1"), _without(r"^0+|\.0$", cells)
    if _any(cells, _ADNI_ID):
        yield "by the RID that ends an ADNI ID", _without("^0+", ids), _without(_ADNI_ID, cells, r"\1")
    if _any(ids, "[A-Za-z]") and _any(cells, "[A-Za-z]"):
        yield "without punctuation, letter case, and the sub- and ses- of BIDS", _bare(ids), _bare(cells)


def _match(column: int, keys: Any, cells: Any, change: str) -> Match:
    found = positions(cells, keys)
    found[pc.equal(cells, "").to_numpy(zero_copy_only=False)] = -1
    return Match(column, found, change, np.flatnonzero(repeated(keys)) if (found >= 0).any() else found[:0])


def match_column(table: Table, column: int, subjects: Subjects) -> Match:
    """Match one column by the subjects' own IDs, or through their aliases if those find as many."""
    best = direct = _match_spelling(table, column, subjects)
    for alias in subjects.aliases:
        through = _match_spelling(table, column, Subjects(alias.ids))
        unmapped = np.where(np.isin(direct.subjects, alias.subjects), -1, direct.subjects)
        found = np.where(through.subjects >= 0, alias.subjects[through.subjects], unmapped)
        mapped = replace(direct, subjects=found, change=f"through --id-map {through.change}".strip())
        if not through.count or np.array_equal(found, direct.subjects):
            continue
        if mapped.count >= best.count or (best is direct and through.count >= direct.count):
            best = replace(mapped, is_doubtful=through.is_doubtful)
        elif best is direct and 2 * through.count > direct.count:
            best = replace(direct, change=direct.change or "as they are, and not through --id-map", is_doubtful=True)
    return best


def _match_spelling(table: Table, column: int, subjects: Subjects) -> Match:
    """Match one column as it is, or after the change that finds most subjects and merges none."""
    cells = table.text(column)
    family = table.find(FAMILY_NAME)
    families = None if family in (None, column) else table.text(family or 0)
    best = _match(column, subjects.ids, cells, "")
    if len(best.ambiguous) and families is not None and subjects.families is not None:
        return _match(column, subjects.qualified(), _joined(families, cells), "by FID and IID together")
    if best.count == len(subjects) or (best.subjects >= 0).all():
        return best
    known = pc.count_distinct(subjects.ids).as_py(), pc.count_distinct(cells).as_py()
    bolder = () if best.count else _bolder_changes(subjects.ids, cells, table.names[column])
    for change, keys, changed in chain(_changes(subjects, cells, families, best.count == 0), bolder):
        if pc.count_distinct(keys).as_py() >= known[0] and pc.count_distinct(changed).as_py() >= known[1]:
            best = max(best, _match(column, keys, changed, change), key=lambda match: match.count)
    return replace(best, is_doubtful=bool(best.change) and 2 * best.count < min(known))


def id_candidates(table: Table) -> list[int]:
    """The columns that could hold IDs. Row numbers or volumes may equal numeric IDs by chance, so names count."""
    named = [i for i, name in enumerate(table.names) if re.fullmatch(ID_NAME, name, re.IGNORECASE)]
    found = []
    for column, cells in enumerate(table.columns):
        if named and column not in named and pa.types.is_floating(cells.type):
            continue
        sample = [cell for cell in map(str, cells[:200].drop_null().to_pylist()) if cell.strip()]
        numbers = [cell for cell in map(str.strip, sample) if NUMBER.fullmatch(cell)]
        whole = all(re.fullmatch(r"\d+(\.0)?", cell) for cell in numbers)
        if column in named or 2 * len(numbers) < len(sample) or (sample and whole and not named):
            found.append(column)
    return found


def match_table(table: Table, subjects: Subjects, id_columns: Sequence[str] = ()) -> Match:
    """Match by the first of `id_columns` that the table has, or else by the column that overlaps most."""
    stated = [table.names.index(name) for name in id_columns if name in table.names][:1]
    columns = stated or id_candidates(table) or [0]
    variety = {column: pc.count_distinct(table.text(column)).as_py() for column in columns}
    matches: list[Match] = []
    for column in sorted(columns, key=lambda column: -variety[column]):
        # Sex or site has too few values to rival a column that has matched.
        if 2 * variety[column] > max((m.count for m in matches if _is_credible(table, m, len(subjects))), default=-1):
            matches.append(match_column(table, column, subjects))
    matches.sort(key=lambda match: (bool(match.change), match.column))
    if not stated:
        matches = [match for match in matches if _is_credible(table, match, len(subjects))]
    most = max((match.count for match in matches), default=0)
    if most == 0:
        named = [i for i in columns if re.fullmatch(ID_NAME, table.names[i], re.IGNORECASE)]
        shown = max(named or columns, key=lambda column: variety[column])
        raise InputError(
            f"{table.origin} shares no subject ID with the genotypes. Its column {table.names[shown] or shown + 1} "
            f"has {some(pc.unique(table.text(shown))[:3].to_pylist())}; the genotypes have "
            f"{some(subjects.ids[:3].to_pylist())}. Name the column with --id-column, or give --id-map a table that "
            "maps one kind of ID to the other."
        )
    rivals = sorted((match for match in matches if 2 * match.count > most), key=lambda match: -match.count)
    family = table.find(FAMILY_NAME)
    best, *others = [match for match in rivals if match.column != family] or rivals
    for other in others:
        if best.disagrees(other):
            raise InputError(
                f"{table.origin}: the columns {table.names[best.column] or best.column + 1} and "
                f"{table.names[other.column] or other.column + 1} both hold IDs of the genotypes, and disagree. "
                "Name the right one with --id-column."
            )
    return best if stated else _unless_row_numbers(table, best, columns, variety)


def _unless_row_numbers(table: Table, match: Match, columns: Sequence[int], variety: dict[int, int]) -> Match:
    """Row numbers match numeric IDs by chance. That is likely if it took a change, or if the IDs are elsewhere."""
    cells, name = table.text(match.column), table.names[match.column]
    if re.fullmatch(ID_NAME, name, re.IGNORECASE) or not _all(cells, r"^\d{1,9}$"):
        return match
    numbers = cells.cast(pa.int64()).to_numpy()
    if numbers[0] > 1 or (np.diff(numbers) != 1).any():
        return match
    others = [i for i in columns if i != match.column and variety[i] == len(table) and _all(table.text(i), "[A-Za-z]")]
    if others and match.change:
        raise InputError(
            f"{table.origin}: only its row numbers match the genotypes' IDs, {match.change}, and its column "
            f"{table.names[others[0]]} has {some(table.words(others[0])[:3])}. Give --id-map a table that maps one "
            "kind of ID to the other. If the numbers are the IDs, head their column IID."
        )
    if others or match.change:
        return replace(match, change=f"{match.change} as row numbers".strip(), is_doubtful=True)
    return match


def _is_credible(table: Table, match: Match, subjects: int) -> bool:
    """A column that neither its name nor its place marks as the ID must match at least half of one side."""
    named = re.fullmatch(ID_NAME, table.names[match.column], re.IGNORECASE)
    words = not NUMBER.fullmatch(str(table.columns[match.column][int(match.subjects.argmax())])) if len(table) else True
    return bool(named or words) or match.column == 0 or 2 * match.count >= min(subjects, len(table))
