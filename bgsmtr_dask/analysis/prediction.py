"""Predicting the measures of new subjects from their genotypes and, if given, their covariates."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.alleles import Match, Matcher
from bgsmtr_dask.analysis.covariate_effects import covariate_part
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.panel import Panel, Piece
from bgsmtr_dask.cohort.plan import genotyped_subjects
from bgsmtr_dask.data.genotypes import missing_genotypes
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.messages import log
from bgsmtr_dask.readers.files import check_visible, stamp
from bgsmtr_dask.readers.genotypes.source import Source, Stream, Variant
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.schema import spans
from bgsmtr_dask.words import some

_REMARKS = {
    "strand": "were on the other strand, and were converted",
    "palindromic": "are A/T or C/G, and were taken to be on the fit's strand",
    "unnamed": "have no alleles named on one side, and were taken to count the fit's allele",
}
_GENOTYPE_MEAN = names.in_summary(cohort_names.GENOTYPE_MEAN)
_CHUNKS_A_TASK = 16
# Allele counts from 0 to 2: a mean this far from the training mean is not that of the same allele.
_SUSPICIOUS_SHIFT = 0.6
_SUBJECTS_TO_JUDGE = 30


@dataclass(frozen=True)
class Scores:
    """What some subjects' genotypes at some variants add, in SD units; and for each of those variants, the sum of
    its observed genotypes' differences from the training mean, and their number."""

    subjects: slice
    values: Array
    targets: Array
    shifts: Array
    observed: Array


def prediction_table(
    fit: Fitted, sources: Sequence[Source], covariates: Sequence[str], cluster: Cluster
) -> pd.DataFrame:
    """`subject`, then each measure in its own units. Missing variants and calls stand at the training mean."""
    subjects, rows = genotyped_subjects(sources, Account())
    everywhere = np.min(rows, axis=0) >= 0
    if not everywhere.all():
        raise BgsmtrError(
            f"The subjects {some(subjects.labels()[~everywhere])} are not in every genotype file. Give files of the "
            "same subjects."
        )
    offset = fit.copied(cohort_names.PHENOTYPE_MEAN) + (covariate_part(fit, subjects, covariates) if covariates else 0)
    n, d = len(subjects), fit.record.variants
    runner, matcher = cluster.runner(n * d * 1e-8), Matcher(fit)
    matches: list[Match] = []
    total, shifts, observed = np.zeros((n, fit.record.phenotypes)), np.zeros(d), np.zeros(d)
    for source, found in zip(sources, rows, strict=True):
        if source.stream is None:
            taken, tasks = _matrix_tasks(source, found, matcher)
            parts: Any = runner.stream(_score_panel, tasks, fit, label="Predicting")
        else:
            taken, conflicts, parts = runner.call(_score_stream, source.stream, (stamp(source.files[0]),), found, fit)
            matcher.conflicts |= conflicts
        matches += taken
        for part in parts:
            total[part.subjects] += part.values
            shifts[part.targets] += part.shifts
            observed[part.targets] += part.observed
    _report(fit, matches, matcher.conflicts, shifts, observed, n)
    values = offset + total * fit.copied(cohort_names.PHENOTYPE_SCALE)
    table = pd.DataFrame(values, columns=fit.copied(cohort_names.PHENOTYPE))
    table.insert(0, "subject", subjects.labels(), allow_duplicates=True)
    return table


def _matrix_tasks(source: Source, rows: Array, matcher: Matcher) -> tuple[list[Match], list[Any]]:
    found = {column: match for column, variant in enumerate(source.variants) if (match := matcher.match(variant))}
    if not found:
        return [], []
    assert source.matrix is not None
    columns, matches, stamps = np.array(list(found)), list(found.values()), (stamp(source.files[0]),)
    height, width = cohort_names.genotype_chunks(len(rows), len(columns))
    return matches, [
        (Panel((Piece(source.matrix, rows[stripe], columns[span], stamps),)), stripe, matches[span])
        for stripe in spans(len(rows), height)
        for span in spans(len(columns), _CHUNKS_A_TASK * width)
    ]


def _score(fit: Fitted, genotypes: Array, matches: Sequence[Match]) -> tuple[Array, Array, Array]:
    targets, flipped = np.array([match[:2] for match in matches]).T
    missing = missing_genotypes(genotypes)
    centred = genotypes * (1.0 - 2 * flipped) + (2 * flipped - fit.store.read(_GENOTYPE_MEAN, targets))
    centred[missing] = 0
    return centred @ fit.store.read(names.MEAN, targets), centred.sum(axis=0), (~missing).sum(axis=0)


def _score_panel(task: tuple[Panel, slice, list[Match]], fit: Fitted) -> Scores:
    panel, subjects, matches = task
    parts = [_score(fit, panel.read(slice(None), span), matches[span]) for span in panel.tiles()[1]]
    values, shifts, observed = zip(*parts, strict=True)
    targets = np.array([match.target for match in matches])
    return Scores(subjects, np.sum(values, axis=0), targets, np.concatenate(shifts), np.concatenate(observed))


def _score_stream(stream: Stream, stamps: Any, rows: Array, fit: Fitted) -> tuple[list[Match], set[int], list[Scores]]:
    check_visible(stamps)
    matcher, order = Matcher(fit), np.argsort(rows)
    matches: list[Match] = []

    def wanted(variant: Variant) -> bool:
        if match := matcher.match(variant):
            matches.append(match)
        return match is not None

    total, (shifts, observed) = np.zeros((len(rows), fit.record.phenotypes)), np.zeros((2, fit.record.variants))
    for block in stream.blocks(rows[order], wanted):
        if own := matches[block.column : block.column + block.values.shape[1]]:
            values, shift, count = _score(fit, block.values, own)
            total[order[block.row : block.row + len(values)]] += values
            shifts[[match.target for match in own]] += shift
            observed[[match.target for match in own]] += count
    return matches, matcher.conflicts, [Scores(slice(None), total, np.arange(len(shifts)), shifts, observed)]


def _report(fit: Fitted, matches: list[Match], conflicts: set[int], shifts: Array, observed: Array, n: int) -> None:
    """Say what was matched and what was not. Refuse a prediction that would be empty, or count a variant twice."""
    labels = fit.copied(cohort_names.VARIANT)
    times = np.bincount(np.array([match.target for match in matches], int), minlength=len(labels))
    if not matches:
        raise BgsmtrError(
            f"None of the fit's variants, such as {some(labels)}, is in the genotypes with the same alleles. They are "
            "matched by ID, or by chromosome and position. Check the files and their genome build."
        )
    if (times > 1).any():
        raise BgsmtrError(f"The genotypes hold {some(labels[times > 1])} more than once. Remove the duplicates.")
    flipped = sum(match.flipped for match in matches)
    log.info(
        "Matched %s of %s variants; %s count the other allele, and were flipped.",
        *(f"{count:,}" for count in (len(matches), len(labels), flipped)),
    )
    for remark, count in Counter(match.remark for match in matches if match.remark).items():
        log.info("%s variants %s.", f"{count:,}", _REMARKS[remark])
    if gaps := int(n * len(matches) - observed.sum()):
        log.info("%s missing calls stand at their variant's training mean.", f"{gaps:,}")
    conflicting = np.isin(np.arange(len(labels)), list(conflicts))
    for chosen, what in (
        ((times == 0) & ~conflicting, "are missing from the genotypes, and stand at their training mean"),
        ((times == 0) & conflicting, "have other alleles in the genotypes, and stand at their training mean"),
        (
            (observed >= _SUBJECTS_TO_JUDGE) & (np.abs(shifts) > _SUSPICIOUS_SHIFT * observed),
            "are far from their training frequency, as if the other allele were counted",
        ),
    ):
        if chosen.any():
            log.warning("%s variants %s: %s.", f"{chosen.sum():,}", what, some(labels[chosen]))
