"""How measures are laid out in a figure: left, right, and those without a partner."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bgsmtr_dask.maths import Array
from bgsmtr_dask.reporting.figures.canvas import short

# Desikan–Killiany with the subcortical structures has 82 measures.
MOST_NAMED = 82


@dataclass(frozen=True)
class Panel:
    """The places of one side's measures, and what to call them."""

    side: str
    title: str
    places: Array
    names: list[str]


def without_ending(names: Sequence[str]) -> tuple[list[str], str]:
    """Regions' names without the last word, if all share it, and that word: FreeSurfer's all end in `_thickness`."""
    parts = [re.fullmatch(r"(.+)[_. ]([^\W\d_]+)", name) for name in names]
    if len(names) < 2 or not all(parts) or len({part[2] for part in parts if part}) > 1:
        return list(names), ""
    return [part[1] for part in parts if part], next(part[2] for part in parts if part)


def panels(measures: pd.DataFrame, priority: Array | None = None) -> list[Panel]:
    """From `measure_labels`. With a `priority` for each measure, only as many as can be named, pairs kept whole."""
    shown = np.ones(len(measures), bool)
    if priority is not None and len(measures) > MOST_NAMED:
        units = np.cumsum(measures["side"] != "right")
        ranked = pd.Series(priority).groupby(units).agg(["max", "size"]).sort_values("max", ascending=False)
        shown = np.isin(units, ranked.index[ranked["size"].cumsum() <= MOST_NAMED])
    found = []
    for side in ("left", "right", ""):
        places = np.flatnonzero(shown & (measures["side"] == side))
        if len(places) and side:
            names, ending = without_ending(list(measures["region"][places]))
            found.append(Panel(side, side.capitalize() + (ending and f" ({short(ending, 12)})"), places, names))
        elif len(places):
            found.append(Panel(side, "Unpaired" if found else "", places, list(measures["phenotype"][places])))
    return found


def shown_of(layout: list[Panel], measures: int) -> str:
    """What a figure must say if it leaves measures out."""
    count = sum(len(panel.places) for panel in layout)
    return f"The {count} of {measures:,} measures with the strongest effects" if count < measures else ""
