"""Fitting a model to a cohort."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any, Unpack

from bgsmtr_dask.analysis.fitted import Fitted, cohort_pointers, store_criteria
from bgsmtr_dask.api.arguments import Files, Names, comma_separated, several
from bgsmtr_dask.cluster.connection import Cluster, ClusterOptions, connect
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.account import account, concerns
from bgsmtr_dask.fitting.model import Model, fit_model
from bgsmtr_dask.fitting.outputs import copy_from_cohort
from bgsmtr_dask.fitting.plan import Plan
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.messages import log
from bgsmtr_dask.models import model_named
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.labelled import Source, as_tree, xr
from bgsmtr_dask.store.lifecycle import is_finished, temporary_url, write_store
from bgsmtr_dask.store.location import PathLike, absolute_url
from bgsmtr_dask.store.record import Job, Record
from bgsmtr_dask.store.typed import flattened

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
    """Fit a model of the variants' effects on the measures.

    The same call again resumes an unfinished fit, and one with more `draws` extends its chains.

    Parameters
    ----------
    cohort : path or xarray.Dataset
        A cohort, or a part of one: its dataset, narrowed with `.sel` or `.isel` along `variant` or `phenotype`.
    store : path, optional
        Where to write the fit: a folder or a URL. By default, a folder that lasts as long as this process.
    model : {"spatial", "nonspatial", "wang", "sparse", "marginal"}
        The spatial model of Song et al.; the model with independent noise and shrinkage by gene; that model's posterior
        mode; a model of a few causal variants, with credible sets; or a regression for each pair.
    method : {"gibbs", "vb", "mean-field"}, optional
        Gibbs sampling or structured variational Bayes (VB), for the spatial and non-spatial models; or the paper's
        mean-field approximation, for the spatial. By default Gibbs, or VB for a large cohort. Each other model has one
        method.
    rho : float or "auto"
        The noise's spatial dependence ρ, from 0 to below 1. "auto" estimates it.
    lambda2 : float, "auto" or "moment"
        The shrinkage λ² of each variant's effects: the larger, the stronger. "auto" estimates it; "moment" is the
        paper's rule, for the spatial model.
    lambda2_gene : float or "auto"
        The shrinkage of each gene's effects, in the non-spatial and Wang models. "auto" cross-validates it.
    sigma_dof : float
        The degrees of freedom of the inverse-Wishart prior on Σ, the noise's covariance between left and right.
    sigma_scale : float or array_like
        That prior's scale: a multiple of the identity, the entries (S11, S12, S22), or a 2 × 2 matrix.
    chains, draws : int
        The number of chains, and of the draws to keep of each.
    warmup : int
        The iterations to drop at the start of each chain.
    thin : int
        The iterations for each draw that is kept.
    seed : int
        The seed of the random numbers.
    update : {"auto", "spectral", "joint"}
        How the sampler draws the effects. The posterior is the same; the speed differs.
    route : {"auto", "dense", "kernel", "iterative"}
        How VB solves for the effects: among the variants, among the subjects, or by conjugate gradients, whose SDs are
        approximate. "auto" goes by the cohort's shape.
    disk_budget : str or int
        The disk for the draws, in bytes or as "4GB". Past it, only every k-th draw is stored.
    waic : bool, optional
        Whether to compute WAIC and LOO. By default, where that is cheap. True also adds them to a finished fit.
    extract : path or list of paths, optional
        Use the variants that these files list. A variant is used if this or either of the next two names it.
    extract_region : str or list of str
        Use the variants in these regions, each as "19" or "19:44900000-45000000".
    extract_gene : str or list of str
        Use the variants of these genes.
    measures : str or list of str
        The measures to use, as patterns such as "*_thickness". By default all.
    force : bool
        Replace a store that was made from other data or settings.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    xarray.DataTree
        The fit, in ArviZ's layout. Its arrays are read only when they are used. `summary` and `select` make tables of
        it.

    Examples
    --------
    After the example of `bgsmtr_dask.ingest`:

    >>> import bgsmtr_dask as bg
    >>> fit = bg.fit("cohort.zarr", "fit.zarr", method="vb")
    >>> fit["summary"]["mean"].dims
    ('variant', 'phenotype')

    Gibbs sampling, of the first ten variants alone:

    >>> part = bg.open_cohort("cohort.zarr").isel(variant=slice(10))
    >>> bg.fit(part, "gibbs.zarr", chains=2, draws=200)["posterior"]["W"].shape
    (2, 200, 10, 6)
    """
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
    fitting = Fitting.of(given, asked)
    if waic and (reason := fitting.model.why_no_criteria(fitting.plan.route)):
        raise BgsmtrError(f"{reason} Leave --waic out.")
    with connect(options) as cluster:
        fitted = fitting.write(absolute_url(place), cluster, waic=waic, force=force)
    for line in account(fitted):
        log.info("%s", line)
    for concern in concerns(fitted):
        log.warning("%s", concern)
    return fitted


@dataclass(frozen=True)
class Fitting:
    """A fit that is planned, and not yet begun. The model leaves out `unpaired` of the measures that it was given."""

    model: Model[Any]
    data: Data
    settings: FitSettings
    plan: Plan
    unpaired: int

    @classmethod
    def of(cls, given: Data, asked: FitSettings) -> Fitting:
        model = model_named(asked.model)
        data = model.view(given)
        settings = model.settled(data, asked)
        return cls(model, data, settings, model.plan(data, settings), given.measures - data.measures)

    def job(self, url: str) -> Job:
        model, data, settings = self.model, self.data, self.settings
        facts = data.sizes | {"model": model.name, "method": settings.method, "route": self.plan.route} | _ALWAYS
        facts |= {"seconds": {"sampling": 0.0}} | cohort_pointers(data.url, url)
        return Job(names.KIND, model.recorded(settings), dict(data.inputs), ("draws",), facts)

    def write(self, url: str, cluster: Cluster, *, waic: bool | None, force: bool) -> Fitted:
        model, data, settings, job = self.model, self.data, self.settings, self.job(url)
        if not is_finished(url, job, force=force):
            self.plan.check(data, cluster, Store(url))
            log.info("Fitting the %s, on the %s route.", model.full_title(settings), self.plan.route)
            if self.unpaired:
                log.info("%d measures without a partner are left out.", self.unpaired)
            write_store(
                url, job, lambda store: _fill(model, data, settings, Workspace(store, cluster), waic), force=force
            )
        fitted = replace(Fitted.open(url), moved_cohort=data.url)
        return fitted.with_criteria(cluster) if waic else fitted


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
