"""Lists of pairs: KING's .kin0 and .kin, PLINK's .kin0 and .genome, and any table of two IDs and a value."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.kinship.source import Cells, Relatedness, as_numbers, column_named, id_table
from bgsmtr_dask.readers.text import MISSING_WORDS, NUMBER

_ID = r"#?(i?id|eid|indv?|individual|sample|subj(ect)?|participant)([ _.]?id)?[ _.]?"
_KINSHIP = r"kin(ship)?([ _.]?coef\w*)?", r"(relatedness_)?phi|coancestry"
_RELATIONSHIP = r"pi[ _.]?hat|propibd|grm", r"(relationship|relatedness)([ _.]?coef\w*)?|rel|r"
_NEGLIGIBLE = 0.02  # below the least cut, as kinship too
_MOST_KINSHIP = 0.7


def pair_columns(header: list[str]) -> tuple[int | None, int, int | None, int, int] | None:
    """Those of each subject's FID and ID, and of the value."""
    first, second = (column_named(header, _ID + ending) for ending in ("[1ai]", "[2bj]"))
    value = column_named(header, *_KINSHIP, *_RELATIONSHIP)
    if first is not None and second is not None and (value is not None or len(header) in (3, 5)):
        one, other = (column_named(header, f"#?fid[ _.]?{number}", "#?fid") for number in "12")
        return one, first, other, second, len(header) - 1 if value is None else value
    if len(header) == 5 and NUMBER.fullmatch(header[4]):
        return 0, 1, 2, 3, 4
    return (None, 0, None, 1, 2) if len(header) == 3 and (value == 2 or NUMBER.fullmatch(header[2])) else None


def read_pairs(lists: Sequence[Cells]) -> Relatedness:
    """Only the pairs that may count are kept, since a list of all pairs is long."""
    people: dict[tuple[str, str], int] = {}
    found, units, origin = [], set(), " and ".join(cells.path for cells in lists)
    for cells in lists:
        if (columns := pair_columns(cells.header)) is None:
            raise InputError(f"{cells.path} lies beside a list of pairs, and is none. Mend it, or move it away.")
        name = cells.header[columns[4]]
        units.add(
            0.5 if column_named([name], *_KINSHIP) == 0 else 1 if column_named([name], *_RELATIONSHIP) == 0 else 0
        )
        for line, row in chain([(1, cells.header)] * bool(NUMBER.fullmatch(name)), cells.rows()):
            family, one, other_family, other, text = ("" if at is None else row[at].strip() for at in columns)
            if one.lower() in MISSING_WORDS or other.lower() in MISSING_WORDS:  # a row of units or totals
                continue
            pair = people.setdefault((family, one), len(people)), people.setdefault((other_family, other), len(people))
            if not -np.inf < (value := as_numbers(cells.path, (line, [text]), 1)[0]) < _NEGLIGIBLE:
                found.append((*pair, value))
    if not people or len(units) > 1:
        raise InputError(f"{origin}: " + ("the values are in different units. Give all the columns of values one name."
                         if people else "there are no pairs. If nobody is related, leave --kinship out."))  # fmt: skip
    first, second, values = np.array(found).reshape(-1, 3).T
    diagonal, notes = units.pop(), []
    if (own := (first == second) & np.isfinite(values)).any():
        diagonal = float(np.median(values[own]))
    elif diagonal != 1 and (values > _MOST_KINSHIP).any():
        diagonal, notes = 1, [f"Its values reach {np.nanmax(values):.2g}, and kinship is 0.5 for identical twins."]
    elif not diagonal:
        raise InputError(
            f"{origin} does not say if its values are kinship (0.25 for siblings) or relationship (0.5). "
            "Give it a header: ID1, ID2, and kinship or relationship."
        )
    warnings = []
    if len(lists) == 1 and "N_SNP" in lists[0].header and re.search(r"\.kin0?\b", origin):
        warnings.append(
            f"KING writes pairs within families to .kin and the others to .kin0, and one is absent beside {origin}. "
            "If KING wrote both, put them in one folder."
        )
    families, ids = zip(*people, strict=True)
    return Relatedness(
        origin, "a list of pairs", len(ids), id_table(origin, ids, families if all(families) else None),
        entries=[first.astype(np.int64), second.astype(np.int64), values], diagonal=diagonal, names_all=False,
        files=tuple(sorted(cells.path for cells in lists)), notes=notes, warnings=warnings,
    )  # fmt: skip
