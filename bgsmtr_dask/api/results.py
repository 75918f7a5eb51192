"""A fit's tables. What needs pandas is imported where it is used, as a table that goes to a file needs none."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any, Unpack, overload

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.loci import Omnibus, locus_table
from bgsmtr_dask.analysis.regions import asymmetry_doubt, pair_count, region_rows
from bgsmtr_dask.analysis.tables import UNITS, pair_rows, table_frame, table_seconds, variant_rows, write_table_of
from bgsmtr_dask.checks import check_choice
from bgsmtr_dask.cluster.connection import Cluster, ClusterOptions, connect
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.account import concerns
from bgsmtr_dask.fitting.loci import Clumping
from bgsmtr_dask.messages import log
from bgsmtr_dask.store.cohort import PHENOTYPE
from bgsmtr_dask.store.labelled import Source, pd
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.tables import check_table_output, write_table
from bgsmtr_dask.words import counted, some


# fmt: off
@overload
def summary(
    fit: Source, output: None = None, *, by: str = "pair", units: str = "sd", format: str = "table",
    genome_build: str | None = None, clump_p1: float = 5e-8, clump_p2: float | None = None, clump_r2: float = 0.1,
    clump_kb: float = 1000.0, cohort: Source | None = None, force: bool = False, **cluster: Unpack[ClusterOptions],
) -> pd.DataFrame: ...
@overload
def summary(
    fit: Source, output: PathLike, *, by: str = "pair", units: str = "sd", format: str = "table",
    genome_build: str | None = None, clump_p1: float = 5e-8, clump_p2: float | None = None, clump_r2: float = 0.1,
    clump_kb: float = 1000.0, cohort: Source | None = None, force: bool = False, **cluster: Unpack[ClusterOptions],
) -> None: ...
# fmt: on
def summary(
    fit: Source,
    output: PathLike | None = None,
    *,
    by: str = "pair",
    units: str = "sd",
    format: str = "table",
    genome_build: str | None = None,
    clump_p1: float = 5e-8,
    clump_p2: float | None = None,
    clump_r2: float = 0.1,
    clump_kb: float = 1000.0,
    cohort: Source | None = None,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> pd.DataFrame | None:
    """Tabulate the posterior of each variant's effect on each measure.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    output : path, optional
        A file to stream the table to, however large it is: .csv, .tsv, either with .gz, or .parquet.
    by : {"pair", "region", "variant", "locus", "gene", "set"}
        What a row stands for: a variant and a measure, a variant and a region with a left and a right measure, a
        variant, a locus of the omnibus test, a gene, or a variant in a credible set.
    units : {"sd", "raw"}
        Effects per allele in SDs of the adjusted measure, or in the measure's own units.
    format : {"table", "gwas-ssf"}
        With "gwas-ssf", `output` is a folder. It gets a file for each measure of a marginal fit, with its metadata, in
        the GWAS Catalog's format.
    genome_build : str, optional
        The assembly that the positions refer to, such as "GRCh38", for that metadata. It is never guessed.
    clump_p1, clump_p2 : float
        The largest omnibus p-value of a locus's lead variant, and of its other variants (by default the same).
    clump_r2, clump_kb : float
        The least r² of those variants with the lead, and the distance from it that they stay within, in kilobases.
    cohort : path or xarray.Dataset, optional
        The fit's cohort, if it has moved. Loci need it, but for those of a marginal fit with the default settings.
    force : bool
        Replace `output` if it exists.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    pandas.DataFrame or None
        The table, or None with `output`. A pair has its `mean`, its `sd`, its 95% interval from `lower` to `upper`, and
        the model's own columns. A region has those four for the average of its two sides, and again with the prefix
        `asymmetry_` for left minus right.

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> list(bg.summary("fit.zarr"))
    ['variant', 'gene', 'effect_allele', 'phenotype', 'mean', 'sd', 'lower', 'upper']
    >>> list(bg.summary("fit.zarr", by="region"))[5:]
    ['upper', 'asymmetry_mean', 'asymmetry_sd', 'asymmetry_lower', 'asymmetry_upper']
    >>> bg.summary("fit.zarr", "genes.csv", by="gene")
    >>> list(bg.summary("fit.zarr", by="locus", clump_r2=0.2))[:6]
    ['locus', 'chromosome', 'start', 'end', 'lead_variant', 'neg_log10_p']
    """
    check_choice("by", by, ("pair", "region", "variant", "locus", "gene", "set"))
    check_choice("format", format, ("table", "gwas-ssf"))
    clumping = Clumping.checked(clump_p1, clump_p2, clump_r2, clump_kb)
    fitted = _open(fit, output if format == "table" else None, units, force, cohort)
    has_loci = by == "locus" or (by == "variant" and fitted.posterior.has_tests)
    if clumping != Clumping() and not has_loci:
        log.warning("This table has no loci, so the --clump settings are not used.")
    if format != "table":
        if output is None or by != "pair":
            raise BgsmtrError("--format gwas-ssf writes every pair to a folder. Name one with -o, and leave --by out.")
        from bgsmtr_dask.analysis.gwas_ssf import write_gwas_ssf

        with connect(cluster) as workers:
            write_gwas_ssf(fitted, output, units, genome_build, workers, force=force)
        return None
    if genome_build is not None:
        log.warning("Only --format gwas-ssf makes use of --genome-build.")
    with connect(cluster) as workers:
        tested = (test := Omnibus.of(fitted), test.loci(clumping, workers)) if has_loci else None
        if by in ("pair", "region", "variant"):
            if by == "pair":
                pieces, seconds = partial(pair_rows, fit=fitted, units=units), table_seconds(fitted)
            elif by == "region":
                _check_regions(fitted)
                pieces = partial(region_rows, fit=fitted, units=units)
                seconds = table_seconds(fitted) + fitted.posterior.seconds
            else:
                pieces, seconds = partial(variant_rows, fit=fitted, tested=tested), fitted.record.variants * 4e-6
            runner = workers.threaded(seconds).runner(seconds)
            if output is None:
                return table_frame(pieces, fitted.posterior.blocks, runner)
            rows = write_table_of(pieces, fitted.posterior.blocks, runner, output, force=force)
        else:
            table = locus_table(*tested) if tested else _grouped(fitted, by, units, workers)
            table = table.reset_index(drop=True)
            if output is None:
                return table
            write_table(table, output, force=force)
            rows = len(table)
    log.info("Wrote %s rows to %s.", f"{rows:,}", output)
    return None


# fmt: off
@overload
def select(
    fit: Source, output: None = None, *, rule: str | None = None, alpha: float | None = None,
    c_star: float | str | None = None, scope: str | None = None, calibration: PathLike | pd.DataFrame | None = None,
    prior_null: float = 0.999, prior_sd: float = 0.15, cost_ratio: float = 1.0, units: str = "sd",
    cohort: Source | None = None, force: bool = False, **cluster: Unpack[ClusterOptions],
) -> pd.DataFrame: ...
@overload
def select(
    fit: Source, output: PathLike, *, rule: str | None = None, alpha: float | None = None,
    c_star: float | str | None = None, scope: str | None = None, calibration: PathLike | pd.DataFrame | None = None,
    prior_null: float = 0.999, prior_sd: float = 0.15, cost_ratio: float = 1.0, units: str = "sd",
    cohort: Source | None = None, force: bool = False, **cluster: Unpack[ClusterOptions],
) -> None: ...
# fmt: on
def select(
    fit: Source,
    output: PathLike | None = None,
    *,
    rule: str | None = None,
    alpha: float | None = None,
    c_star: float | str | None = None,
    scope: str | None = None,
    calibration: PathLike | pd.DataFrame | None = None,
    prior_null: float = 0.999,
    prior_sd: float = 0.15,
    cost_ratio: float = 1.0,
    units: str = "sd",
    cohort: Source | None = None,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> pd.DataFrame | None:
    """Select the pairs of a variant and a measure that show an effect.

    Parameters
    ----------
    fit : path or xarray.DataTree
        A fit's store, or what `fit` or `open_fit` returned.
    output : path, optional
        A file to stream the table to, however large it is: .csv, .tsv, either with .gz, or .parquet.
    rule : {"fdr", "interval", "bfdp", "lfsr", "nonzero"}, optional
        Select by the Bayesian false discovery rate (FDR; Benjamini–Hochberg for marginal regressions), a credible
        interval that excludes zero, the Bayesian false discovery probability (BFDP), the local false sign rate, or an
        estimate that is not zero. By default "fdr"; "lfsr" for a sparse fit, "nonzero" for a Wang fit.
    alpha : float, optional
        The error rate to hold, or 1 minus the interval's level. By default 0.05, or the calibration's.
    c_star : float or "min", optional
        The least effect of interest, c*, in SDs of the measure. By default twice the median posterior SD; "min" is the
        smallest posterior SD.
    scope : {"all", "phenotype"}, optional
        Hold the rate over all pairs, or within each measure. By default "all", or the calibration's.
    calibration : path or pandas.DataFrame, optional
        The fit's table from `calibrate`. The selection is then the one that it recommends, which may be empty.
    prior_null, prior_sd : float
        For the BFDP: the prior probability that a pair has no effect, and the prior SD of an effect.
    cost_ratio : float
        For the BFDP: the cost of a missed effect, over that of a false discovery.
    units : {"sd", "raw"}
        Effects per allele in SDs of the adjusted measure, or in the measure's own units.
    cohort : path or xarray.Dataset, optional
        The fit's cohort, if it has moved since the fit.
    force : bool
        Replace `output` if it exists.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    pandas.DataFrame or None
        The selected rows of `summary`, with `tail_prob` = Pr(|effect| > c*); or None with `output`.

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> selected = bg.select("fit.zarr", alpha=0.05, c_star=0.1)
    >>> bool(selected["tail_prob"].mean() >= 0.95)
    True
    """
    fitted = _open(fit, output, units, force, cohort)
    stated: dict[str, Any] = {name: value for name, value in (("alpha", alpha), ("scope", scope)) if value is not None}
    chosen = fitted.rule(rule, c_star=c_star, prior_null=prior_null, prior_sd=prior_sd, cost_ratio=cost_ratio, **stated)
    notes = concerns(fitted)
    if calibration is not None:
        from bgsmtr_dask.analysis.calibration import calibrated_rule, calibration_account
        from bgsmtr_dask.analysis.calibration_file import read_calibration

        calibrated = read_calibration(calibration, fitted)
        chosen = calibrated_rule(fitted, calibrated)
        if (
            rule not in (None, fitted.rule(by_c_star=True).name)
            or c_star is not None
            or any(getattr(chosen, k) != v for k, v in stated.items())
        ):
            raise BgsmtrError(
                f"The calibration sets the rule, c*, alpha ({chosen.alpha:g}) and scope ({chosen.scope}). Leave those "
                "flags out, or calibrate again with the alpha and scope that you want."
            )
        if not calibrated["recommended"].any():
            notes = [*notes, calibration_account(calibrated)[-1]]
    with connect(cluster) as workers:
        runner = workers.runner(fitted.posterior.seconds)
        selections, pieces = chosen.select(fitted.posterior, runner), partial(pair_rows, fit=fitted, units=units)
        if output is None:
            table = table_frame(pieces, selections, runner)
            rows = len(table)
        else:
            table, rows = None, write_table_of(pieces, selections, runner, output, force=force)
    log.info("Selected %s of %s pairs, by %s.", f"{rows:,}", f"{fitted.pairs:,}", chosen.in_words())
    for note in notes:
        log.warning("%s", note)
    return table


def _check_regions(fitted: Fitted) -> None:
    """Refuse a fit that has no such table before any work starts, and name the measures that it leaves out."""
    region_rows(slice(0, 1), fitted)
    if doubt := asymmetry_doubt(fitted):
        log.warning("%s", doubt)
    if len(unpaired := fitted.copied(PHENOTYPE)[2 * pair_count(fitted) :]):
        log.info("The table leaves out %s without a partner: %s.", counted(len(unpaired), "measure"), some(unpaired))


def _grouped(fitted: Fitted, by: str, units: str, cluster: Cluster) -> pd.DataFrame:
    from bgsmtr_dask.analysis.credible_sets import set_table
    from bgsmtr_dask.analysis.genes import gene_table, variant_table

    if by == "set":
        return set_table(fitted)
    runner = cluster.runner(fitted.posterior.seconds)
    return gene_table(variant_table(fitted, fitted.rule().select(fitted.posterior, runner), runner, units))


def _open(fit: Source, output: PathLike | None, units: str, force: bool, cohort: Source | None = None) -> Fitted:
    check_choice("units", units, UNITS)
    fitted = Fitted.open(fit, cohort)
    if output is not None:
        check_table_output(output, force=force)
    with suppress(BgsmtrError):  # the cohort may be gone
        if units == "raw" and fitted.data().record()["settings"].get("rank_normal"):
            log.warning(
                "The cohort was ingested with --rank-normal, so --units raw gives effects in normal scores, and not in "
                "the measures' own units."
            )
    return fitted
