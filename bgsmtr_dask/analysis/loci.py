"""The omnibus test and the loci of any fit: as its store keeps them, or else from its cohort."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.loci import Clumping, Loci, clump
from bgsmtr_dask.fitting.outputs import SUMMARY_WIDTH
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.allowance import Allowance
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.labelled import pd
from bgsmtr_dask.store.schema import spans

_COLUMNS = {
    "locus": "int64",
    "chromosome": "str",
    "start": "Int64",
    "end": "Int64",
    "lead_variant": "str",
    "neg_log10_p": "float64",
    "variants": "int64",
    "genes": "str",
    "top_phenotype": "str",
}


@dataclass(frozen=True)
class Omnibus:
    """The test of a fit's variants against its measures. `data` is None if the fit's store has the results."""

    fit: Fitted
    data: Data | None = None
    allowance: Allowance | None = None

    @classmethod
    def of(cls, fit: Fitted) -> Omnibus:
        if fit.store.has(names.CHI2):
            return cls(fit)
        data = fit.data().separately()
        return cls(fit, data, data.allowance())

    @property
    def blocks(self) -> list[slice]:
        return spans(self.fit.record.variants, SUMMARY_WIDTH)

    def columns(self, block: slice) -> dict[str, Array]:
        """`chi2` and `neg_log10_p`."""
        shown = names.OMNIBUS[:2]
        if self.data is None:
            return {column.name: self.fit.store.read(column, block) for column in shown}
        tests = self.data.omnibus(block, self.allowance)
        return {column.name: tests[row] for row, column in enumerate(shown)}

    def slopes(self, places: Array) -> Array:
        """These variants' own regressions on each measure, in its SDs."""
        return self.fit.posterior.mean(places) if self.data is None else self.data.regressions(places).slope

    def estimates(self, place: int) -> dict[str, Array]:
        """One variant's, as `mean`, with their 95% intervals from `lower` to `upper`."""
        if self.data is None:
            return self.fit.posterior.estimates(place)
        alone = self.data.regressions(slice(place, place + 1))
        lower, upper = alone.interval()
        return {"mean": alone.slope[0], "lower": lower[0], "upper": upper[0]}

    def loci(self, settings: Clumping, cluster: Cluster, scores: Array | None = None) -> Loci:
        """`scores` is every variant's −log₁₀ p, if that is at hand."""
        store = self.fit.store
        if settings == Clumping() and store.has(names.LOCUS):
            places = np.flatnonzero(numbers := store.read(names.LOCUS))
            return Loci(places, store.read(names.NEG_LOG10_P, places) if len(places) else np.empty(0), numbers[places])
        scores = every_test(self, cluster)[1] if scores is None else scores
        return clump(self.data or self.fit.data(), scores, settings, cluster)


def _columns(block: slice, test: Omnibus) -> dict[str, Array]:
    return test.columns(block)


def locus_table(test: Omnibus, loci: Loci) -> pd.DataFrame:
    """One row for each locus, the strongest first. Its index is the place of the lead variant."""
    if not len(loci):
        return pd.DataFrame(columns=list(_COLUMNS)).astype(_COLUMNS)
    labels = cohort_names.VARIANT, cohort_names.GENE, cohort_names.CHROMOSOME, cohort_names.POSITION
    columns = {label.path: test.fit.copied(label, loci.places) for label in labels}
    members = pd.DataFrame(columns | {"locus": loci.numbers, "neg_log10_p": loci.scores}, loci.places)
    members = members.iloc[np.lexsort((-loci.scores, loci.numbers))]
    extent = members.groupby("locus")["position"].agg(start="min", end="max", variants="size").astype("Int64")
    named = members[members["gene"] != ""].drop_duplicates(["locus", "gene"])
    table = members.drop_duplicates("locus").rename(columns={"variant": "lead_variant"})
    table = table.join(extent.mask(extent == 0), on="locus")
    genes = named.groupby("locus")["gene"].agg(";".join).to_dict()
    table["genes"] = [genes.get(number, "") for number in table["locus"]]
    top = np.abs(test.slopes(table.index.to_numpy())).argmax(axis=1)
    table["top_phenotype"] = test.fit.copied(cohort_names.PHENOTYPE)[top]
    return table[list(_COLUMNS)].astype(_COLUMNS)


def every_test(test: Omnibus, cluster: Cluster) -> tuple[Array, Array]:
    """Every variant's χ² and −log₁₀ p."""
    runner = cluster.runner(0 if test.data is None else test.fit.record.variants * 5e-6)
    parts = runner.map(_columns, test.blocks, runner.share(test))
    chi2, scores = (np.concatenate([part[column.name] for part in parts]) for column in names.OMNIBUS[:2])
    return chi2, scores
