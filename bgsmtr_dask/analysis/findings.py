"""A selection in few enough bytes to hold and to show, whatever the number of variants."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.genes import variant_table
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.fitting.rules import Rule, Selected
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import sparse as sparse_names
from bgsmtr_dask.store.schema import spans

_MOST_LEADING = 40
_LEADING_IF_NONE_SELECTED = 10
_MOST_BINS = 600
_MOST_GROUPS = 60


@dataclass(frozen=True)
class Overview:
    """All variants in the order of the column `grouped_by`, with the size of each of its `groups`. `tally` (bins, c)
    counts the selected pairs in each of `bins` along that order."""

    grouped_by: str | None
    groups: pd.Series
    bins: list[slice]
    tally: Array


@dataclass(frozen=True)
class Findings:
    """`variants` is `variant_table` with the column `strength`, which the posterior names.
    `bits` (d, ⌈c/8⌉) is the selection, a bit for each pair."""

    fit: Fitted
    rule: Rule
    variants: pd.DataFrame
    bits: Array

    @property
    def pairs(self) -> int:
        return int(self.variants["selected_pairs"].sum())

    def mask(self, variants: Any) -> Array:
        """Which pairs of these variants are selected."""
        return np.unpackbits(self.bits[variants], axis=-1, count=self.fit.record.phenotypes).astype(bool)

    def shared_with(self, other: "Findings") -> int:
        """The pairs that another fit of the cohort selects too. One fit's measures are the first of the other's."""
        width = min(self.bits.shape[1], other.bits.shape[1])
        return int(np.bitwise_count(self.bits[:, :width] & other.bits[:, :width]).sum())

    @cached_property
    def leading(self) -> pd.DataFrame:
        """The variants with most selected pairs, or the strongest if none has any."""
        count = min(len(self.selected_variants), _MOST_LEADING) or _LEADING_IF_NONE_SELECTED
        return self.variants.nlargest(count, ["selected_pairs", "strength"])

    @property
    def to_draw(self) -> list[int]:
        """The places of the variants that are worth a picture each, the best first: the leads of credible sets, or
        else the selected variants; or, if none is, the strongest one."""
        if self.fit.posterior.credible_sets:
            mean, sd = (self.fit.store.read(column) for column in sparse_names.SET_EFFECTS[:2])
            strengths = np.square(np.divide(mean, sd, out=np.zeros_like(mean), where=sd > 0)).sum(axis=1)
            return self.fit.store.read(sparse_names.LEAD)[np.argsort(-strengths, kind="stable")].tolist()
        return self.leading.index[: len(self.selected_variants) or 1].tolist()

    @cached_property
    def overview(self) -> Overview:
        column, groups, order = _grouping(self.variants)
        bins = spans(len(order), -(-len(order) // _MOST_BINS))
        return Overview(column, groups, bins, np.array([self.mask(order[span]).sum(axis=0) for span in bins]))

    @property
    def selected_variants(self) -> pd.DataFrame:
        return self.variants[self.variants["selected_pairs"] > 0]


def placed(variants: pd.DataFrame) -> pd.DataFrame:
    """Those whose position is known."""
    return variants[(variants["chromosome"] != "") & (variants["position"] > 0)]


def measure_labels(fit: Fitted) -> pd.DataFrame:
    """The `phenotype`, `region` and `side` of each measure that was fitted."""
    return pd.DataFrame({label.path: fit.copied(label) for label in cohort_names.PHENOTYPE_LABELS})


def find(fit: Fitted, rule: Rule, cluster: Cluster) -> Findings:
    runner = cluster.runner(fit.posterior.seconds)
    selections = rule.select(fit.posterior, runner)
    strengths, bits = map(np.concatenate, zip(*runner.map(_reduce, selections, fit), strict=True))
    return Findings(fit, rule, variant_table(fit, selections, runner).assign(strength=strengths), bits)


def _reduce(selected: Selected, fit: Fitted) -> tuple[Array, Array]:
    return fit.posterior.strengths(selected.block), np.packbits(selected.mask, axis=1)


def _grouping(variants: pd.DataFrame) -> tuple[str | None, pd.Series, Array]:
    """By gene, or else by chromosome, if there are few enough to name."""
    for column in ("gene", "chromosome"):
        codes, labels = pd.factorize(variants[column])
        if len(labels) <= _MOST_GROUPS and (labels != "").any():
            return column, pd.Series(np.bincount(codes), labels), np.argsort(codes, kind="stable")
    return None, pd.Series([len(variants)], [""]), np.arange(len(variants))
