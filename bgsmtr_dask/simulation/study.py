"""Running a study: each replicate is one seeded task, which keeps summaries only."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.workspace import Stage, Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.data.sources import Held
from bgsmtr_dask.fitting.criteria import scored
from bgsmtr_dask.fitting.model import Changes, Fit
from bgsmtr_dask.fitting.outputs import copy_from_cohort
from bgsmtr_dask.fitting.refits import Refitter
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.convergence import FEWEST_DRAWS
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.messages import log
from bgsmtr_dask.models import MODELS
from bgsmtr_dask.simulation.study_settings import ESTIMATORS, StudySettings
from bgsmtr_dask.simulation.world import World, build_world
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import study as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.record import Record
from bgsmtr_dask.store.room import require_disk
from bgsmtr_dask.store.schema import ALL

C_STARS = np.round([*np.arange(1, 11) / 1000, *np.arange(2, 9) / 100], 3)
_WAIC_CHAIN = {"draws": 400, "warmup": 100}
# Streams of the seed. The world's are below these.
_DATA, _FITS = 10, 11


@dataclass(frozen=True)
class Runs:
    """The summaries of each method in each replicate; the settings that were tuned just once; and the noise's truth."""

    summaries: list[list[Record]]
    tuned_once: dict[str, Changes]
    truth: dict[str, float]

    def column(self, name: str, absent: Any = False) -> Array:
        return np.array([[summary.get(name, absent) for summary in run] for run in self.summaries])

    @property
    def facts(self) -> Record:
        held = self.tuned_once.items()
        return self.truth | {f"{method}_{name}": value for method, values in held for name, value in values.items()}


def study_refitters(settings: StudySettings, cohort: Data | None) -> dict[str, Refitter]:
    """For each method, with one chain."""
    n, d, pairs = settings.subjects, settings.variants, settings.regions
    shape = replace(cohort or Data(Held({}), n, d, 2 * pairs, pairs, n - 1, chunks=(n, d)), is_held=True)
    asked = {
        name: replace(ESTIMATORS[name], chains=1, draws=settings.draws, warmup=settings.warmup)
        for name in settings.methods
    }
    return {name: Refitter.of(MODELS[each.model], shape, each) for name, each in asked.items()}


def check_study(store: Store, settings: StudySettings, refitters: dict[str, Refitter], cluster: Cluster) -> None:
    d, c = settings.variants, 2 * settings.regions
    largest = max(refitters.values(), key=lambda refitter: refitter.memory)
    way_out = (
        "give --methods vb, which keeps no draws"
        if 3 * largest.plan.disk.size > largest.memory
        else "study fewer variants"
    )
    cluster.require_memory(largest.memory + 16.0 * settings.subjects * c, "Each replicate", way_out)
    errors = 4.0 * settings.replicates * len(settings.methods) * (settings.study == "estimation")
    require_disk(store, (errors + 8) * d * c, "ask for fewer --replicates or --methods")
    for model in (refitter.model for refitter in refitters.values()):
        if model.study_remark and settings.effects not in ("sparse", "none"):
            log.warning("%s", model.study_remark)


def run_replicates(
    workspace: Workspace[Store], settings: StudySettings, refitters: dict[str, Refitter], cohort: Data | None
) -> Runs:
    """Run the replicates that are not done yet, and write every replicate's summaries."""
    store, d, c = workspace.store, settings.variants, 2 * settings.regions
    seconds = len(settings.methods) * (0.2 + settings.draws * d * d * c / 1e10) + settings.subjects * d * c / 1e10
    stage = workspace.stage("replicates", settings.replicates * seconds)
    world = stage.runner.submit(build_world, settings, cohort)
    truth = stage.runner.call(_write_truth, world, store)
    once = [
        name for name, refitter in refitters.items() if refitter.model.cross_validates and settings.tuning == "fast"
    ]
    tuning = Stage(store, "tuning", stage.runner).map(_tune_once, map(refitters.get, once), world, settings)
    held = dict(zip(once, tuning, strict=True))
    if settings.study == "estimation":
        store.create(names.ERROR, (settings.replicates, len(settings.methods), d, c), (1, 1, d, c))
    shared = world, settings, refitters, held, store
    runs = Runs(stage.map(_run_replicate, range(settings.replicates), *shared, label="Replicates"), held, truth)
    if cohort is not None:
        copy_from_cohort(store, cohort, (cohort_names.VARIANT, cohort_names.PHENOTYPE), "")
    _write_summaries(store, settings, runs)
    return runs


def _write_truth(world: World, store: Store) -> dict[str, float]:
    store.put(names.TRUTH, world.effects)
    return world.facts


def _tune_once(refitter: Refitter, world: World, settings: StudySettings) -> Changes:
    data = world.replicate(generator(settings.seed, _DATA, 0))[0]
    with refitter.fit(data, generator(settings.seed), draws=FEWEST_DRAWS, warmup=0) as (fit, _):
        return fit.tuned


def _run_replicate(
    number: int,
    world: World,
    settings: StudySettings,
    refitters: dict[str, Refitter],
    held: dict[str, Changes],
    store: Store,
) -> list[Record]:
    (data, truth), results = world.replicate(generator(settings.seed, _DATA, number)), []

    def scores(refitter: Refitter, rng: np.random.Generator, changes: Changes) -> tuple[Record, Array]:
        with refitter.fit(data, rng, **changes) as (fit, _):
            return _score(fit, world, truth, settings)

    for place, (method, refitter) in enumerate(refitters.items()):
        # The stream follows the method and not its place, so that leaving one out changes no other's result.
        rng = generator(settings.seed, _FITS, number, list(ESTIMATORS).index(method))
        try:
            result, error = scores(refitter, rng, held.get(method) or _tuning(refitter, data, settings, rng))
        except (ArithmeticError, ValueError) as failure:
            result, error = {"failure": f"{type(failure).__name__}: {failure}"}, np.full_like(truth, np.nan)
        if settings.study == "estimation":
            store.write(names.ERROR, (number, place), error)
        results.append(result)
    return results


def _tuning(refitter: Refitter, data: Data, settings: StudySettings, rng: np.random.Generator) -> Changes:
    def waic(changes: Changes) -> float:
        with refitter.fit(data, rng, **changes, **_WAIC_CHAIN) as (fit, workspace):
            criteria = scored(fit, data, workspace).record.criteria
        return criteria.waic if criteria else np.inf

    equal_effects, as_paper = settings.effects == "paper", settings.tuning == "paper"
    candidates = refitter.model.study_tuning(refitter.settings, equal_effects=equal_effects, as_paper=as_paper)
    return min(candidates, key=waic) if len(candidates) > 1 else candidates[0]


def _score(fit: Fit[Any], world: World, truth: Array, settings: StudySettings) -> tuple[Record, Array]:
    """One fit's summaries, without those that have no value, and the error of its means."""
    posterior = fit.posterior
    mean, sd, lower, upper = (values.astype(float) for values in posterior.estimates(ALL).values())
    # A regression has no estimate for a variant that does not vary.
    mean, sd = (np.where(np.isnan(values) & ~world.data.informed()[:, None], 0, values) for values in (mean, sd))
    if not np.isfinite(error := mean - truth).all():
        raise ArithmeticError("the estimate is not finite")
    result: Record = {"converged": fit.result.converged, "usable": fit.result.is_usable}
    if fit.result.lambda2 is not None:
        result["lambda2"] = fit.result.lambda2
    if settings.study == "estimation":
        correlation = np.corrcoef(mean.ravel(), truth.ravel())[0, 1] if mean.std() > 0 else 0.0
        intervals = [((lower <= truth) & (truth <= upper)).mean(), sd.mean()] * posterior.has_intervals
        values = map(float, [(error**2).mean(), correlation, *intervals])
        return result | dict(zip(names.ESTIMATION, values, strict=False)), error
    default, rule = fit.rule(None, settings.alpha).mask(posterior), fit.rule(None, settings.alpha, by_c_star=True)
    masks = np.array(
        [*(replace(rule, c_star=c).mask(posterior) if rule.uses_c_star else default for c in C_STARS), default]
    )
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


def _write_summaries(store: Store, settings: StudySettings, runs: Runs) -> None:
    store.put(names.REPLICATE, np.arange(settings.replicates))
    store.put(names.METHOD, settings.methods)
    store.put(names.FAILURE, runs.column("failure", ""))
    store.put(names.CONVERGED, runs.column("converged", False))
    store.put(names.LAMBDA2, runs.column("lambda2", np.nan))
    if settings.study == "estimation":
        for name, variable in names.ESTIMATION.items():
            store.put(variable, runs.column(name, np.nan))
    else:
        store.put(names.C_STAR, C_STARS)
        for name, variable in names.SELECTION.items():
            store.put(variable, runs.column(name, np.full(len(C_STARS), np.nan)))
        for variable in names.DEFAULT_RULE.values():
            store.put(variable, runs.column(variable.path, np.nan))
