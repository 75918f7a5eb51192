"""Running a study: each replicate is one seeded task, which keeps summaries only."""

from typing import Any

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.inference.outputs import copy_from_cohort, require_disk
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.estimates import NormalEstimate, SampledEstimate
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.wang import FOLDS
from bgsmtr_dask.messages import log
from bgsmtr_dask.simulation.methods import Estimate, best_lambdas, default_selection, fit_method, fold_errors
from bgsmtr_dask.simulation.study_settings import METHODS, StudySettings
from bgsmtr_dask.simulation.world import Replicate, World, build_world
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import study as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record

C_STARS = np.round([*np.arange(1, 11) / 1000, *np.arange(2, 9) / 100], 3)
_STAGE = "replicates"
# Streams of the seed. The world's are below these.
_DATA, _FITS = 10, 11


def check_study(store: Store, settings: StudySettings, problem: Problem | None, cluster: Cluster) -> None:
    n, d, c = settings.subjects, settings.variants, 2 * settings.regions
    genotypes = 32.0 * n * d if problem is None or d > n else problem.stripes_bytes
    needed = genotypes + 8.0 * (
        8 * min(n, d) ** 2 + 6 * n * c + 24 * d * c + d * d * ("mean-field" in settings.methods)
    )
    draws = 10.0 * settings.draws * d * c * bool({"gibbs", "nonspatial"} & set(settings.methods))
    way_out = "give --methods vb, which keeps no draws" if draws > needed else "study fewer variants"
    cluster.require_memory(needed + draws, "Each replicate", way_out)
    errors = 4.0 * settings.replicates * len(settings.methods) * (settings.study == "estimation")
    require_disk(store, (errors + 8) * d * c, "ask for fewer --replicates or --methods")
    if "sparse" in settings.methods and settings.effects not in ("sparse", "none"):
        log.warning(
            "The sparse model is slow where many variants have effects, and not meant for it: --effects sparse."
        )


def run_replicates(store: Store, settings: StudySettings, problem: Problem | None, cluster: Cluster) -> Record:
    """Run the replicates that are not done yet, and write every replicate's summaries."""
    store.expect(_STAGE, settings.replicates)
    done = store.finished(_STAGE)
    todo = [number for number in range(settings.replicates) if str(number) not in done]
    d, c = settings.variants, 2 * settings.regions
    seconds = len(settings.methods) * (0.2 + settings.draws * d * d * c / 1e10) + settings.subjects * d * c / 1e10
    runner = cluster.runner(len(todo) * seconds)
    world = runner.submit(build_world, settings, problem)
    record = runner.call(_write_truth, world, store)
    lambdas = None
    if "nonspatial" in settings.methods and settings.tuning == "fast":
        lambdas = _first_replicates_lambdas(store, world, settings, runner)
        record |= {"nonspatial_lambda2_gene": lambdas[0], "nonspatial_lambda2": lambdas[1]}
    if settings.study == "estimation":
        store.create(names.ERROR, (settings.replicates, len(settings.methods), d, c), (1, 1, d, c))
    runner.map(_run_replicate, todo, world, settings, lambdas, store, label="Replicates")
    if problem is not None:
        copy_from_cohort(store, problem, (cohort_names.VARIANT, cohort_names.PHENOTYPE), "")
    _write_summaries(store, settings)
    return record


def _write_truth(world: World, store: Store) -> Record:
    store.put(names.TRUTH, world.effects)
    return dict(world.facts)


def _replicate(world: World, settings: StudySettings, number: int) -> Replicate:
    return world.replicate(generator(settings.seed, _DATA, number))


def _first_replicates_lambdas(store: Store, world: Any, settings: StudySettings, runner: Runner) -> tuple[float, float]:
    if store.result("lambdas", "chosen") is None:
        first = runner.submit(_replicate, world, settings, 0)
        errors = runner.map(fold_errors, range(FOLDS), world, first, label="Cross-validation")
        store.mark("lambdas", "chosen", runner.call(best_lambdas, world, first, errors))
    lambda2_gene, lambda2 = store.result("lambdas", "chosen")
    return lambda2_gene, lambda2


def _run_replicate(
    number: int, world: World, settings: StudySettings, lambdas: tuple[float, float] | None, store: Store
) -> None:
    replicate, results = _replicate(world, settings, number), []
    for place, method in enumerate(settings.methods):
        # The stream follows the method and not its place, so that leaving one out changes no other's result.
        rng = generator(settings.seed, _FITS, number, METHODS.index(method))
        try:
            result, error = _score(
                fit_method(method, world, replicate, settings, lambdas, rng), world, replicate, settings
            )
        except (ArithmeticError, ValueError) as failure:
            result, error = {"failure": f"{type(failure).__name__}: {failure}"}, np.full_like(replicate.truth, np.nan)
        if settings.study == "estimation":
            store.write(names.ERROR, (number, place), error)
        results.append(result)
    store.mark(_STAGE, number, results)


def _score(fit: Estimate, world: World, replicate: Replicate, settings: StudySettings) -> tuple[Record, Array]:
    """One fit's summaries, without those that have no value, and the error of its means."""
    truth = replicate.truth
    error = fit.mean - truth
    if not np.isfinite(error).all():
        raise ArithmeticError("the estimate is not finite")
    result: Record = {"converged": fit.converged}
    if isinstance(fit, NormalEstimate | SampledEstimate):
        result["lambda2"] = float(fit.model.shrinkage.lambda2)
    if settings.study == "estimation":
        lower, upper = fit.interval()
        correlation = np.corrcoef(fit.mean.ravel(), truth.ravel())[0, 1] if fit.mean.std() > 0 else 0.0
        covered = (lower <= truth) & (truth <= upper)
        values = (error**2).mean(), correlation, covered.mean(), fit.sd.mean()
        return result | dict(zip(names.ESTIMATION, map(float, values), strict=True)), error
    masks = np.array([*(fit.select(c, settings.alpha) for c in C_STARS), default_selection(fit, settings.alpha)])
    zero, far = truth == 0, ~world.tagged[:, None]
    selected, false, far_false = ((masks & part).sum(axis=(1, 2)) for part in (True, zero, far))
    rates = {"fdr": false / np.maximum(selected, 1), "fdr_beyond_ld": far_false / np.maximum(selected, 1)}
    rates["selected"] = selected
    if zero.any():
        rates["false_positive_rate"] = false / zero.sum()
    if not zero.all():
        rates["power"] = (selected - false) / (~zero).sum()
    for name, rate in rates.items():
        result |= {name: rate[:-1].tolist(), names.DEFAULT_RULE[name].path: rate[-1].item()}
    return result, error


def _write_summaries(store: Store, settings: StudySettings) -> None:
    done = store.finished(_STAGE)
    runs = [done[str(number)] for number in range(settings.replicates)]

    def gathered(name: str, absent: Any) -> list[list[Any]]:
        return [[result.get(name, absent) for result in run] for run in runs]

    store.put(names.REPLICATE, np.arange(settings.replicates))
    store.put(names.METHOD, settings.methods)
    store.put(names.FAILURE, gathered("failure", ""))
    store.put(names.CONVERGED, gathered("converged", False))
    store.put(names.LAMBDA2, gathered("lambda2", np.nan))
    if settings.study == "estimation":
        for name, variable in names.ESTIMATION.items():
            store.put(variable, gathered(name, np.nan))
    else:
        store.put(names.C_STAR, C_STARS)
        for name, variable in names.SELECTION.items():
            store.put(variable, gathered(name, np.full(len(C_STARS), np.nan)))
        for variable in names.DEFAULT_RULE.values():
            store.put(variable, gathered(variable.path, np.nan))
