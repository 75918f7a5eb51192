"""The steps of a run, in order. Each finds for itself whether it is done already."""

from dataclasses import dataclass
from typing import Any

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.api.fit import Fitting
from bgsmtr_dask.api.ingestion import hash_genotypes_ahead
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.messages import log, silenced
from bgsmtr_dask.pipeline.cohort import COHORT, Request, make_cohort
from bgsmtr_dask.pipeline.folder import Folder, check_folder, holding, source_of
from bgsmtr_dask.pipeline.outputs import REPORT, TABLES, guide, tables
from bgsmtr_dask.pipeline.spatial import choose
from bgsmtr_dask.store.location import Location
from bgsmtr_dask.store.tables import output_file

WHERE = "Where to look"
_MARGINAL, _SPARSE, _SPATIAL = "marginal.zarr", "sparse.zarr", "spatial.zarr"
_STEPS = ("the cohort", "a scan of every variant", "fine-mapping", "the spatial model", "the tables", "the report")

Briefing = dict[str, list[str]]


@dataclass(frozen=True)
class Asked:
    """A run's own settings: the spatial model's `scope` of variants and its `chains`, and the selections' `alpha`."""

    scope: str
    chains: FitSettings
    alpha: float


@dataclass(frozen=True)
class _Fits:
    """And the choices that were made on the way to them."""

    data: Data
    tested: Fitted
    mapped: Fitted
    spatial: Fitted | None
    choices: list[str]


def take_steps(
    place: Location, given: dict[str, Any], asked: Asked, cluster: Cluster, *, force: bool
) -> tuple[list[str], Briefing]:
    """`given` has the keywords of `ingest`. Returns the names of the outputs, and the closing lines."""
    check_folder(place, (*TABLES, REPORT), force=force)
    _step(1)
    hash_genotypes_ahead(given)
    request = Request(place.path(COHORT), given)
    with holding(place, force=force) as folder:
        fits = _fit(request, asked, folder, cluster)
        _step(5)
        outputs = tables(fits.data, fits.tested, fits.mapped, fits.spatial, asked.alpha)
        sources = {name: output.source for name, output in outputs.items()}
        source = source_of(sources, fits.choices)
        folder.clear_outdated(sources | {REPORT: source})
        if fits.spatial is None:
            folder.drop_store(_SPATIAL)
        for name, output in outputs.items():
            if not folder.has_file(name):
                with silenced():
                    folder.write_file(name, output.source, output.write)
        _step(6)
        if not folder.has_file(REPORT):
            _report(fits, asked, list(outputs), folder, source, cluster)
        stores = [COHORT, _MARGINAL, _SPARSE, *[_SPATIAL] * bool(fits.spatial)]
        return [*stores, *outputs, REPORT], folder.ledger.notes["briefing"]["value"]


def _step(number: int) -> None:
    log.info("Step %d of %d: %s.", number, len(_STEPS), _STEPS[number - 1])


def _fit(request: Request, asked: Asked, folder: Folder, cluster: Cluster) -> _Fits:
    def fit(name: str, fitting: Fitting) -> Fitted:
        force = folder.begin_store(name, fitting.job(folder.path(name)))
        return fitting.write(folder.path(name), cluster, waic=False, force=force)

    data, structure = make_cohort(request, folder, cluster)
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
    return _Fits(data, tested, mapped, spatial, [structure, choice.words])


def _report(fits: _Fits, asked: Asked, names: list[str], folder: Folder, source: str, cluster: Cluster) -> None:
    # Here, since a run that has nothing to do has no need of Matplotlib.
    from bgsmtr_dask.reporting.page import render
    from bgsmtr_dask.reporting.run import briefing, contents
    from bgsmtr_dask.reporting.run.results import Results

    results = Results.of(fits.data, fits.tested, fits.mapped, fits.spatial, asked.alpha, cluster)
    lines = {"What was found": briefing.found(results), "What to distrust": briefing.distrust(results)}
    lines[WHERE] = guide(names)
    name = folder.place.url.replace("\\", "/").rpartition("/")[2]
    html = render(contents.compose(results, name, lines, fits.choices, cluster)).encode()
    folder.note("briefing", source, lines)

    def write(path: str) -> None:
        with output_file(path, force=True) as file:
            file.write(html)

    folder.write_file(REPORT, source, write)
