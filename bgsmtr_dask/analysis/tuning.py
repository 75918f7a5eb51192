"""Fits over a grid of two settings, one task each, on data that are loaded once."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.criteria import scored
from bgsmtr_dask.fitting.outputs import copy_from_cohort
from bgsmtr_dask.fitting.refits import SHORT_CHAINS, Refitter
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.record import Record
from bgsmtr_dask.store.schema import ALL
from bgsmtr_dask.store.tuning import GridVariables
from bgsmtr_dask.words import counted


@dataclass(frozen=True)
class Grid:
    """`axes` has the values of each of the two settings, and `c_star` is a number, `min`, or None."""

    refitter: Refitter
    axes: dict[str, tuple[float, ...]]
    alpha: float
    c_star: float | str | None
    scope: str
    waic: bool

    @property
    def variables(self) -> GridVariables:
        return GridVariables(tuple(self.axes))

    def at(self, point: tuple[int, ...]) -> dict[str, float]:
        return {name: values[place] for (name, values), place in zip(self.axes.items(), point, strict=True)}

    def recorded(self) -> Record:
        """The default model goes without saying."""
        settings = self.refitter.settings
        chains = settings.chains if "chains" in self.refitter.model.recorded(settings) else 1
        record = self.axes | {name: getattr(self, name) for name in ("alpha", "c_star", "scope", "waic")}
        record |= {"size": {"chains": chains, "draws": settings.draws, "warmup": settings.warmup}}
        record |= {name: getattr(settings, name) for name in ("method", "sigma_dof", "sigma_scale", "seed")}
        return record | ({} if settings.model == type(settings).model else {"model": settings.model})

    def check(self, data: Data, cluster: Cluster) -> None:
        settings = self.refitter.settings
        pointwise = data.subjects * (
            24.0 * data.variants * (not self.refitter.streams) + 40 * settings.chains * settings.draws
        )
        way_out = "let `bgsmtr fit` choose the settings, as it does by default"
        cluster.require_memory(self.refitter.memory + self.waic * pointwise, "Each point of the grid", way_out)


def run_grid(workspace: Workspace[Store], data: Data, grid: Grid) -> Record:
    """Fit the points that are not done yet, and write the grid's arrays."""
    store, names, shape = workspace.store, grid.variables, tuple(map(len, grid.axes.values()))
    store.create(names.mean, (*shape, data.variants, data.measures), (1, 1, data.variants, data.measures))
    stage = workspace.stage("grid", np.prod(shape) * (grid.refitter.plan.seconds + 3e-4 * grid.refitter.settings.draws))
    done = stage.map(
        _fit_point, np.ndindex(shape), stage.runner.submit(grid.refitter.load, data), grid, store, label="Grid"
    )
    for variable, values in zip(names.axes, grid.axes.values(), strict=True):
        store.put(variable, values)
    scores = {name: np.array([point.get(name) for point in done], float).reshape(shape) for name in names.scores}
    for name, variable in names.scores.items():
        store.put(variable, scores[name])
    store.put(names.selected, np.reshape([point["selected"] for point in done], (*shape, -1)))
    copy_from_cohort(store, data, cohort_names.VARIANT_LABELS + cohort_names.PHENOTYPE_LABELS, "")
    return _verdict(grid, scores, sum(not point["usable"] for point in done))


def _fit_point(point: tuple[int, ...], data: Data, grid: Grid, store: Store) -> dict[str, Any]:
    # One stream for all points: their Monte Carlo errors then largely cancel in comparisons.
    settings = grid.refitter.settings
    with grid.refitter.fit(data, generator(settings.seed), **grid.at(point)) as (fit, workspace):
        rule, result = fit.rule(None, grid.alpha, grid.c_star, grid.scope), fit.result
        criteria = scored(fit, data, workspace, settings.draws, settings.seed).record.criteria if grid.waic else None
        store.write(grid.variables.mean, point, fit.posterior.mean(ALL))
        scores = {"elbo": result.elbo, "c_star": rule.c_star, "converged": result.converged, "usable": result.is_usable}
        selected = rule.mask(fit.posterior).sum(axis=0).tolist()
    return scores | {"selected": selected} | (asdict(criteria) if criteria else {})


def _verdict(grid: Grid, scores: dict[str, Array], unusable: int) -> Record:
    """The best point by each criterion, and where the criteria cannot be trusted."""
    best, account, warnings, columns = {}, [], [], len(grid.axes["lambda2"])
    for name, sign in (("loo", 1), ("elbo", -1), ("waic", 1)):
        if np.isnan(scores[name]).all():
            continue
        point = divmod(int(np.argmin(sign * scores[name])), columns)
        best[name] = grid.at(point) | {"value": float(scores[name][point])}
        edge = ", at the edge of the grid of lambda2" * (columns > 1 and point[1] in (0, columns - 1))
        place = ", ".join(f"{k} = {v:g}" for k, v in grid.at(point).items())
        account.append(f"Best by {name.upper()}: {place}{edge}.")
    if "loo" in best and (rough := scores["loo_unreliable"].flat[np.argmin(scores["loo"])]):
        warnings.append(
            f"At its best point, LOO is unreliable for {counted(int(rough), 'subject')} with a large influence on the "
            "fit (column loo_unreliable). Look for outlying measures."
        )
    if "waic" in best and scores["waic_unreliable"].any():
        account.append("Where WAIC and LOO disagree, go by LOO.")
    if not grid.waic:
        reason = grid.refitter.model.why_no_criteria(grid.refitter.plan.route)
        account.append(reason or "WAIC and LOO were not computed: --waic asks for them.")
    if not best:
        account.append("No criterion ranks the points. `bgsmtr fit` chooses the settings by cross-validation.")
    if unusable:
        warnings.append(f"{counted(unusable, 'fit')} did not converge (column converged). Do not rely on such a row.")
    elif short := int((scores["converged"] == 0).sum()):
        account.append(f"At {counted(short, 'point')} {SHORT_CHAINS} (column converged).")
    return {"best": best, "account": account, "warnings": warnings}
