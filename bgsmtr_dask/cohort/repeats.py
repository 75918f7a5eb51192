"""Measures that repeat others, by their names or by their values."""

from collections.abc import Mapping, Sequence

import numpy as np

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.maths import Array
from bgsmtr_dask.readers import schemes
from bgsmtr_dask.readers.pairing import Pair
from bgsmtr_dask.words import some

# The share of its variance that the others may leave of a measure which repeats them. Rounding leaves a little.
_LEFT_OVER = 1e-3
_SPARE_SUBJECTS, _ENOUGH_SUBJECTS = 10, 2000


def warn_of_repeats(columns: Mapping[str, Array], pairs: Sequence[Pair], account: Account) -> None:
    """`columns` are in the cohort's order, so the later of two is named."""
    found = _by_value(columns) | _by_name(list(columns), pairs)
    if found:
        account.details.setdefault("measures", {})["repeats_another"] = found
        cases = some([f"{name} ({how})" for name, how in found.items()], 3)
        account.warn(f"Some measures repeat others, and so count twice: {cases}. Pick among them with --measures.")


def _by_name(names: Sequence[str], pairs: Sequence[Pair]) -> dict[str, str]:
    def core(name: str, *more: frozenset[str]) -> tuple[str, ...]:
        ignored = schemes.UNIT_WORDS.union(schemes.PERCENT_WORDS, *more)
        return tuple(word for word in schemes.spelled(name).split() if word not in ignored)

    paired = {name for pair in pairs for name in pair[1:]}
    regions = {core(pair.region, schemes.BOTH_SIDES_WORDS) for pair in pairs} - {()}
    found, first = {}, dict[tuple[str, ...], str]()
    for name in names:
        other = first.setdefault(core(name, schemes.RESCALED_WORDS), name)
        if schemes.spelled(other) != schemes.spelled(name):
            found[name] = f"as {other}"
        elif name not in paired and core(name, schemes.BOTH_SIDES_WORDS) in regions:
            found[name] = "from its two sides"
    return found


def _by_value(columns: Mapping[str, Array]) -> dict[str, str]:
    names = list(columns)
    step = max(1, len(columns[names[0]]) // (_ENOUGH_SUBJECTS + 2 * len(names)))
    values = np.column_stack([column[::step] for column in columns.values()])
    if (complete := ~np.isnan(values).any(axis=1)).sum() >= len(names) + _SPARE_SUBJECTS:
        values = values[complete]
    if len(values) < _SPARE_SUBJECTS:
        return {}
    values = np.ma.masked_invalid(values).anom(axis=0).filled(0)
    values /= np.maximum(np.abs(values).max(axis=0), 1e-300)
    values /= np.maximum(np.linalg.norm(values, axis=0), 1e-300)
    correlations = values.T @ values
    twins = np.tril(correlations**2 > 1 - _LEFT_OVER, -1)
    found = {names[row]: f"as {names[twins[row].argmax()]}" for row in np.flatnonzero(twins.any(axis=1))}
    if len(values) >= len(names) + _SPARE_SUBJECTS:
        np.fill_diagonal(correlations, 1 + 1e-9)
        left_over = np.diag(np.linalg.cholesky(correlations)) ** 2 * len(values) / (len(values) - np.arange(len(names)))
        found = {names[row]: "a sum of others" for row in np.flatnonzero(left_over < _LEFT_OVER)} | found
    return found
