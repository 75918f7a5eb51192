"""--kinship before any genotype is read: matching its subjects, choosing K's shape, and reading a K that is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.memory import process_memory
from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import size_in_words
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genotypes.source import Indices, Source
from bgsmtr_dask.readers.kinship.source import Relatedness
from bgsmtr_dask.readers.subjects import Subjects, match_column, positions, repeated
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.store import kinship as names
from bgsmtr_dask.words import counted, some

TOPIC = "Relatives"
# The least relationship that counts, and then the lower bounds of the third, second and first degree.
CUTS = (0.05, 0.088, 0.177, 0.354)
_ASYMMETRY, _MOST_RELATIONSHIP = 1e-3, 2.5
_MOST_ENTRIES = 20_000_000


@dataclass(frozen=True)
class KinshipPlan:
    """K over the plan's subjects; or the genotype files that it is to come from, which are none for the cohort's."""

    is_dense: bool
    matrix: Any = None
    sources: Sequence[Source] = ()
    rows: Sequence[Indices] = ()


def places_in(ids: Table, subjects: Subjects, kept: Indices, account: Account) -> Indices:
    """Each genotyped subject's row among `ids`, or -1."""
    theirs = Subjects(ids.text(-1), ids.text(0) if len(ids.names) > 1 else None)
    match = match_column(ids, len(ids.names) - 1, subjects)
    found, change = match.subjects, match.change
    if repeated(theirs.ids).any() and theirs.families is not None and subjects.families is not None:
        qualified = positions(theirs.qualified(), subjects.qualified())
        if (qualified >= 0).any():
            found, change = qualified, "by FID and IID together"
    counts = np.bincount(found + 1, minlength=len(subjects) + 1)[1:]
    if not counts.any():
        raise InputError(
            f"{ids.origin} shares no subject ID with the genotypes. It has {some(ids.words(-1)[:3])}; the genotypes "
            f"have {some(subjects.ids[:3].to_pylist())}. Make the IDs agree."
        )
    twice = (counts > 1) | ((counts > 0) & np.isin(np.arange(len(subjects)), match.ambiguous))
    if twice[kept].any():
        raise InputError(
            f"{ids.origin}: the ID {some(subjects.labels()[kept[twice[kept]]])} stands for more than one subject, "
            "there or in the genotypes. Give each subject one ID, or FID and IID, or leave it out with --remove."
        )
    account.say("Files", f"{ids.origin}: its IDs match {(counts > 0).sum():,} of the genotyped subjects"
                         f"{' ' + change if change else ''}.")  # fmt: skip
    places = np.full(len(subjects), -1)
    places[found[found >= 0]] = np.flatnonzero(found >= 0)
    return places


def given_matrix(given: Relatedness, places: Indices, labels: NDArray[Any], account: Account) -> KinshipPlan:
    """K over the subjects at these `places` of the file, with a mean diagonal of about 1."""
    from scipy.sparse import diags_array

    is_dense = given.rows is not None and len(places) <= names.MOST_DENSE_SUBJECTS
    if is_dense and (needed := 32.0 * len(places) ** 2) > process_memory():
        raise BgsmtrError(f"Reading {given.origin} needs about {size_in_words(needed)} of memory. Give it more.")
    matrix = _listed(given, places, labels) if given.rows is None else _streamed(given, places, labels, is_dense)
    diagonal = matrix.diagonal().copy()
    if given.diagonal is not None:
        diagonal[diagonal == 0] = given.diagonal
    if (diagonal <= 0).any():
        raise InputError(
            f"{given.origin} has 0 or less on its diagonal, for {some(labels[diagonal <= 0])}. Give each subject's "
            "relationship with itself (about 1), or its kinship (about 0.5). A matrix of distances will not do."
        )
    size = diagonal.mean()
    factor, unit = (1, "relationship") if 0.9 <= size <= 1.2 else (2, "kinship, and doubled")
    if not 0.9 <= size * factor <= 1.2:
        factor, unit = 1 / size, f"relationship on another scale, and divided by {size:.3g}"
    why = "" if given.diagonal else f" (the mean of its diagonal is {size:.3g})"
    taken = "" if given.is_exact else f" Its values were taken as {unit}{why}."
    account.say(TOPIC, f"K is from {given.origin}, read as {given.form}.{taken}")
    for note in given.notes:
        account.say(TOPIC, note)
    for warning in given.warnings:
        account.warn(warning)
    if is_dense:
        np.fill_diagonal(matrix, diagonal)
    else:
        matrix = matrix + diags_array(diagonal - matrix.diagonal())
    matrix *= factor
    _check_entries(given, matrix, labels, is_dense)
    matrix = matrix + matrix.T
    matrix /= 2
    above = np.array(
        [((matrix > cut).sum() - (matrix.diagonal() > cut).sum()) // 2 for cut in (2 * CUTS[-1], *CUTS[:1:-1])]
    )
    account.say(
        TOPIC,
        "Its pairs: {:,} identical, {:,} of the first degree and {:,} of the second.".format(
            *np.diff(above, prepend=0)
        ),
    )
    return KinshipPlan(is_dense, matrix if is_dense or given.is_exact else family_blocks(matrix, account))


def _check_entries(given: Relatedness, matrix: Any, labels: NDArray[Any], is_dense: bool) -> None:
    if given.diagonal and matrix.max() > _MOST_RELATIONSHIP:
        raise InputError(
            f"{given.origin} has a relationship of {matrix.max():.3g}, and identical twins have 1. "
            "Give shares, not percentages."
        )
    gaps = matrix - matrix.T
    gaps = gaps if is_dense else gaps.multiply(matrix > CUTS[0])  # the smallest were not all kept
    first, second = np.unravel_index(gaps.argmax(), gaps.shape)
    if gaps.max() > _ASYMMETRY:
        raise InputError(
            f"{given.origin} is not symmetric: as relationship, {labels[first]} has {matrix[first, second]:.3g} with "
            f"{labels[second]}, who has {matrix[second, first]:.3g} in return. Put rows and columns in one order."
        )


def _not_finite(given: Relatedness, first: str, second: str, value: float) -> InputError:
    return InputError(
        f"{given.origin} has {value} for {first} and {second}. Give a number, or leave out with --remove the "
        "subjects who have too few genotypes for one."
    )


def _streamed(given: Relatedness, places: Indices, labels: NDArray[Any], is_dense: bool) -> Any:
    """Whole; or only the entries that may pass the cut, whatever the scale. A lower triangle is mirrored."""
    from scipy.sparse import csr_array

    assert given.rows is not None
    n, order = len(places), np.argsort(places)
    ranked, subject_at = places[order], dict(zip(places.tolist(), range(n), strict=True))
    whole, parts, count, is_triangle = np.zeros((n, n) if is_dense else 0), [], 0, True
    for place, row in enumerate(given.rows()):
        is_triangle = is_triangle and not row[place + 1 :].any()
        if (subject := subject_at.get(place)) is None:
            continue
        others = order[: np.searchsorted(ranked, len(row))]
        values = row[ranked[: len(others)]].astype(float)
        if (wrong := ~np.isfinite(values)).any():
            raise _not_finite(given, labels[subject], labels[others[wrong][0]], values[wrong][0])
        if is_dense:
            whole[subject, others] = values
            continue
        kept = values > CUTS[0] / 2 * (given.diagonal or row[place])
        parts.append((values[kept], np.full(kept.sum(), subject), others[kept]))
        if (count := count + kept.sum()) > _MOST_ENTRIES:
            raise InputError(
                f"In {given.origin}, over {_MOST_ENTRIES:,} pairs look related, as ancestry makes them, and {n:,} "
                "subjects are too many for a dense K. Give a .kin0, or genotypes, which ancestry does not inflate."
            )
    if is_dense:
        return whole + whole.T - np.diag(whole.diagonal()) if is_triangle else whole
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return symmetric(rows, columns, values, n) if is_triangle else csr_array((values, (rows, columns)), (n, n))


def _listed(given: Relatedness, places: Indices, labels: NDArray[Any]) -> Any:
    n, subject_at = len(places), np.full(given.size, -1)
    subject_at[places[places >= 0]] = np.flatnonzero(places >= 0)
    low, high = np.sort([subject_at[side] for side in given.entries[:2]], axis=0)
    inside = np.flatnonzero(low >= 0)
    inside = inside[np.lexsort((high[inside], low[inside]))]
    low, high, values = low[inside], high[inside], given.entries[2][inside]
    for at in np.flatnonzero(~np.isfinite(values))[:1]:
        raise _not_finite(given, labels[low[at]], labels[high[at]], values[at])
    again = np.diff(low * n + high, prepend=-1) == 0
    for at in np.flatnonzero(again & (np.abs(np.diff(values, prepend=0)) > _ASYMMETRY))[:1]:
        raise InputError(
            f"{given.origin} is not symmetric: it has both {values[at - 1]:g} and {values[at]:g} for "
            f"{labels[low[at]]} and {labels[high[at]]}. Keep one value for each pair."
        )
    return symmetric(low[~again], high[~again], values[~again], n)


def symmetric(rows: Indices, columns: Indices, values: NDArray[Any], size: int) -> Any:
    """The sparse matrix that has these entries, each pair once, and their mirror images."""
    from scipy.sparse import csr_array

    half = csr_array((np.where(rows == columns, values / 2, values), (rows, columns)), (size, size))
    return half + half.T


def family_blocks(estimates: Any, account: Account) -> Any:
    """The pairs above the least cut. Where they chain too many subjects, only closer ones make the families."""
    from scipy.sparse import csr_array

    from bgsmtr_dask.maths.genetics.mixed_model import blocks_of

    entries, n = estimates.tocoo(), estimates.shape[0]
    rows, columns, values = entries.row, entries.col, entries.data
    most, chained, links = min(max(n // 10, 30), 1000), np.ones(n, bool), np.ones(len(values), bool)
    for cut in CUTS:
        links &= (values > cut) | ~chained[rows]
        family = blocks_of(csr_array((values[links], (rows[links], columns[links])), (n, n)))
        if not (chained := np.bincount(family)[family] > most).any():
            break
    account.say(TOPIC, f"Pairs with a relationship of {CUTS[0]:g} or less were taken as unrelated.")
    kept = (rows == columns) | ((values > CUTS[0]) & (family[rows] == family[columns]))
    if lost := int((~kept & (values > CUTS[0])).sum()) // 2:
        account.warn(
            f"Weak relationships, which may be chance or ancestry, chained over {most:,} subjects into one family. "
            f"It was split, where no relationship is above {cut:g}, and {counted(lost, 'pair')} taken as unrelated. "
            "If the subjects are of mixed ancestry, add --pcs."
        )
    return csr_array((values[kept], (rows[kept], columns[kept])), (n, n))
