"""`bgsmtr run`. Its flags are its own few, and all those of `ingest`."""

import inspect
from typing import Annotated, Any

import typer

from bgsmtr_dask.cli import ingest

_PANEL = "Models"


def run(
    folder: Annotated[str, typer.Argument(metavar="FOLDER", help="Where to write the results: a folder or a URL.")],
    *,
    spatial: Annotated[
        str,
        typer.Option(
            metavar="auto|all|loci|none",
            help="The variants for the spatial model. auto: all if that is affordable, or else those of the loci.",
            rich_help_panel=_PANEL,
        ),
    ] = "auto",
    draws: Annotated[int, typer.Option(help="Draws kept of each of its four chains.", rich_help_panel=_PANEL)] = 1000,
    seed: Annotated[int, typer.Option(help="Seed of those chains.", rich_help_panel=_PANEL)] = 0,
    alpha: Annotated[float, typer.Option(help="The error rate that selections hold.", rich_help_panel=_PANEL)] = 0.05,
    kinship: Annotated[
        list[str] | None,
        typer.Option(
            metavar="genotypes|none|FILE",
            help="Allow for relatives, as in ingest. Default: genotypes, if the cohort needs it and spans the genome.",
            rich_help_panel=ingest.COVARIATES,
            show_default=False,
        ),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Do every step again, and replace outputs that no run wrote.")
    ] = False,
    **given: Any,
) -> None:
    """Go from files to findings: ingest, scan, fine-map, fit the spatial model, and write tables and a report.

    The same command again resumes. With other files or flags, it does again only the steps that they affect.
    """
    from bgsmtr_dask.pipeline import run as api

    keywords = ingest.as_keywords(given | {"kinship": kinship})
    api.run(folder, spatial=spatial, draws=draws, seed=seed, alpha=alpha, force=force, **keywords)


def _with_the_flags_of_ingest() -> inspect.Signature:
    folder, *own, _ = inspect.signature(run).parameters.values()
    _, *theirs = inspect.signature(ingest.ingest).parameters.values()
    flags = {flag.name: flag.replace(kind=flag.KEYWORD_ONLY) for flag in (*theirs, *own)}
    return inspect.Signature([folder, *flags.values()])


run.__signature__ = _with_the_flags_of_ingest()  # type: ignore[attr-defined]
