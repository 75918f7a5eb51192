"""Carrying out a plan: screening the genotypes, writing the cohort, and reducing it."""

import os
import shutil
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort import quality, relationship
from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.ancestry import components_memory
from bgsmtr_dask.cohort.panel import Panel
from bgsmtr_dask.cohort.plan import Plan
from bgsmtr_dask.cohort.relatives import kinship_memory
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.cohort.staging import discard_staged, open_panel, unique_labels
from bgsmtr_dask.cohort.statistics import reduce_cohort, require_reduction_memory
from bgsmtr_dask.cohort.structure import structure_facts
from bgsmtr_dask.cohort.subject_tables import write_covariates, write_measures
from bgsmtr_dask.cohort.whitening import whitening_account
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log, size_in_words
from bgsmtr_dask.readers.files import InputError, size_on_disk
from bgsmtr_dask.readers.genotypes.memory import InMemory
from bgsmtr_dask.readers.genotypes.source import Variants, as_dosages, narrowed
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Job, Record, discard_store, open_store, write_store
from bgsmtr_dask.store.location import absolute_url
from bgsmtr_dask.store.record import note_facts, read_record
from bgsmtr_dask.store.schema import STAGING, spans
from bgsmtr_dask.words import counted, some

_WRITING = "genotypes"
_TASK_VALUES = 1 << 24
_TASK_MEMORY = 300e6


def cohort_job(settings: IngestSettings, fingerprints: dict[str, str]) -> Job:
    """Only settings that were given are recorded, so that a later version's new ones do not set stores apart."""
    defaults = asdict(IngestSettings())
    return Job(
        names.KIND, {key: value for key, value in asdict(settings).items() if value != defaults[key]}, fingerprints
    )


def write_cohort(place: Any, job: Job, plan: Plan, settings: IngestSettings, cluster: Cluster, *, force: bool) -> Store:
    """Make or resume the cohort, and print its account."""
    reader = Store(absolute_url(place))
    _check_room(reader, plan, settings, cluster)

    def fill(store: Store) -> Record:
        workspace = Workspace(store, cluster)
        facts = workspace.once(
            "written", lambda: _assemble(plan, settings, Workspace(store, _workers(plan, settings, cluster)))
        )
        discard_staged(store)
        if plan.kinship:
            relationship.discard_work(store)
        for stage in quality.STAGES:
            store.forget(stage)
        store.remove(names.COMPONENT_PASSES)
        require_reduction_memory(cluster, *store.array(names.GENOTYPES).shape)
        counts = reduce_cohort(workspace, adjust_genotypes=not settings.adjust_phenotypes_only)
        mixed = whitening_account(counts["kinship"]) if "kinship" in counts else []
        summary = (
            f"The cohort has {counted(counts['subjects'], 'subject')}, {counted(counts['variants'], 'variant')} and "
            f"{counted(counts['phenotypes'], 'measure')} ({counted(counts['pairs'], 'pair')})."
        )
        counts |= structure_facts(store, counts, plan)
        return counts | facts | {"account": [*facts["account"], *mixed, summary]}

    try:
        write_store(place, job, fill, force=force)
    except InputError:
        # Mended inputs are other inputs, so what was written could never be resumed, and would only be in the way.
        discard_store(place, job)
        raise
    record = open_store(place)[1]
    log.info("%s", "\n".join(record["account"]))
    for warning in record.get("warnings", []):
        log.warning("%s", warning)
    return reader


def _known_variants(plan: Plan) -> int:
    """The wanted variants of the files that list theirs beforehand."""
    return sum(sum(map(plan.wanted, s.variants)) if plan.wanted else len(s.variants) for s in plan.sources)


def _streamed_bytes(plan: Plan) -> int:
    return sum(size_on_disk(source.files[0]) for source in plan.sources if source.stream)


def _check_room(store: Store, plan: Plan, settings: IngestSettings, cluster: Cluster) -> None:
    subjects, variants = len(plan.subjects), _known_variants(plan)
    values = subjects * variants + 10 * _streamed_bytes(plan)
    cluster.require_memory(min(_TASK_MEMORY, 20 * values), "Reading the genotypes")
    if settings.king_cutoff is not None:
        cluster.require_memory(kinship_memory(subjects), "--king-cutoff")
    if settings.pcs:
        cluster.require_memory(components_memory(subjects, variants or subjects, settings.pcs), "--pcs")
    if plan.kinship:
        relationship.require_kinship_memory(plan.kinship, subjects, cluster)
    # Filters may leave far fewer variants. Then this is checked before the reduction, and more memory resumes it.
    if (settings.geno, settings.hwe, settings.maf) == (None, None, None) and variants:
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


def _workers(plan: Plan, settings: IngestSettings, cluster: Cluster) -> Cluster:
    """Those of all stages: none, if the work is small or the genotypes are in memory."""
    others = plan.kinship.sources if plan.kinship else ()
    if any(isinstance(source.matrix, InMemory) for source in (*plan.sources, *others)):
        return Cluster()
    subjects = len(plan.subjects)
    streamed = _streamed_bytes(plan)
    values = subjects * _known_variants(plan) + streamed
    passes = 2 + (subjects / 2000 if settings.king_cutoff is not None else 0) + (5 if settings.pcs else 0)
    if plan.kinship and plan.kinship.matrix is None:
        passes += 1 + subjects / 2000
        values += 4 * sum(size_on_disk(source.files[0]) for source in others)
    return Cluster(client=cluster.runner(values * passes * 1e-8 + streamed * 1e-7).client)


def _assemble(plan: Plan, settings: IngestSettings, workspace: Workspace[Store]) -> Record:
    store, account = workspace.store, plan.account
    panel, variants, unpicked = open_panel(plan.sources, plan.rows, plan.wanted, workspace)
    labels = unique_labels(variants)
    account.say(
        "Variants", f"{len(labels) + unpicked:,} read" + (f", and {len(labels):,} picked." if unpicked else ".")
    )
    account.details["variants"] = {"read": len(labels) + unpicked, "picked": len(labels)}
    account.listing("Variants", "relabelled", labels[labels != variants.id], "relabelled, with no ID or a shared one")
    genes = _genes(plan, variants, labels)
    kept = quality.Screening(panel, plan.subjects, labels, variants.chromosome, account)
    if plan.kinship:
        relationship.screen_with_kinship(plan, kept, variants, settings, workspace)
    else:
        kept.run(settings, workspace)
    subjects, count = kept.panel.shape
    note_facts(store, {"subjects": subjects, "variants": count})
    chunks = np.minimum(settings.chunks or names.genotype_chunks(subjects, count), (subjects, count)).tolist()
    coding = write_covariates(store, plan, settings, kept, chunks[0])
    write_measures(store, plan, kept.subjects, chunks[0])
    variants, labels, genes = variants.take(kept.variants), labels[kept.variants], genes[kept.variants]
    values = (labels, genes, variants.effect_allele, variants.other_allele, variants.chromosome, variants.position)
    for variable, column in zip(names.VARIANT_LABELS, values, strict=True):
        store.put(variable, column, (min(count, chunks[1] * -(-8192 // chunks[1])),))
    store.put(names.SUBJECT, plan.subjects[kept.subjects])
    store.put(names.GENOTYPE_MEAN, kept.counts.mean, (chunks[1],))
    _write_genotypes(kept.panel, bool(kept.counts.fractional.any()), chunks, workspace)
    _note_variants(account, subjects - kept.counts.observed, subjects, genes if plan.genes else None)
    return {"account": account.lines(), "details": account.details | {"covariates": coding}}


def _genes(plan: Plan, variants: Variants, labels: NDArray[Any]) -> NDArray[Any]:
    if plan.genes is None:
        return np.full(len(labels), "", object)
    genes, several = plan.genes.assign(variants, labels)
    if (genes == "").all():
        raise InputError(
            f"{plan.genes.origin} gives a gene to none of the variants, which are {some(labels, 3)}. Check that it "
            "has the genotypes' variant IDs, or their genome build."
        )
    plan.account.listing("Variants", "several_genes", labels[several], "in several genes, given the first by name")
    return genes


def _note_variants(account: Account, missing: NDArray[Any], subjects: int, genes: NDArray[Any] | None) -> None:
    calls = account.details["variants"]["imputed_calls"] = int(missing.sum())
    if calls:
        account.say(
            "Variants",
            f"{counted(calls, 'missing call')} ({calls / subjects / len(missing):.2%}) at "
            f"{counted(int((missing > 0).sum()), 'variant')} replaced by the variant's mean.",
        )
    if genes is not None:
        inside = int((genes != "").sum())
        account.say(
            "Variants", f"{inside:,} in {counted(len(set(genes) - {''}), 'gene')}; {len(genes) - inside:,} in none."
        )


def _write_genotypes(panel: Panel, dosages: bool, chunks: list[int], workspace: Workspace[Store]) -> None:
    workspace.store.create(names.DOSAGES if dosages else names.CALLS, panel.shape, tuple(chunks))
    width = chunks[1] * max(1, _TASK_VALUES // (4 if dosages else 1) // (chunks[0] * chunks[1]))
    tiles = [(rows, columns) for columns in spans(panel.shape[1], width) for rows in spans(panel.shape[0], chunks[0])]
    workspace.run(_WRITING, "Writing genotypes", _write_tile, tiles, panel, workspace.store, dosages)


def _write_tile(tile: tuple[slice, slice], panel: Panel, store: Store, dosages: bool) -> bool:
    values = panel.read(*tile)
    values = as_dosages(values) if dosages else narrowed(values)
    # Files hold a variant's calls together, and chunks a subject's. In narrow strips, turning is 5 times as fast.
    turned = np.empty(values.shape, values.dtype)
    for strip in spans(values.shape[1], 8):
        turned[:, strip] = values[:, strip]
    store.write(names.GENOTYPES, tile, turned)
    return True
