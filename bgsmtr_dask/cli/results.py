"""`bgsmtr summary`, `bgsmtr select` and `bgsmtr predict`."""

from typing import Annotated

import typer

from bgsmtr_dask.cli import options

_BFDP, _LOCI = "BFDP", "Loci"

Units = Annotated[str, typer.Option(metavar="sd|raw", help="Effects in SDs of the adjusted measure, or in its units.")]

By = Annotated[
    str,
    typer.Option(
        metavar="pair|region|variant|locus|gene|set",
        help="What a row stands for. A region has the average of its two sides, and left minus right.",
    ),
]

ClumpP1 = Annotated[float, typer.Option(help="The largest omnibus p-value of a lead variant.", rich_help_panel=_LOCI)]
ClumpP2 = Annotated[
    float | None,
    typer.Option(
        help="The largest p-value of a locus's other variants. Default: as --clump-p1.", rich_help_panel=_LOCI
    ),
]
ClumpR2 = Annotated[
    float, typer.Option(help="A locus's variants have at least this r² with its lead.", rich_help_panel=_LOCI)
]
ClumpKb = Annotated[
    float, typer.Option(help="A locus's variants lie within this many kilobases of its lead.", rich_help_panel=_LOCI)
]


def summary(
    fit: options.FitStore,
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The table to write: .csv, .tsv, either with .gz, or .parquet. For gwas-ssf, a folder.",
        ),
    ],
    by: By = "pair",
    units: Units = "sd",
    format: Annotated[
        str,
        typer.Option(
            metavar="table|gwas-ssf",
            help="With gwas-ssf, write a marginal fit for the GWAS Catalog, as a file for each measure.",
        ),
    ] = "table",
    genome_build: Annotated[
        str | None, typer.Option(metavar="NAME", help="For gwas-ssf: the positions' assembly, such as GRCh38.")
    ] = None,
    clump_p1: ClumpP1 = 5e-8,
    clump_p2: ClumpP2 = None,
    clump_r2: ClumpR2 = 0.1,
    clump_kb: ClumpKb = 1000.0,
    cohort: options.MovedCohort = None,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Write the posterior of each variant's effect on each measure, or a table by region, variant, locus or gene."""
    from bgsmtr_dask.api import results as api

    cluster = options.cluster(scheduler, workers, memory_limit, dashboard)
    api.summary(
        fit, output, by=by, units=units, format=format, genome_build=genome_build, clump_p1=clump_p1, clump_p2=clump_p2,
        clump_r2=clump_r2, clump_kb=clump_kb, cohort=cohort, force=force, **cluster,
    )  # fmt: skip


def select(
    fit: options.FitStore,
    output: options.TableOutput,
    rule: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="fdr (false discovery rate), interval (one that excludes zero), bfdp (Bayesian false-discovery "
            "probability), lfsr (local false sign rate) or nonzero. Default: fdr; for sparse, lfsr; for wang, nonzero.",
        ),
    ] = None,
    alpha: Annotated[
        float | None, typer.Option(help="The false discovery rate, or 1 minus an interval's level. Default: 0.05.")
    ] = None,
    c_star: options.CStar = None,
    scope: Annotated[
        str | None,
        typer.Option(
            metavar="all|phenotype", help="Control the FDR over all pairs (the default), or within each measure."
        ),
    ] = None,
    calibration: Annotated[
        str | None, typer.Option(metavar="FILE", help="Select as this result of `bgsmtr calibrate` recommends.")
    ] = None,
    prior_null: Annotated[
        float, typer.Option(help="Prior probability that a pair has no effect.", rich_help_panel=_BFDP)
    ] = 0.999,
    prior_sd: Annotated[float, typer.Option(help="Prior SD of an effect.", rich_help_panel=_BFDP)] = 0.15,
    cost_ratio: Annotated[
        float, typer.Option(help="Cost of a miss over that of a false discovery.", rich_help_panel=_BFDP)
    ] = 1.0,
    units: Units = "sd",
    cohort: options.MovedCohort = None,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Write the pairs of a variant and a measure that a rule selects."""
    from bgsmtr_dask.api import results as api

    cluster = options.cluster(scheduler, workers, memory_limit, dashboard)
    api.select(
        fit, output, rule=rule, alpha=alpha, c_star=c_star, scope=scope, calibration=calibration, prior_null=prior_null,
        prior_sd=prior_sd, cost_ratio=cost_ratio, units=units, cohort=cohort, force=force, **cluster,
    )  # fmt: skip


def predict(
    fit: options.FitStore,
    genotypes: Annotated[
        list[str], typer.Option(metavar="FILE", help="The new subjects' genotypes, in any format. May be repeated.")
    ],
    output: options.TableOutput,
    covariates: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Their covariates, to add that part. May be repeated.")
    ] = None,
    vcf_field: Annotated[
        str | None, typer.Option(metavar="GT|DS|HDS|GP", help="The field of a VCF to read, as for ingest.")
    ] = None,
    sample: Annotated[str | None, typer.Option(metavar="FILE", help="The .sample file of all the BGEN files.")] = None,
    cohort: options.MovedCohort = None,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Predict the measures of new subjects, in their own units."""
    from bgsmtr_dask.api import predict as api

    cluster = options.cluster(scheduler, workers, memory_limit, dashboard)
    api.predict(
        fit,
        output,
        genotypes=genotypes,
        covariates=covariates or (),
        vcf_field=vcf_field,
        sample=sample,
        cohort=cohort,
        force=force,
        **cluster,
    )
