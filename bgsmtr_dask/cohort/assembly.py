"""Carrying out a plan: screening the genotypes, writing the cohort, and reducing it."""

import os
import shutil
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort import quality, relationship
from bgsmtr_dask.cohort.ancestry import components_memory
from bgsmtr_dask.cohort.plan import Plan
from bgsmtr_dask.cohort.relatives import kinship_memory
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.cohort.staging import discard_staged, open_panel, unique_labels
from bgsmtr_dask.cohort.statistics import reduce_cohort, require_reduction_memory, with_threads
from bgsmtr_dask.cohort.structure import structure_facts
from bgsmtr_dask.cohort.subject_tables import write_covariates, write_measures
from bgsmtr_dask.cohort.variant_tables import (
    find_genes,
    lay_out_genotypes,
    note_variants,
    write_genotypes,
    write_labels,
)
from bgsmtr_dask.cohort.whitening import whitening_account
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import size_in_words
from bgsmtr_dask.readers.files import InputError, size_on_disk
from bgsmtr_dask.readers.genotypes.memory import InMemory
from bgsmtr_dask.readers.genotypes.source import Source
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Job, Record, discard_store, write_store
from bgsmtr_dask.store.location import absolute_url
from bgsmtr_dask.store.record import note_facts, read_record
from bgsmtr_dask.store.schema import STAGING
from bgsmtr_dask.words import counted

_SECONDS_A_GENOTYPE, _SECONDS_A_STREAMED_BYTE = 2e-9, 5e-8
_TASK_MEMORY = 300e6


def cohort_job(settings: IngestSettings, fingerprints: dict[str, str]) -> Job:
    """Only settings that were given are recorded, so that a later version's new ones do not set stores apart."""
    defaults = asdict(IngestSettings())
    return Job(
        names.KIND, {key: value for key, value in asdict(settings).items() if value != defaults[key]}, fingerprints
    )


def refuse_own_genotypes(place: Any, sources: Sequence[Source]) -> None:
    """Replacing a cohort by one of its own genotypes would lose for good those that the new one leaves out."""
    url = absolute_url(place)
    if os.path.realpath(url) in {os.path.realpath(source.origin) for source in sources}:
        raise InputError(f"{url} is both the source of the genotypes and the cohort to write. Choose another output.")


def write_cohort(place: Any, job: Job, plan: Plan, settings: IngestSettings, cluster: Cluster, *, force: bool) -> None:
    """Make or resume the cohort."""
    reader = Store(absolute_url(place))
    variants = _known_variants(plan)
    _check_room(reader, plan, variants, settings, cluster)

    def fill(store: Store) -> Record:
        workspace = Workspace(store, cluster)
        facts = workspace.once(
            "written", lambda: _assemble(plan, settings, Workspace(store, _workers(plan, variants, settings, cluster)))
        )
        discard_staged(store)
        if plan.kinship:
            relationship.discard_work(store)
        for stage in quality.STAGES:
            store.forget(stage)
        store.remove(names.COMPONENT_PASSES)
        store.remove(names.COUNTS)
        require_reduction_memory(cluster, *store.array(names.GENOTYPES).shape)
        counts = reduce_cohort(workspace, adjust_genotypes=not settings.adjust_phenotypes_only)
        mixed = whitening_account(counts["kinship"]) if "kinship" in counts else []
        summary = (
            f"The cohort has {counted(counts['subjects'], 'subject')}, {counted(counts['variants'], 'variant')} and "
            f"{counted(counts['phenotypes'], 'measure')} ({counted(counts['pairs'], 'pair')})."
        )
        counts |= structure_facts(store, counts, plan)
        warnings = [*facts["warnings"], *counts.get("warnings", [])]
        return counts | facts | {"account": [*facts["account"], *mixed, summary], "warnings": warnings}

    try:
        write_store(place, job, fill, force=force)
    except InputError:
        # Mended inputs are other inputs, so what was written could never be resumed, and would only be in the way.
        discard_store(place, job)
        raise


def _known_variants(plan: Plan) -> int:
    """The wanted variants of the files that list theirs beforehand."""
    return sum(sum(map(plan.wanted, s.variants)) if plan.wanted else len(s.variants) for s in plan.sources)


def _streamed_bytes(sources: Sequence[Source]) -> int:
    return sum(size_on_disk(source.files[0]) for source in sources if source.stream)


def _check_room(store: Store, plan: Plan, variants: int, settings: IngestSettings, cluster: Cluster) -> None:
    subjects = len(plan.subjects)
    values = subjects * variants + 10 * _streamed_bytes(plan.sources)
    cluster.require_memory(min(_TASK_MEMORY, 20 * values), "Reading the genotypes")
    if settings.king_cutoff is not None:
        cluster.require_memory(kinship_memory(subjects), "--king-cutoff")
    if settings.pcs:
        cluster.require_memory(components_memory(subjects, variants or subjects, settings.pcs), "--pcs")
    if plan.kinship:
        relationship.require_kinship_memory(plan.kinship, subjects, cluster)
    # Filters may leave far fewer variants. Then this is checked before the reduction, and more memory resumes it.
    if (settings.geno, settings.hwe, settings.maf, settings.min_r2) == (None,) * 4 and variants:
        require_reduction_memory(cluster, subjects, variants)
    # A run that resumes has taken some of its room already. A replacement needs all of it, beside the old cohort.
    record = read_record(store)
    if store.is_local and (record is None or record["complete"]) and not store.exists(STAGING):
        folder = store.url
        while not os.path.exists(folder):
            folder = os.path.dirname(folder)
        # A call takes about two bits. Rare variants take less, and filters drop some, so a little under is let by.
        needed = subjects * variants / 4 + 8 * len(plan.measures.columns) * (2 * subjects + variants)
        if plan.kinship and plan.kinship.is_dense:  # K and W, and from genotypes two more for each chromosome
            needed += 8 * subjects**2 * (2 + relationship.RUNS * (plan.kinship.matrix is None))
        if needed / 2 > (free := shutil.disk_usage(folder).free):
            raise BgsmtrError(
                f"The cohort needs about {size_in_words(needed)}, and {folder} has {size_in_words(free)} free. "
                "Free some space, write it elsewhere, or pick fewer variants."
            )


def _workers(plan: Plan, variants: int, settings: IngestSettings, cluster: Cluster) -> Cluster:
    """Those of the stages that read the files. Genotypes that are in memory stay in this process."""
    others = plan.kinship.sources if plan.kinship else ()
    subjects, streamed = len(plan.subjects), _streamed_bytes(plan.sources)
    values = subjects * variants + streamed
    # The arithmetic, in passes that only read the genotypes.
    passes = 3 + (subjects / 400 if settings.king_cutoff is not None else 0) + (25 if settings.pcs else 0)
    if plan.kinship and plan.kinship.matrix is None:
        passes += 1 + subjects / 400
        values += subjects * sum(len(source.variants) for source in others) + _streamed_bytes(others)
    parsing = (streamed + _streamed_bytes(others)) * _SECONDS_A_STREAMED_BYTE
    seconds = values * passes * _SECONDS_A_GENOTYPE + parsing
    if any(isinstance(source.matrix, InMemory) for source in (*plan.sources, *others)):
        return Cluster(threads=with_threads(cluster, seconds).threads)
    cluster.runner(parsing)  # parsers hold the GIL, so much parsing starts processes
    threads = with_threads(cluster, seconds)
    return threads if threads.threads else Cluster(client=cluster.runner(seconds).client)


def _assemble(plan: Plan, settings: IngestSettings, workspace: Workspace[Store]) -> Record:
    store, account = workspace.store, plan.account
    panel, variants, _ = open_panel(
        plan.sources, plan.rows, plan.wanted, workspace, account=account, min_r2=settings.min_r2
    )
    labels = unique_labels(variants)
    account.listing("Variants", "relabelled", labels[labels != variants.id], "relabelled, with no ID or a shared one")
    genes = find_genes(plan, panel, variants, labels)
    kept = quality.Screening(panel, plan.subjects, labels, variants, account)
    if plan.kinship:
        relationship.screen_with_kinship(plan, kept, variants, settings, workspace)
    else:
        kept.run(settings, workspace)
    subjects, count = kept.panel.shape
    note_facts(store, {"subjects": subjects, "variants": count})
    height, width = np.minimum(settings.chunks or names.genotype_chunks(subjects, count), (subjects, count)).tolist()
    coding = write_covariates(store, plan, settings, kept, height)
    write_measures(store, plan, kept.subjects, height)
    genes = genes[kept.variants]
    write_labels(store, variants.take(kept.variants), labels[kept.variants], genes, width)
    store.put(names.SUBJECT, plan.subjects[kept.subjects])
    genotypes = lay_out_genotypes(store, kept, (height, width))
    if plan.kinship or names.has_gram(subjects, count):  # their reductions take blocks of other shapes
        write_genotypes(genotypes, (height, width), workspace)
    else:
        reduce_cohort(workspace, adjust_genotypes=not settings.adjust_phenotypes_only, unwritten=genotypes)
    note_variants(account, kept, genes if plan.genes or genes.any() else None)
    details = account.details | {"covariates": coding}
    return {"account": account.lines(), "warnings": account.warnings, "details": details}
