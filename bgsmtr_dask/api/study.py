"""How far results can be trusted: simulation studies, and calibration by permutation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from bgsmtr_dask.analysis.calibration import calibration_account, calibration_table, fewest_permutations
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.permutations import Permutations, refitter_of
from bgsmtr_dask.api.arguments import comma_separated
from bgsmtr_dask.api.stores import announce, write_results
from bgsmtr_dask.checks import check_count
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.blocks import block_numbers
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.models.spatial import MODEL as SPATIAL
from bgsmtr_dask.simulation.study import check_study, run_replicates, study_refitters
from bgsmtr_dask.simulation.study_results import results_table, study_account, study_warnings
from bgsmtr_dask.simulation.study_settings import StudySettings, study_size
from bgsmtr_dask.store import study as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Job, Record, is_finished, temporary_url, write_store
from bgsmtr_dask.store.location import PathLike, absolute_url
from bgsmtr_dask.store.tables import check_table_output, write_table
from bgsmtr_dask.words import counted

if TYPE_CHECKING:
    from bgsmtr_dask.store.labelled import Source


def study(
    study: str,
    store: PathLike | None = None,
    *,
    cohort: Source | None = None,
    replicates: int = 100,
    methods: str | Sequence[str] | None = None,
    effects: str | None = None,
    noise: str = "car",
    tuning: str = "fast",
    rho: float | None = None,
    alpha: float = 0.05,
    subjects: int | None = None,
    variants: int | None = None,
    regions: int | None = None,
    draws: int = 1000,
    warmup: int = 200,
    seed: int = 0,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> pd.DataFrame:
    """Run the simulation study `estimation` or `fdr`, and return its results with their Monte Carlo errors.

    Each keyword is the flag of `bgsmtr study` with that name. `store` keeps every replicate's summaries, and the
    results as `results.csv`. The same call again resumes it, and one with more `replicates` extends it.
    """
    data, left_out = None if cohort is None else open_data(cohort), []
    if data is None and (effects == "estimate" or noise == "residuals"):
        raise BgsmtrError("--effects estimate and --noise residuals come from real data. Add --cohort.")
    if data is not None:
        if not (data.pairs or data.split):
            raise BgsmtrError(
                f"A study simulates from the spatial model, which needs pairs of left and right measures, and "
                f"{data.label} has none. Ingest with --pairs, or leave --cohort out and give its size."
            )
        if unpaired := data.measures - 2 * data.pairs:
            left_out = [f"The study leaves out {counted(unpaired, 'measure')} without a partner, for every method."]
        data = SPATIAL.view(data)
    size = study_size({"subjects": subjects, "variants": variants, "regions": regions}, data)
    listed = comma_separated(methods or ())
    settings = StudySettings(
        study, replicates, listed, effects or "", noise, tuning, rho, alpha, draws, warmup, seed, *size
    )
    refitters = study_refitters(settings, data)
    facts = {"subjects": settings.subjects, "variants": settings.variants, "phenotypes": 2 * settings.regions}
    job = Job(names.KIND, asdict(settings), dict(data.inputs if data else ()), ("replicates",), facts)
    place = temporary_url("study") if store is None else store

    def fill(written: Store) -> Record:
        runs = run_replicates(Workspace(written, workers), settings, refitters, data)
        if data is not None:
            data.record()
        write_results(written, results_table(written))
        by_default_rule = results_table(written, default_rule=True) if study == "fdr" else None
        if by_default_rule is not None:
            write_results(written, by_default_rule, names.DEFAULT_RULE_RESULTS)
        account = study_account(settings, runs, by_default_rule) + left_out
        return runs.facts | {"account": account, "warnings": study_warnings(written, settings, runs)}

    with connect(cluster) as workers:
        if not is_finished(place, job, force=force):
            check_study(Store(absolute_url(place)), settings, refitters, workers)
            write_store(place, job, fill, force=force)
    return results_table(announce(place))


def calibrate(
    fit: Source,
    output: PathLike | None = None,
    *,
    permutations: int = 100,
    alpha: float = 0.05,
    scope: str = "all",
    within: PathLike | None = None,
    method: str | None = None,
    seed: int = 0,
    cohort: Source | None = None,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> pd.DataFrame:
    """Estimate the real FDR of the fit's selection at each c*, by refitting it to permuted subjects.

    Each keyword is the flag of `bgsmtr calibrate` with that name. `select` takes the result as `calibration`.
    The same call again resumes one that was stopped.
    """
    if output is not None:
        check_table_output(output, force=force)
    count, seed = check_count("permutations", permutations, 2, 10**5), check_count("seed", seed, 0)
    fitted = Fitted.open(fit, cohort)
    rule, data = fitted.rule(None, alpha, None, scope, by_c_star=True), fitted.data()
    plan = Permutations(count, seed, block_numbers(data, within), refitter_of(fitted, data, method))
    if count < fewest_permutations(rule.alpha):
        log.warning("%d permutations are too few to recommend a c* at an alpha of %g.", count, rule.alpha)
    with connect(cluster) as workers:
        table = calibration_table(fitted, data, rule, plan, workers)
    if output is not None:
        write_table(table, output, force=force)
    log.info("Refitted %d permutations by %s.", count, plan.refitter.settings.method)
    for line in calibration_account(table):
        log.info("%s", line)
    for concern in data.concerns():
        log.warning("%s", concern)
    return table
