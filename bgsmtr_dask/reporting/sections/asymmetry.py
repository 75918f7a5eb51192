"""Whether one variant's effect differs between left and right."""

import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.regions import asymmetry_doubt, larger_side, pair_count, region_effects
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.reporting.page import Block, Table, Text
from bgsmtr_dask.reporting.sections.words import with_interval
from bgsmtr_dask.words import counted, listed

_MOST_SHOWN = 12
_HEADINGS = ["Region", "Average of the sides", "Left minus right", "Larger on"]
_UNITS = "In SDs of each side's measure for each copy of the effect allele, with 95% intervals."


def asymmetry_blocks(fit: Fitted, place: int) -> list[Block]:
    """None for a fit without pairs."""
    if not pair_count(fit):
        return []
    try:
        regions = region_effects(fit, place, given_effect=True)
    except BgsmtrError as error:
        log.warning("The report leaves out the asymmetries. %s", error)
        return []
    regions = regions.assign(side=larger_side(regions), size=regions["asymmetry_mean"].abs())
    note = _UNITS + fit.model.interval_caveat(fit) if fit.posterior.has_intervals else "This method gives no intervals."
    blocks: list[Block] = [_table("Left and right in every region", regions, note, folded=True)]
    if regions["asymmetry_sd"].isna().all():
        return blocks
    if len(unequal := regions[regions["side"] != ""]):
        shown = unequal.nlargest(_MOST_SHOWN, "size")
        note += f" These are the {len(shown)} largest differences." * (len(shown) < len(unequal))
        note += " The larger side is unclear where the average could have either sign." * any(
            shown["side"] == "unclear"
        )
        blocks.insert(0, _table("Where left and right differ", shown, note, folded=False))
    given = " This variant leads a credible set, and is taken here to be the one with the set's effect."
    texts = _in_words(regions["side"]) + given * fit.posterior.leads_a_set(place), asymmetry_doubt(fit)
    return [*map(Text, filter(None, texts)), *blocks]


def _in_words(sides: pd.Series) -> str:
    unequal, counts = int((sides != "").sum()), sides.value_counts()
    found = (
        f"The 95% interval of left minus right excludes zero in {unequal or 'none'} of {counted(len(sides), 'region')}."
    )
    if not unequal:
        return f"{found} That does not show that the sides are equal."
    larger = [f"on the {side} in {counts[side]}" for side in ("left", "right") if side in counts]
    found += f" The effect is larger {listed(larger)}." if larger else ""
    return f"{found} Each interval stands alone: with equal sides, up to one region in 20 seems to differ by chance."


def _table(title: str, regions: pd.DataFrame, note: str, *, folded: bool) -> Table:
    rows = [
        [
            row.region,
            with_interval(row.mean, row.lower, row.upper),
            with_interval(row.asymmetry_mean, row.asymmetry_lower, row.asymmetry_upper),
            row.side,
        ]
        for row in regions.itertuples()
    ]
    return Table(title, _HEADINGS, rows, _HEADINGS[1:3], note, folded)
