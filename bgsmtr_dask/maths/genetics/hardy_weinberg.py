"""The exact test of Hardy–Weinberg equilibrium (Wigginton, Cutler and Abecasis 2005)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

# Outcomes that are equally likely differ by rounding, which is about this in the logarithm.
_TIE = 1e-7


def _log_probability(hets: Any, rare: Any, subjects: Any) -> Any:
    """log P(hets heterozygotes | `rare` copies of the minor allele among `subjects`)."""
    homs = (rare - hets) / 2
    genotypes = gammaln(subjects + 1) - gammaln(hets + 1) - gammaln(homs + 1) - gammaln(subjects - hets - homs + 1)
    alleles = gammaln(2 * subjects + 1) - gammaln(rare + 1) - gammaln(2 * subjects - rare + 1)
    return hets * np.log(2) + genotypes - alleles


def out_of_equilibrium(counts: NDArray[Any], threshold: float) -> NDArray[np.bool_]:
    """Whether p < threshold, for each column of `counts` (3, variants): the calls of 0, 1 and 2.

    p is the probability of the outcomes that are no likelier than the observed one.
    """
    distinct, inverse = np.unique(counts, axis=1, return_inverse=True)
    hets, subjects = distinct[1], distinct.sum(axis=0)
    rare = hets + 2 * np.minimum(distinct[0], distinct[2])
    observed = _log_probability(hets, rare, subjects)
    # p is at least the observed outcome's probability, and at most that times the number of outcomes.
    fails = np.exp(observed) * (rare // 2 + 1) * (1 + _TIE) < threshold
    for index in np.flatnonzero(~fails & (np.exp(observed) < threshold)):
        outcomes = _log_probability(np.arange(rare[index] % 2, rare[index] + 1, 2), rare[index], subjects[index])
        fails[index] = np.exp(outcomes[outcomes <= observed[index] + _TIE]).sum() * (1 + _TIE) < threshold
    return fails[inverse.ravel()]
