"""A run's cohort: as it was asked for, or else with what its relatives and ancestry turn out to need."""

import os
from typing import Any

import numpy as np

from bgsmtr_dask.analysis.brain_maps import locate_measures
from bgsmtr_dask.api.arguments import several
from bgsmtr_dask.api.ingestion import Ingestion, ingest_settings, open_inputs
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cohort.anatomy import ANATOMICAL, with_other_atlas
from bgsmtr_dask.cohort.quality import NOT_AUTOSOMES
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.pipeline.folder import Folder
from bgsmtr_dask.readers.atlases.opening import is_word, open_atlas
from bgsmtr_dask.readers.files import expanded
from bgsmtr_dask.readers.kinship.source import OWN_GENOTYPES
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.kinship import MOST_DENSE_SUBJECTS
from bgsmtr_dask.store.location import PathLike

COHORT = "cohort.zarr"
_NO_KINSHIP = "none"
_COMPONENTS = 10
# What it takes for a cohort's own genotypes to describe relatedness, and not the LD of a few loci.
_LEAST_VARIANTS, _LEAST_CHROMOSOMES, _LEAST_FREQUENCY = 5000, 5, 0.01


def _may_add(given: dict[str, Any]) -> bool:
    words = given["kinship"] if isinstance(given["kinship"], list | tuple) else [given["kinship"]]
    return not (len(words) == 1 and is_word(words[0], _NO_KINSHIP))


def for_ingest(given: dict[str, Any]) -> dict[str, Any]:
    """A run's keywords as `ingest` takes them."""
    return given if _may_add(given) else given | {"kinship": None}


def paths_among(given: dict[str, Any]) -> list[PathLike]:
    """Every value of the keywords that could name a file."""
    values = (each for value in given.values() for each in (value if isinstance(value, list | tuple) else [value]))
    return [path for value in values if isinstance(value, str | os.PathLike) for path in expanded(value)]


class Request:
    """The keywords of `ingest`, with their files opened. `--kinship none` forbids a run to add to them.

    The `atlas` goes into the cohort only if it gives the neighbours, so that another one redoes just the report.
    """

    def __init__(self, url: str, given: dict[str, Any]) -> None:
        self.url, self.given, self.may_add = url, for_ingest(given), _may_add(given)
        self.atlas = open_atlas(several(given["atlas"]))
        if not is_word(given["adjacency"], ANATOMICAL):
            self.given = self.given | {"atlas": None}
        self.asked = self.ingestion({})

    def ingestion(self, added: dict[str, Any]) -> Ingestion:
        settings = ingest_settings(self.given | added)
        known = self.asked.job.inputs if added else None
        return Ingestion(self.url, open_inputs(self.given | added, settings), settings, known)


def make_cohort(request: Request, folder: Folder, cluster: Cluster) -> tuple[Data, str]:
    """And what was done about relatives and ancestry, in words."""

    def write(ingestion: Ingestion, why: str = "") -> bool:
        return ingestion.write(cluster, force=folder.begin_store(COHORT, ingestion.job, why=why))

    source, is_new = f"{request.asked.job.record()['fingerprint']} {request.may_add}", False
    choice = folder.recall("structure", source)
    if choice is None or not choice["added"]:
        is_new = write(request.asked)
    if choice is None:
        choice = _choice(open_data(request.url), request)
        folder.note("structure", source, choice)
    if added := " ".join(f"--{name} {value}" for name, value in choice["added"].items()):
        why = f"The subjects seem to be related, or of mixed ancestry, so the cohort is made with {added}."
        try:
            is_new = write(request.ingestion(choice["added"]), why)
        except BgsmtrError as error:
            raise BgsmtrError(
                f"{error} The run added {added} itself, for the cohort's relatives or ancestry. You can give a "
                "--kinship and --pcs of your own instead, or --kinship none."
            ) from error
    data = open_data(request.url)
    account = data.record()["account"]
    if request.atlas and request.given["atlas"] is None:
        # This refuses an atlas that matches no measure, before the fits.
        matching = locate_measures(None, data, request.atlas)
        account = with_other_atlas(account, matching, data.read(names.PHENOTYPE).tolist())
    if is_new:
        log.info("%s", "\n".join(account))
    return data, choice["words"]


def _choice(data: Data, request: Request) -> dict[str, Any]:
    """The keywords to add, and why or why not."""
    signs = "; ".join(data.structure.structure_signs) if data.structure else ""
    added: dict[str, Any] = {}
    if not signs:
        is_checked = bool(data.structure and data.structure.compared_subjects)
        words = "The subjects are taken as unrelated: " + (
            "after the filters and the covariates, their genotypes show no relatives or ancestry that would matter."
            if is_checked
            else "they or their variants are too few to tell otherwise."
        )
        words = "Relatives are allowed for by a mixed model, as --kinship asked." if data.kinship else words
    elif not request.may_add:
        words = "Nothing allows for relatives or ancestry, as --kinship none asked."
    elif not _spans_the_genome(data):
        words = (
            "The cohort shows relatives or ancestry that nothing allows for. Its variants are too few, or on too few "
            "chromosomes, to do so from them."
        )
    elif data.kinship is None:
        added = {"kinship": OWN_GENOTYPES}
        words = (
            f"The subjects seem to be related, or of mixed ancestry: {signs}. So a mixed model allows for that, with a "
            "relationship matrix from their genotypes (--kinship genotypes)."
        )
        if request.given["qc"] and request.given["king_cutoff"] is None:
            words += " With that model, --qc keeps the relatives that it would otherwise drop."
        if data.subjects > MOST_DENSE_SUBJECTS and not request.given["pcs"]:
            words += " With so many subjects the matrix has only the relatives, and ancestry components do the rest."
    elif not request.given["pcs"]:
        added = {"pcs": _COMPONENTS}
        words = (
            f"Relatives are allowed for as --kinship asked, but ancestry is still evident: {signs}. So {_COMPONENTS} "
            f"ancestry components are among the covariates (--pcs {_COMPONENTS})."
        )
    else:
        words = "Relatives and ancestry are allowed for as --kinship and --pcs asked."
    return {"added": added, "words": words}


def _spans_the_genome(data: Data) -> bool:
    chromosomes = data.read(names.CHROMOSOME)
    usable = (np.abs(data.read(names.GENOTYPE_MEAN) - 1) <= 1 - 2 * _LEAST_FREQUENCY) & ~np.isin(
        chromosomes, ("", *NOT_AUTOSOMES)
    )
    return bool(usable.sum() >= _LEAST_VARIANTS and len(set(chromosomes[usable].tolist())) >= _LEAST_CHROMOSOMES)
