"""Codes for a missing value among measures and covariates: which were taken as such, and which are in doubt."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.account import Account, largest
from bgsmtr_dask.cohort.joined import Joined
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.numbers import as_number, doubtful_codes, evident_codes, is_named, split_code
from bgsmtr_dask.readers.schemes import NO_ANSWER, USUAL_CODES, spelled
from bgsmtr_dask.words import counted, listed, some


def check_globs(missing: Sequence[str], tables: Sequence[Joined]) -> None:
    names = [name for joined in tables for name in joined.table.names]
    for given in missing:
        if (glob := split_code(given)[0]) and not any(is_named(name, glob) for name in names):
            raise InputError(f"--missing {given}: {glob} matches none of the columns {some(names)}. Check the pattern.")


@dataclass
class Codes:
    """Reads columns without their codes, and keeps count by column until `report`."""

    stated: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    in_range: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    evident: dict[str, int] = field(default_factory=dict)
    evident_values: set[int] = field(default_factory=set)
    kept: dict[str, int] = field(default_factory=dict)
    doubtful: dict[str, list[str]] = field(default_factory=dict)

    def numbers(self, joined: Joined, column: int, subjects: NDArray[Any], other_cure: str) -> NDArray[np.float64]:
        name, values = joined.table.names[column], joined.numbers(column, subjects, other_cure)
        if codes := evident_codes(values, name):
            self.evident[name] = int((coded := np.isin(values, codes)).sum())
            self.evident_values.update(codes)
            values[coded] = np.nan
        self.kept[name] = int(np.isin(values, USUAL_CODES).sum())
        if doubtful := doubtful_codes(values):
            self.doubtful[name] = list(map(str, doubtful))
        for given, count in self._count(joined, column, subjects).items():
            code, seen = as_number(given), values[~np.isnan(values)]  # not a number unless the code is bare
            margin = seen.std() if len(seen) and code > 0 else 0
            if count and len(seen) and seen.min() - margin <= code <= seen.max() + margin:
                self.in_range[given][name] = count
        return values

    def levels(self, joined: Joined, column: int, subjects: NDArray[Any]) -> NDArray[Any]:
        values = joined.levels(column, subjects)
        self._count(joined, column, subjects)
        numbers = {level: as_number(level) for level in set(values.tolist())}
        each = np.array([numbers[level] for level in values.tolist()])
        doubtful = [str(code) for code in sorted({*evident_codes(each, ""), *doubtful_codes(each)})]
        if doubtful := doubtful + sorted(level for level in numbers if NO_ANSWER.fullmatch(spelled(level))):
            self.doubtful[joined.table.names[column]] = doubtful
        return values

    def _count(self, joined: Joined, column: int, subjects: NDArray[Any]) -> dict[str, int]:
        counts = joined.reader.coded(column, joined.first_row[subjects])
        for given, count in counts.items():
            self.stated[given][joined.table.names[column]] = count
        return counts

    def report(self, topic: str, account: Account) -> None:
        for given, counts in self.stated.items():
            total = counted(sum(counts.values()), "cell")
            account.tally(topic, f"missing {given}", counts, f"--missing {given} takes {total} as missing")
        if self.evident:
            codes = listed([str(code) for code in sorted(self.evident_values, reverse=True)])
            account.tally(topic, "missing_codes", self.evident, f"{codes} taken as missing, being evidently codes")
        account.tally(topic, "kept_codes", self.kept, "-9, -999 or -9999 kept, being in range (see --missing)")
        for given, counts in self.in_range.items():
            account.warn(
                f"--missing {given} lies within the range of {largest(counts)}, so those cells may be true values, and "
                f"they were taken as missing. Name the columns that use the code, as in --missing 'COLUMN={given}'."
            )
        if self.doubtful:
            name, codes_of = next(iter(self.doubtful.items()))
            cases = some([f"{listed(found)} in {column}" for column, found in self.doubtful.items()])
            account.warn(
                f"These look like codes for a missing value, but were kept as values: {cases}. If they are codes, "
                f"name each, as in --missing '{name}={codes_of[0]}'."
            )
