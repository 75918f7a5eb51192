"""WAIC and LOO of a fit: a pass over the subjects for each draw."""

from dataclasses import replace

import numpy as np

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cohort.design import ALL, Tiling, read_design
from bgsmtr_dask.inference.chains import write_draw_labels
from bgsmtr_dask.inference.kernel import KernelSolver
from bgsmtr_dask.inference.outputs import copy_from_cohort, require_disk
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.criteria import POINTWISE, pointwise_criteria, total_criteria
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.evidence import marginal
from bgsmtr_dask.maths.shrinkage.likelihood import IndependentCoordinates, log_likelihoods
from bgsmtr_dask.maths.shrinkage.mean_field import fit_mean_field
from bgsmtr_dask.maths.shrinkage.modes import Modes
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.maths.shrinkage.variational import dense_coordinates
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record, amending
from bgsmtr_dask.store.schema import spans

VARIATIONAL_DRAWS = 1000
_STRIPE_GENOTYPES = 8e6
_STRIPE_SUBJECTS = 2048


def is_cheap(problem: Problem, record: Record) -> bool:
    """Whether a Gibbs fit's WAIC costs no more than its sampling did, or only seconds. By operation counts."""
    if record["method"] != "gibbs":
        return False
    settings = problem.settings
    sweeps = settings.chains * (settings.warmup + settings.draws * settings.thin) * record["sweeps"]
    products = problem.subjects * record["stored_draws"]
    return products <= 3 * problem.rank * sweeps or products * problem.variants * problem.measures < 2e11


def why_no_criteria(record: Record) -> str | None:
    if record["model"] not in ("spatial", "nonspatial"):
        return f"WAIC and LOO are given for the spatial and non-spatial models, not for {record['model']}."
    if record["route"] == "iterative":
        return "The iterative route has no joint draws, and so no WAIC or LOO."
    return None


def with_criteria(fit: Fitted, cluster: Cluster) -> Fitted:
    """The fit, with WAIC and LOO added to its store if they are not there yet."""
    if fit.record["waic"] is not None:
        return fit
    problem = fit.problem()
    with amending(fit.store) as (store, record):
        record |= write_criteria(store, problem, record, cluster)
        problem.check_cohort_is(record["inputs"]["cohort"])
    return replace(fit, record=record)


def _stage(record: Record) -> str:
    return f"log-likelihood of {record.get('stored_draws')} draws"


def discard_criteria(store: Store, record: Record) -> None:
    """Those of shorter chains must not outlive an extension."""
    store.forget(_stage(record))
    store.remove("log_likelihood")
    store.remove("criteria")


def subject_stripes(problem: Problem) -> list[slice]:
    return spans(problem.subjects, int(np.clip(_STRIPE_GENOTYPES / problem.variants, 1, _STRIPE_SUBJECTS)))


def write_criteria(store: Store, problem: Problem, record: Record, cluster: Cluster) -> Record:
    """Write each subject's criteria, and for a Gibbs fit its log-likelihoods. Returns the totals."""
    model, stripes = problem.model_of(record), subject_stripes(problem)
    draws = record.get("stored_draws", VARIATIONAL_DRAWS)
    runner = cluster.runner(draws * problem.subjects * problem.variants * problem.measures / 3e10)
    if record["method"] == "gibbs":
        chains, length = store.array(names.W).shape[:2]
        require_disk(store, 4.0 * draws * problem.subjects, "do without WAIC")
        chunks = (1, store.array(names.W).chunks[1], stripes[0].stop)
        store.create(names.LOG_LIKELIHOOD, (chains, length, problem.subjects), chunks)
        stage = _stage(record)
        store.expect(stage, chains * len(stripes))
        done = store.finished(stage)
        todo = [(chain, rows) for rows in stripes for chain in range(chains) if f"{chain}-{rows.start}" not in done]
        runner.map(_write_log_likelihood, todo, store, problem, model.modes, stage, label="Log-likelihood")
        write_draw_labels(store, "log_likelihood")
        copy_from_cohort(store, problem, (cohort_names.SUBJECT,), "log_likelihood")
        halves = spans(problem.subjects, -(-stripes[0].stop // 2))  # one stripe would leave a worker idle
        parts = runner.map(_of_stored_draws, halves, store, label="WAIC")
    elif record["route"] == "kernel":
        runner = cluster.runner()
        spectrum, vectors = KernelSolver(problem, runner).spectrum(model.shrinkage.variances(store.read(names.SCALES)))
        posterior = IndependentCoordinates.structured(marginal(spectrum, model), spectrum.eigenvalues)
        design = vectors * np.sqrt(spectrum.eigenvalues)
        parts = [pointwise_criteria(posterior.log_likelihoods(design, problem.adjusted(), draws, generator(0)))]
    else:
        approximation = runner.submit(_approximation, store, problem, model)
        parts = runner.map(_of_approximation, stripes, problem, approximation, label="WAIC")
    pointwise = np.hstack(parts)
    store.put(names.CRITERION, POINTWISE)
    store.put(names.POINTWISE, pointwise)
    copy_from_cohort(store, problem, (cohort_names.SUBJECT,), "criteria")
    # A fingerprint of Y that rounding does not change, by which `compare` tells fits of the same data.
    signature = (problem.adjusted() * generator(0).standard_normal((problem.subjects, problem.measures))).sum()
    return total_criteria(pointwise, draws) | {"measures_signature": float(signature)}


def _write_log_likelihood(task: tuple[int, slice], store: Store, problem: Problem, modes: Modes, stage: str) -> None:
    chain, rows = task
    parts = [read_design(problem.cohort, rows, span).astype(np.float32) for span in Tiling.of(problem.cohort).columns]
    design, measures = np.hstack(parts), problem.adjusted(rows).astype(np.float32)
    sigmas = store.read(names.SIGMA if modes.sides == 2 else names.SIGMA2, chain).reshape(-1, modes.sides, modes.sides)
    values = [
        log_likelihoods(design, measures, modes, store.read(names.W, (chain, span)), sigmas[span])
        for span in spans(len(sigmas), store.array(names.W).chunks[1])
    ]
    store.write(names.LOG_LIKELIHOOD, (chain, ALL, rows), np.concatenate(values))
    store.mark(stage, f"{chain}-{rows.start}")


def _of_stored_draws(rows: slice, store: Store) -> Array:
    return pointwise_criteria(np.concatenate(store.read(names.LOG_LIKELIHOOD, (ALL, ALL, rows))))


def _approximation(store: Store, problem: Problem, model: Prior) -> tuple[IndependentCoordinates, Array | None]:
    """q, and the matrix that takes X into its basis."""
    if problem.settings.method == "mean-field":
        return fit_mean_field(problem.statistics(), model).coordinates(), None
    return dense_coordinates(problem.statistics(), model, store.read(names.SCALES))


def _of_approximation(
    rows: slice, problem: Problem, approximation: tuple[IndependentCoordinates, Array | None]
) -> Array:
    """Every stripe makes the same draws."""
    posterior, basis = approximation
    design = read_design(problem.cohort, rows)
    design = design if basis is None else design @ basis
    return pointwise_criteria(
        posterior.log_likelihoods(design, problem.adjusted(rows), VARIATIONAL_DRAWS, generator(0))
    )
