"""The effects that are too weak to be fitted one by one: each variant's probability of holding one.

Most effects of a polygenic trait are of this kind. Counting them is what lets the prior be learned.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.prior import Tally, odds_of_another

# The squared correlation from which two variants compete for one signal.
LINKED = 0.05
# What an effect needs to be fitted, as logarithms of (posterior odds of its locus, Bayes factor of its best variant).
# The second number keeps the prior alone from adding effects.
TO_JOIN = np.log([1.0, 10.0])
_LARGEST_EVIDENCE = 300


@dataclass(frozen=True)
class Links:
    """The pairs of distinct variants that are linked, each once, with their r²."""

    first: Array
    second: Array
    squared: Array

    @classmethod
    def within(cls, squared: Array, top: int = 0, left: int = 0) -> "Links":
        """From a tile of the matrix of r², whose corner lies at (top, left)."""
        rows, columns = np.divmod(np.flatnonzero(squared >= LINKED), squared.shape[1])
        above = rows + top < columns + left
        rows, columns = rows[above], columns[above]
        return cls(rows + top, columns + left, np.minimum(squared[rows, columns], 1, dtype=float))

    @classmethod
    def joined(cls, parts: list["Links"]) -> "Links":
        parts = [cls(np.empty(0, int), np.empty(0, int), np.empty(0)), *parts]
        return cls(*map(np.concatenate, zip(*((part.first, part.second, part.squared) for part in parts), strict=True)))

    def both_ways(self) -> tuple[tuple[Array, Array], ...]:
        return (self.first, self.second), (self.second, self.first)

    def spread(self, values: Array) -> Array:
        """Each variant's values plus its partners', times their r²."""
        above = coo_array((self.squared, (self.first, self.second)), (len(values),) * 2)
        return values + above @ values + above.T @ values

    def partners(self, variant: int) -> Array:
        return np.concatenate([other[one == variant] for one, other in self.both_ways()])


@dataclass(frozen=True)
class Further:
    """The case for one more effect: each variant's log Bayes factor (v,), and the prior's `log_odds` for a variant.

    The prior was learned from this many `effects`, among which are these variants' own weak ones.
    """

    evidence: Array
    log_odds: float
    links: Links
    effects: float = 0.0

    @property
    def _bounded(self) -> Array:
        return np.minimum(self.evidence, _LARGEST_EVIDENCE, dtype=float)

    def tally(self, probability: Array, shares: Array) -> Tally:
        """From the `probability` of each variant, and how an effect on it would count."""
        counts = probability[:, None] * shares
        return Tally.of(counts, self.links.spread(counts))

    def probability(self) -> Array:
        """Of an effect on each variant, less the part of its evidence that effects on its partners would explain.

        An effect on a partner leaves the share 1 − r² of the partner's own evidence to be shared by neither. So
        copies divide one effect among them, and variants that show nothing keep the prior's probability.
        """
        evidence = self._bounded
        factor, rivalry = np.exp(evidence), np.zeros(len(evidence))
        for one, other in self.links.both_ways():
            explained = factor[other] - np.exp((1 - self.links.squared) * evidence[other])
            rivalry += np.bincount(one, explained, len(evidence))

        def under(prior: Array) -> Array:
            return prior * factor / (1 + prior * factor + np.maximum(prior * rivalry, -0.5))

        prior = np.exp(self.log_odds)
        # A signal must not raise its own prior.
        others = np.maximum(self.effects - np.minimum(self.links.spread(under(prior)), 1), 0)
        return under(prior * odds_of_another(others) / odds_of_another(self.effects))

    @cached_property
    def locus_odds(self) -> Array:
        """Logarithms. A locus adds up its variants' odds, each times its r²: in full for a copy."""
        return self.log_odds + np.log(self.links.spread(np.exp(self._bounded)))

    def leads(self) -> list[int]:
        """The variants that ask for an effect, the strongest first, of which no two are linked."""
        wanted = (self.locus_odds >= TO_JOIN[0]) & (self.evidence >= TO_JOIN[1])
        leads = []
        while wanted.any():
            leads.append(lead := int(np.where(wanted, self.evidence, -np.inf).argmax()))
            wanted[lead] = wanted[self.links.partners(lead)] = False
        return leads
