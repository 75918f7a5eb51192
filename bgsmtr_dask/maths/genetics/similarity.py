"""Relatives and ancestry, told from LD: subjects who are alike at one set of variants are alike at an unlinked set.

Neither LD nor a measure's heritability can make them so.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc

from bgsmtr_dask.maths import Array

# A pair stands out in a set at this many SDs of all pairs. A close pair does in both, and is about this related.
_OUTLYING, _CLOSE = 3.0, 0.3
_LINKED = 0.25


@dataclass(frozen=True)
class Similarity:
    """How far the relationships K¹ and K² of two sets agree, over all pairs of different subjects.

    `load` estimates a subject's Σ_j K_ij², by which a wholly heritable measure's χ² is inflated, with outlying pairs
    cut back; `z` is its ratio to its standard error. `close_pairs` are those beyond the number that chance gives, with
    the p-value `close_p`. `independent` is about how many independent variants would tell as much. `within` is the
    most that the mean relationship within a family can be, given its sampling error.
    """

    load: float
    z: float
    close_pairs: float
    close_p: float
    independent: float
    within: float


def standardised(genotypes: Array, basis: Array) -> Array:
    """Columns of length 1, with the basis projected out; or 0, if next to nothing is left."""
    basis = basis.astype(genotypes.dtype)
    values = genotypes - basis @ (basis.T @ genotypes)
    squares = np.einsum("li,li->i", values, values)
    values /= np.sqrt(np.where(squares > 1e-3 * len(values), squares, np.inf))
    return values


def linked(first: Array, second: Array) -> tuple[Array, Array]:
    """Which variants of two standardised sets are in LD with one of the other set."""
    strong = (first.T @ second) ** 2 > max(_LINKED, 30 / len(first))
    return strong.any(axis=1), strong.any(axis=0)


def _relationships(values: Array, basis: Array) -> Array:
    """Cosines between subjects, less the part that projecting the basis out has put there. The diagonal is 0."""
    lengths = np.sqrt(np.maximum(np.einsum("li,li->l", values, values), 1e-12))
    free = 1 - np.einsum("lk,lk->l", basis, basis)
    rows = np.hstack([values / lengths[:, None], basis / np.sqrt(free.clip(1e-6))[:, None]], dtype=np.float32)
    rows[free < 0.1] = 0  # the covariates all but determine these subjects
    cosines = rows @ rows.T
    np.fill_diagonal(cosines, 0)
    return cosines


def _product(first: Array, second: Array) -> float:
    return float(np.einsum("ij,ij->i", first, second).sum(dtype=float))


def similarity(first: Array, second: Array, basis: Array, families: Array) -> Similarity:
    """From two sets of `standardised` genotypes (n, ·), and each subject's supposed family, or −1."""
    n, pairs = len(basis), len(basis) * (len(basis) - 1)
    one, other = matrices = [_relationships(values, basis) for values in (first, second)]
    spreads = [max(np.sqrt(_product(matrix, matrix) / pairs), 1e-6) for matrix in matrices]
    members = np.flatnonzero(families >= 0)
    kin = tuple(members[at] for at in np.nonzero(np.triu(families[members, None] == families[members], 1)))
    within = np.inf
    if len(kin[0]):
        within = float((one[kin] + other[kin]).mean() + 3 * np.linalg.norm(spreads) / np.sqrt(len(kin[0]))) / 2
    high = [matrix > max(_CLOSE, _OUTLYING * spread) for matrix, spread in zip(matrices, spreads, strict=True)]
    close, chance = np.count_nonzero(high[0] & high[1]) / 2, np.prod([*map(np.count_nonzero, high)]) / pairs / 2
    for matrix, spread in zip(matrices, spreads, strict=True):
        np.clip(matrix, float(-_OUTLYING * spread), float(_OUTLYING * spread), out=matrix)
    agreement = _product(one, other) - one.sum(axis=1).sum(dtype=float) * other.sum(axis=1).sum(dtype=float) / pairs
    error = np.sqrt(2 * pairs) * spreads[0] * spreads[1]
    # Subjects of rare genotypes are alike in many pairs at once, so the count varies more than a Poisson's.
    close_p = gammainc(close, 1.5 * chance + 0.1) if close else 1.0
    return Similarity(agreement / n, agreement / error, close - chance, close_p, 2 / (spreads[0] * spreads[1]), within)
