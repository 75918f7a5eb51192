"""Heritabilities, left beside right, and the genetic correlations of the two."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgsmtr_dask.analysis.heritability import Heritability
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.reporting.figures.canvas import BAND, GREY, Look, drawing, legend_above, name_ticks, new_figure, series
from bgsmtr_dask.reporting.figures.measures import MOST_NAMED, panels


@drawing
def heritability(found: Heritability) -> Figure:
    table, layout = found.table, {panel.side: panel for panel in panels(found.labels)}
    if table["h2"].isna().all():
        raise BgsmtrError(f"There is no heritability to draw. {found.cautions[0]}")
    pairs = len(layout["left"].names) if "left" in layout else 0
    names = [name for side, panel in layout.items() if side != "right" for name in panel.names]
    figure = new_figure(1.1 + 0.19 * min(len(names), MOST_NAMED))
    axes = figure.subplots(1, 1 + bool(pairs), sharey=True, squeeze=False, width_ratios=[3, 2][: 1 + bool(pairs)])[0]
    handles = []
    for side, panel in layout.items():
        index, offset = {"left": (0, -0.18), "right": (1, 0.18), "": (2 * bool(pairs), pairs)}[side]
        values = table[["h2", "h2_se"]].to_numpy()[panel.places]
        handles.append(_points(axes[0], values, offset, 0, series(index)))
    axes[0].set(xlabel="Heritability, h²", xlim=(-0.02, 1.02), ylim=(len(names) - 0.5, -0.5))
    name_ticks(axes[0].yaxis, names, gap=len(names) / MOST_NAMED)
    if pairs:
        values = table[["rg_sides", "rg_sides_se"]].to_numpy()[: 2 * pairs : 2]
        _points(axes[1], values, 0, -1, series(6) | {"marker": "o"})
        least = 0 if not (values[:, 0] < 1.96 * values[:, 1]).any() else -1
        axes[1].set(xlabel="Genetic correlation of left with right", xlim=(least - 0.03, 1.03))
        axes[1].tick_params(axis="y", length=0)
        for row in np.flatnonzero(np.isnan(values[:, 0])).tolist() if len(names) <= MOST_NAMED else ():
            axes[1].text(least, row, " not estimable", color=GREY, va="center", fontsize=7)
        legend_above(figure, handles, [panel.title for panel in layout.values()])
    for each in axes:
        each.grid(axis="x")
        for row in range(0, len(names) * (len(names) <= MOST_NAMED), 2):
            each.axhspan(row - 0.5, row + 0.5, color=BAND, linewidth=0, zorder=0)
    return figure


def _points(axes: Axes, values: Array, offset: float, least: float, look: Look) -> Artist:
    """Estimates with their 95% intervals, cut to what is possible."""
    (value, error), rows = values.T, np.arange(len(values)) + offset
    axes.hlines(rows, np.maximum(value - 1.96 * error, least), np.minimum(value + 1.96 * error, 1), look["color"])
    return axes.plot(value, rows, linestyle="", **look)[0]
