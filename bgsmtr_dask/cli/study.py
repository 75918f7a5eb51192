"""`bgsmtr study` and `bgsmtr calibrate`."""

from typing import Annotated

import typer

from bgsmtr_dask.cli import fit, options

_SIZE = "Size, without --cohort"


def study(
    study: Annotated[
        str,
        typer.Argument(
            metavar="estimation|fdr",
            help="Score the estimates and intervals (the paper's Study I), or the selections (its Study II).",
        ),
    ],
    store: options.OutStore,
    cohort: Annotated[
        str | None, typer.Option(metavar="STORE", help="Use this cohort's genotypes and fitted parameters.")
    ] = None,
    replicates: Annotated[
        int, typer.Option(help="The number of simulated data sets. A larger number extends an earlier study.")
    ] = 100,
    methods: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Any of gibbs, vb, mean-field, nonspatial, wang, sparse and marginal. "
            "Default: the first three, and for estimation the fourth too.",
        ),
    ] = None,
    effects: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The true effects. For estimation: prior (the default), estimate, paper or sparse. "
            "For fdr: paper (the default), sparse or none.",
        ),
    ] = None,
    noise: Annotated[
        str,
        typer.Option(
            metavar="car|residuals", help="Draw the noise from the spatial model, or resample the cohort's residuals."
        ),
    ] = "car",
    tuning: Annotated[
        str,
        typer.Option(
            metavar="fast|paper",
            help="With paper, every replicate is tuned by a WAIC grid or by cross-validation, which is slow.",
        ),
    ] = "fast",
    rho: Annotated[float | None, typer.Option(help="The noise's true rho. Default: 0.8, or the cohort's.")] = None,
    alpha: options.Alpha = 0.05,
    subjects: Annotated[
        int | None, typer.Option(help="The number of subjects. Default: 632.", rich_help_panel=_SIZE)
    ] = None,
    variants: Annotated[
        int | None, typer.Option(help="The number of variants. Default: 486.", rich_help_panel=_SIZE)
    ] = None,
    regions: Annotated[
        int | None, typer.Option(help="The number of regions. Default: 28.", rich_help_panel=_SIZE)
    ] = None,
    draws: fit.Draws = 1000,
    warmup: fit.Warmup = 200,
    seed: options.Seed = 0,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Run a simulation study. The table, with its Monte Carlo errors, is also in OUT/results.csv."""
    from bgsmtr_dask.api import study as api

    cluster = options.cluster(scheduler, workers, memory_limit, dashboard)
    table = api.study(
        study, store, cohort=cohort, replicates=replicates, methods=methods, effects=effects, noise=noise,
        tuning=tuning, rho=rho, alpha=alpha, subjects=subjects, variants=variants, regions=regions, draws=draws,
        warmup=warmup, seed=seed, force=force, **cluster,
    )  # fmt: skip
    for name in [column.removesuffix("_se") for column in table.columns if column.endswith("_se")]:
        cells = zip(table[name], table.pop(f"{name}_se").round(14), strict=True)
        table[name] = [f"{value:.4g} ± {error:.2g}" if value == value else "" for value, error in cells]
    print(table.drop(columns=["replicates", "failed", "unconverged"]).to_string(index=False))


def calibrate(
    fit: options.FitStore,
    output: options.TableOutput,
    permutations: Annotated[int, typer.Option(help="The number of permuted data sets to refit.")] = 100,
    alpha: options.Alpha = 0.05,
    scope: options.Scope = "all",
    within: Annotated[
        str | None,
        typer.Option(
            metavar="COVARIATE|FILE",
            help="Permute only within the levels of a covariate, such as site, or the blocks in a table.",
        ),
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="vb|gibbs", help="How to refit. Default: vb where it matches the fit.")
    ] = None,
    seed: options.Seed = 0,
    cohort: options.MovedCohort = None,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Estimate the real FDR of a fit's selections by permuting subjects, and recommend a threshold."""
    from bgsmtr_dask.api import study as api

    cluster = options.cluster(scheduler, workers, memory_limit, dashboard)
    api.calibrate(
        fit, output, permutations=permutations, alpha=alpha, scope=scope, within=within, method=method, seed=seed,
        cohort=cohort, force=force, **cluster,
    )  # fmt: skip
