"""An effect's pattern over the regions, as one row of a figure."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bgsmtr_dask.maths import Array
from bgsmtr_dask.reporting.figures import canvas
from bgsmtr_dask.reporting.figures.measures import Panel


def column_names(layout: list[Panel]) -> list[str]:
    """Left and right share a column, and unpaired measures follow the regions."""
    return [name for panel in layout if panel.side != "right" for name in panel.names]


def names_height(layout: list[Panel]) -> float:
    """In inches."""
    return 0.056 * max(len(canvas.short(name)) for name in column_names(layout))


def draw_pattern(axes: Axes, layout: list[Panel], effect: Mapping[str, Array]) -> None:
    """`effect` has each measure's `mean`, `lower` and `upper`."""
    columns = len(column_names(layout))
    for index, panel in enumerate(layout):
        start = {"left": -0.17, "right": 0.17}.get(panel.side, columns - len(panel.places))
        x, look = start + np.arange(len(panel.places)), canvas.series(index)
        mean, lower, upper = (effect[name][panel.places] for name in ("mean", "lower", "upper"))
        axes.vlines(x, lower, upper, look["color"], linewidth=0.9)
        axes.plot(x, mean, linestyle="", markersize=2.5, **look)
    axes.axhline(0, color=canvas.GREY, linewidth=0.7, zorder=0)
    axes.set(xlim=(-0.6, columns - 0.4), ylabel="Effect")
    axes.tick_params(axis="x", length=0)
    axes.locator_params(axis="y", nbins=4)
    axes.grid(axis="x", alpha=0.6)


def name_columns(axes: Axes, layout: list[Panel]) -> None:
    names = column_names(layout)
    canvas.name_ticks(axes.xaxis, names, gap=len(names) / 50)


def side_keys(layout: list[Panel]) -> tuple[list[Line2D], list[str]]:
    """A legend's handles and labels."""
    return [Line2D([], [], **canvas.series(index)) for index in range(len(layout))], [panel.title for panel in layout]
