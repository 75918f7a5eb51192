"""`bgsmtr tune` and `bgsmtr compare`."""

from typing import Annotated

import typer

from bgsmtr_dask.cli import fit, options
from bgsmtr_dask.messages import printable

_COLUMNS_SHOWN = ["elbo", "waic", "loo", "selected"]


def tune(
    cohort: options.CohortStore,
    store: options.OutStore,
    model: Annotated[str, typer.Option(metavar="NAME", help="The model: spatial, nonspatial or wang.")] = "spatial",
    rho: Annotated[
        str, typer.Option(metavar="X,Y,...", help="The values of the spatial dependence, rho.")
    ] = "0.2,0.5,0.8,0.9,0.95",
    lambda2: Annotated[
        str, typer.Option(metavar="X,Y,...", help="The values of the shrinkage of variants.")
    ] = "1e3,1e4,1e5,1e6,1e7",
    lambda2_gene: Annotated[
        str,
        typer.Option(
            metavar="X,Y,...",
            help="The values of the shrinkage of genes, which nonspatial and wang have in place of rho.",
        ),
    ] = "1e1,1e2,1e3,1e4,1e5",
    method: Annotated[str, typer.Option(metavar="NAME", help="How to fit each point: vb, gibbs or mean-field.")] = "vb",
    alpha: options.Alpha = 0.05,
    c_star: options.CStar = None,
    scope: options.Scope = "all",
    sigma_dof: fit.SigmaDof = 2.0,
    sigma_scale: fit.SigmaScale = "1",
    chains: fit.Chains = 2,
    draws: fit.Draws = 400,
    warmup: fit.Warmup = 200,
    seed: options.Seed = 0,
    waic: fit.Waic = None,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Fit a model over a grid of its two settings. The table is also in OUT/results.csv."""
    from bgsmtr_dask.api import tune as api

    cluster = options.cluster(scheduler, workers, memory_limit, dashboard)
    grid = api.tune(
        cohort, store, rho=rho, lambda2=lambda2, method=method, alpha=alpha, c_star=c_star, scope=scope,
        sigma_dof=sigma_dof, sigma_scale=sigma_scale, chains=chains, draws=draws, warmup=warmup, seed=seed, waic=waic,
        model=model, lambda2_gene=lambda2_gene, force=force, **cluster,
    )  # fmt: skip
    table = (
        grid.assign(selected=grid["selected"].sum("phenotype"))[_COLUMNS_SHOWN]
        .to_dataframe(grid["elbo"].dims)
        .reset_index()
    )
    general = dict.fromkeys(table.columns[:2], "{:g}".format)
    print(table.to_string(index=False, float_format="%.1f", na_rep="", formatters=general))


def compare(
    fits: Annotated[list[str], typer.Argument(metavar="FIT FIT...", help="Two or more fits.")],
    output: options.OptionalTableOutput = None,
    rule: Annotated[
        str | None, typer.Option(metavar="NAME", help="The selection rule, as for select. Default: each model's own.")
    ] = None,
    alpha: options.Alpha = 0.05,
    c_star: options.CStar = None,
    scope: options.Scope = "all",
    cohort: options.MovedCohorts = None,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Compare fits by how well they predict (LOO and WAIC), and by the overlap of their selections."""
    from bgsmtr_dask.api import tune as api

    cluster = options.cluster(scheduler, workers, memory_limit, dashboard)
    table = api.compare(
        *fits, output=output, rule=rule, alpha=alpha, c_star=c_star, scope=scope, cohort=cohort, force=force, **cluster
    )
    table = table.set_index("fit").rename_axis(None)
    table = table[sorted(table.columns, key=lambda name: str(name).startswith("waic"))]  # LOO is the one to go by
    shown = table.astype(object).where(table.notna(), "")
    print(printable(shown.map(lambda cell: f"{cell:.7g}" if isinstance(cell, float) else cell).T.to_string()))
