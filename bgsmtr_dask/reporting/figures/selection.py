"""Where the selected pairs are among all variants."""

import numpy as np
from matplotlib.figure import Figure

from bgsmtr_dask.analysis.findings import Findings, measure_labels
from bgsmtr_dask.reporting.figures import canvas
from bgsmtr_dask.reporting.figures.measures import MOST_NAMED, panels


@canvas.drawing
def selected_pairs(findings: Findings) -> Figure:
    measures = measure_labels(findings.fit)
    layout, total, overview = panels(measures), len(findings.variants), findings.overview
    crowding = max(1, len(measures) / MOST_NAMED)
    # In rows. A panel of few measures is still as tall as its title is long.
    heights = [max(len(panel.places) / crowding + 1, 0.65 * len(panel.title)) for panel in layout]
    figure = canvas.new_figure(1.27 + 0.115 * sum(heights))
    grid = figure.subplots(len(layout), 2, sharex="col", squeeze=False, height_ratios=heights, width_ratios=[9, 1])
    ends = overview.groups.cumsum().to_numpy()
    starts = ends - overview.groups.to_numpy()
    middles = np.array([span.start + span.stop for span in overview.bins]) / 2
    for (axes, margin), panel in zip(grid, layout, strict=True):
        tally = overview.tally[:, panel.places]
        for start, end in zip(starts[1::2], ends[1::2], strict=True):
            axes.axvspan(start, end, **canvas.SHADE)
        bins, rows = np.nonzero(tally)
        thickness = np.clip(400 / len(tally), 1.3, 6)
        axes.vlines(
            middles[bins], rows - 0.42, rows + 0.42, canvas.ORANGE, linewidth=thickness, rasterized=len(bins) > 3000
        )
        margin.barh(np.arange(len(panel.places)), tally.sum(axis=0), color=canvas.GREY, height=0.7)
        limits = len(panel.places) - 0.5, -0.5
        axes.set(xlim=(0, total), ylim=limits, ylabel=panel.title)
        margin.set(ylim=limits, yticks=[])
        canvas.name_ticks(axes.yaxis, panel.names, gap=crowding)
        axes.tick_params(axis="x", bottom=axes is grid[-1, 0])
    axes, margin = grid[-1]
    if overview.grouped_by:
        groups = [label or f"no {overview.grouped_by}" for label in overview.groups.index]
        selected = findings.selected_variants[overview.grouped_by].value_counts()
        # Where names crowd, those of groups with a selection stay, and then those of the largest.
        priority = selected.reindex(overview.groups.index, fill_value=0) + overview.groups / total
        canvas.name_ticks(axes.xaxis, groups, (starts + ends) / 2, gap=total / 52, most=14, priority=priority)
        axes.tick_params(axis="x", length=2)
    axes.set_xlabel(f"All {total:,} variants, {f'by {overview.grouped_by}' if overview.grouped_by else 'in order'}")
    most = max(1, overview.tally.sum(axis=0).max())
    margin.set(xlabel="Selected\nvariants", xlim=(0, most), xticks=[0, most])
    figure.align_ylabels()
    return figure
