"""A fit's tables."""

from __future__ import annotations

from functools import partial
from typing import Any, Unpack, overload

import pandas as pd

from bgsmtr_dask.analysis.calibration import calibrated_rule, calibration_account
from bgsmtr_dask.analysis.calibration_file import read_calibration
from bgsmtr_dask.analysis.credible_sets import set_table
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.genes import gene_table, variant_table
from bgsmtr_dask.analysis.tables import UNITS, pair_rows, table_frame, table_seconds, variant_rows, write_table_of
from bgsmtr_dask.checks import check_choice
from bgsmtr_dask.cluster.connection import Cluster, ClusterOptions, connect
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.account import concerns
from bgsmtr_dask.messages import log
from bgsmtr_dask.store.labelled import Source
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.tables import check_table_output, write_table


# fmt: off
@overload
def summary(
    fit: Source, output: None = None, *, by: str = "pair", units: str = "sd", cohort: Source | None = None,
    force: bool = False, **cluster: Unpack[ClusterOptions],
) -> pd.DataFrame: ...
@overload
def summary(
    fit: Source, output: PathLike, *, by: str = "pair", units: str = "sd", cohort: Source | None = None,
    force: bool = False, **cluster: Unpack[ClusterOptions],
) -> None: ...
# fmt: on
def summary(
    fit: Source,
    output: PathLike | None = None,
    *,
    by: str = "pair",
    units: str = "sd",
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
    by : {"pair", "variant", "gene", "set"}
        What a row stands for: a variant and a measure, a variant, a gene, or a variant in a credible set.
    units : {"sd", "raw"}
        Effects per allele in SDs of the adjusted measure, or in the measure's own units.
    cohort : path or xarray.Dataset, optional
        The fit's cohort, if it has moved. Only the omnibus test of a marginal fit in format 1 needs it.
    force : bool
        Replace `output` if it exists.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    pandas.DataFrame or None
        The table, or None with `output`. A pair has its `mean`, its `sd`, its 95% interval from `lower` to `upper`, and
        the model's own columns.

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> list(bg.summary("fit.zarr"))
    ['variant', 'gene', 'effect_allele', 'phenotype', 'mean', 'sd', 'lower', 'upper']
    >>> bg.summary("fit.zarr", "genes.csv", by="gene")
    """
    check_choice("by", by, ("pair", "variant", "gene", "set"))
    fitted = _open(fit, output, units, force, cohort)
    with connect(cluster) as workers:
        if by in ("gene", "set"):
            table = set_table(fitted) if by == "set" else _gene_table(fitted, units, workers)
            if output is None:
                return table
            write_table(table, output, force=force)
            rows = len(table)
        else:
            if by == "pair":
                pieces, seconds = partial(pair_rows, fit=fitted, units=units), table_seconds(fitted)
            else:
                data = fitted.data() if fitted.posterior.needs_data else None
                pieces, seconds = partial(variant_rows, fit=fitted, data=data), fitted.record.variants * 5e-6
            runner = workers.runner(seconds)
            if output is None:
                return table_frame(pieces, fitted.posterior.blocks, runner)
            rows = write_table_of(pieces, fitted.posterior.blocks, runner, output, force=force)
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


def _gene_table(fitted: Fitted, units: str, cluster: Cluster) -> pd.DataFrame:
    runner = cluster.runner(fitted.posterior.seconds)
    return gene_table(variant_table(fitted, fitted.rule().select(fitted.posterior, runner), runner, units))


def _open(fit: Source, output: PathLike | None, units: str, force: bool, cohort: Source | None = None) -> Fitted:
    check_choice("units", units, UNITS)
    fitted = Fitted.open(fit, cohort)
    if output is not None:
        check_table_output(output, force=force)
    return fitted
