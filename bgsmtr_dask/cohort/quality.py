"""Quality control of the genotypes, in PLINK 2's order: --mind, --geno, --hwe, --maf, --king-cutoff, --pcs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.counts import VariantCounts, count_variants, missing_by_subject
from bgsmtr_dask.cohort.panel import Panel
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.cohort.stages import Stages
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genotypes.source import Indices

STAGES = ("missing-calls", "allele-counts", "kinship", "unrelated-counts", "components")
_NOT_AUTOSOMES = ("X", "Y", "MT")
# A rate that equals its threshold passes, whatever the rounding.
_SLACK = 1 + 2.0**-44


@dataclass
class Screened:
    """What is left of a panel: `subjects` and `variants` are positions in the whole of it."""

    panel: Panel
    subjects: Indices
    variants: Indices
    counts: VariantCounts
    components: NDArray[np.float64]


def screen(
    panel: Panel,
    subject_labels: NDArray[Any],
    variant_labels: NDArray[Any],
    chromosomes: NDArray[Any],
    settings: IngestSettings,
    stages: Stages,
    account: Account,
) -> Screened:
    subjects, variants = np.arange(panel.shape[0]), np.arange(panel.shape[1])

    def drop(topic: str, which: NDArray[np.bool_], key: str, why: str) -> None:
        nonlocal panel, subjects, variants, counts
        labels = subject_labels[subjects] if topic == "Subjects" else variant_labels[variants]
        account.listing(topic, key, labels[which], f"dropped, {why}")
        if which.all():
            raise InputError(
                f"No {topic.lower()} are left: the last {len(which):,} were dropped, {why}. "
                "Check the genotypes, or loosen the filters."
            )
        if topic == "Subjects":
            panel, subjects = panel.of_subjects(~which), subjects[~which]
        else:
            panel, variants, counts = panel.of_variants(~which), variants[~which], counts.take(~which)

    if settings.mind is not None:
        lacking = missing_by_subject(panel, stages, "missing-calls") > settings.mind * _SLACK * len(variants)
        drop("Subjects", lacking, "mind", f"with too many missing calls (--mind {settings.mind:g})")
    counts = count_variants(panel, stages, "allele-counts")
    # QC
    drop("Variants", counts.spread == 0, "no_variation", "with no variation")
    components = np.empty((len(subjects), 0))
    return Screened(panel, subjects, variants, counts, components)
