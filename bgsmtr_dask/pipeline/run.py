"""`run`: from files to findings."""

from __future__ import annotations

import inspect
import os
import shutil
import textwrap
from typing import Any, Unpack

from bgsmtr_dask.api.arguments import Files, Names
from bgsmtr_dask.api.ingest import ingest
from bgsmtr_dask.api.ingestion import write_ingest
from bgsmtr_dask.checks import check_choice, check_number
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.messages import printable
from bgsmtr_dask.pipeline.cohort import COHORT, for_ingest
from bgsmtr_dask.pipeline.outputs import REPORT
from bgsmtr_dask.pipeline.spatial import SCOPES
from bgsmtr_dask.pipeline.steps import Asked, take_steps
from bgsmtr_dask.store.location import Location, PathLike, absolute_url

_WIDEST = 120


class RunOptions(ClusterOptions, total=False):
    """The keywords of `ingest`."""

    genes: PathLike | None
    atlas: Files | None
    adjacency: PathLike | None
    pairs: PathLike | None
    measures: Names
    missing_measures: str | None
    impute_measures: bool
    rank_normal: bool
    covariates: Files | None
    adjust: Names
    categorical: Names
    weights: str | None
    adjust_phenotypes_only: bool
    id_column: Names
    id_map: PathLike | None
    where: Names
    missing: Names
    encoding: str | None
    decimal: str | None
    vcf_field: str | None
    sample: PathLike | None
    min_r2: float | None
    keep: Files | None
    remove: Files | None
    extract: Files | None
    exclude: Files | None
    extract_region: Names
    extract_gene: Names
    qc: bool
    mind: float | None
    geno: float | None
    hwe: float | None
    maf: float | None
    king_cutoff: float | None
    pcs: int
    kinship: Files | None
    dry_run: bool


def run(
    folder: PathLike,
    *,
    genotypes: Files,
    phenotypes: Files,
    spatial: str = "auto",
    draws: int = 1000,
    seed: int = 0,
    alpha: float = 0.05,
    force: bool = False,
    **options: Unpack[RunOptions],
) -> dict[str, str]:
    """Go from genotypes and brain measures to findings: ingest, scan, fine-map, fit the spatial model, and report.

    It ends by printing what was found, what to distrust and where to look. The same call again resumes, and a call
    with other files or keywords does again only the steps that they affect.

    Parameters
    ----------
    folder : path
        Where to write the stores, the tables and report.html: a folder or a URL.
    genotypes, phenotypes : path or list of paths
        The genotype files, and the tables of brain measures, as in `ingest`.
    spatial : {"auto", "all", "loci", "none"}
        The variants for the spatial model: all of them, those of the loci and credible sets, or none. "auto" takes
        all if that is affordable.
    draws : int
        The draws to keep of each of the spatial model's four chains.
    seed : int
        The seed of those chains.
    alpha : float
        The error rate that the selections hold.
    force : bool
        Do every step again, and replace outputs that no run wrote, or that were edited.
    kinship : "genotypes", "none" or path, optional
        As in `ingest`. By default "genotypes", if the cohort shows relatives or ancestry and its variants span the
        genome. "none" forbids that.
    dry_run : bool
        Only print how the files would be read.
    genes, atlas, adjacency, pairs, vcf_field, sample : optional
        Further files, as in `ingest`.
    measures, missing_measures, impute_measures, rank_normal : optional
        Which measures to use and how, as in `ingest`.
    id_column, id_map, where, missing, encoding, decimal : optional
        How to read the tables, as in `ingest`.
    covariates, adjust, categorical, weights, adjust_phenotypes_only, pcs : optional
        What to adjust for, as in `ingest`.
    keep, remove, extract, exclude, extract_region, extract_gene : optional
        Which subjects and variants to use, as in `ingest`.
    qc, mind, geno, hwe, maf, min_r2, king_cutoff : optional
        Quality control, as in `ingest`.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    dict of str
        The path of each store, table and report, by its name without the ending: "cohort", "marginal", "sparse",
        "credible_sets", "report" and so on. "spatial" is there only if that model was fitted.

    Examples
    --------
    After the example of `bgsmtr_dask.simulate`:

    >>> import bgsmtr_dask as bg
    >>> paths = bg.run(
    ...     "results", genotypes="data/genotypes.bed", phenotypes="data/phenotypes.csv", spatial="none"
    ... )  # doctest: +ELLIPSIS
    <BLANKLINE>
    What was found
    ...
    >>> bg.summary(paths["sparse"], by="set")["credible_set"].nunique()
    2
    """
    given: dict[str, Any] = {name: each.default for name, each in inspect.signature(ingest).parameters.items()}
    cluster: Any = {name: value for name, value in options.items() if name not in given}
    given |= dict(options) | {"genotypes": genotypes, "phenotypes": phenotypes}
    check_choice("spatial", spatial, SCOPES)
    asked = Asked(spatial, FitSettings(draws=draws, seed=seed), check_number("alpha", alpha, 0, 1))
    place = Location(absolute_url(folder))
    with connect(cluster) as workers:
        if given["dry_run"]:
            write_ingest(place.path(COHORT), {}, for_ingest(given))
            return {}
        names, briefing = take_steps(place, given, asked, workers, force=force)
    paths = {name.partition(".")[0]: place.path(name) for name in names}
    _print(briefing, f"{os.fspath(folder).rstrip('/')}/{REPORT}")
    return paths


def _print(briefing: dict[str, list[str]], report: str) -> None:
    width = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)
    wrapper = textwrap.TextWrapper(width, "  - ", "    ", break_long_words=False, break_on_hyphens=False)
    for number, (heading, lines) in enumerate(briefing.items(), 1):
        shown = [f"Open {report} first."] * (number == len(briefing)) + lines
        print(f"\n{heading}", *(wrapper.fill(printable(line)) for line in shown), sep="\n", flush=True)
