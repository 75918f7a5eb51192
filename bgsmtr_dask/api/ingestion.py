"""From the keywords of `ingest` to a cohort in a store."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

from bgsmtr_dask.api.arguments import comma_separated, several
from bgsmtr_dask.cluster.connection import Cluster, ClusterOptions, connect
from bgsmtr_dask.cohort.assembly import cohort_job, refuse_own_genotypes, write_cohort
from bgsmtr_dask.cohort.dry_run import Rehearsal, rehearse
from bgsmtr_dask.cohort.inputs import Fingerprints, digests, open_files, with_atlas, with_kinship
from bgsmtr_dask.cohort.plan import Inputs, make_plan
from bgsmtr_dask.cohort.settings import PAPER_FILTERS, IngestSettings
from bgsmtr_dask.messages import log, printable
from bgsmtr_dask.readers.files import InputError, existing, expanded, hash_ahead
from bgsmtr_dask.store.lifecycle import is_finished, open_store
from bgsmtr_dask.store.location import Location, PathLike, absolute_url

_FILES = ("phenotypes", "covariates", "genes", "adjacency", "pairs", "id_map", "keep", "remove", "extract", "exclude")

Opened = tuple[Inputs, Fingerprints]


class Ingestion:
    """Inputs that are opened, and the `job` of making a cohort of them. `known` digests are not computed again."""

    def __init__(
        self, place: PathLike, opened: Opened, settings: IngestSettings, known: dict[str, str] | None = None
    ) -> None:
        self.place, self.settings, known = place, settings, known or {}
        self._inputs, fingerprints = opened
        refuse_own_genotypes(place, self._inputs.genotypes)
        # A file counts by its content, and not by its path.
        self.job = cohort_job(replace(settings, sample=None), digests(fingerprints | known))

    def write(self, cluster: Cluster, *, force: bool) -> bool:
        """Make or finish the cohort. False if it was complete already."""
        if is_finished(self.place, self.job, force=force):
            return False
        plan = make_plan(self._inputs, self.settings)
        del self._inputs  # the tables' text is as large as the measures, and is no longer needed
        write_cohort(self.place, self.job, plan, self.settings, cluster, force=force)
        return True


def write_ingest(place: PathLike, cluster: ClusterOptions, given: dict[str, Any]) -> Rehearsal | None:
    """`ingest`, with its other keywords in `given`. It does not open the cohort, which the command has no use for."""
    settings = ingest_settings(given)
    if not given["dry_run"]:
        hash_genotypes_ahead(given)
        make_cohort(place, partial(open_inputs, given, settings), settings, given["force"], cluster)
        return None
    rehearsal = rehearse(make_plan(open_inputs(given, settings)[0], settings))
    print(printable("\n".join(rehearsal.record["account"])), flush=True)
    for warning in rehearsal.record["warnings"]:
        log.warning("%s", warning)
    return rehearsal


def make_cohort(
    place: PathLike, opening: Callable[[], Opened], settings: IngestSettings, force: bool, options: ClusterOptions
) -> None:
    """And print its account."""
    if not (output := Location(absolute_url(place))).exists():
        output.check_writable("zarr.json")  # before the inputs are hashed, which reads all of them
    with connect(options) as cluster:
        if not Ingestion(place, opening(), settings).write(cluster, force=force):
            return
    record = open_store(place)[1]
    log.info("%s", "\n".join(record["account"]))
    for warning in record.get("warnings", []):
        log.warning("%s", warning)


def hash_genotypes_ahead(given: dict[str, Any]) -> None:
    hash_ahead(path for pattern in several(given["genotypes"]) for path in expanded(pattern))


def open_inputs(given: dict[str, Any], settings: IngestSettings) -> Opened:
    opened = open_files(several(given["genotypes"]), {flag: several(given[flag]) for flag in _FILES}, settings)
    opened = with_atlas(*opened, several(given["atlas"]))
    inputs, fingerprints = with_kinship(*opened, given["kinship"], settings.vcf_field, settings.sample)
    if settings.sample and not any(settings.sample in files for files in fingerprints.values()):
        raise InputError("--sample names the subjects of BGEN files, and --genotypes has none. Leave it out.")
    return inputs, fingerprints


def ingest_settings(given: dict[str, Any]) -> IngestSettings:
    values = {field.name: given[field.name] for field in fields(IngestSettings) if field.name in given}
    values |= {name: several(given[name]) for name in ("id_column", "where", "measures", "extract_region")}
    values |= {name: comma_separated(given[name]) for name in ("adjust", "categorical", "extract_gene")}
    values["missing"] = tuple(map(str, several(given["missing"])))
    values["sample"] = None if given["sample"] is None else existing(given["sample"], "Check --sample.")
    for name, value in PAPER_FILTERS.items():
        if given["qc"] and given[name] is None and (name != "king_cutoff" or given["kinship"] is None):
            values[name] = value
    return IngestSettings(**values)
