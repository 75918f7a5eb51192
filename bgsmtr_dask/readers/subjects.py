"""Finding a table's ID column, and the row of each genotyped subject. IDs are text throughout."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.readers.text import NUMBER
from bgsmtr_dask.words import some

ID_NAME = (
    r"#?(iid|id_2|f?\.?eid|rid|ptid|subjectkey|(.*[ _.-])?id|"
    r"(src_)?(sub|subj|subjects?|participants?|samples?|individual|patient|person)[ _.-]?(id|no|number|code)?)"
)
FAMILY_NAME = r"#?(fid|id_1|family[ _.]?id)"
COUNTER_NAME = r"|x|index|row|unnamed: \d+|\.\.\.\d+"


@dataclass(frozen=True)
class Subjects:
    """The genotyped subjects. `families` are PLINK's FIDs, in the formats that have them."""

    ids: Any
    families: Any = None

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
        if none_exact and _all(ids, "^[^_]+_[^_]+$"):
            yield "with FID_IID taken as IID", _without("^[^_]+_", ids), cells
    for padded, bare in ((ids, cells), (cells, ids)):
        # Among IDs that otherwise match, 007 and 7 are two people, unless one side is padded throughout.
        uniform = _all(padded, r"^\d*$") and len(set(pc.unique(pc.utf8_length(padded)).to_pylist()) - {0}) == 1
        if (none_exact or uniform) and not pc.any(pc.match_substring_regex(bare, r"^0\d+$")).as_py():
            yield "without leading zeros", _without(r"^0+(\d+)$", ids, r"\1"), _without(r"^0+(\d+)$", cells, r"\1")
    yield "without a final .0", ids, _without(r"^(\d+)\.0$", cells, r"\1")


def _match(column: int, keys: Any, cells: Any, change: str) -> Match:
    found = positions(cells, keys)
    found[pc.equal(cells, "").to_numpy(zero_copy_only=False)] = -1
    return Match(column, found, change, np.flatnonzero(repeated(keys)) if (found >= 0).any() else found[:0])


def match_column(table: Table, column: int, subjects: Subjects) -> Match:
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
    for change, keys, changed in _changes(subjects, cells, families, best.count == 0):
        if pc.count_distinct(keys).as_py() >= known[0] and pc.count_distinct(changed).as_py() >= known[1]:
            best = max(best, _match(column, keys, changed, change), key=lambda match: match.count)
    return best


def id_candidates(table: Table) -> list[int]:
    """The columns that could hold IDs. Row numbers or volumes may equal numeric IDs by chance, so names count."""
    named = [i for i, name in enumerate(table.names) if re.fullmatch(ID_NAME, name, re.IGNORECASE)]
    found = []
    for column, cells in enumerate(table.columns):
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
    matches = [match_column(table, column, subjects) for column in columns]
    if not stated:
        matches = [match for match in matches if _is_credible(table, match, len(subjects))]
    most = max((match.count for match in matches), default=0)
    if most == 0:
        raise InputError(
            f"{table.origin} shares no subject ID with the genotypes. Its column "
            f"{table.names[columns[0]] or columns[0] + 1} has {some(table.words(columns[0])[:3])}; the genotypes "
            f"have {some(subjects.ids[:3].to_pylist())}. Make the IDs agree, or name the column with --id-column."
        )
    rivals = sorted((match for match in matches if 2 * match.count > most), key=lambda match: -match.count)
    family = table.find(FAMILY_NAME)
    best, *others = [match for match in rivals if match.column != family] or rivals
    for other in others:
        both = (best.subjects >= 0) & (other.subjects >= 0)
        if (best.subjects != other.subjects)[both].any():
            raise InputError(
                f"{table.origin}: the columns {table.names[best.column] or best.column + 1} and "
                f"{table.names[other.column] or other.column + 1} both hold IDs of the genotypes, and disagree. "
                "Name the right one with --id-column."
            )
    return best


def _is_credible(table: Table, match: Match, subjects: int) -> bool:
    """A column that neither its name nor its place marks as the ID must match at least half of one side."""
    named = re.fullmatch(ID_NAME, table.names[match.column], re.IGNORECASE)
    words = not NUMBER.fullmatch(str(table.columns[match.column][int(match.subjects.argmax())])) if len(table) else True
    return bool(named or words) or match.column == 0 or 2 * match.count >= min(subjects, len(table))
