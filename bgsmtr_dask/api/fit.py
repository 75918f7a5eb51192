"""Fitting a model to a cohort."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any, Unpack

from bgsmtr_dask.analysis import criteria
from bgsmtr_dask.analysis.account import account, concerns, title
from bgsmtr_dask.analysis.fitted import Fitted, cohort_pointers, spread_of_sds
from bgsmtr_dask.api.engines import ENGINES
from bgsmtr_dask.cluster.connection import Cluster, ClusterOptions, connect
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.outputs import copy_from_cohort, mark_determined_variants, require_disk, weight_inflation
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.inference.settings import FitSettings
from bgsmtr_dask.inference.wang import check_cross_validation
from bgsmtr_dask.messages import log
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.labelled import as_tree, locate
from bgsmtr_dask.store.lifecycle import Job, Record, is_finished, temporary_url, write_store
from bgsmtr_dask.store.location import PathLike, absolute_url

if TYPE_CHECKING:
    import xarray as xr

    from bgsmtr_dask.store.labelled import Source

# Every fit's record has these keys, with None where they do not apply.
_ALWAYS = ("rho", "lambda2", "Sigma", "waic", "elbo", "max_rhat", "min_ess_bulk")


def fit(
    cohort: Source,
    store: PathLike | None = None,
    *,
    model: str = "spatial",
    method: str | None = None,
    rho: float | str = "auto",
    lambda2: float | str = "auto",
    lambda2_gene: float | str = "auto",
    sigma_dof: float = 2.0,
    sigma_scale: Any = 1.0,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 200,
    thin: int = 1,
    seed: int = 0,
    update: str = "auto",
    route: str = "auto",
    disk_budget: str | int = "4GB",
    waic: bool | None = None,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> xr.DataTree:
    """Fit a model to a cohort, write the fit to `store`, and return it as a lazy tree in ArviZ's layout.

    Each keyword is the flag of `bgsmtr fit` with that name. Without `store`, the fit goes to a folder that lasts
    as long as this process. The same call again resumes an unfinished store, and one with more `draws` extends
    its chains.
    """
    settings = FitSettings.picked_from(locals())
    place = temporary_url("fit") if store is None else store
    return as_tree(write_fit(cohort, place, settings, waic=waic, force=force, options=cluster).store)


def write_fit(
    cohort: Source, place: PathLike, settings: FitSettings, *, waic: bool | None, force: bool, options: ClusterOptions
) -> Fitted:
    """`fit` without opening the result, which spares the command the time to import xarray."""
    source, described = locate(cohort, cohort_names.KIND)
    settings = settings.for_shape(described["subjects"], described["variants"])
    problem, url = Problem.of(source, described, settings), absolute_url(place)
    facts = {
        "subjects": problem.subjects,
        "variants": problem.variants,
        "phenotypes": problem.measures,
        "model": settings.model,
        "method": settings.method,
        "route": ENGINES[str(settings.method)].route(problem),
        **dict.fromkeys(_ALWAYS),
        "seconds": {"sampling": 0.0},
        **cohort_pointers(source, url),
    }
    job = Job(names.KIND, settings.recorded(), {"cohort": described["fingerprint"]}, ("draws",), facts)
    if waic and (reason := criteria.why_no_criteria(facts)):
        raise BgsmtrError(f"{reason} Leave --waic out.")
    with connect(options) as cluster:
        if not is_finished(url, job, force=force):
            _check(problem, cluster, Store(url))
            log.info("Fitting the %s, on the %s route.", title(facts), facts["route"])
            if left_out := described["phenotypes"] - problem.measures:
                log.info("%d measures without a partner are left out.", left_out)
            write_store(url, job, lambda store: _fill(store, problem, job.record(), waic, cluster), force=force)
        fitted = Fitted.open(url)
        if waic:
            fitted = criteria.with_criteria(fitted, cluster)
    for line in account(fitted.record):
        log.info("%s", line)
    for concern in concerns(fitted.record):
        log.warning("%s", concern)
    return fitted


def _check(problem: Problem, cluster: Cluster, store: Store) -> None:
    engine = ENGINES[str(problem.settings.method)]
    engine.check(problem, cluster)
    if problem.settings.model == "nonspatial":
        check_cross_validation(problem, cluster)
    if problem.settings.model == "spatial":
        problem.adjacency()
    require_disk(store, engine.disk(problem), "lower --disk-budget" if problem.settings.method == "gibbs" else "")


def _fill(store: Store, problem: Problem, record: Record, waic: bool | None, cluster: Cluster) -> Record:
    began = time.perf_counter()
    record |= ENGINES[record["method"]].run(store, problem, cluster)
    if waic or (waic is None and criteria.is_cheap(problem, record)):
        record |= criteria.write_criteria(store, problem, record, cluster)
    else:
        criteria.discard_criteria(store, record)
    copy_from_cohort(store, problem, names.COPIED, "summary")
    record |= mark_determined_variants(store, problem) | weight_inflation(problem)
    if record["model"] in ("spatial", "nonspatial"):
        record |= spread_of_sds(store)
    problem.check_cohort_is(record["inputs"]["cohort"])
    record["seconds"] |= {"last_run": time.perf_counter() - began}
    return record
