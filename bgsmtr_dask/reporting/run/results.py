"""What a run's fits found, gathered once for all that is said of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.findings import Findings, find, measure_labels
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.heritability import Heritability, heritability
from bgsmtr_dask.analysis.regions import region_effects
from bgsmtr_dask.analysis.run_fits import Fits
from bgsmtr_dask.analysis.scan import Scan
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.loci import Clumping
from bgsmtr_dask.readers.atlases.atlas import Atlas
from bgsmtr_dask.reporting.examined import Examined
from bgsmtr_dask.store import sparse as sparse_names

MOST_COMPARED = 15


@dataclass(frozen=True)
class Lead:
    """The variant at `place`: the most probable of a credible set, or else the lead of a locus that has no set.
    `locus` and `credible_set` are 0 where it has none."""

    place: int
    locus: int
    credible_set: int


@dataclass(frozen=True)
class Results:
    """`tested` is of the marginal fit, and `mapped` of the sparse one. `atlas` stands in for the cohort's."""

    data: Data
    tested: Findings
    mapped: Examined
    spatial: Examined | None
    scan: Scan
    atlas: Atlas | None

    @classmethod
    def of(cls, fits: Fits, alpha: float, atlas: Atlas | None, cluster: Cluster) -> "Results":
        def found(fit: Fitted) -> Findings:
            return find(fit, fit.rule(alpha=alpha), cluster)

        return cls(
            fits.data,
            found(fits.tested),
            Examined.of(found(fits.mapped), cluster),
            Examined.of(found(fits.spatial), cluster) if fits.spatial else None,
            Scan.of([fits.tested, fits.mapped], Clumping(), cluster),
            atlas,
        )

    @property
    def sparse(self) -> Fitted:
        return self.mapped.findings.fit

    @property
    def spatial_is_of_findings(self) -> bool:
        """Whether the spatial model had only the variants that the other two found."""
        return self.spatial is not None and self.spatial.findings.fit.record.variants < self.data.variants

    @property
    def best_variant(self) -> int:
        """The place of the smallest omnibus p-value, or without that test of the smallest for one measure."""
        scores = self.scan.scores
        return int(np.nanargmax(scores) if np.isfinite(scores).any() else self.tested.variants["strength"].idxmax())

    @cached_property
    def heritability(self) -> Heritability | None:
        return heritability(self.data) if self.data.kinship else None

    @cached_property
    def leads(self) -> list[Lead]:
        """Those of the sets, and then those of the loci without one; each kind by the strength of the omnibus test."""
        sets, places = self.scan.sets, self.sparse.store.read(sparse_names.LEAD)
        ranked = sets.sort_values("neg_log10_p", ascending=False, kind="stable")["locus"]
        loci = self.scan.table["locus"]
        return [
            *(Lead(int(places[number - 1]), int(locus), int(number)) for number, locus in ranked.items()),
            *(Lead(int(place), int(locus), 0) for place, locus in loci[~loci.isin(sets["locus"])].items()),
        ]

    @cached_property
    def spatial_share(self) -> float:
        """The spatial model's estimate of a lead's clearest effect over the scan's: the median of the first leads."""
        if self.spatial is None:
            return np.nan
        shares = []
        for lead in self.leads[:MOST_COMPARED]:
            measure = clearest(self.effects(lead))
            if own := self.estimate(self.spatial.findings, lead, measure):
                shares.append(own[0] / self.tested.fit.posterior.mean(lead.place)[measure])
        return float(np.median(shares)) if shares else np.nan

    def estimate(self, findings: Findings, lead: Lead, measure: int) -> tuple[float, ...] | None:
        """One fit's mean and interval. None if it lacks the variant or the measure, as the spatial fit may."""
        places = np.flatnonzero(findings.variants["variant"] == self.tested.variants["variant"][lead.place])
        if not len(places) or measure >= findings.fit.record.phenotypes:
            return None
        estimates = findings.fit.posterior.given_effect().estimates(int(places[0]))
        return tuple(float(estimates[column][measure]) for column in ("mean", "lower", "upper"))

    def fit_of(self, lead: Lead) -> Fitted:
        return self.sparse if lead.credible_set else self.tested.fit

    def effects(self, lead: Lead) -> pd.DataFrame:
        """On each measure: its set's, if that lies on the lead; or else the lead's own regressions."""
        fit = self.fit_of(lead)
        return measure_labels(fit).assign(**fit.posterior.given_effect().estimates(lead.place))

    def region_effects(self, lead: Lead) -> pd.DataFrame:
        """Likewise on each pair."""
        return region_effects(self.fit_of(lead), lead.place, given_effect=True)


def clearest(effects: pd.DataFrame) -> int:
    """The row whose interval lies farthest from zero, or else that of the largest effect."""
    margins = np.maximum(effects["lower"], -effects["upper"]).fillna(-np.inf)
    return int(np.lexsort((effects["mean"].abs().fillna(0), margins.clip(lower=0)))[-1])
