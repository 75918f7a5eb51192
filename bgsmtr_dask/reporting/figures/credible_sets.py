"""Each credible set of a sparse fit, beside its effect's pattern over the regions."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgsmtr_dask.analysis.credible_sets import set_effects, set_table
from bgsmtr_dask.analysis.findings import measure_labels
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.reporting.figures import canvas, pattern
from bgsmtr_dask.reporting.figures.measures import panels, shown_of

SETS_A_FIGURE = 8
_BARS = 5


@canvas.drawing
def credible_sets(fit: Fitted, first: int) -> Figure:
    """The sets from the number `first` on, as many as one figure holds."""
    sets = set_table(fit, range(first, first + SETS_A_FIGURE)).groupby("credible_set")
    if not 1 <= first <= fit.posterior.credible_sets:
        raise BgsmtrError(f"{fit.store.url} has {fit.posterior.credible_sets} credible sets, so no set {first}.")
    effects, measures = [set_effects(fit, first + row) for row in range(len(sets))], measure_labels(fit)
    layout = panels(measures, np.max([np.abs(effect["mean"]) for effect in effects], axis=0))
    figure = canvas.new_figure(0.9 + 1.0 * len(sets) + pattern.names_height(layout))
    grid = figure.subplots(len(sets), 2, squeeze=False, sharex="col", width_ratios=[1, 5])
    for (bars, axes), (number, rows), effect in zip(grid, sets, effects, strict=True):
        _draw_members(bars, rows)
        bars.set_title(f"Set {number}", fontweight="bold", fontsize=8)
        lead = rows.iloc[0]
        axes.set_title(f"Likeliest pattern: {lead['pattern']} ({lead['pattern_probability']:.2f})", fontsize=8)
        pattern.draw_pattern(axes, layout, effect)
    pattern.name_columns(axes, layout)
    bars.set(xlabel="Probability", xlim=(0, 1), xticks=[0, 0.5, 1])
    if len(layout) > 1:
        canvas.legend_above(figure, *pattern.side_keys(layout))
    axes.set_xlabel(shown_of(layout, len(measures)))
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
