"""`bgsmtr report`."""

from typing import Annotated

import typer

from bgsmtr_dask.cli import ingest, options, results


def report(
    fit: Annotated[str, typer.Argument(metavar="FIT", help="A fit, a tuning grid or a study.")],
    output: Annotated[str, typer.Option("--output", "-o", metavar="FILE", help="The HTML file to write.")],
    others: Annotated[
        list[str] | None,
        typer.Option(
            "--with", metavar="STORE", help="Another fit, a tuning grid, a study or a calibration. May be repeated."
        ),
    ] = None,
    alpha: options.Alpha = 0.05,
    c_star: options.CStar = None,
    scope: options.Scope = "all",
    variant: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The variant whose intervals are shown. Default: the leading one."),
    ] = None,
    atlas: ingest.Atlas = None,
    clump_p1: results.ClumpP1 = 5e-8,
    clump_p2: results.ClumpP2 = None,
    clump_r2: results.ClumpR2 = 0.1,
    clump_kb: results.ClumpKb = 1000.0,
    cohort: options.MovedCohort = None,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Write one offline HTML file: the findings, whether to trust them, and every figure."""
    from bgsmtr_dask.api import report as api

    cluster = options.cluster(scheduler, workers, memory_limit, dashboard)
    api.report(
        fit, output, others=others or (), alpha=alpha, c_star=c_star, scope=scope, variant=variant, cohort=cohort,
        clump_p1=clump_p1, clump_p2=clump_p2, clump_r2=clump_r2, clump_kb=clump_kb, atlas=atlas, force=force, **cluster,
    )  # fmt: skip
