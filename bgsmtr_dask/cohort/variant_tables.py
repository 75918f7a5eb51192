"""Writing the genotypes that quality control leaves, with the variants' labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.panel import Panel
from bgsmtr_dask.cohort.plan import Plan
from bgsmtr_dask.cohort.quality import Screening
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genotypes.cohort import Stored
from bgsmtr_dask.readers.genotypes.source import Variants, as_dosages, narrowed
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import batches, spans
from bgsmtr_dask.words import counted, some

_LABELS_A_CHUNK = 8192


def find_genes(plan: Plan, panel: Panel, variants: Variants, labels: NDArray[Any]) -> NDArray[Any]:
    """By --genes, or else those that the variants have in the cohort that they come from."""
    if plan.genes is None:
        return np.concatenate(
            [
                piece.matrix.store.read(names.GENE)[piece.columns]
                if isinstance(piece.matrix, Stored)
                else np.full(len(piece.columns), "", object)
                for piece in panel.pieces
            ]
        )
    genes, several = plan.genes.assign(variants, labels)
    if (genes == "").all():
        raise InputError(
            f"{plan.genes.origin} gives a gene to none of the variants, which are {some(labels, 3)}. Check that it "
            "has the genotypes' variant IDs, or their genome build."
        )
    plan.account.listing("Variants", "several_genes", labels[several], "in several genes, given the first by name")
    return genes


def write_labels(store: Store, variants: Variants, labels: NDArray[Any], genes: NDArray[Any], width: int) -> None:
    values = (labels, genes, variants.effect_allele, variants.other_allele, variants.chromosome, variants.position)
    for variable, column in zip(names.VARIANT_LABELS, values, strict=True):
        store.put(variable, column, _label_chunks(len(labels), width))


def _label_chunks(variants: int, width: int) -> tuple[int]:
    return (min(variants, width * -(-_LABELS_A_CHUNK // width)),)


def write_genotypes(kept: Screening, chunks: tuple[int, int], workspace: Workspace[Store]) -> None:
    store, panel, dosages = workspace.store, kept.panel, bool(kept.counts.fractional.any())
    store.put(names.GENOTYPE_MEAN, kept.counts.mean, _label_chunks(panel.shape[1], chunks[1]))
    store.create(names.DOSAGES if dosages else names.CALLS, panel.shape, chunks)
    stripes, columns = (spans(length, step) for length, step in zip(panel.shape, chunks, strict=True))
    tasks = [(rows, group) for group in names.task_columns(columns) for rows in batches(stripes, -(-len(stripes) // 4))]
    workspace.run("genotypes", "Writing genotypes", _write_chunks, tasks, panel, store, dosages)


def _write_chunks(task: tuple[list[slice], list[slice]], panel: Panel, store: Store, dosages: bool) -> None:
    stripes, group = task
    for columns in group:
        for rows in stripes:
            values = panel.read(rows, columns)
            store.write(names.GENOTYPES, (rows, columns), as_dosages(values) if dosages else narrowed(values))


def note_variants(account: Account, kept: Screening, genes: NDArray[Any] | None) -> None:
    subjects, variants = kept.panel.shape
    missing = subjects - kept.counts.observed
    calls = account.details["variants"]["imputed_calls"] = int(missing.sum())
    if calls:
        account.say(
            "Variants",
            f"{counted(calls, 'missing call')} ({calls / subjects / variants:.2%}) at "
            f"{counted(int((missing > 0).sum()), 'variant')} replaced by the variant's mean.",
        )
    if genes is not None:
        inside = int((genes != "").sum())
        account.say(
            "Variants", f"{inside:,} in {counted(len(set(genes) - {''}), 'gene')}; {len(genes) - inside:,} in none."
        )
