"""`bgsmtr simulate` and `bgsmtr demo`."""

from typing import Annotated

import typer

from bgsmtr_dask.cli import options

Directory = Annotated[str, typer.Argument(metavar="DIR", help="The folder to write to.")]


def simulate(
    directory: Directory,
    subjects: Annotated[int, typer.Option(help="The number of subjects.")] = 632,
    variants: Annotated[int, typer.Option(help="The number of variants.")] = 486,
    regions: Annotated[int, typer.Option(help="Regions, each with a left and a right measure.")] = 28,
    genes: Annotated[int | None, typer.Option(help="The number of genes. Default: one for about 15 variants.")] = None,
    causal: Annotated[
        int | None,
        typer.Option(help="The number of variants with effects. Default: 8, or 1.5% of all with --polygenic."),
    ] = None,
    effect_sd: Annotated[float, typer.Option(help="SD of the effects per allele, relative to the noise's.")] = 0.3,
    polygenic: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="Draw many effects of unequal size, which together explain this share of each measure's variance.",
        ),
    ] = None,
    mz_twins: Annotated[int, typer.Option(help="Families with identical twins, among the subjects.")] = 0,
    dz_twins: Annotated[int, typer.Option(help="Families with fraternal twins.")] = 0,
    siblings: Annotated[int, typer.Option(help="Families with siblings alone.")] = 0,
    family_size: Annotated[int, typer.Option(help="Subjects in each of those families.")] = 2,
    populations: Annotated[int, typer.Option(help="Populations, of equal size.")] = 1,
    fst: Annotated[float | None, typer.Option(help="F_ST between the populations. Default: 0.1.")] = None,
    heritability: Annotated[
        float | None, typer.Option(help="Share of the noise that follows relatedness and ancestry. Default: 0.5.")
    ] = None,
    shared_home: Annotated[float, typer.Option(help="Share of the noise that a family has in common.")] = 0.0,
    seed: options.Seed = 0,
    format: Annotated[str, typer.Option(metavar="csv|plink", help="The genotypes' format.")] = "csv",
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Write the files of a made-up study: genotypes, brain measures, and the true effects."""
    from bgsmtr_dask.api import simulate as api

    cluster = options.cluster(scheduler, workers, memory_limit, dashboard)
    api.simulate(
        directory, subjects=subjects, variants=variants, regions=regions, genes=genes, causal=causal,
        effect_sd=effect_sd, mz_twins=mz_twins, dz_twins=dz_twins, siblings=siblings, family_size=family_size,
        populations=populations, fst=fst, heritability=heritability, shared_home=shared_home,
        polygenic=polygenic, seed=seed, format=format, force=force, **cluster,
    )  # fmt: skip


def demo(
    directory: Directory = "bgsmtr-demo",
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Simulate a cohort with known effects, analyse it as `run` does, and say how much of the truth it found."""
    from bgsmtr_dask.pipeline import demo as api

    api.demo(directory, force=force, **options.cluster(scheduler, workers, memory_limit, dashboard))
