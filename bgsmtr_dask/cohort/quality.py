"""Quality control of the genotypes, in PLINK 2's order: --mind, --geno, --hwe, --maf, --king-cutoff, --pcs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.ancestry import ancestry_components
from bgsmtr_dask.cohort.counts import VariantCounts, count_variants, missing_by_subject
from bgsmtr_dask.cohort.panel import Panel
from bgsmtr_dask.cohort.relatives import related_pairs
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.maths.genetics.kinship import relatives_to_drop
from bgsmtr_dask.maths.linear.lanczos import MOST_PASSES, TOLERANCE
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.words import counted

STAGES = _MISSING, _COUNTS, _KINSHIP, _RECOUNTS = ("missing-calls", "allele-counts", "kinship", "unrelated-counts")
NOT_AUTOSOMES = ("X", "Y", "MT")
# A rate that equals its threshold passes, whatever the rounding.
_SLACK = 1 + 2.0**-44
# With fewer variants than this, chance alone makes strangers look related, and components describe local LD.
_GENOME_WIDE = 10_000


class Screening:
    """A panel as the filters narrow it. `subjects` and `variants` are what is left, as positions in the whole."""

    counts: VariantCounts
    components: NDArray[np.float64]

    def __init__(
        self, panel: Panel, subjects: NDArray[Any], variants: NDArray[Any], chromosomes: NDArray[Any], account: Account
    ) -> None:
        self.panel, self.subjects, self.variants = panel, np.arange(len(subjects)), np.arange(len(variants))
        self._subject_labels, self._variant_labels, self._account = subjects, variants, account
        self._autosomal = ~np.isin(chromosomes, NOT_AUTOSOMES)

    def run(self, settings: IngestSettings, workspace: Workspace[Store]) -> None:
        if settings.mind is not None:
            lacking = missing_by_subject(self.panel, workspace, _MISSING) > settings.mind * _SLACK * len(self.variants)
            self._drop_subjects(lacking, "mind", f"with too many missing calls (--mind {settings.mind:g})")
        self.counts = count_variants(self.panel, workspace, _COUNTS)
        self._filter_variants(settings)
        # PLINK takes kinship and components from all variants that pass, at the frequencies it has counted by now.
        autosomal = self._autosomal[self.variants]
        panel, means = self.panel.of_variants(autosomal), self.counts.mean[autosomal]
        if settings.king_cutoff is not None and settings.king_cutoff < 0.5:
            panel = panel.of_subjects(self._drop_relatives(panel, settings.king_cutoff, workspace))
        self._drop_variants(self.counts.spread == 0, "no_variation", "with no variation")
        self.components = np.empty((len(self.subjects), 0))
        if settings.pcs:
            varies = (means > 0) & (means < 2)
            self.find_components(panel.of_variants(varies), means[varies], settings.pcs, workspace)

    def reorder(self, order: NDArray[Any]) -> None:
        self.panel, self.subjects = self.panel.of_subjects(order), self.subjects[order]
        self.components = self.components[order]

    def _filter_variants(self, settings: IngestSettings) -> None:
        if self.counts.fractional.any() and (settings.mind, settings.geno, settings.hwe) != (None,) * 3:
            self._account.say(
                "Variants", "As in PLINK 2, a dosage more than 0.1 from a call is missing to the filters."
            )
        if settings.geno is not None:
            lacking = len(self.subjects) - self.counts.calls.sum(axis=0) > settings.geno * _SLACK * len(self.subjects)
            self._drop_variants(lacking, "geno", f"with too many missing calls (--geno {settings.geno:g})")
        if settings.hwe is not None:
            from bgsmtr_dask.maths.genetics.hardy_weinberg import out_of_equilibrium

            tested = self._autosomal[self.variants]
            if not tested.all():
                self._account.say("Variants", f"{(~tested).sum():,} on X, Y or MT not tested by --hwe.")
            fails = tested & out_of_equilibrium(self.counts.calls, settings.hwe)
            self._drop_variants(fails, "hwe", f"out of Hardy–Weinberg equilibrium (--hwe {settings.hwe:g})")
        if settings.maf is not None:
            minor = np.minimum(self.counts.grid_total, 2 * self.counts.observed - self.counts.grid_total)
            rare = minor * _SLACK < settings.maf * 2 * self.counts.observed
            self._drop_variants(rare, "maf", f"with a rare minor allele (--maf {settings.maf:g})")

    def _drop_relatives(self, panel: Panel, cutoff: float, workspace: Workspace[Store]) -> NDArray[np.bool_]:
        """Returns which subjects stay."""
        if not panel.shape[1]:
            raise InputError("Kinship needs variants on the autosomes, and none is left. Give --king-cutoff 0.5.")
        related = np.zeros(len(self.subjects), bool)
        pairs = related_pairs(panel, cutoff, workspace, _KINSHIP, "Give --king-cutoff 0.5 to keep all.")
        related[relatives_to_drop((pair[0], pair[1]) for pair in pairs)] = True
        if related.any():
            self._drop_subjects(related, "king_cutoff", f"as close relatives of others (--king-cutoff {cutoff:g})")
            self.counts = count_variants(self.panel, workspace, _RECOUNTS)
            if panel.shape[1] < _GENOME_WIDE:
                self._account.say(
                    "Subjects",
                    f"Warning: kinship from only {counted(panel.shape[1], 'variant')} makes strangers look related. "
                    "Find relatives on whole-genome data; --king-cutoff 0.5 turns this filter off.",
                )
        return ~related

    def find_components(
        self, panel: Panel, means: NDArray[np.float64], count: int, workspace: Workspace[Store]
    ) -> None:
        self.components, residual = ancestry_components(panel, means, count, workspace)
        lines = [f"{counted(count, 'ancestry component')}, from {counted(len(means), 'variant')} on the autosomes."]
        if len(means) < _GENOME_WIDE:
            lines.append("Warning: components of so few variants describe local LD, and may absorb true effects.")
        if residual >= TOLERANCE:
            lines.append(f"Warning: after {MOST_PASSES} passes the components' relative residual is {residual:.1g}.")
        for line in lines:
            self._account.say("Covariates", line)

    def _drop_subjects(self, which: NDArray[np.bool_], key: str, why: str) -> None:
        self._note("Subjects", self._subject_labels[self.subjects], which, key, why)
        self.panel, self.subjects = self.panel.of_subjects(~which), self.subjects[~which]

    def _drop_variants(self, which: NDArray[np.bool_], key: str, why: str) -> None:
        self._note("Variants", self._variant_labels[self.variants], which, key, why)
        self.panel, self.variants = self.panel.of_variants(~which), self.variants[~which]
        self.counts = self.counts.take(~which)

    def _note(self, topic: str, labels: NDArray[Any], which: NDArray[np.bool_], key: str, why: str) -> None:
        if which.all():
            raise InputError(
                f"No {topic.lower()} are left: the last {len(which):,} were dropped, {why}. "
                "Check the genotypes, or loosen the filters."
            )
        self._account.listing(topic, key, labels[which], f"dropped, {why}")
