"""A fit's effects by region: the average of a pair's two sides, and left minus right."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from bgsmtr_dask.analysis.fitted import CohortGoneError, Fitted
from bgsmtr_dask.data.sources import Places
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths.linear.sides import SideSums
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.columns import Columns, Labels, as_frame
from bgsmtr_dask.store.labelled import pd

_PREFIXES = ("", "asymmetry_")


def pair_count(fit: Fitted) -> int:
    return int((fit.copied(names.SIDE) == "left").sum())


def region_rows(variants: Places, fit: Fitted, units: str = "sd", *, given_effect: bool = False) -> Columns:
    """A row for each pair and each of some variants, which are in order and in one block.

    With `given_effect`, the lead of a credible set is taken to be the variant that has the set's effect.
    """
    if not (paired := 2 * pair_count(fit)):
        raise BgsmtrError(
            f"{fit.store.url} has no region with both a left and a right measure, so it has no table by region. Leave "
            "--by out for a row for each measure. To pair measures, name their columns by side (lh_ and rh_, Left_ and "
            "Right_) or ingest with --pairs, and fit both sides."
        )
    sums = SideSums.average_and_difference(fit.unit_factors(units)[:paired])
    estimates = (fit.posterior.given_effect() if given_effect else fit.posterior).side_estimates(variants, sums)
    rows, regions = np.indices(estimates["mean"].shape[1:]).reshape(2, -1)
    columns: Columns = {
        "variant": Labels(fit.copied(names.VARIANT, variants), rows),
        "region": Labels(fit.copied(names.REGION)[:paired:2], regions),
    }
    for number, prefix in enumerate(_PREFIXES):
        columns |= {prefix + name: values[number].astype(np.float32).ravel() for name, values in estimates.items()}
    return columns


def region_table(fit: Fitted, places: Iterable[int], units: str = "sd", *, given_effect: bool = False) -> pd.DataFrame:
    """The table by region for the variants at these places, in the fit's order."""
    wanted = np.unique(np.fromiter(places, int))
    parts = np.split(wanted, np.searchsorted(wanted, [block.stop for block in fit.posterior.blocks]))
    parts = [part for part in parts if len(part)] or [np.zeros(1, int)]  # an empty table has the columns too
    table = pd.concat([as_frame(region_rows(part, fit, units, given_effect=given_effect)) for part in parts])
    return table[: len(wanted) * pair_count(fit)].reset_index(drop=True)


def region_effects(fit: Fitted, place: int, units: str = "sd", *, given_effect: bool = False) -> pd.DataFrame:
    """One variant's rows, with the names of each region's `left` and `right` measure in place of the variant's."""
    table = region_table(fit, [place], units, given_effect=given_effect).drop(columns="variant")
    for side, measures in enumerate(fit.copied(names.PHENOTYPE)[: 2 * len(table)].reshape(-1, 2).T):
        table.insert(1 + side, ("left", "right")[side], measures)
    return table


def asymmetry_doubt(fit: Fitted) -> str:
    """Why equal effects could seem to differ between the sides, if the cohort is there to tell."""
    with suppress(CohortGoneError):
        if fit.data().record()["settings"].get("impute_measures"):
            return (
                "Missing measures were filled with means. That shrinks the effects on the side with more gaps, and "
                "can make equal sides differ. Use --missing-measures conditional instead."
            )
    return ""


def larger_side(table: pd.DataFrame) -> pd.Series:
    """The side whose effect is the larger in size, for each row whose asymmetry has an interval that excludes zero.

    As left² − right² = 2 · average · asymmetry, the two signs decide, and it is "unclear" if the average's interval
    includes zero. It is empty for the other rows.
    """
    average, asymmetry = ((table[f"{pre}lower"] > 0).astype(int) - (table[f"{pre}upper"] < 0) for pre in _PREFIXES)
    return (average * asymmetry).map({1: "left", -1: "right", 0: "unclear"}).where(asymmetry != 0, "")
