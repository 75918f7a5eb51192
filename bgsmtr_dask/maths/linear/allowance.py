"""The omnibus test's allowance for rarer variants, where the measures have heavy tails.

With Z = YT^−½ and P = ZZ', a variant's R² is a'Pa, for a = x/|x|. Over all ways to give the subjects' measures to
their genotypes, the variance and the skewness of R² follow from Σa³, Σa⁴ and Σa⁶, and from four sums over P. A few
carriers do not average out a few outlying subjects, and both then exceed those under normal noise.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import perm

import numpy as np
from scipy.special import betainccinv, betaln

from bgsmtr_dask.maths import Array

# Mardia's kurtosis must be this many standard errors above that of normal measures.
_CLEAR_KURTOSIS = 4.0
# A variant has no allowance unless it would raise a p-value of this level by this factor.
_LEVEL, _NEGLIGIBLE = 5e-8, 1.5
# Three moments leave the far tail too light. This much more excess skewness makes up for it on cortical thickness.
_MARGIN = 1.25
_POWERS = np.geomspace(1, 40, 600)
_MOST_PAIRED = 2048


@dataclass(frozen=True)
class Leverages:
    """Of n `subjects` and measures of `rank` r, with p the diagonal of P: Σp², Σp³, and 4 ΣP_lm³ + 6 p'Pp."""

    subjects: int
    rank: int
    squares: float
    cubes: float
    skew: float

    @classmethod
    def of(cls, stripes: Callable[[], Iterable[Array]], rank: int, leverages: Array) -> "Leverages":
        """`stripes` gives the rows of Z. Of many subjects, ΣP_lm³ is from a sample that is spread evenly over p."""
        n, count = len(leverages), min(len(leverages), _MOST_PAIRED)
        sampled = np.zeros(n, bool)
        sampled[np.argsort(leverages, kind="stable")[(2 * np.arange(count) + 1) * n // (2 * count)]] = True
        start, moment, parts = 0, np.zeros(rank), []
        for stripe in stripes():
            rows = slice(start, start := start + len(stripe))
            moment += leverages[rows] @ stripe
            parts.append(stripe[sampled[rows]])
        sample, cubes = np.concatenate(parts), float((leverages**3).sum())
        products = (rows @ sample.T for rows in np.array_split(sample, 16))
        between = sum(np.vdot(part * part, part) for part in products) - (leverages[sampled] ** 3).sum()
        skew = 4 * (cubes + between * perm(n, 2) / perm(count, 2)) + 6 * moment @ moment
        return cls(n, rank, float(leverages @ leverages), cubes, float(skew))

    def moments(self, s3: Array, s4: Array, s6: Array) -> tuple[Array, Array]:
        """The variance and the skewness of R² over all permutations, from each variant's Σa³, Σa⁴ and Σa⁶.

        They are those for independent genotypes, with unbiased estimates (polykays) for the products of cumulants.
        """
        n, r = float(self.subjects), self.rank
        k4, k22 = n * n * (n + 1) * s4 - 3 * n * (n - 1), n * n - 3 * n + 3 - n * (n - 1) * s4
        a, b, c = n * (n - 1) ** 2 * (n + 4), n * (n - 1) * (n * n - n + 4), 2 * n * (n - 1) * (n - 2)
        d, e, f = 2 * n**3 - 5 * n * n - 5 * n + 20, (n - 2) * (n * n - 5 * n + 10), 3 * n * n - 15 * n + 20
        polykays = [
            [n * n * (n + 1) * (n * n + 15 * n - 4), -15 * a, -10 * b, 15 * c],  # k6
            [-a, n**4 - 10 * n * n + 45 * n - 60, 2 * d, -3 * e],  # k42
            [-b, 3 * d, n**4 - 8 * n**3 + 25 * n * n - 10 * n - 40, -3 * f],  # k33
            [c, -3 * e, -2 * f, (n - 2) * (n * n - 7 * n + 15)],  # k222
        ]
        on = np.array([self.cubes, (3 * r + 12) * self.squares, self.skew, r * (r + 2) * (r + 4)]) @ polykays
        third = (on[0] * s6 + on[1] * s4 + on[2] * s3**2 + on[3]) / float(perm(self.subjects, 6))
        mean = r / (n - 1)
        variance = (k4 * self.squares + k22 * r * (r + 2)) / float(perm(self.subjects, 4)) - mean**2
        variance = np.maximum(variance, (1e-6 * mean) ** 2)
        return variance, (third - 3 * mean * variance - mean**3) / variance**1.5


def has_heavy_tails(leverages: Array, covariate_leverages: Array, rank: int, dof: int) -> bool:
    """By Mardia's test of kurtosis, which is of Σp²."""
    n, r = len(leverages), rank
    if n < 8 or r >= dof:
        return False
    expected = ((1 - covariate_leverages) ** 2).sum() * r * (r + 2) / (dof * (dof + 2))
    variance = 8 * r * (r + 2) * (n - 3) * (n - r - 1) * (n - r + 1) / (n**2 * (n + 1) ** 2 * (n + 3) * (n + 5))
    return bool(leverages @ leverages > expected + _CLEAR_KURTOSIS * np.sqrt(variance))


@dataclass(frozen=True)
class Allowance:
    """What all variants share. `row_moments` are the standardised 3rd, 4th and 6th moments of the weights' roots."""

    leverages: Leverages
    dof: int
    row_moments: tuple[float, ...] = (1.0, 1.0, 1.0)

    def discounted(self, odds: Array, means: Array, mean_squares: Array) -> Array:
        """Each variant's R²/(1 − R²), lowered to that which is as improbable under normal noise.

        `means` and `mean_squares` are of its genotypes. R² is taken as a linear function of B^λ, with B the Beta
        variable that it is under normal noise, and λ ≥ 1 set by its skewness.
        """
        n, r = self.leverages.subjects, self.leverages.rank
        sums = _power_sums(means, mean_squares, n) * np.array(self.row_moments)[:, None]
        variance, skewness = self.leverages.moments(*sums)
        level, spread, skews = _powers_of_beta(r, self.dof, _POWERS)
        _, (normal_spread,), (normal_skew,) = _powers_of_beta(r, n - 1, _POWERS[:1])
        power = np.interp(skews[0] + _MARGIN * (skewness - normal_skew), skews, _POWERS)
        level, stretch = np.interp(power, _POWERS, level), np.interp(power, _POWERS, spread) / spread[0]
        stretch *= normal_spread * r / (n - 1) / np.sqrt(variance)

        def lowered(share: Array | float) -> Array:
            return level * (1 + stretch * np.maximum(share * self.dof / r - 1, 0)) ** (1 / power)

        critical, tolerated = betainccinv(r / 2, (self.dof - r) / 2, [_LEVEL, _NEGLIGIBLE * _LEVEL])
        share = odds / (1 + odds)
        new = lowered(share)
        applies = (lowered(critical) < tolerated) & (new < share)
        return np.divide(new, 1 - new, out=odds.copy(), where=applies)


def _power_sums(means: Array, mean_squares: Array, subjects: int) -> Array:
    """Σa³, Σa⁴ and Σa⁶ (3, d) of calls with these two moments; of dosages, of the calls that come nearest to them."""
    twos = np.clip((mean_squares - means) / 2, np.maximum(means - 1, 0), means / 2)
    shares, deviations = np.array([1 - means + twos, means - 2 * twos, twos]), np.arange(3)[:, None] - means
    squares = deviations * deviations
    weighted = shares * squares
    total = np.maximum(subjects * weighted.sum(axis=0), 1e-12)
    terms = [(weighted * deviations, 1.5), (weighted * squares, 2), (weighted * squares * squares, 3)]
    # No sum exceeds 1, which is that of a single carrier.
    return np.clip([subjects * term.sum(axis=0) / total**power for term, power in terms], -1, 1)


def _powers_of_beta(rank: int, dof: int, powers: Array) -> tuple[Array, Array, Array]:
    """Of B^λ, for B of Beta(r/2, (ν − r)/2): the λ-th root of its mean, its SD over its mean, and its skewness."""
    a, b = rank / 2, (dof - rank) / 2
    first, second, third = (betaln(a + order * powers, b) - betaln(a, b) for order in (1, 2, 3))
    variance = np.expm1(second - 2 * first)
    return np.exp(first / powers), np.sqrt(variance), (np.expm1(third - 3 * first) - 3 * variance) / variance**1.5
