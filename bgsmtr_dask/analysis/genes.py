"""A fit, gene by gene."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.rules import Selected
from bgsmtr_dask.store import cohort as cohort_names


def _variant_rows(selected: Selected, fit: Fitted, units: str) -> pd.DataFrame:
    block, tail = selected.block, selected.columns["tail_prob"]
    mean = fit.posterior.mean(block)
    rows, top = np.arange(len(mean)), np.abs(mean).argmax(axis=1)
    scale = fit.copied(cohort_names.PHENOTYPE_SCALE)[top] if units == "raw" else 1
    columns = {label.path: fit.copied(label, block) for label in cohort_names.VARIANT_LABELS}
    return pd.DataFrame(
        columns
        | {
            "selected_pairs": selected.mask.sum(axis=1),
            "squares": (mean.astype(float) ** 2).mean(axis=1),
            "size": np.nan_to_num(np.abs(mean[rows, top]), nan=-1),
            "top_phenotype": fit.copied(cohort_names.PHENOTYPE)[top],
            "top_mean": (mean[rows, top] * scale).astype(np.float32),
            "max_tail_prob": tail.max(axis=1),
        }
    )


def variant_table(fit: Fitted, selections: Sequence[Any], runner: Runner, units: str = "sd") -> pd.DataFrame:
    """One row for each variant: its labels, its selected pairs, and its largest effect in SD units."""
    return pd.concat(runner.map(_variant_rows, selections, fit, units), ignore_index=True)


def gene_table(variants: pd.DataFrame) -> pd.DataFrame:
    """One row for each gene, from `variant_table`, with the most selected pairs first."""
    variants = variants[variants["gene"] != ""]
    if variants.empty:
        raise BgsmtrError("No variant of this fit has a gene. Ingest the cohort with --genes.")
    genes = variants.assign(selected=variants["selected_pairs"] > 0).groupby("gene", sort=False)
    top = variants.loc[genes["size"].idxmax()].set_index("gene")
    table = pd.DataFrame(
        {
            "variants": genes.size(),
            "selected_variants": genes["selected"].sum(),
            "selected_pairs": genes["selected_pairs"].sum(),
            "rms_mean": np.sqrt(genes["squares"].mean()),
            "max_tail_prob": genes["max_tail_prob"].max(),
            "top_variant": top["variant"],
            "effect_allele": top["effect_allele"],
            "top_phenotype": top["top_phenotype"],
            "top_mean": top["top_mean"],
        }
    )
    return table.sort_values(["selected_pairs", "rms_mean"], ascending=False).reset_index()
