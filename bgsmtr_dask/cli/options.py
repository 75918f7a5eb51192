"""Options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from bgsmtr_dask.cluster.connection import ClusterOptions

_PANEL = "Cluster"

Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS|FILE",
        help="The address or scheduler file of a running Dask scheduler.",
        rich_help_panel=_PANEL,
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(help="The number of local worker processes. Default: one for each core.", rich_help_panel=_PANEL),
]
MemoryLimit = Annotated[
    str | None,
    typer.Option(metavar="SIZE", help="Memory for each local worker, such as 4GB.", rich_help_panel=_PANEL),
]
Dashboard = Annotated[
    bool,
    typer.Option("--dashboard", help="Serve Dask's dashboard, to this machine only.", rich_help_panel=_PANEL),
]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
Seed = Annotated[int, typer.Option(help="Seed of the random numbers.")]
FitStore = Annotated[str, typer.Argument(metavar="FIT", help="A store that `bgsmtr fit` wrote.")]
CohortStore = Annotated[str, typer.Argument(metavar="COHORT", help="A store that `bgsmtr ingest` wrote.")]
_MOVED = "The fit's cohort, if it has moved since."
MovedCohort = Annotated[str | None, typer.Option("--cohort", metavar="STORE", help=_MOVED)]
MovedCohorts = Annotated[list[str] | None, typer.Option("--cohort", metavar="STORE", help=f"{_MOVED} May be repeated.")]
TableOutput = Annotated[
    str,
    typer.Option(
        "--output", "-o", metavar="FILE", help="The table to write: .csv, .tsv, either with .gz, or .parquet."
    ),
]
OptionalTableOutput = Annotated[
    str | None, typer.Option("--output", "-o", metavar="FILE", help="Write the table to this file too.")
]
OutStore = Annotated[str, typer.Argument(metavar="OUT", help="The store to write: a folder or a URL.")]
Alpha = Annotated[float, typer.Option(help="The false discovery rate (FDR) to allow.")]
CStar = Annotated[
    str | None,
    typer.Option(
        metavar="X|min",
        help="The smallest effect that matters, c*, in SDs of the measure. Default: twice the median posterior SD. "
        "min is the smallest posterior SD.",
    ),
]
Scope = Annotated[
    str, typer.Option(metavar="all|phenotype", help="Control the FDR over all pairs, or within each measure.")
]


def cluster(scheduler: str | None, workers: int | None, memory_limit: str | None, dashboard: bool) -> "ClusterOptions":
    return {"scheduler": scheduler, "workers": workers, "memory_limit": memory_limit, "dashboard": dashboard}
