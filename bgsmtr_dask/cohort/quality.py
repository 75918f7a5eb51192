"""Quality control of the genotypes, in PLINK 2's order: --mind, --geno, --hwe, --maf, --min-r2, --king-cutoff,
--pcs. A dosage is never a missing call, but --hwe and --king-cutoff use only those that are near a call.
"""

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
from bgsmtr_dask.readers.genotypes.source import Variants
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.words import counted

STAGES = _MISSING, _COUNTS, _KINSHIP, _RECOUNTS = ("missing-calls", "allele-counts", "kinship", "unrelated-counts")
NOT_AUTOSOMES = ("X", "Y", "MT")
# A rate that equals its threshold passes, whatever the rounding.
_SLACK, _R2_SLACK = 1 + 2.0**-44, 1 + 1e-9
# With fewer variants than this, chance alone makes strangers look related, and components describe local LD.
_GENOME_WIDE = 10_000


class Screening:
    """A panel as the filters narrow it. `subjects` and `variants` are what is left, as positions in the whole."""

    counts: VariantCounts
    components: NDArray[np.float64]

    def __init__(
        self, panel: Panel, subjects: NDArray[Any], labels: NDArray[Any], variants: Variants, account: Account
    ) -> None:
        self.panel, self.subjects, self.variants = panel, np.arange(len(subjects)), np.arange(len(labels))
        self._subject_labels, self._variant_labels, self._account = subjects, labels, account
        self._autosomal, self._unscored = ~np.isin(variants.chromosome, NOT_AUTOSOMES), np.isnan(variants.score)

    def run(self, settings: IngestSettings, workspace: Workspace[Store]) -> None:
        if settings.mind is not None:
            lacking = missing_by_subject(self.panel, workspace, _MISSING) > settings.mind * _SLACK * len(self.variants)
            why = f"with too many missing calls (--mind {settings.mind:g})"
            self._drop_subjects(lacking, "mind", why, "Check the genotypes, or raise --mind.")
        on_grid = (settings.hwe, settings.maf, settings.min_r2) != (None,) * 3
        self.counts = count_variants(self.panel, workspace, _COUNTS, on_grid=on_grid)
        self._filter_variants(settings)
        # PLINK takes kinship and components from all variants that pass, at the frequencies it has counted by now.
        autosomal = self._autosomal[self.variants]
        panel, means = self.panel.of_variants(autosomal), self.counts.mean[autosomal]
        if settings.king_cutoff is not None and settings.king_cutoff < 0.5:
            panel = panel.of_subjects(self._drop_relatives(panel, settings.king_cutoff, workspace))
        self._drop_variants(~self.counts.varies, "no_variation", "with no variation")
        self.components = np.empty((len(self.subjects), 0))
        if settings.pcs:
            varies = (means > 0) & (means < 2)
            self.find_components(panel.of_variants(varies), means[varies], settings.pcs, workspace)

    def reorder(self, order: NDArray[Any]) -> None:
        self.panel, self.subjects = self.panel.of_subjects(order), self.subjects[order]
        self.components = self.components[order]

    def _filter_variants(self, settings: IngestSettings) -> None:
        if settings.geno is not None:
            lacking = len(self.subjects) - self.counts.observed > settings.geno * _SLACK * len(self.subjects)
            self._drop_variants(lacking, "geno", f"with too many missing calls (--geno {settings.geno:g})")
        if settings.hwe is not None:
            from bgsmtr_dask.maths.genetics.hardy_weinberg import out_of_equilibrium

            tested = self._autosomal[self.variants]
            if not tested.all():
                self._account.say("Variants", f"{(~tested).sum():,} on X, Y or MT not tested by --hwe.")
            if self.counts.fractional.any():
                self._account.say("Variants", "As in PLINK 2, --hwe counts only the dosages within 0.1 of a call.")
            fails = tested & out_of_equilibrium(self.counts.calls, settings.hwe)
            self._drop_variants(fails, "hwe", f"out of Hardy–Weinberg equilibrium (--hwe {settings.hwe:g})")
        if settings.maf is not None:
            minor = np.minimum(self.counts.grid_total, 2 * self.counts.observed - self.counts.grid_total)
            rare = minor * _SLACK < settings.maf * 2 * self.counts.observed
            self._drop_variants(rare, "maf", f"with a rare minor allele (--maf {settings.maf:g})")
        if settings.min_r2 is not None and (unscored := self._unscored[self.variants]).any():
            self._filter_by_dosages(unscored, settings.min_r2)

    def _filter_by_dosages(self, unscored: NDArray[np.bool_], least: float) -> None:
        lacking = f"{counted(int(unscored.sum()), 'variant')} with no score of imputation quality in their file"
        self._account.say("Variants", f"{lacking}: --min-r2 uses the variance of their dosages over 2p(1 − p).")
        if not self.counts.fractional[unscored].any():
            self._account.warn(
                f"There are {lacking}, and all of them have whole calls, from which --min-r2 cannot tell how well they "
                "were imputed. Give the dosages, or a file with its scores."
            )
        poor = unscored & (self.counts.r2 * _R2_SLACK < least)
        self._drop_variants(poor, "min_r2", f"with dosages of low quality (--min-r2 {least:g})")

    def _drop_relatives(self, panel: Panel, cutoff: float, workspace: Workspace[Store]) -> NDArray[np.bool_]:
        """Returns which subjects stay."""
        if not panel.shape[1]:
            raise InputError("Kinship needs variants on the autosomes, and none is left. Give --king-cutoff 0.5.")
        related = np.zeros(len(self.subjects), bool)
        pairs = related_pairs(panel, cutoff, workspace, _KINSHIP, "Give --king-cutoff 0.5 to keep all.")
        related[relatives_to_drop((pair[0], pair[1]) for pair in pairs)] = True
        if related.any():
            why = f"as close relatives of others (--king-cutoff {cutoff:g})"
            self._drop_subjects(related, "king_cutoff", why, "--kinship keeps relatives, and allows for them.")
            self.counts = count_variants(self.panel, workspace, _RECOUNTS)
            if panel.shape[1] < _GENOME_WIDE:
                self._account.warn(
                    f"Kinship from only {counted(panel.shape[1], 'variant')} makes strangers look related, so those "
                    "who were dropped as relatives may be none. Find relatives on whole-genome data; --king-cutoff 0.5 "
                    "turns this filter off."
                )
        return ~related

    def find_components(
        self, panel: Panel, means: NDArray[np.float64], count: int, workspace: Workspace[Store]
    ) -> None:
        self.components, residual = ancestry_components(panel, means, count, workspace)
        source = counted(len(means), "variant")
        self._account.say("Covariates", f"{counted(count, 'ancestry component')}, from {source} on the autosomes.")
        if len(means) < _GENOME_WIDE:
            self._account.warn(
                f"Ancestry components from only {source} may describe local LD, and absorb true effects. Unless those "
                "span the genome, compute the components from whole-genome data, and give them as --covariates."
            )
        if residual >= TOLERANCE:
            self._account.warn(
                f"The ancestry components had not converged after {MOST_PASSES} passes: their relative residual is "
                f"{residual:.1g}. Ask for fewer with --pcs."
            )

    def _drop_subjects(self, which: NDArray[np.bool_], key: str, why: str, cure: str) -> None:
        _require_some("subjects", which, why)
        self._account.lose(key, self._subject_labels[self.subjects[which]], len(which), why, cure)
        self.panel, self.subjects = self.panel.of_subjects(~which), self.subjects[~which]

    def _drop_variants(self, which: NDArray[np.bool_], key: str, why: str) -> None:
        _require_some("variants", which, why)
        self._account.listing("Variants", key, self._variant_labels[self.variants[which]], f"dropped, {why}")
        self.panel, self.variants = self.panel.of_variants(~which), self.variants[~which]
        self.counts = self.counts.take(~which)


def _require_some(noun: str, dropped: NDArray[np.bool_], why: str) -> None:
    if dropped.all():
        raise InputError(
            f"No {noun} are left: the last {len(dropped):,} were dropped, {why}. "
            "Check the genotypes, or loosen the filters."
        )
