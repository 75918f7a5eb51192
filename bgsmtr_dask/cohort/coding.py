"""The coding of covariates as columns of a design matrix.

A coding is JSON: a list with, for each term, its `name`, its `kind` (numeric, categorical, product or ancestry) and its
`columns` in the design matrix. A categorical one has `levels`, of which the first has no column. A product, or a
power, has `factors`: the codings of its covariates, each with a `power`, and `all_levels` if the first has a column.
"""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import product
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.terms import Factor, Term, term_name
from bgsmtr_dask.maths.linear.adjustment import covariate_basis
from bgsmtr_dask.readers import schemes
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.words import counted, some

Coding = list[dict[str, Any]]

MOST_COLUMNS = 1000
_TOPIC = "Covariates"


def find_coding(values: Mapping[str, NDArray[Any]], terms: Sequence[Term], account: Account) -> Coding:
    """`values` are floats, or text for a categorical covariate."""
    single = {
        name: (_numeric if column.dtype.kind == "f" else _categorical)(name, column, account)
        for name, column in values.items()
    }
    present = {frozenset(), *map(frozenset, terms)}
    return [
        single[term[0].column] if term == (Factor(term[0].column),) else _product(term, single, present, account)
        for term in terms
    ]


def _numeric(name: str, column: NDArray[Any], account: Account) -> dict[str, Any]:
    levels = np.unique(column)
    account.say(_TOPIC, f"{name}: numeric, from {levels[0]:g} to {levels[-1]:g}.")
    is_few = 2 < len(levels) <= min(12, len(column) / 3) and (levels == levels.round()).all()
    if is_few and not schemes.AMOUNT.search(schemes.spelled(name)):
        account.warn(
            f"The covariate {name} was taken as a number, though it has only the values "
            f"{some([f'{level:g}' for level in levels])}. If they are codes, add --categorical '{name}'."
        )
    return {"name": name, "kind": "numeric", "columns": [name]}


def _categorical(name: str, column: NDArray[Any], account: Account) -> dict[str, Any]:
    counts = Counter(column.tolist())
    levels = sorted(counts)
    if len(levels) > min(MOST_COLUMNS, max(len(column) // 2, 2)):
        raise InputError(
            f"The covariate {name} has {len(levels):,} categories among {len(column):,} subjects: {some(levels)}. "
            "Give it as numbers, or name the covariates that you want with --adjust."
        )
    cases: dict[str, str] = {}
    for level in levels:
        if (other := cases.setdefault(level.casefold(), level)) != level:
            raise InputError(
                f"The covariate {name} has the categories {other} and {level}, which differ only in case. Spell them "
                "alike, or name them apart."
            )
    account.say(_TOPIC, f"{name}: categorical, with {counted(len(levels), 'level')}: {some(levels)}.")
    _warn_of_levels(name, counts, account)
    return {"name": name, "kind": "categorical", "columns": [f"{name}={v}" for v in levels[1:]], "levels": levels}


def _warn_of_levels(name: str, counts: Counter[str], account: Account) -> None:
    """Of those that look like slips of the pen. A last + or − is no punctuation, nor is a mark between digits."""
    common, first, alike = [level for level, count in counts.most_common() if count > 1], dict[str, str](), {}
    for level, _ in counts.most_common():
        letters = re.sub(r"(?![-+]$|(?<=\d)\W\d|^-\d)[\W_]", "", unicodedata.normalize("NFKD", level.casefold()))
        if letters and first.setdefault(letters, level) != level:
            alike[level] = first[letters]
    if alike:
        account.warn(
            f"The covariate {name} has categories that differ only in punctuation or accents: "
            f"{some([f'{one!r} and {other!r}' for one, other in alike.items()])}. If they are one, spell them alike."
        )
    if lone := sorted(level for level in counts if counts[level] == 1 and level not in alike):
        near = {level: difflib.get_close_matches(level, common, 1, 0.75) for level in lone[:5]}
        shown = [f"{level!r}" + (f" (is it {near[level][0]!r}?)" if near.get(level) else "") for level in lone]
        account.warn(
            f"The covariate {name} has categories of one subject, who then adds nothing to a fit: {some(shown)}. Mend "
            f"the spelling, merge categories, or drop the subject with --missing '{name}={lone[0]}'."
        )


def _product(
    term: Term, single: Mapping[str, dict[str, Any]], present: set[frozenset[Factor]], account: Account
) -> dict[str, Any]:
    name, factors = term_name(term), Coding()
    for factor in term:
        own, rest = single[factor.column], frozenset(term) - {factor}
        if own["kind"] == "numeric":
            factors.append(own | {"power": factor.power, "columns": [str(factor)]})
            if len(term) == 1 and frozenset([factor._replace(power=factor.power - 1)]) not in present:
                lower = factor._replace(power=factor.power - 1)
                account.warn(f"{name} is adjusted for without {lower}, so it matters where 0 is. Add it to --adjust.")
        elif factor.power > 1:
            raise InputError(f"--adjust {name}: {factor.column} is categorical, and has no powers. Leave the term out.")
        else:  # as in R: the first level has no column only if the term without this factor stands for it
            columns = own["columns"] if rest in present else [f"{factor.column}={level}" for level in own["levels"]]
            factors.append(own | {"power": 1, "all_levels": rest not in present, "columns": columns})
    if (count := prod(len(factor["columns"]) for factor in factors)) > MOST_COLUMNS:
        raise InputError(f"--adjust {name} has {count:,} columns, and the limit is {MOST_COLUMNS:,}. Leave it out.")
    account.say(_TOPIC, f"{name}: a {'product' if len(term) > 1 else 'power'}, with {counted(count, 'column')}.")
    columns = [":".join(parts) for parts in product(*(factor["columns"] for factor in factors))]
    return {"name": name, "kind": "product", "columns": columns, "factors": factors}


def covariates_of(coding: Coding) -> dict[str, str]:
    """The kind of each covariate that the terms use."""
    return {factor["name"]: factor["kind"] for term in coding for factor in term.get("factors", [term])}


def encode(coding: Coding, values: Mapping[str, NDArray[Any]], subjects: int) -> NDArray[np.float64]:
    """The design matrix without the intercept. A subject who lacks a covariate has NaN in its columns."""

    def crossed(one: NDArray[Any], other: NDArray[Any]) -> NDArray[Any]:
        return (one[:, :, None] * other[:, None, :]).reshape(subjects, one.shape[1] * other.shape[1])

    factors = ([_block(factor, values[factor["name"]]) for factor in term.get("factors", [term])] for term in coding)
    return np.hstack([np.empty((subjects, 0)), *(reduce(crossed, blocks) for blocks in factors)])


def _block(covariate: dict[str, Any], column: NDArray[Any]) -> NDArray[np.float64]:
    if covariate["kind"] != "categorical":
        return column[:, None] ** covariate.get("power", 1)
    numbers = {level: number for number, level in enumerate(covariate["levels"])} | {"": -1}
    if unknown := sorted(set(column.tolist()) - set(numbers)):
        raise InputError(
            f"The covariate {covariate['name']} has the categories {some(unknown)}, which the cohort lacks; it "
            f"has {some(covariate['levels'])}. Use those, or leave the subjects out."
        )
    codes = np.array([numbers[level] for level in column.tolist()])[:, None]
    return np.where(codes < 0, np.nan, codes == np.arange(not covariate.get("all_levels"), len(covariate["levels"])))


def note_collinear(design: NDArray[np.float64], names: Sequence[str], account: Account) -> None:
    """Say which columns add nothing to those before them. The adjustment uses the space that all span."""
    basis = covariate_basis(design, np.ones(len(design)))
    if basis.shape[1] > len(names):
        return
    reduced = basis.T @ (design - design.mean(axis=0))
    reduced[:, np.ptp(design, axis=0) == 0] = 0
    spanned, redundant = np.empty((len(reduced), 0)), []
    for name, column in zip(names, reduced.T, strict=True):
        rest = column - spanned @ (spanned.T @ column)
        if np.linalg.norm(rest) > 1e-7 * np.linalg.norm(column):
            spanned = np.column_stack([spanned, rest / np.linalg.norm(rest)])
        else:
            redundant.append(name)
    account.say(
        _TOPIC,
        f"The {len(names):,} columns are collinear, and were reduced to their rank, {basis.shape[1] - 1:,}. "
        f"Constant, or determined by those before: {some(redundant)}.",
    )
