"""How the measures go together: left with right, and in the residuals against the model."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bgsmtr_dask.analysis.hemispheres import EDGES, Hemispheres
from bgsmtr_dask.analysis.residuals import NoiseCheck, correlation
from bgsmtr_dask.reporting.figures import canvas
from bgsmtr_dask.reporting.figures.measures import panels, without_ending

_MOST_NAMED_REGIONS = 50


@canvas.drawing
def hemispheres(found: Hemispheres) -> Figure:
    values = found.correlations
    labels, ending = without_ending(list(values.index))
    figure = canvas.new_figure(
        max(2.6, 1.75 * len(found.densities), 1.2 + 0.125 * min(len(values), _MOST_NAMED_REGIONS))
    )
    left, right = np.asarray(figure.subfigures(1, 2, width_ratios=[5, 2]))
    box, dots = left.subplots(2, 1, sharex=True, height_ratios=[1, 12])
    lowest, lower, median, upper, highest = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    box.plot([lowest, highest], [0, 0], color=canvas.GREY, zorder=0)
    box.barh(0, upper - lower, left=lower, color=canvas.PALE, edgecolor=canvas.GREY)
    box.vlines(median, -0.4, 0.4, canvas.BLUE)
    box.set_axis_off()
    dots.plot(values.to_numpy(), np.arange(len(values)), "o", color=canvas.BLUE)
    dots.set(
        xlabel=f"Correlation of left and right {canvas.short(ending)}".strip(),
        ylim=(len(values) - 0.5, -0.5),
        xlim=(min(0, values.min() - 0.05), 1),
    )
    canvas.name_ticks(dots.yaxis, labels, gap=len(values) / _MOST_NAMED_REGIONS)
    dots.grid(axis="y")
    column = right.subplots(len(found.densities), squeeze=False, sharex=True)[:, 0]
    for axes, (region, counts) in zip(column, found.densities.items(), strict=True):
        shades = np.ma.masked_equal(counts.T, 0)
        axes.pcolormesh(EDGES, EDGES, shades, cmap="Blues", vmin=-0.4 * counts.max(), rasterized=True)
        axes.set(aspect="equal", ylabel="Right (SDs)", xticks=[-3, 0, 3], yticks=[-3, 0, 3])
        axes.set_title(
            f"{canvas.short(labels[values.index.get_loc(region)], 20)}\nr = {values[region]:z.2f}", fontsize=8
        )
    column[-1].set_xlabel("Left (SDs)")
    return figure


@canvas.drawing
def noise_check(check: NoiseCheck, measures: pd.DataFrame) -> Figure:
    figure = canvas.new_figure(6.4)
    above, below = np.asarray(figure.subfigures(2, height_ratios=[6, 5]))
    layout = panels(measures)
    order = np.concatenate([panel.places for panel in layout])
    sizes = np.array([len(panel.places) for panel in layout])
    maps = above.subplots(1, 2)
    for axes, matrix, title in zip(maps, (check.fitted, check.residual), ("Model", "Residuals"), strict=True):
        image = axes.imshow(correlation(matrix)[np.ix_(order, order)], cmap=canvas.DIVERGING, vmin=-1, vmax=1)
        middles, sides = sizes.cumsum() - (sizes + 1) / 2, [panel.side.capitalize() for panel in layout]
        axes.set_xticks(middles, sides)
        axes.set_yticks(middles, sides, rotation=90, rotation_mode="anchor", ha="center", va="bottom")
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        axes.set_title(title)
    above.colorbar(image, ax=maps, label="Correlation", shrink=0.8).outline.set_visible(False)
    contents = {"Correlation of two measures": check.correlations(), "SD of a measure": check.deviations()}
    for axes, (title, (fitted, residual)) in zip(below.subplots(1, 2), contents.items(), strict=True):
        many = len(fitted) > 300
        look = {"markersize": 2.5 if many else 4, "alpha": 0.4 if many else 0.8, "rasterized": many}
        axes.plot(fitted, residual, "o", color=canvas.BLUE, markeredgewidth=0, **look)
        both = np.concatenate([fitted, residual, [0]])
        limits = both.min() - 0.05, both.max() + 0.05
        axes.axline((0, 0), slope=1, color=canvas.GREY, linestyle="--", linewidth=0.8)
        axes.set(title=title, xlabel="Model", ylabel="Residuals", xlim=limits, ylim=limits)
    return figure
