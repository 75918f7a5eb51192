"""The roll of the genotyped subjects, and the steps of the join that drop some of them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.account import Account, largest
from bgsmtr_dask.cohort.covariates import Values, is_missing
from bgsmtr_dask.cohort.joined import Joined, join
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genotypes.source import Indices, Source
from bgsmtr_dask.readers.schemes import ID_NAME
from bgsmtr_dask.readers.subjects import Subjects, match_column, positions, repeated
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.words import counted, some

_TOPIC = "Subjects"


def genotyped_subjects(sources: Sequence[Source], account: Account) -> tuple[Subjects, list[Indices]]:
    """The first file's subjects, and each one's row in every file, or -1."""
    first, *others = (Subjects.of(source.subjects, source.families) for source in sources)
    rows = [np.arange(len(first))]
    for source, other in zip(sources[1:], others, strict=True):
        by_family = first.families is not None and other.families is not None and repeated(first.ids).any()
        mine, theirs = (first.qualified(), other.qualified()) if by_family else (first.ids, other.ids)
        found = positions(mine, theirs)
        if (found < 0).all():
            raise InputError(
                f"{sources[0].origin} ({some(sources[0].subjects, 3)}) and {source.origin} "
                f"({some(source.subjects, 3)}) share no subject. Genotype files must hold the same subjects at "
                "different variants: merge files of different subjects first."
            )
        twice = (found >= 0) & repeated(theirs)[found] & ~repeated(mine)
        if twice.any():
            raise repeated_subject(source, first.labels()[twice])
        rows.append(found)
        extra = other.labels()[positions(theirs, mine) < 0]
        account.listing(_TOPIC, "not_in_every_file", extra, f"of {source.origin} dropped, not in every genotype file")
    return first, rows


def repeated_subject(source: Source, names: Iterable[str]) -> InputError:
    cure = "Give the tables FID and IID columns if families tell them apart, or leave the ID out with --remove."
    if source.description.startswith(("VCF ", "BCF ")):
        cure = "Rename one with bcftools reheader --samples, or leave the ID out with --remove."
    return InputError(f"{source.origin} has more than one subject with the ID {some(sorted(set(names)))}. {cure}")


class Roll:
    """The genotyped subjects that are still in, as the join drops others."""

    def __init__(self, labels: NDArray[Any], account: Account) -> None:
        self.labels, self.account = labels, account
        self.kept = np.arange(len(labels))

    def drop(self, which: NDArray[np.bool_], key: str, why: str, cure: str) -> None:
        self.account.lose(key, self.labels[self.kept[which]], len(which), why, cure)
        if which.all():
            raise InputError(f"No subject is left: the last {len(which):,} were dropped, {why}. {cure}")
        self.kept = self.kept[~which]


def named_in(listed: Table, subjects: Subjects) -> tuple[NDArray[np.bool_], list[str]]:
    """Which subjects a list names, by the better of its one or two columns; and its IDs that are nobody's."""
    matches = [match_column(listed, column, subjects) for column in reversed(range(len(listed.names)))]
    match = max(matches, key=lambda match: match.count)
    found = match.subjects[match.subjects >= 0]
    strangers = listed.text(match.column).filter(match.subjects < 0).to_pylist()
    strangers = [name for name in dict.fromkeys(strangers) if name and not re.fullmatch(ID_NAME, name, re.IGNORECASE)]
    if len(match.ambiguous):  # an ID stands for all who have it
        return positions(subjects.ids, subjects.ids.take(found)) >= 0, strangers
    return np.isin(np.arange(len(subjects)), found), strangers


def join_to_roll(table: Table, subjects: Subjects, settings: IngestSettings, roll: Roll) -> Joined:
    joined = join(table, subjects, settings)
    table, match = joined.table, joined.match
    roll.account.say(
        "Files",
        f"{table.origin}: {counted(len(table), 'row')}{'' if joined.has_header else ' and no header'}; the IDs in "
        f"{table.names[match.column] or 'the unnamed column'} match {match.count:,} of the genotyped subjects"
        f"{' ' + match.change if match.change else ''}.",
    )
    if match.is_doubtful:
        roll.account.warn(
            f"The IDs of {table.origin} match {match.count:,} of the genotyped subjects {match.change}, which may be "
            "by chance. Check a few. Spell them as the genotypes do, or map them with --id-map."
        )
    unmatched = [name for name in table.text(match.column).filter(match.subjects < 0).to_pylist() if name]
    what = f"not genotyped, in {counted(len(unmatched), 'row')} of {table.origin}"
    roll.account.listing(_TOPIC, "not_genotyped", list(dict.fromkeys(unmatched)), what)
    twice = roll.labels[np.intersect1d(match.subjects[joined.later_rows], roll.kept)]
    roll.account.listing(_TOPIC, "repeated", twice, f"repeated in {table.origin}, counted once")
    lacking = joined.first_row[roll.kept] < 0
    if joined.conditions:
        roll.drop(lacking, "where", f"with no row of {table.origin} that --where keeps", "Check that this is meant.")
    else:
        cure = "The tables are joined side by side, so a subject must be in each. Check that this is meant."
        roll.drop(lacking, "not_in_table", f"not in {table.origin}", cure)
    return joined


def drop_incomplete(roll: Roll, covariates: Values, measures: Values, *, impute: bool) -> NDArray[np.bool_]:
    """Drop the subjects who lack a value, and return which of the values' rows stay."""
    stays = np.ones(len(roll.kept), bool)
    for noun, columns, cure in (
        ("covariate", covariates, "Name fewer covariates with --adjust."),
        ("measure", measures, "Pick other columns with --measures, or add --missing-measures conditional."),
    ):
        gaps, costs = np.zeros(len(roll.kept), int), {}
        for name, values in columns.items():
            missing = is_missing(values)[stays]
            gaps += missing
            costs[name] = int(missing.sum())
        if impute and noun == "measure":
            lacking = gaps == len(columns)
            roll.drop(lacking, "missing_measure", "with no measure at all", "Check the tables.")
        else:
            lacking = gaps > 0
            roll.drop(
                lacking, f"missing_{noun}", f"with a missing {noun}", f"Most often missing: {largest(costs)}. {cure}"
            )
            roll.account.tally(_TOPIC, f"missing_by_{noun}", costs, f"The {noun}s that cost the most subjects")
        stays[stays] = ~lacking
    return stays
