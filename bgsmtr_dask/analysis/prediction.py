"""Predicting the measures of new subjects from their genotypes and, if given, their covariates."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.alleles import (
    CONFLICTING,
    NOTHING_COUNTED,
    OTHER_INDEL,
    SWAPPED_INDEL,
    UNUSED,
    Match,
    Matcher,
)
from bgsmtr_dask.analysis.covariate_effects import covariate_part
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.panel import Panel, Piece
from bgsmtr_dask.cohort.plan import genotyped_subjects
from bgsmtr_dask.data.genotypes import missing_genotypes
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.messages import log
from bgsmtr_dask.readers.files import check_visible, stamp
from bgsmtr_dask.readers.genotypes.source import Part, Remark, Source, Stream, Variant
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.schema import spans
from bgsmtr_dask.words import some

_REMARKS = {
    "strand": "were on the other strand, and were converted",
    "palindromic": "are A/T or C/G, and were taken to be on the fit's strand",
    "unnamed": "have no alleles named on one side, and were taken to count the fit's allele",
}
# Why a variant stands at its training mean. Of several reasons, the last is given.
_ABSENCES = {
    "": "are missing from the genotypes, and stand at their training mean",
    CONFLICTING: "have other alleles in the genotypes, and stand at their training mean",
    OTHER_INDEL: "are insertions where the genotypes have the deletion, or the reverse, and stand at their training "
    "mean. If only the order of the alleles differs, give them the fit's IDs or its order",
    NOTHING_COUNTED: "are headed with the allele 0, which names none, and stand at their training mean. Give the .bed "
    "in place of the .raw, or export that with --recode A include-alt",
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


@dataclass
class _Sums:
    """All `Scores` together, with the matches and the readers' remarks that go with them."""

    total: Array
    shifts: Array
    observed: Array
    matches: list[Match] = field(default_factory=list)
    remarks: Counter[tuple[str, Remark]] = field(default_factory=Counter)

    def add(self, scores: Scores) -> None:
        self.total[scores.subjects] += scores.values
        self.shifts[scores.targets] += scores.shifts
        self.observed[scores.targets] += scores.observed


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
    runner = cluster.runner(len(subjects) * fit.record.variants * 1e-8)
    sums = _summed(fit, sources, rows, Matcher(fit), runner)
    # An insertion and a deletion may share an ID. Where both are there, the one with the fit's alleles is the fit's.
    swapped = {match.target for match in sums.matches if match.remark == SWAPPED_INDEL}
    if both := swapped & {match.target for match in sums.matches if not match.flipped and match.remark not in UNUSED}:
        sums = _summed(fit, sources, rows, Matcher(fit, frozenset(both)), runner)
    _report(fit, sums)
    with suppress(BgsmtrError):  # the cohort may be gone
        if fit.data().record()["settings"].get("rank_normal"):
            log.warning(
                "The cohort was ingested with --rank-normal, so the predictions are normal scores of the adjusted "
                "measures, and not in their own units."
            )
    values = offset + sums.total * fit.copied(cohort_names.PHENOTYPE_SCALE)
    table = pd.DataFrame(values, columns=fit.copied(cohort_names.PHENOTYPE))
    table.insert(0, "subject", subjects.labels(), allow_duplicates=True)
    return table


def _summed(fit: Fitted, sources: Sequence[Source], rows: Sequence[Array], matcher: Matcher, runner: Runner) -> _Sums:
    d = fit.record.variants
    sums = _Sums(np.zeros((len(rows[0]), fit.record.phenotypes)), np.zeros(d), np.zeros(d))
    shared = runner.share(matcher) if any(source.stream for source in sources) else None
    for source, found in zip(sources, rows, strict=True):
        if source.stream is None:
            matches, tasks = _matrix_tasks(source, found, matcher)
            sums.matches += matches
            for scores in runner.stream(_score_panel, tasks, fit, label="Predicting"):
                sums.add(scores)
            continue
        stamps = (stamp(source.files[0]),)
        file, parts = runner.share((source.stream, found, stamps)), source.stream.parts()
        for matches, remarks, part in runner.stream(_score_part, parts, file, shared, fit, label="Predicting"):
            sums.matches += matches
            sums.remarks.update({(source.origin, remark): count for remark, count in remarks.items()})
            if part is not None:
                sums.add(part)
    return sums


def _matrix_tasks(source: Source, rows: Array, matcher: Matcher) -> tuple[list[Match], list[Any]]:
    every = [(column, match) for column, variant in enumerate(source.variants) for match in matcher.match(variant)]
    if not (found := {column: match for column, match in every if match.remark not in UNUSED}):
        return [match for _, match in every], []
    assert source.matrix is not None
    columns, matches, stamps = np.array(list(found)), list(found.values()), (stamp(source.files[0]),)
    height, width = cohort_names.genotype_chunks(len(rows), len(columns))
    return [match for _, match in every], [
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


def _score_part(
    part: Part, file: tuple[Stream, Array, Any], matcher: Matcher, fit: Fitted
) -> tuple[list[Match], Counter[Remark], Scores | None]:
    stream, rows, stamps = file
    check_visible(stamps)
    every: list[Match] = []
    used: list[Match] = []

    def wanted(variant: Variant) -> bool:
        every.extend(matches := matcher.match(variant))
        used.extend(usable := [match for match in matches if match.remark not in UNUSED])
        return bool(usable)

    order, remarks, span = np.argsort(rows), Counter[Remark](), slice(0, 0)
    total, shifts, observed = np.zeros((len(rows), fit.record.phenotypes)), np.zeros(0), np.zeros(0)
    for block in stream.blocks(rows[order], wanted, part):
        if block.row == 0:
            span = slice(span.stop, span.stop + len(block.variants))
            shifts, observed = (np.pad(sums, (0, len(block.variants))) for sums in (shifts, observed))
        values, shift, count = _score(fit, block.values, used[span])
        total[order[block.row : block.row + len(values)]] += values
        shifts[span] += shift
        observed[span] += count
        remarks.update(dict(block.remarks))
    targets = np.array([match.target for match in used])
    return every, remarks, Scores(slice(None), total, targets, shifts, observed) if used else None


def _report(fit: Fitted, sums: _Sums) -> None:
    """Say what was matched and what was not. Refuse a prediction that would be empty, or count a variant twice."""
    labels, shifts, observed = fit.copied(cohort_names.VARIANT), sums.shifts, sums.observed
    matches = [match for match in sums.matches if match.remark not in UNUSED]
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
    for (origin, guess), count in sums.remarks.items():
        (log.warning if guess.cure else log.info)("%s", f"{guess.about(origin, count)} {guess.cure}".rstrip())
    for remark, count in Counter(match.remark for match in matches if match.remark in _REMARKS).items():
        log.info("%s variants %s.", f"{count:,}", _REMARKS[remark])
    if gaps := int(len(sums.total) * len(matches) - observed.sum()):
        log.info("%s missing calls stand at their variant's training mean.", f"{gaps:,}")
    reasons = np.where(times == 0, "", np.array(None))
    for reason in (*UNUSED, SWAPPED_INDEL):
        targets = np.array([match.target for match in sums.matches if match.remark == reason], int)
        reasons[targets[(times[targets] == 0) | (reason == SWAPPED_INDEL)]] = reason
    for chosen, what in (
        *((reasons == reason, what) for reason, what in _ABSENCES.items()),
        (
            reasons == SWAPPED_INDEL,
            "are insertions or deletions with the fit's ID and its alleles swapped, and were flipped. If they are the "
            "opposite change at that place, remove them from the genotypes",
        ),
        (
            (observed >= _SUBJECTS_TO_JUDGE) & (np.abs(shifts) > _SUSPICIOUS_SHIFT * observed),
            "are far from their training frequency, as if the other allele were counted",
        ),
    ):
        if chosen.any():
            fact, _, cure = what.partition(". ")
            log.warning("%s variants %s: %s.%s", f"{chosen.sum():,}", fact, some(labels[chosen]), cure and f" {cure}.")
