"""A structured variational fit of a cohort: the choice of route, and the iteration with its checkpoints."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import psutil

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cohort.design import ALL
from bgsmtr_dask.cohort.statistics import has_gram
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.kernel import KernelSolver
from bgsmtr_dask.inference.outputs import create_summary, noise_record, summary_bytes, write_normal_summary
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.inference.wang import cross_validated_lambdas
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.shrinkage.evidence import Learned, Spectrum, marginal
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart, Prior
from bgsmtr_dask.maths.shrinkage.ridge import moment_lambda2
from bgsmtr_dask.maths.shrinkage.variational import DenseSolver, Iterate, advance, dense_spectrum, gain_over_no_effects
from bgsmtr_dask.messages import log, size_in_words
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.checkpoint import load_checkpoint, save_checkpoint
from bgsmtr_dask.store.lifecycle import Record

_STAGE = "variational"
_SECONDS_BETWEEN_CHECKPOINTS = 2.0
_TYPICAL_ITERATIONS = 12


def choose_route(problem: Problem) -> str:
    """From the shape alone, so that the result does not depend on the cluster."""
    n, d = problem.subjects, problem.variants
    if problem.settings.method == "gibbs":
        return "dense" if d <= n else "kernel"
    if problem.settings.method != "vb":
        return "dense"
    if problem.settings.route != "auto":
        return problem.settings.route
    if has_gram(n, d):
        return "dense"
    return "kernel" if n <= 3000 or (n <= 6000 and d <= 30_000) else "iterative"


def streaming_solver(problem: Problem) -> Any:
    """The solver class of the kernel or the iterative route."""
    if choose_route(problem) == "kernel":
        return KernelSolver
    # Imported here: it brings in parts of SciPy that take a tenth of a small fit's time to load.
    from bgsmtr_dask.inference.iterative import IterativeSolver

    return IterativeSolver


def check_route(problem: Problem, cluster: Cluster) -> None:
    """Refuse what the route cannot do, or has not the memory for."""
    route = choose_route(problem)
    work = f"The {route} route for {problem.subjects:,} subjects by {problem.variants:,} variants"
    if route == "dense":
        cluster.require_memory(problem.dense_bytes, work, "use --method vb with --route kernel or iterative")
        return
    if route == "iterative" and problem.settings.lambda2 == "moment":
        raise BgsmtrError(f"{work} has no ridge estimates for --lambda2 moment. Give `auto` or a number.")
    way_out = "use --method vb with --route iterative" if route == "kernel" else "ingest fewer subjects or measures"
    cluster.require_memory(streaming_solver(problem).task_bytes(problem), work, way_out)
    needed = streaming_solver(problem).client_bytes(problem)
    if needed > (present := psutil.virtual_memory().total):
        raise BgsmtrError(
            f"{work} needs about {size_in_words(needed)} of memory where the command runs, and there is "
            f"{size_in_words(present)}. Run it on a larger machine, or {way_out}."
        )


def variational_disk(problem: Problem) -> float:
    """The summary; and while it runs, the iterative route's blocks."""
    blocks = streaming_solver(problem).disk_per_variant if choose_route(problem) == "iterative" else 0
    return summary_bytes(problem) + blocks * problem.variants


@dataclass(frozen=True)
class VariationalFit:
    """The last iterate, and the model at the λ² and ρ that it arrived at."""

    model: Prior
    iterate: Iterate


def fit_variational(store: Store, problem: Problem, cluster: Cluster) -> Record:
    """Fit, and write the summary."""
    route = choose_route(problem)
    if route == "dense":
        fit = fit_dense_route(store, problem, cluster)
        create_summary(store, problem, names.ESTIMATES)
        write_normal_summary(store, ALL, *fit.iterate.memo)
        return record_variational(store, problem, fit)
    solver = _solver(store, problem, cluster)
    fit = _fit_streamed(store, problem, cluster, solver)
    create_summary(store, problem, names.ESTIMATES, solver.width)
    variances = fit.model.shrinkage.variances(fit.iterate.scales)
    solver.solve(variances, lambda spectrum, _: marginal(spectrum, fit.model), (variances, fit.iterate.memo), store)
    if route == "iterative":
        log.info("Conjugate gradients took %d passes over the genotypes in this run.", solver.passes)
        solver.discard_blocks()
    return record_variational(store, problem, fit)


def fit_start(store: Store, problem: Problem, cluster: Cluster) -> Record:
    """The fit that chains start from. It has no summary."""
    if choose_route(problem) == "dense":
        fit = fit_dense_route(store, problem, cluster)
    else:
        fit = _fit_streamed(store, problem, cluster, _solver(store, problem, cluster))
    return record_variational(store, problem, fit)


def _solver(store: Store, problem: Problem, cluster: Cluster) -> Any:
    runner = cluster.runner(_TYPICAL_ITERATIONS * problem.subjects * problem.variants * min(problem.rank, 600) / 1e10)
    if choose_route(problem) == "kernel":
        return KernelSolver(problem, runner)
    return streaming_solver(problem)(problem, runner, store)


def _fit_streamed(store: Store, problem: Problem, cluster: Cluster, solver: Any) -> VariationalFit:
    model = _starting_model(store, problem, cluster, lambda: solver.spectrum(np.ones(problem.variants))[0])
    return _ascend(store, model, partial(advance, solver, model, problem.learned()))


def dense_runner(problem: Problem, cluster: Cluster) -> Runner:
    return cluster.runner(_TYPICAL_ITERATIONS * problem.decomposition_seconds)


def fit_dense_route(store: Store, problem: Problem, cluster: Cluster) -> VariationalFit:
    """Each iteration is one task on the statistics, which stay on a worker."""
    runner = dense_runner(problem, cluster)
    statistics = runner.submit(Problem.statistics, problem)
    model = _starting_model(store, problem, cluster, lambda: runner.call(_unit_spectrum, statistics))
    return _ascend(store, model, partial(runner.call, _advance_dense, statistics, model, problem.learned()))


def _unit_spectrum(statistics: Statistics) -> Spectrum:
    return dense_spectrum(statistics, np.ones(statistics.variants))[0]


def _advance_dense(statistics: Statistics, model: Prior, learned: Learned, last: Iterate | None) -> Iterate:
    return advance(DenseSolver(statistics), model, learned, last)


def _starting_model(store: Store, problem: Problem, cluster: Cluster, unit_spectrum: Callable[[], Spectrum]) -> Prior:
    """With the λ's that are settled before the fit: by cross-validation, or by the moment rule."""
    settings = problem.settings
    if settings.model == "nonspatial":
        return problem.model(*cross_validated_lambdas(store, problem, cluster))
    if settings.lambda2 != "moment":
        return problem.model()
    if store.result("moment", "lambda2") is None:
        store.mark("moment", "lambda2", moment_lambda2(unit_spectrum(), problem.variants, settings.sigma_dof))
    return problem.model(store.result("moment", "lambda2"))


def _ascend(store: Store, model: Prior, step: Callable[[Iterate | None], Iterate]) -> VariationalFit:
    iterate, saved = _restored(store), time.monotonic()
    while iterate is None or not iterate.finished:
        iterate = step(iterate)
        if time.monotonic() - saved > _SECONDS_BETWEEN_CHECKPOINTS:
            _save(store, iterate)
            saved = time.monotonic()
            log.info("Variational iteration %d: ELBO %.2f", len(iterate.bounds), iterate.bounds[-1])
    return VariationalFit(model.at(iterate.lambda2, iterate.rho), iterate)


def _save(store: Store, iterate: Iterate) -> None:
    numbers = [iterate.lambda2, iterate.rho, iterate.noise.dof, iterate.movement]
    arrays = iterate.noise.scale, iterate.scales, iterate.bounds, iterate.inputs, iterate.outputs, iterate.memo
    save_checkpoint(store, _STAGE, [numbers, *arrays])


def _restored(store: Store) -> Iterate | None:
    if (parts := load_checkpoint(store, _STAGE)) is None:
        return None
    numbers, scale, scales, bounds, inputs, outputs, memo = parts
    lambda2, rho, dof, movement = numbers.tolist()
    return Iterate(lambda2, rho, scales, InverseWishart(dof, scale), bounds, inputs, outputs, memo, movement)


def record_variational(store: Store, problem: Problem, fit: VariationalFit) -> Record:
    """Keep the variational fit's own results, which a Gibbs fit has too."""
    model, iterate, learned = fit.model, fit.iterate, problem.learned()
    store.put(names.SCALES, iterate.scales)
    record = noise_record(iterate.noise) | {
        "route": choose_route(problem),
        "lambda2": iterate.lambda2,
        "iterations": len(iterate.bounds),
        "converged": iterate.converged,
    }
    if model.adjacency is None:
        verdict = (store.result("lambdas", "chosen") or {}).get("cross_validation")
        return record | {"lambda2_gene": model.shrinkage.lambda2_gene, "cross_validation": verdict}
    store.put(names.ELBO, iterate.bounds)
    store.put(names.ADJACENCY, model.adjacency)
    return record | {
        "rho": iterate.rho,
        "elbo": float(iterate.bounds[-1]),
        "elbo_gain": gain_over_no_effects(iterate, model, problem.total(), problem.dof, learn_rho=learned.rho),
        "lambda2_at_cap": isinstance(problem.settings.lambda2, str) and iterate.lambda2 >= learned.cap,
    }
