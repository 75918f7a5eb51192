"""Fits over a grid of ρ and λ², one task each, on statistics that are loaded once."""

import itertools
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cohort.design import read_design
from bgsmtr_dask.inference.outputs import copy_from_cohort
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.criteria import pointwise_criteria, total_criteria
from bgsmtr_dask.maths.discovery.selection import default_c_star
from bgsmtr_dask.maths.estimates import ChainSize, estimate
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import tuning as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record

_STAGE = "grid"


@dataclass(frozen=True)
class Grid:
    """What `tune` is asked for, beyond the problem's own settings. `c_star` is a number, `min`, or None."""

    rho: tuple[float, ...]
    lambda2: tuple[float, ...]
    alpha: float
    c_star: float | str | None
    scope: str
    waic: bool
    size: ChainSize

    def recorded(self, problem: Problem) -> Record:
        kept = ("method", "sigma_dof", "sigma_scale", "seed")
        return asdict(self) | {name: getattr(problem.settings, name) for name in kept}


def waic_is_cheap(problem: Problem) -> bool:
    return problem.subjects * problem.variants * problem.measures <= 1e9


def estimate_bytes(problem: Problem, method: str, size: ChainSize) -> float:
    """The memory of a task that makes one fit in memory."""
    d = problem.variants
    draws = 8.0 * size.chains * size.draws * d * problem.measures
    return problem.dense_bytes + {"gibbs": draws, "mean-field": 8.0 * d * d}.get(method, 0)


def check_grid(problem: Problem, grid: Grid, cluster: Cluster) -> None:
    problem.adjacency()
    pointwise = problem.subjects * (24.0 * problem.variants + 40 * grid.size.chains * grid.size.draws)
    needed = estimate_bytes(problem, str(problem.settings.method), grid.size) + grid.waic * pointwise
    cluster.require_memory(needed, "Each point of the grid", "let `bgsmtr fit` choose --rho auto and --lambda2 auto")


def run_grid(store: Store, problem: Problem, grid: Grid, cluster: Cluster) -> Record:
    """Fit the points that are not done yet, and write the grid's arrays."""
    shape = len(grid.rho), len(grid.lambda2)
    points = list(itertools.product(*map(range, shape)))
    store.create(names.MEAN, (*shape, problem.variants, problem.measures), (1, 1, problem.variants, problem.measures))
    store.expect(_STAGE, len(points))
    done = store.finished(_STAGE)
    todo = [point for point in points if _task(point) not in done]
    runner = cluster.runner(len(todo) * (20 * problem.decomposition_seconds + 3e-4 * grid.size.draws))
    runner.map(_fit_point, todo, runner.submit(_load, problem, grid), problem, grid, store, label="Grid")
    done = store.finished(_STAGE)
    store.put(names.RHO, grid.rho)
    store.put(names.LAMBDA2, grid.lambda2)
    for name, variable in names.SCORES.items():
        store.put(variable, np.reshape([done[_task(point)].get(name, np.nan) for point in points], shape))
    store.put(names.SELECTED, np.reshape([done[_task(point)]["selected"] for point in points], (*shape, -1)))
    copy_from_cohort(store, problem, cohort_names.VARIANT_LABELS + cohort_names.PHENOTYPE_LABELS, "")
    return _verdict(store, grid)


def _task(point: tuple[int, ...]) -> str:
    return "-".join(map(str, point))


def _load(problem: Problem, grid: Grid) -> tuple[Statistics, tuple[Array, Array] | None]:
    return problem.statistics(), (read_design(problem.cohort), problem.adjusted()) if grid.waic else None


def _fit_point(
    point: tuple[int, int], data: tuple[Statistics, Any], problem: Problem, grid: Grid, store: Store
) -> None:
    statistics, subjects = data
    model = problem.model(grid.lambda2[point[1]], rho=grid.rho[point[0]])
    # One stream for all points: their Monte Carlo errors then largely cancel in comparisons.
    rng = generator(problem.settings.seed)
    fit = estimate(str(problem.settings.method), statistics, model, Learned(), grid.size, rng)
    c_star = fit.sd.min() if grid.c_star == "min" else grid.c_star or default_c_star(np.median(fit.sd))
    selected = fit.select(float(c_star), grid.alpha, grid.scope).sum(axis=0).tolist()
    result = {"elbo": fit.elbo, "c_star": c_star, "converged": fit.converged, "selected": selected}
    if subjects is not None:
        values = fit.log_likelihoods(subjects[0], subjects[1], grid.size.draws, rng)
        result |= total_criteria(pointwise_criteria(values), len(values))
    store.write(names.MEAN, point, fit.mean)
    store.mark(_STAGE, _task(point), result)


def _verdict(store: Store, grid: Grid) -> Record:
    """The best point by each criterion, and where the criteria cannot be trusted."""
    scores = {name: store.read(variable) for name, variable in names.SCORES.items()}
    best, account, warnings = {}, [], []
    for name in ("elbo", "waic", "loo") if grid.waic else ("elbo",):
        row, column = np.unravel_index(np.argmin(-scores[name] if name == "elbo" else scores[name]), scores[name].shape)
        best[name] = {"rho": grid.rho[row], "lambda2": grid.lambda2[column], "value": float(scores[name][row, column])}
        at_edge = len(grid.lambda2) > 1 and column in (0, len(grid.lambda2) - 1)
        edge = ", at the edge of the grid of lambda2" if at_edge else ""
        account.append(f"Best by {name.upper()}: rho = {grid.rho[row]:g}, lambda2 = {grid.lambda2[column]:g}{edge}.")
        doubtful = scores.get(f"{name}_unreliable")
        if doubtful is not None and doubtful.any():
            warnings.append(
                f"{name.upper()} is unreliable at {(doubtful > 0).sum()} of {doubtful.size} points, and for "
                f"{doubtful[row, column]:,.0f} subjects at its best one (column {name}_unreliable). "
                "Where they disagree, prefer the ELBO."
            )
    if not grid.waic:
        account.append("WAIC and LOO were not computed: --waic asks for them.")
    if stuck := int((scores["converged"] == 0).sum()):
        warnings.append(f"{stuck} fits did not converge (column converged). Do not rely on their rows.")
    return {"best": best, "account": account, "warnings": warnings}
