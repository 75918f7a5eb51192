"""The steps of a run, in order. Each finds for itself whether it is done already."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.run_fits import Fits
from bgsmtr_dask.api.fit import Fitting
from bgsmtr_dask.api.ingestion import hash_genotypes_ahead
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.messages import log, silenced
from bgsmtr_dask.pipeline.cohort import COHORT, Request, make_cohort, paths_among
from bgsmtr_dask.pipeline.folder import Folder, check_folder, holding, source_of
from bgsmtr_dask.pipeline.outputs import REPORT, TABLES, guide, tables
from bgsmtr_dask.pipeline.spatial import choose
from bgsmtr_dask.readers.atlases.desikan import has_extra
from bgsmtr_dask.reporting.sections.words import store_name
from bgsmtr_dask.store.location import Location

_MARGINAL, _SPARSE, _SPATIAL = "marginal.zarr", "sparse.zarr", "spatial.zarr"
_FILES = (*TABLES, REPORT)
_STEPS = ("the cohort", "a scan of every variant", "fine-mapping", "the spatial model", "the tables", "the report")

Briefing = dict[str, list[str]]


@dataclass(frozen=True)
class Asked:
    """A run's own settings: the spatial model's `scope` of variants and its `chains`, and the selections' `alpha`."""

    scope: str
    chains: FitSettings
    alpha: float


def take_steps(
    place: Location, given: dict[str, Any], asked: Asked, cluster: Cluster, *, force: bool
) -> tuple[list[str], Briefing]:
    """`given` has the keywords of `ingest`. Returns the names of the outputs, and the closing lines."""
    check_folder(place, _FILES, paths_among(given), force=force)
    _step(1)
    hash_genotypes_ahead(given)
    request = Request(place.path(COHORT), given)
    with holding(place, force=force) as folder:
        fits, choices = _fit(request, asked, folder, cluster)
        _step(5)
        outputs = tables(fits, asked.alpha)
        sources = {name: output.source for name, output in outputs.items()}
        source = source_of(sources, choices, request.atlas and request.atlas.digest, has_extra())
        folder.clear_outdated(dict.fromkeys(_FILES) | sources | {REPORT: source})
        if fits.spatial is None:
            folder.drop_store(_SPATIAL)
        for name, output in outputs.items():
            if not folder.has_file(name):
                with silenced():
                    folder.write_file(name, output.source, output.write)
        _step(6)
        if not folder.has_file(REPORT):
            # Here, since a run that has nothing to do has no need of Matplotlib.
            from bgsmtr_dask.reporting.page import write_page
            from bgsmtr_dask.reporting.run import contents
            from bgsmtr_dask.reporting.run.results import Results

            results = Results.of(fits, asked.alpha, request.atlas, cluster)
            where = guide(outputs, has_sets=fits.mapped.posterior.credible_sets > 0)
            page = contents.compose(results, store_name(place), where, choices, cluster)
            folder.note("briefing", source, page.briefing)
            folder.write_file(REPORT, source, partial(write_page, page, force=True))
        stores = [COHORT, _MARGINAL, _SPARSE, *[_SPATIAL] * bool(fits.spatial)]
        return [*stores, *outputs, REPORT], folder.ledger.notes["briefing"]["value"]


def _step(number: int) -> None:
    log.info("Step %d of %d: %s.", number, len(_STEPS), _STEPS[number - 1])


def _fit(request: Request, asked: Asked, folder: Folder, cluster: Cluster) -> tuple[Fits, list[str]]:
    """And the choices that were made on the way, in words."""

    def fit(name: str, fitting: Fitting) -> Fitted:
        force = folder.begin_store(name, fitting.job(folder.path(name)))
        return fitting.write(folder.path(name), cluster, waic=False, force=force)

    data, structure = make_cohort(request, folder, cluster)
    if not folder.recall("files", of_cohort := repr(data.inputs)):  # the fits may take hours, or be stopped
        folder.clear_outdated(dict.fromkeys(_FILES))
        folder.note("files", of_cohort, True)
    log.info("%s", structure)
    for warning in data.record().get("warnings", ()):
        log.warning("%s", warning)
    _step(2)
    tested = fit(_MARGINAL, Fitting.of(data, FitSettings("marginal")))
    _step(3)
    mapped = fit(_SPARSE, Fitting.of(data, FitSettings("sparse")))
    _step(4)
    choice = choose(data, tested, mapped, asked.scope, asked.chains)
    log.info("%s", choice.words)
    spatial = fit(_SPATIAL, choice.fitting) if choice.fitting else None
    return Fits(data, tested, mapped, spatial), [structure, choice.words]
