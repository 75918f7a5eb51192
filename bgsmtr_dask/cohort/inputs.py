"""Opening what the user gave, files or arrays, as the inputs of a plan."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bgsmtr_dask.cohort.anatomy import ANATOMICAL
from bgsmtr_dask.cohort.plan import Inputs
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.readers.adjacency import read_adjacency
from bgsmtr_dask.readers.atlases.opening import is_word, open_atlas
from bgsmtr_dask.readers.files import InputError, existing, expanded, fingerprint
from bgsmtr_dask.readers.genes import read_genes
from bgsmtr_dask.readers.genotypes.formats import open_genotypes
from bgsmtr_dask.readers.kinship.source import OWN_GENOTYPES
from bgsmtr_dask.readers.pairing import pair_by_name
from bgsmtr_dask.readers.rdata import RData, is_rdata
from bgsmtr_dask.readers.selection import read_subject_list, select_variants
from bgsmtr_dask.readers.subjects import id_candidates
from bgsmtr_dask.readers.table import read_table
from bgsmtr_dask.store.location import PathLike

Fingerprints = dict[str, str | list[str]]  # by flag: a digest, or the files to make one of


def digests(fingerprints: Fingerprints) -> dict[str, str]:
    """This reads every file in full."""
    return {flag: given if isinstance(given, str) else fingerprint(given) for flag, given in fingerprints.items()}


def open_files(
    genotypes: Sequence[PathLike], places: dict[str, Sequence[PathLike]], settings: IngestSettings
) -> tuple[Inputs, Fingerprints]:
    """`places` has the files of every other flag that takes any."""
    if not (genotypes and places["phenotypes"]):
        raise InputError("A cohort needs genotypes and measures. Give both --genotypes and --phenotypes.")
    is_anatomical = any(is_word(place, ANATOMICAL) for place in places.get("adjacency", ()))
    paths = {
        flag: _files(flag, given) for flag, given in (places | {"adjacency": ()} if is_anatomical else places).items()
    }
    one = {flag: next(iter(paths.get(flag, ())), None) for flag in ("genes", "adjacency", "pairs", "id_map")}
    read = partial(read_table, encoding=settings.encoding)
    id_map = read(one["id_map"]) if one["id_map"] else None
    phenotypes = [RData.read(path).measures() if is_rdata(path) else read(path) for path in paths["phenotypes"]]
    first = phenotypes[0] if id_map is None else id_map
    some_ids = {*first.names, *(name for i in id_candidates(first) for name in first.text(i)[:20_000].to_pylist())}
    sources = [
        open_genotypes(place, some_ids, settings.vcf_field, settings.sample)
        for pattern in genotypes
        for place in expanded(pattern)
    ]
    if len({os.path.realpath(source.origin) for source in sources}) < len(sources):
        raise InputError("--genotypes names one file twice. Name a PLINK set once, by its .bed or its .pgen.")
    genes, adjacency = None, None
    if path := one["genes"]:
        genes = RData.read(path).genes() if is_rdata(path) else read_genes(path)
    if path := one["adjacency"]:
        adjacency = (
            RData.read(path).adjacency() if is_rdata(path) else read_adjacency(read(path), settings.decimal_mark)
        )
    inputs = Inputs(
        sources,
        phenotypes,
        [read(path) for path in paths["covariates"]],
        pairs=read(one["pairs"]) if one["pairs"] else None,
        id_map=id_map,
        genes=genes,
        adjacency=adjacency,
        keep=[read_subject_list(path) for path in paths["keep"]],
        remove=[read_subject_list(path) for path in paths["remove"]],
        wanted=select_variants(
            paths["extract"], paths["exclude"], settings.extract_region, settings.extract_gene, genes
        ),
        is_anatomical=is_anatomical,
    )
    paths["genotypes"] = [path for source in sources for path in source.files]
    fingerprints: Fingerprints = {flag: given for flag, given in paths.items() if given}
    return inputs, fingerprints | {"adjacency": ANATOMICAL} if is_anatomical else fingerprints


def _files(flag: str, given: Sequence[PathLike]) -> list[str]:
    """The tables of measures and of covariates may be named by a pattern."""
    places = [path for place in given for path in expanded(place)] if flag in ("phenotypes", "covariates") else given
    takes = f", which takes a file or the word {ANATOMICAL}" * (flag == "adjacency")
    return [existing(place, f"Check --{flag.replace('_', '-')}{takes}.") for place in places]


def with_atlas(inputs: Inputs, fingerprints: Fingerprints, given: Sequence[PathLike]) -> tuple[Inputs, Fingerprints]:
    """`given` is nothing, a name or files."""
    if (atlas := open_atlas(given)) is None:
        return inputs, fingerprints
    return replace(inputs, atlas=atlas), fingerprints | {"atlas": atlas.digest}


def with_kinship(
    inputs: Inputs, fingerprints: Fingerprints, given: Any, field: str | None, sample: str | None = None
) -> tuple[Inputs, Fingerprints]:
    """`given` is None, the word `genotypes`, files or a matrix."""
    if given is None:
        return inputs, fingerprints
    places = [given] if isinstance(given, str | os.PathLike) else given
    if not (isinstance(places, list | tuple) and all(isinstance(place, str | os.PathLike) for place in places)):
        from bgsmtr_dask.readers.arrays import relatedness_of

        matrix, digest = relatedness_of(given)
        return replace(inputs, kinship=matrix), fingerprints | {"kinship": digest}
    if list(places) == [OWN_GENOTYPES]:
        return replace(inputs, kinship=()), fingerprints | {"kinship": OWN_GENOTYPES}
    from bgsmtr_dask.readers.kinship.formats import open_kinship

    opened, files = open_kinship(places, set(inputs.genotypes[0].subjects), field, sample)
    return replace(inputs, kinship=opened), fingerprints | {"kinship": list(files)}


@dataclass(frozen=True)
class Arrays:
    """The arguments of `from_arrays`."""

    genotypes: Any
    phenotypes: Any
    subjects: Any
    variants: Any
    phenotype_names: Any
    genes: Any
    adjacency: Any
    covariates: Any
    weights: Any


WEIGHT_COLUMN = "subject weight"


def open_arrays(given: Arrays) -> tuple[Inputs, Fingerprints]:
    from bgsmtr_dask.readers.arrays import Labelled, adjacency_of, by_index, digest, genes_of, sized

    roles = ["genotypes", "phenotypes"] + [
        name for name in ("covariates", "weights") if getattr(given, name) is not None
    ]
    genotypes, phenotypes, *others = by_index([Labelled.of(name, getattr(given, name)) for name in roles])
    (n, d), c = genotypes.frame.shape, phenotypes.frame.shape[1]
    subjects = genotypes.rows if given.subjects is None else sized(given.subjects, n, "subjects")
    if subjects is None:
        if labelled := [item.name for item in (phenotypes, *others) if item.rows]:
            raise InputError(f"{labelled[0]} has subject IDs, and genotypes has none. Name its rows with `subjects`.")
        subjects = [f"subject_{row + 1}" for row in range(n)]
    variants = genotypes.columns if given.variants is None else sized(given.variants, d, "variants")
    variants = variants or [f"variant_{column + 1}" for column in range(d)]
    names = phenotypes.columns if given.phenotype_names is None else sized(given.phenotype_names, c, "phenotype_names")
    notes = [
        f"{item.name} has no IDs, so its rows were taken in the order of the genotypes."
        for item in (phenotypes, *others)
        if item.rows is None
    ]
    if names is None and c % 2:
        names = [f"phenotype_{column + 1}" for column in range(c)]
        notes.append("The measures have no names and are odd in number, so none is paired.")
    elif names is None:
        names = [f"{side}_{pair + 1}" for pair in range(c // 2) for side in ("Left", "Right")]
        notes.append("The measures have no names, so they were taken as pairs: left, right, left, right, and so on.")
    source, measures = genotypes.source(subjects, variants), phenotypes.table(subjects, names)
    covariates = []
    for item in others:
        numbered = [f"covariate_{column + 1}" for column in range(item.frame.shape[1])]
        if item.name == "weights":
            covariates.append(item.table(subjects, sized([WEIGHT_COLUMN], len(numbered), "columns of weights")))
        else:
            covariates.append(item.table(subjects, item.columns or numbered))
    genes = None if given.genes is None else genes_of(given.genes, variants)
    regions = [pair.region for pair in pair_by_name(names)]
    if (is_anatomical := isinstance(given.adjacency, str)) and given.adjacency.lower() != ANATOMICAL:
        raise InputError(f'adjacency is {given.adjacency!r}. Give "anatomical", a labelled frame or a matrix.')
    adjacency = None if given.adjacency is None or is_anatomical else adjacency_of(given.adjacency, regions)
    categorical = [name for item in others for name in item.categories()]
    fingerprints: Fingerprints = {
        "genotypes": digest(genotypes.frame.to_numpy(), subjects, variants),
        "phenotypes": digest(measures),
        "covariates": digest(*covariates, categorical),
        "genes": digest(genes),
        "adjacency": digest(adjacency.labels, adjacency.weights) if adjacency else ANATOMICAL * is_anatomical,
    }
    inputs = Inputs(
        [source],
        [measures],
        covariates,
        genes=genes,
        adjacency=adjacency,
        categorical=categorical,
        notes=notes,
        are_arrays=True,
        is_anatomical=is_anatomical,
    )
    return inputs, fingerprints
