"""The omnibus test of every variant, with its loci and their credible sets, held for figures and the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.credible_sets import set_leads, set_table
from bgsmtr_dask.analysis.fitted import CohortGoneError, Fitted
from bgsmtr_dask.analysis.loci import Omnibus, every_test, locus_table
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.data.linkage import Linkage
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.loci import Clumping, Loci
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store import sparse as sparse_names

# In bases. LD reaches this far in the MHC, in families and in inbred strains.
_REACH_OF_LD = 10_000_000


@dataclass(frozen=True)
class Scan:
    """`scores` are −log₁₀ p, and `mapped` is a fit of the same variants that has inclusion probabilities."""

    test: Omnibus
    chi2: Array
    scores: Array
    settings: Clumping
    loci: Loci
    mapped: Fitted | None

    @classmethod
    def of(cls, fits: Sequence[Fitted], settings: Clumping, cluster: Cluster) -> "Scan":
        """From fits of one cohort. The test is of the first that keeps it, or else of the first."""
        test = Omnibus.of(max(fits, key=lambda fit: fit.store.has(names.CHI2)))
        chi2, scores = every_test(test, cluster)
        mapped = next((fit for fit in fits if fit.store.has(sparse_names.SET)), None)
        return cls(test, chi2, scores, settings, test.loci(settings, cluster, scores), mapped)

    @cached_property
    def cohort(self) -> Data | None:
        try:
            return self.test.data or self.test.fit.data()
        except CohortGoneError:
            return None

    @cached_property
    def sets(self) -> pd.DataFrame:
        """`set_leads` with the lead's `neg_log10_p`, and each set's `locus`: that of its most probable variant that is
        in one, or else the strongest that spans its lead, or else 0."""
        if self.mapped is None:
            return pd.DataFrame({"locus": np.empty(0, int), "neg_log10_p": np.empty(0)})
        members = set_table(self.mapped)
        members["locus"] = self.variants["locus"].to_numpy()[members.index]
        leads = set_leads(members.assign(neg_log10_p=self.scores[members.index]))
        shared = members[members["locus"] > 0].groupby("credible_set")["locus"].first()
        numbers = np.array(shared.reindex(leads.index, fill_value=0))
        for chromosome, spans in self.table.dropna(subset="start").groupby("chromosome"):
            others = np.flatnonzero((numbers == 0) & (leads["chromosome"] == chromosome))
            at = leads["position"].to_numpy()[others, None]
            within = (spans["start"].to_numpy(int) <= at) & (at <= spans["end"].to_numpy(int))
            numbers[others] = spans["locus"].to_numpy()[within.argmax(axis=1)] * within.any(axis=1)
        return leads.assign(locus=numbers)

    @cached_property
    def echoes(self) -> list[int]:
        """The loci that have no credible set, and lie near a stronger locus that has one. Long LD makes such loci."""
        loci = self.table.dropna(subset="start")
        is_mapped = loci["locus"].isin(self.sets["locus"])
        pairs = loci[~is_mapped].merge(loci[is_mapped], on="chromosome", suffixes=("", "_mapped"))
        gaps = np.maximum(pairs["start"] - pairs["end_mapped"], pairs["start_mapped"] - pairs["end"])
        return sorted(set(pairs["locus"][(gaps < _REACH_OF_LD) & (pairs["locus_mapped"] < pairs["locus"])].tolist()))

    @cached_property
    def table(self) -> pd.DataFrame:
        return locus_table(self.test, self.loci)

    @cached_property
    def variants(self) -> pd.DataFrame:
        """Each variant's labels, with its `neg_log10_p` and its `locus`."""
        labels = cohort_names.VARIANT, cohort_names.CHROMOSOME, cohort_names.POSITION
        numbers = self.loci.numbers_in(slice(0, len(self.scores)))
        columns = {label.path: self.test.fit.copied(label) for label in labels}
        return pd.DataFrame(columns | {"neg_log10_p": self.scores, "locus": numbers})

    def surroundings(self, number: int, most: int) -> pd.DataFrame:
        """The `variants` in and around a locus, with their `r2` to its lead, which is NaN without the cohort.

        Of more than `most`, the strongest are kept. Without positions they are the locus's own variants.
        """
        if not 1 <= number <= len(self.loci):
            raise BgsmtrError(f"{self.test.fit.store.url} has {len(self.loci)} loci, so no locus {number}.")
        lead, locus, variants = self.table.index[number - 1], self.table.iloc[number - 1], self.variants
        near = variants["locus"] == number
        if not pd.isna(locus["start"]):
            margin = max(50_000, (locus["end"] - locus["start"]) // 2)
            within = variants["position"].between(max(1, locus["start"] - margin), locus["end"] + margin)
            near |= within & (variants["chromosome"] == locus["chromosome"])
        shown = variants.loc[variants[near].nlargest(most, "neg_log10_p").index.union([lead])]
        if self.cohort is None:
            return shown.assign(r2=np.nan)
        linkage = Linkage(self.cohort, shown.index.to_numpy())
        return shown.assign(r2=linkage.r_squared(int(shown.index.searchsorted(lead)), np.arange(len(shown))))
