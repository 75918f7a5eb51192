"""How far results can be trusted: simulation studies, and calibration by permutation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Unpack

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
from bgsmtr_dask.store.labelled import Source
from bgsmtr_dask.store.lifecycle import Job, Record, is_finished, temporary_url, write_store
from bgsmtr_dask.store.location import PathLike, absolute_url
from bgsmtr_dask.store.tables import check_table_output, write_table
from bgsmtr_dask.words import counted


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
    """Run a simulation study: draw data with known effects many times, fit them, and score the fits.

    The same call again resumes a study, and one with more `replicates` extends it.

    Parameters
    ----------
    study : {"estimation", "fdr"}
        What to measure: the estimates' error and the intervals' coverage, or the false discovery rate and power.
    store : path, optional
        Where to write the study: a folder or a URL. By default, a folder that lasts as long as this process.
    cohort : path or xarray.Dataset, optional
        A cohort, or a part of one, whose genotypes and fitted noise to use. By default both are simulated.
    replicates : int
        The number of data sets.
    methods : str or list of str, optional
        Any of "gibbs", "vb" and "mean-field", which fit the spatial model, and "nonspatial", "wang", "sparse" and
        "marginal". By default the first three, and for "estimation" the fourth too.
    effects : {"prior", "estimate", "paper", "sparse", "none"}, optional
        The true effects: a draw from the prior, the cohort's estimate, the paper's large effects on a fifth of the
        variants, a few small ones, or none. "estimation" takes the first four, and "fdr" the last three; the default is
        the first that the study takes.
    noise : {"car", "residuals"}
        Draw the noise from the spatial model, or resample the cohort's residuals.
    tuning : {"fast", "paper"}
        "paper" tunes by a WAIC grid or by cross-validation in every replicate, which takes far longer.
    rho : float, optional
        The noise's true spatial dependence. By default 0.8, or the cohort's.
    alpha : float
        The nominal false discovery rate.
    subjects, variants, regions : int, optional
        The size of the data, without `cohort`. By default 632, 486 and 28.
    draws, warmup : int
        The draws to keep, and the iterations to drop, in each sampler's one chain.
    seed : int
        The seed of the random numbers.
    force : bool
        Replace a store that was made from other data or settings.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    pandas.DataFrame
        Each method's results, with their Monte Carlo errors in the columns that end in `_se`. The store has the same
        table as results.csv, and every replicate's summaries.

    Examples
    --------
    >>> import bgsmtr_dask as bg
    >>> size = {"subjects": 100, "variants": 20, "regions": 3}
    >>> results = bg.study("estimation", "study.zarr", methods=["vb", "marginal"], replicates=5, **size)
    >>> results["method"].tolist()
    ['vb', 'marginal']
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
    """Estimate the real false discovery rate (FDR) of a fit's selection, by refitting it to permuted subjects.

    The same call again resumes one that was stopped.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    output : path, optional
        A file to write the table to as well: .csv, .tsv, either with .gz, or .parquet.
    permutations : int
        The number of permuted data sets. A recommendation needs at least 1 / `alpha` − 1.
    alpha : float
        The FDR to hold.
    scope : {"all", "phenotype"}
        Hold the FDR over all pairs, or within each measure.
    within : str or path, optional
        Permute only within the levels of this covariate, or the blocks of this table of subject and block. Use it where
        sites differ in their noise.
    method : {"vb", "gibbs"}, optional
        How to refit a fit that was made by one of these two. By default by VB, except for a Gibbs fit of fewer than 24
        measures. Any other fit is refitted by its own method.
    seed : int
        The seed of the random numbers.
    cohort : path or xarray.Dataset, optional
        The fit's cohort, if it has moved since the fit.
    force : bool
        Replace `output` if it exists.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    pandas.DataFrame
        A row for each least effect of interest, `c_star`: the pairs `selected` from the real data and `null_selected`
        on average from permuted data, the `estimated_fdr`, and whether it is `recommended`. `global_p` is a permutation
        p-value for the hypothesis that no variant has any effect. A marginal or Wang fit has one row, without a
        `c_star`. A sparse fit also has the counts of its default rule, as `lfsr_selected` and `lfsr_null_selected`.
        `select` takes the table as `calibration`.

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> table = bg.calibrate("fit.zarr", "calibration.csv", permutations=20)
    >>> selected = bg.select("fit.zarr", calibration=table)
    >>> table.loc[table["recommended"], "selected"].tolist() == [len(selected)]
    True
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
    log.info("Refitted the %s to %d permutations.", fitted.model.full_title(plan.refitter.settings), count)
    for line in calibration_account(table):
        log.info("%s", line)
    for concern in data.concerns():
        log.warning("%s", concern)
    return table
