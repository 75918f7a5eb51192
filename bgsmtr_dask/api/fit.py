"""Fitting a model to a cohort."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

from bgsmtr_dask.analysis.fitted import Fitted, cohort_pointers, store_criteria
from bgsmtr_dask.api.arguments import Files, Names, comma_separated, several
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.account import account, concerns
from bgsmtr_dask.fitting.model import Model, fit_model
from bgsmtr_dask.fitting.outputs import copy_from_cohort
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.messages import log
from bgsmtr_dask.models import model_named
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.labelled import as_tree
from bgsmtr_dask.store.lifecycle import is_finished, temporary_url, write_store
from bgsmtr_dask.store.location import PathLike, absolute_url
from bgsmtr_dask.store.record import Job, Record
from bgsmtr_dask.store.typed import flattened

if TYPE_CHECKING:
    import xarray as xr

    from bgsmtr_dask.store.labelled import Source

# Every fit's record has these keys, with None where they do not apply.
_ALWAYS = dict.fromkeys(("rho", "lambda2", "Sigma", "waic", "elbo", "max_rhat", "min_ess_bulk"))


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
    extract: Files | None = None,
    extract_region: Names = (),
    extract_gene: Names = (),
    measures: Names = (),
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> xr.DataTree:
    """Fit a model to a cohort, write the fit to `store`, and return it as a lazy tree in ArviZ's layout."""
    settings = FitSettings(
        model, method, rho, lambda2, lambda2_gene, sigma_dof, sigma_scale, chains, draws, warmup, thin, seed, update,
        route, disk_budget,
    )  # fmt: skip
    data = picked_data(cohort, extract, extract_region, extract_gene, measures)
    place = temporary_url("fit") if store is None else store
    return as_tree(write_fit(data, place, settings, waic=waic, force=force, options=cluster).store)


def picked_data(cohort: Source, lists: Files | None, regions: Names, genes: Names, measures: Names) -> Data:
    data, picks = open_data(cohort), (several(lists), several(regions), comma_separated(genes), several(measures))
    if not any(picks):
        return data
    from bgsmtr_dask.cohort.picking import picked  # the readers take long to import

    return picked(data, *picks)


def write_fit(
    given: Data, place: PathLike, asked: FitSettings, *, waic: bool | None, force: bool, options: ClusterOptions
) -> Fitted:
    """`fit` without opening the result, which spares the command the time to import xarray."""
    model, url = model_named(asked.model), absolute_url(place)
    data = model.view(given)
    settings = model.settled(data, asked)
    plan = model.plan(data, settings)
    facts = data.sizes | {"model": model.name, "method": settings.method, "route": plan.route} | _ALWAYS
    facts |= {"seconds": {"sampling": 0.0}} | cohort_pointers(data.url, url)
    job = Job(names.KIND, model.recorded(settings), dict(data.inputs), ("draws",), facts)
    if waic and (reason := model.why_no_criteria(plan.route)):
        raise BgsmtrError(f"{reason} Leave --waic out.")
    with connect(options) as cluster:
        if not is_finished(url, job, force=force):
            plan.check(data, cluster, Store(url))
            log.info("Fitting the %s, on the %s route.", model.full_title(settings), plan.route)
            if left_out := given.measures - data.measures:
                log.info("%d measures without a partner are left out.", left_out)
            write_store(
                url, job, lambda store: _fill(model, data, settings, Workspace(store, cluster), waic), force=force
            )
        fitted = replace(Fitted.open(url), moved_cohort=data.url)
        if waic:
            fitted = fitted.with_criteria(cluster)
    for line in account(fitted):
        log.info("%s", line)
    for concern in concerns(fitted):
        log.warning("%s", concern)
    return fitted


def _fill(
    model: Model[Any], data: Data, settings: FitSettings, workspace: Workspace[Store], waic: bool | None
) -> Record:
    began, store = time.perf_counter(), workspace.store
    made = fit_model(model, data, settings, workspace)
    if waic or (waic is None and model.criteria_are_cheap(made)):
        made = store_criteria(made, data, workspace)
    else:  # those of shorter chains must not outlive an extension
        for key in (f"{names.LOG_LIKELIHOOD.path}/zarr.json", "log_likelihood", "criteria"):
            store.remove(key)
    copy_from_cohort(store, data, names.COPIED, "summary")
    record = replace(made.record, weight_inflation=data.weight_inflation(), structure=data.structure)
    data.record()
    seconds = made.result.seconds | {"last_run": time.perf_counter() - began}
    return flattened(record) | flattened(made.result) | {"seconds": seconds}
