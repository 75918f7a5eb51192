"""Writing the genotypes that quality control leaves, with the variants' labels."""

from dataclasses import dataclass
from itertools import product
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
from bgsmtr_dask.store.chunks import in_order
from bgsmtr_dask.store.schema import Variable, batches, spans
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


@dataclass(frozen=True)
class Unwritten:
    """A cohort whose genotypes are still in their files. As a source, it writes each chunk that it is asked for."""

    store: Store
    panel: Panel
    dosages: bool

    def copy(self, rows: slice, columns: slice) -> NDArray[Any]:
        values = self.panel.read(rows, columns)
        values = in_order(as_dosages(values) if self.dosages else narrowed(values), "F")
        self.store.write(names.GENOTYPES, (rows, columns), values)
        return values

    def has(self, variable: Variable) -> bool:
        return self.store.has(variable)

    def read(self, variable: Variable, index: Any = ...) -> NDArray[Any]:
        """Variants that are listed one by one are of chunks that were asked for before."""
        is_chunk = variable is names.GENOTYPES and isinstance(index[1], slice)
        return self.copy(*index) if is_chunk else self.store.read(variable, index)


def lay_out_genotypes(store: Store, kept: Screening, chunks: tuple[int, int]) -> Unwritten:
    dosages = bool(kept.counts.fractional.any())
    store.put(names.GENOTYPE_MEAN, kept.counts.mean, _label_chunks(kept.panel.shape[1], chunks[1]))
    store.create(names.DOSAGES if dosages else names.CALLS, kept.panel.shape, chunks)
    return Unwritten(store, kept.panel, dosages)


def write_genotypes(genotypes: Unwritten, chunks: tuple[int, int], workspace: Workspace[Store]) -> None:
    stripes, columns = map(spans, genotypes.panel.shape, chunks)
    tasks = [(rows, group) for group in names.task_columns(columns) for rows in batches(stripes, -(-len(stripes) // 4))]
    workspace.run("genotypes", "Writing genotypes", _write_chunks, tasks, genotypes)


def _write_chunks(task: tuple[list[slice], list[slice]], genotypes: Unwritten) -> None:
    for rows, columns in product(*task):
        genotypes.copy(rows, columns)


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
