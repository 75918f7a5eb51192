"""The plan of an ingest: all that follows from the tables and the genotypes' headers, before a store is touched."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.anatomy import find_anatomy
from bgsmtr_dask.cohort.codes import Codes, check_globs
from bgsmtr_dask.cohort.coding import find_coding
from bgsmtr_dask.cohort.covariates import Values, read_covariate, read_covariates
from bgsmtr_dask.cohort.families import stated_families
from bgsmtr_dask.cohort.id_map import with_aliases
from bgsmtr_dask.cohort.joined import Joined
from bgsmtr_dask.cohort.kinship_plan import KinshipPlan, given_matrix, places_in
from bgsmtr_dask.cohort.measures import Measures, read_measures
from bgsmtr_dask.cohort.repeats import warn_of_repeats
from bgsmtr_dask.cohort.roll import Roll, drop_incomplete, genotyped_subjects, join_to_roll, named_in, repeated_subject
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.cohort.terms import Term
from bgsmtr_dask.readers.adjacency import Adjacency
from bgsmtr_dask.readers.atlases.atlas import GUESSED, Atlas
from bgsmtr_dask.readers.conditions import Condition
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genes import Genes
from bgsmtr_dask.readers.genotypes.source import Indices, Source, Wanted
from bgsmtr_dask.readers.kinship.source import Relatedness, id_table
from bgsmtr_dask.readers.subjects import Subjects
from bgsmtr_dask.readers.table import Table
from bgsmtr_dask.store import kinship as kinship_names
from bgsmtr_dask.words import counted, some

_TOPIC = "Subjects"


@dataclass(frozen=True)
class Inputs:
    """The inputs, open but not yet joined."""

    genotypes: Sequence[Source]
    phenotypes: Sequence[Table]
    covariates: Sequence[Table] = ()
    pairs: Table | None = None
    id_map: Table | None = None
    genes: Genes | None = None
    adjacency: Adjacency | None = None
    keep: Sequence[Table] = ()
    remove: Sequence[Table] = ()
    wanted: Wanted | None = None
    categorical: Sequence[str] = ()  # covariates whose type says so
    notes: list[str] = field(default_factory=list)
    kinship: Relatedness | Sequence[Source] | None = None  # no sources stand for the cohort's own genotypes
    are_arrays: bool = False
    atlas: Atlas = GUESSED
    is_anatomical: bool = False  # whether the adjacency is to come from the atlas


class Header(NamedTuple):
    """A table's columns, as they are after the join."""

    origin: str
    columns: list[str]
    id_column: int
    has_measures: bool


@dataclass(frozen=True)
class Plan:
    """The subjects that the join leaves, with their rows in each genotype file and their values."""

    sources: Sequence[Source]
    rows: list[Indices]
    wanted: Wanted | None
    genes: Genes | None
    adjacency: Adjacency | None
    subjects: NDArray[Any]
    measures: Measures
    covariates: Values
    weights: NDArray[np.float64] | None
    families: NDArray[np.int64]
    account: Account
    kinship: KinshipPlan | None
    settings: IngestSettings
    terms: Sequence[Term]
    headers: Sequence[Header]
    atlas: Atlas
    is_anatomical: bool


def make_plan(inputs: Inputs, settings: IngestSettings) -> Plan:
    account = Account()
    subjects, rows, roll = _genotyped(inputs, account)
    measured = [join_to_roll(table, subjects, settings, roll) for table in inputs.phenotypes]
    described = [join_to_roll(table, subjects, settings, roll) for table in inputs.covariates]
    tables = described + measured
    _check_ids(tables, subjects, inputs.genotypes[0], settings, roll)
    places, kinship_rows = _join_kinship(inputs, subjects, roll)
    _check_columns(tables, settings)
    read = [
        *(joined.table for joined in measured + described),
        *(table for table in (inputs.pairs, inputs.id_map) if table is not None),
    ]
    noted: list[Any] = [*inputs.genotypes, *read, inputs]
    for note in (note for item in noted for note in item.notes):
        account.say("Files", note)
    for warning in (warning for table in read for warning in table.warnings):
        account.warn(warning)

    covariates, terms = read_covariates(described, measured, roll.kept, settings, inputs.categorical, account)
    weights, codes = {}, Codes()
    if settings.weights:
        weights[settings.weights] = read_covariate(settings.weights, tables, roll.kept, False, codes, account)
        codes.report("Covariates", account)
    measures = read_measures(
        measured,
        roll.kept,
        settings.measures,
        inputs.pairs,
        covariates | weights,
        account,
        are_picked=inputs.are_arrays,
    )

    complete = drop_incomplete(roll, covariates | weights, measures.columns, impute=settings.fills_gaps)
    if not complete.all():
        measures = Measures({name: values[complete] for name, values in measures.columns.items()}, measures.pairs)
        measures = measures.varying(slice(None), account)
    covariates = {name: values[complete] for name, values in covariates.items()}
    weight = weights[settings.weights][complete] if settings.weights else None
    labels = roll.labels[roll.kept]
    if weight is not None and (weight <= 0).any():
        raise InputError(
            f"The weight {settings.weights} is 0 or less for {some(labels[weight <= 0])}. "
            "Give positive weights, or leave those subjects out with --remove."
        )
    warn_of_repeats({name: measures.columns[name] for name in measures.names()}, measures.pairs, account)
    # These are done again after quality control. Here they find faults before any genotype is read.
    find_coding(covariates, terms, Account())
    if inputs.adjacency is not None:
        inputs.adjacency.among(measures.pairs)
    if inputs.is_anatomical or not inputs.atlas.is_guess:
        find_anatomy(inputs.atlas, measures, Account(), is_adjacency=inputs.is_anatomical)
    kinship = None
    if isinstance(inputs.kinship, Relatedness):
        kinship = given_matrix(inputs.kinship, places[roll.kept], labels, account)
    elif inputs.kinship is not None:
        is_dense = len(labels) <= kinship_names.MOST_DENSE_SUBJECTS
        kinship = KinshipPlan(is_dense, None, inputs.kinship, [found[places[roll.kept]] for found in kinship_rows])
    return Plan(
        inputs.genotypes,
        [found[roll.kept] for found in rows],
        inputs.wanted,
        inputs.genes,
        inputs.adjacency,
        labels,
        measures,
        covariates,
        weight,
        stated_families(inputs.genotypes, rows, tables, roll.kept),
        account,
        kinship,
        settings,
        terms,
        [Header(j.table.origin, j.table.names, j.match.column, j in measured) for j in measured + described],
        inputs.atlas,
        inputs.is_anatomical,
    )


def _genotyped(inputs: Inputs, account: Account) -> tuple[Subjects, list[Indices], Roll]:
    """As `genotyped_subjects`, with the roll of those that are in every file and that the lists allow."""
    for source in inputs.genotypes:
        account.say("Files", f"{source.origin}: {source.description}; {counted(len(source.subjects), 'subject')}.")
        if not len(source.subjects):
            raise InputError(f"{source.origin} holds no subjects. Give a file with genotypes in it.")
    subjects, rows = genotyped_subjects(inputs.genotypes, account)
    if inputs.id_map is not None:
        subjects = with_aliases(subjects, inputs.id_map, account)
    roll = Roll(subjects.labels(), account)
    roll.drop(np.min(rows, axis=0) < 0, "not_in_every_file", "not in every genotype file", "Check --genotypes.")
    for flag, lists in (("keep", inputs.keep), ("remove", inputs.remove)):
        named = [named_in(listed, subjects) for listed in lists]
        for listed, (found, strangers) in zip(lists, named, strict=True):
            account.say("Files", f"{listed.origin}: --{flag} names {found.sum():,} of the genotyped subjects.")
            account.listing(_TOPIC, f"unmatched_{flag}", strangers, f"named in {listed.origin}, and not genotyped")
            if len(strangers) and not found.any():
                account.warn(
                    f"--{flag} {listed.origin} names none of the genotyped subjects. Check its IDs, or see --id-map."
                )
        if lists:
            roll.drop(
                np.any([found for found, _ in named], axis=0)[roll.kept] == (flag == "remove"),
                flag,
                f"by --{flag}",
                "Check that this is meant.",
            )
    return subjects, rows, roll


def _join_kinship(inputs: Inputs, subjects: Subjects, roll: Roll) -> tuple[Indices, list[Indices]]:
    """Each genotyped subject's place in --kinship; and, if that is genotypes, each place's row in every file."""
    given, rows, places = inputs.kinship, list[Indices](), np.arange(len(subjects))
    if not given:
        return places, rows
    if not isinstance(given, Relatedness):
        rows, first = genotyped_subjects(given, Account())[1], given[0]
        given = Relatedness(first.origin, "", len(rows[0]), id_table(first.origin, first.subjects, first.families))
    if given.ids is not None:
        places = places_in(given.ids, subjects, roll.kept, roll.account)
    elif given.size == len(subjects):
        order = inputs.genotypes[0].origin
        roll.account.say("Files", f"{given.origin} has no IDs, so its rows were taken in the order of {order}.")
    else:
        raise InputError(
            f"{given.origin} has no IDs and {given.size:,} rows, but {inputs.genotypes[0].origin} has "
            f"{len(subjects):,} subjects. Give a matrix of those subjects in their order, or label it with IDs."
        )
    lacking = ((places < 0) | (np.min(rows, axis=0)[places] < 0 if rows else False))[roll.kept]
    if given.names_all:
        roll.drop(lacking, "not_in_kinship", f"not in {given.origin}", "Check --kinship.")
    elif count := int(lacking.sum()):
        roll.account.say("Files", f"{given.origin} does not name {counted(count, 'subject')}, taken as unrelated.")
    return places, rows


def _check_ids(tables: list[Joined], subjects: Subjects, source: Source, settings: IngestSettings, roll: Roll) -> None:
    if stray := [name for name in settings.id_column if not any(name in joined.table.names for joined in tables)]:
        raise InputError(
            f"No table has the column {some(stray)}; there are {some(tables[-1].table.names)}. Check --id-column."
        )
    for joined in tables:
        if len(twice := np.intersect1d(joined.match.ambiguous, roll.kept)):
            raise repeated_subject(source, subjects.ids.take(twice).to_pylist())


def _check_columns(tables: list[Joined], settings: IngestSettings) -> None:
    """That --where and --missing name columns which a table has."""
    for condition in map(Condition.of, settings.where):
        if not any(condition in joined.conditions for joined in tables):
            known = list(dict.fromkeys(name for joined in tables for name in joined.table.names))
            known.sort(key=lambda name: condition.column.lower() not in name.lower())
            raise InputError(f"No table has the column {condition.column}; there are {some(known, 10)}. Check --where.")
    check_globs(settings.missing, tables)
