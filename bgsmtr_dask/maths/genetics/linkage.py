"""Linkage disequilibrium (LD) as r², and the grouping of significant variants into clumps by it."""

from collections.abc import Callable

import numpy as np
from scipy.special import xlogy

from bgsmtr_dask.maths import Array


def comparable(genotypes: Array) -> Array:
    """Genotypes (n, d) in the form that `r_squared` takes, with a row for each variant.

    Calls become three rows of bits, which mark the subjects with 0, 1 and 2 alleles. Dosages become unit vectors.
    """
    rows = np.ascontiguousarray(genotypes.T)
    if rows.dtype.kind == "f":
        rows = np.nan_to_num(rows - np.nanmean(rows, axis=1, keepdims=True))
        return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
    bits = np.stack([np.packbits(rows == call, axis=1) for call in range(3)], axis=1)
    return np.pad(bits, ((0, 0), (0, 0), (0, -bits.shape[2] % 8))).view(np.uint64)


def r_squared(one: Array, others: Array) -> Array:
    """Of calls, that of the likeliest haplotype frequencies, as in PLINK. Of dosages, their squared correlation."""
    if one.dtype.kind == "f":
        return np.minimum((others @ one).astype(float) ** 2, 1)
    return haplotype_r_squared(np.array([np.bitwise_count(others & bits).sum(axis=2, dtype=int).T for bits in one]))


def haplotype_r_squared(counts: Array) -> Array:
    """From the subjects with each two calls, (3, 3, d). It is 0 where either variant is constant among them.

    Only a double heterozygote's haplotypes are unknown. The number x of those that have both effect alleles on one
    haplotype is, at the maximum of the likelihood, a root of a cubic.
    """
    (n00, n01, n02), (n10, unsure, n12), (n20, n21, n22) = counts / np.maximum(2 * counts.sum(axis=(0, 1)), 1)
    both, neither = 2 * n22 + n21 + n12, 2 * n00 + n01 + n10
    first, second = 2 * n20 + n21 + n10, 2 * n02 + n12 + n01
    companion = np.zeros((len(unsure), 3, 3))
    companion[:, 1, 0] = companion[:, 2, 1] = 1
    companion[:, 0, 0] = (first + second + 3 * unsure - both - neither) / 2
    companion[:, 0, 1] = (unsure * (both + neither) - both * neither - (first + unsure) * (second + unsure)) / 2
    companion[:, 0, 2] = unsure * both * neither / 2
    roots = np.linalg.eigvals(companion).real.T.clip(0, unsure)
    known = np.array([both, neither, first, second])[:, None]
    shares = known + np.array([roots, roots, unsure - roots, unsure - roots])
    likelihood = xlogy(known, shares).sum(axis=0) + xlogy(unsure, shares[0] * shares[1] + shares[2] * shares[3])
    best = np.take_along_axis(roots, likelihood.argmax(axis=0)[None], axis=0)[0]
    p, q = both + first + unsure, both + second + unsure
    variances = p * (neither + second + unsure) * q * (neither + first + unsure)
    return np.divide((both + best - p * q) ** 2, variances, out=np.zeros_like(p), where=variances > 0).clip(0, 1)


def clumps(
    positions: Array, ranks: Array, may_lead: Array, reach: float, linked: Callable[[int, Array], Array]
) -> Array:
    """Each variant's lead, as an index; −1 for none. `positions` ascend, and rank 0 is the most significant.

    In the order of their ranks, variants that may lead and are in no clump yet take all the others that are in none,
    lie nearer than `reach`, and are `linked` to them. The same clumps come from taking any lead that outranks its
    undecided neighbours, and that is done from left to right, so that the genotypes are needed in their order.
    """
    count, none = len(positions), np.iinfo(np.int64).max
    starts, stops = (
        np.searchsorted(positions, positions - reach, "right"),
        np.searchsorted(positions, positions + reach),
    )
    leads, lead_ranks, undecided = np.full(count, -1), np.full(count, none), np.where(may_lead, ranks, none)
    for leftmost in range(count):
        while undecided[lead := leftmost] != none:
            while (best := int(starts[lead] + undecided[starts[lead] : stops[lead]].argmin())) != lead:
                lead = best
            near = slice(starts[lead], stops[lead])
            others = starts[lead] + np.flatnonzero(np.minimum(ranks[near], lead_ranks[near]) > ranks[lead])
            members = np.append(others[linked(lead, others)] if len(others) else others, lead)
            leads[members], lead_ranks[members], undecided[members] = lead, ranks[lead], none
    return leads
