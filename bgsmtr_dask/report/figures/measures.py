"""How measures are laid out in a figure: left, right, and those without a partner."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bgsmtr_dask.model.modes import Array

MOST_NAMED = 68
_SIDES = {"left": "Left", "right": "Right", "": "Unpaired"}


@dataclass(frozen=True)
class Panel:
    """The places of one side's measures, and what to call them."""

    title: str
    places: Array
    names: list[str]


def panels(measures: pd.DataFrame, priority: Array | None = None) -> list[Panel]:
    """From `measure_labels`. With a `priority` for each measure, only as many as can be named, pairs kept whole."""
    names = measures["region"].where(measures["side"] != "", measures["phenotype"])
    shown = np.ones(len(measures), bool)
    if priority is not None and len(measures) > MOST_NAMED:
        units = np.cumsum(measures["side"] != "right")
        ranked = pd.Series(priority).groupby(units).agg(["max", "size"]).sort_values("max", ascending=False)
        shown = np.isin(units, ranked.index[ranked["size"].cumsum() <= MOST_NAMED])
    sides = {title: np.flatnonzero(shown & (measures["side"] == side)) for side, title in _SIDES.items()}
    found = [Panel(title, places, list(names[places])) for title, places in sides.items() if len(places)]
    return found if len(found) > 1 else [Panel("", found[0].places, found[0].names)]


def shown_of(layout: list[Panel], measures: int) -> str:
    """What a figure must say if it leaves measures out."""
    count = sum(len(panel.places) for panel in layout)
    return f"The {count} of {measures:,} measures with the strongest effects" if count < measures else ""
