"""One variant's intervals, across measures and across fits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bgsmtr_dask.reporting.figures import canvas
from bgsmtr_dask.reporting.figures.measures import Panel, panels, shown_of


@canvas.drawing
def intervals(variant: str, tables: Sequence[pd.DataFrame], labels: Sequence[str]) -> Figure:
    """`tables` come from `variant_intervals`, and `labels` name their fits."""
    measures = max(tables, key=len)
    layout = panels(measures, tables[0]["mean"].abs().reindex(measures.index, fill_value=0).to_numpy())
    # Left and right stand side by side, and unpaired measures below them.
    rows = [layout[:2], layout[2:]] if len(layout) == 3 else [layout]
    heights = [len(row[0].places) + 1 for row in rows]
    figure = canvas.new_figure(0.9 + 0.2 * len(tables) + sum(heights) * (0.1 + 0.045 * len(tables)))
    grid = figure.add_gridspec(len(rows), len(rows[0]), height_ratios=heights)
    first = None
    for row, row_panels in enumerate(rows):
        for column, panel in enumerate(row_panels):
            axes = figure.add_subplot(grid[row, column], sharex=first)
            first = first or axes
            _draw_panel(axes, panel, tables)
            canvas.name_ticks(axes.yaxis, panel.names if column == 0 else [])
    note = shown_of(layout, len(measures))
    figure.supxlabel(f"{canvas.EFFECT} of {canvas.short(variant, 40)}" + (note and f"\n{note}"), fontsize=8.5)
    handles = [Line2D([], [], **canvas.series(index)) for index in range(len(tables))]
    canvas.legend_above(figure, handles, (canvas.short(label, 100) for label in labels), columns=1)
    return figure


def _draw_panel(axes: Axes, panel: Panel, tables: Sequence[pd.DataFrame]) -> None:
    places = np.arange(len(panel.places))
    for place in places[1::2]:
        axes.axhspan(place - 0.5, place + 0.5, color=canvas.BAND, linewidth=0, zorder=0)
    axes.axvline(0, color=canvas.GREY, linewidth=0.7)
    for index, table in enumerate(tables):
        rows, look = table.reindex(panel.places), canvas.series(index)
        y = places + 0.8 * (index - (len(tables) - 1) / 2) / len(tables)
        axes.hlines(y, rows["lower"], rows["upper"], look["color"], linewidth=1)
        axes.plot(rows["mean"], y, linestyle="", markersize=3, **look)
    axes.set(ylim=(len(places) - 0.5, -0.5), title=panel.title)
    axes.grid(axis="x")
    axes.locator_params(axis="x", nbins=6)
    axes.spines["left"].set_visible(False)
