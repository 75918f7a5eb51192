"""`bgsmtr fit`."""

from typing import Annotated

import typer

from bgsmtr_dask.cli import ingest, options

_PRIOR, _CHAINS = "Prior", "Chains"

Model = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="spatial (the paper's model), nonspatial, wang, sparse (fine-mapping), "
        "or marginal (a test of each variant).",
    ),
]
SigmaDof = Annotated[
    float,
    typer.Option(
        help="The degrees of freedom of the prior on Sigma, the covariance of left and right.", rich_help_panel=_PRIOR
    ),
]
SigmaScale = Annotated[
    str,
    typer.Option(
        metavar="X|S11,S12,S22",
        help="The scale of Sigma's prior: a multiple of the identity, or its three entries.",
        rich_help_panel=_PRIOR,
    ),
]
Chains = Annotated[int, typer.Option(help="Chains to run.", rich_help_panel=_CHAINS)]
Draws = Annotated[int, typer.Option(help="Draws kept of each chain.", rich_help_panel=_CHAINS)]
Warmup = Annotated[int, typer.Option(help="Iterations dropped at the start of each chain.", rich_help_panel=_CHAINS)]
Waic = Annotated[
    bool | None,
    typer.Option("--waic/--no-waic", help="Compute WAIC and LOO, which compare models. Default: where that is cheap."),
]


def fit(
    cohort: options.CohortStore,
    store: Annotated[str, typer.Argument(metavar="FIT", help="The store to write: a folder or a URL.")],
    model: Model = "spatial",
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="gibbs (sampling), vb (variational Bayes), or the paper's mean-field. "
            "Default: gibbs, or vb for a large cohort.",
        ),
    ] = None,
    rho: Annotated[
        str,
        typer.Option(
            metavar="X|auto",
            help="The noise's dependence between neighbouring regions, from 0 to below 1. auto estimates it.",
            rich_help_panel=_PRIOR,
        ),
    ] = "auto",
    lambda2: Annotated[
        str,
        typer.Option(
            metavar="X|auto|moment",
            help="How strongly each variant's effects are shrunk. auto estimates it, and moment is the paper's rule.",
            rich_help_panel=_PRIOR,
        ),
    ] = "auto",
    lambda2_gene: Annotated[
        str,
        typer.Option(
            metavar="X|auto",
            help="How strongly each gene's effects are shrunk, in nonspatial and wang. auto cross-validates it.",
            rich_help_panel=_PRIOR,
        ),
    ] = "auto",
    sigma_dof: SigmaDof = 2.0,
    sigma_scale: SigmaScale = "1",
    chains: Chains = 4,
    draws: Draws = 1000,
    warmup: Warmup = 200,
    thin: Annotated[int, typer.Option(help="Keep one draw in this many iterations.", rich_help_panel=_CHAINS)] = 1,
    seed: options.Seed = 0,
    update: Annotated[
        str,
        typer.Option(
            metavar="auto|spectral|joint",
            help="How the effects are drawn. Only the speed differs.",
            rich_help_panel=_CHAINS,
        ),
    ] = "auto",
    route: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="How vb solves for the effects: dense, kernel or iterative. auto goes by the cohort's shape.",
        ),
    ] = "auto",
    disk_budget: Annotated[
        str,
        typer.Option(
            metavar="SIZE",
            help="The disk space for draws. If they need more, only every k-th is stored. "
            "Extending the chains keeps that k, and can exceed the space.",
            rich_help_panel=_CHAINS,
        ),
    ] = "4GB",
    waic: Waic = None,
    extract: ingest.Extract = None,
    extract_region: ingest.ExtractRegion = None,
    extract_gene: ingest.ExtractGene = None,
    measures: ingest.Measures = None,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Fit a model to a cohort. The same command again resumes it, and more --draws extend its chains."""
    from bgsmtr_dask.api.fit import picked_data, write_fit
    from bgsmtr_dask.fitting.settings import FitSettings

    settings = FitSettings(
        model=model, method=method, rho=rho, lambda2=lambda2, lambda2_gene=lambda2_gene, sigma_dof=sigma_dof,
        sigma_scale=sigma_scale, chains=chains, draws=draws, warmup=warmup, thin=thin, seed=seed, update=update,
        route=route, disk_budget=disk_budget,
    )  # fmt: skip
    cluster = options.cluster(scheduler, workers, memory_limit, dashboard)
    data = picked_data(cohort, extract, extract_region or (), ",".join(extract_gene or ()), measures or ())
    write_fit(data, store, settings, waic=waic, force=force, options=cluster)
