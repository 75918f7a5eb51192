"""Each credible set of a sparse fit, beside its effect's pattern over the regions."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bgsmtr_dask.analysis.credible_sets import set_table
from bgsmtr_dask.analysis.findings import measure_labels
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.reporting.figures import canvas
from bgsmtr_dask.reporting.figures.measures import panels, shown_of
from bgsmtr_dask.store import sparse as names

SETS_A_FIGURE = 8
_BARS = 5


@canvas.drawing
def credible_sets(fit: Fitted, first: int) -> Figure:
    """The sets from the number `first` on, as many as one figure holds."""
    members = set_table(fit)
    sets = members[members["credible_set"].between(first, first + SETS_A_FIGURE - 1)].groupby("credible_set")
    if not 1 <= first <= fit.posterior.credible_sets:
        raise BgsmtrError(f"{fit.store.url} has {fit.posterior.credible_sets} credible sets, so no set {first}.")
    effects = {column.name: fit.store.read(column)[first - 1 :][: len(sets)] for column in names.SET_EFFECTS}
    measures = measure_labels(fit)
    layout = panels(measures, np.abs(effects["mean"]).max(axis=0))
    # Left and right share a column, and unpaired measures follow the regions.
    labels = [name for panel in layout if panel.side != "right" for name in panel.names]
    figure = canvas.new_figure(0.9 + 1.0 * len(sets) + 0.056 * max(len(canvas.short(name)) for name in labels))
    grid = figure.subplots(len(sets), 2, squeeze=False, sharex="col", width_ratios=[1, 5])
    for row, ((bars, pattern), (number, rows)) in enumerate(zip(grid, sets, strict=True)):
        _draw_members(bars, rows)
        bars.set_title(f"Set {number}", fontweight="bold", fontsize=8)
        lead = rows.iloc[0]
        pattern.set_title(f"Likeliest pattern: {lead['pattern']} ({lead['pattern_probability']:.2f})", fontsize=8)
        for index, panel in enumerate(layout):
            start = {"left": -0.17, "right": 0.17}.get(panel.side, len(labels) - len(panel.places))
            x, look = start + np.arange(len(panel.places)), canvas.series(index)
            mean, lower, upper = (effects[name][row, panel.places] for name in ("mean", "lower", "upper"))
            pattern.vlines(x, lower, upper, look["color"], linewidth=0.9)
            pattern.plot(x, mean, linestyle="", markersize=2.5, **look)
        pattern.axhline(0, color=canvas.GREY, linewidth=0.7, zorder=0)
        pattern.set(xlim=(-0.6, len(labels) - 0.4), ylabel="Effect")
        pattern.tick_params(axis="x", length=0)
        pattern.locator_params(axis="y", nbins=4)
        pattern.grid(axis="x", alpha=0.6)
    canvas.name_ticks(pattern.xaxis, labels, gap=len(labels) / 50)
    bars.set(xlabel="Probability", xlim=(0, 1), xticks=[0, 0.5, 1])
    if len(layout) > 1:
        handles = [Line2D([], [], **canvas.series(index)) for index in range(len(layout))]
        canvas.legend_above(figure, handles, (panel.title for panel in layout))
    pattern.set_xlabel(shown_of(layout, len(measures)))
    figure.align_ylabels(grid[:, 1])
    return figure


def _draw_members(axes: Axes, members: pd.DataFrame) -> None:
    labels, values = list(members["variant"]), list(members["probability"])
    if len(labels) > _BARS:
        rest = values[_BARS - 1 :]
        labels, values = [*labels[: _BARS - 1], f"{len(rest):,} more"], [*values[: _BARS - 1], sum(rest)]
    axes.barh(range(len(values)), values, color=canvas.GREY, height=0.7)
    canvas.name_ticks(axes.yaxis, labels, most=20)
    axes.set_ylim(_BARS - 0.5, -0.6)
