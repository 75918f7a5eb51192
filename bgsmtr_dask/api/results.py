"""A fit's tables."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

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
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.tables import check_table_output, write_table

if TYPE_CHECKING:
    from bgsmtr_dask.store.labelled import Source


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
    """The posterior of every pair of a variant and a measure. With `by="variant"` or `by="gene"` one row for each of
    those, and with `by="set"` one for each variant in a credible set of a sparse fit.

    Effects are per effect allele, in SDs of the adjusted measure, or with `units="raw"` in its own units.
    With `output` the table is streamed to that file, however large it is, and nothing is returned.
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
    """The rows of `summary` that a rule selects, with `tail_prob` = Pr(|W| > c*).

    Each keyword is the flag of `bgsmtr select` with that name. `alpha` and `scope` default to 0.05 and "all", or
    to the calibration's. With `output` the table is streamed to that file, and nothing is returned.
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
