"""A heat map of the leading variants' effects on the measures."""

from itertools import groupby

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bgsmtr_dask.analysis.findings import Findings, measure_labels
from bgsmtr_dask.reporting.figures import canvas
from bgsmtr_dask.reporting.figures.measures import panels, shown_of
from bgsmtr_dask.store import fit as names

# In SDs per allele. The colours reach at least this far, so that effects too small to matter stay pale.
_LEAST_LIMIT = 0.02
# A panel with less than this share of the columns has no room for a level title.
_NARROW = 0.1


@canvas.drawing
def selection_map(findings: Findings) -> Figure:
    shown = findings.leading.iloc[np.argsort(pd.factorize(findings.leading["gene"])[0], kind="stable")]
    effects, marks = findings.fit.store.read(names.MEAN, shown.index.to_numpy()), findings.mask(shown.index)
    sizes = np.nan_to_num(np.abs(effects)).max(axis=0)
    limit = max(float(sizes.max()), findings.rule.c_star or _LEAST_LIMIT)
    layout = panels(measure_labels(findings.fit), marks.sum(axis=0) + sizes / limit)
    longest = max(len(canvas.short(name)) for panel in layout for name in panel.names)
    widths = [len(panel.places) for panel in layout]
    columns = sum(widths)
    height = (
        1.15
        + 0.45 * (min(widths) < _NARROW * columns)
        + max(0.16 * len(shown), min(0.21 * len(shown), 2.5), 0.4)
        + 0.058 * longest
    )
    figure = canvas.new_figure(height)
    key, body = np.asarray(figure.subfigures(2, height_ratios=[0.6, height - 0.6]))
    every_axes = body.subplots(1, len(layout), squeeze=False, width_ratios=widths)[0]
    for axes, panel in zip(every_axes, layout, strict=True):
        values = effects[:, panel.places]
        edges = np.arange(len(panel.places) + 1) - 0.5, np.arange(len(shown) + 1) - 0.5
        look = {"cmap": canvas.DIVERGING, "norm": CenteredNorm(halfrange=limit), "edgecolor": "white", "linewidth": 0.3}
        mesh = axes.pcolormesh(*edges, values, **look)
        y, x = np.nonzero(marks[:, panel.places])
        axes.scatter(x, y, 9, np.where(np.abs(values[y, x]) > 0.55 * limit, "white", canvas.INK), linewidths=0)
        axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[-1, 0]], yticks=[])
        narrow = len(panel.places) < _NARROW * columns
        axes.set_title(panel.title.partition(" ")[0] if narrow else panel.title, fontsize=8, rotation=90 * narrow)
        axes.spines[:].set_visible(False)
        canvas.name_ticks(axes.xaxis, panel.names)
    canvas.name_ticks(every_axes[0].yaxis, shown["variant"], most=22)
    _name_genes(list(every_axes), list(shown["gene"]))
    scale = key.add_axes((0.42, 0.46, 0.36, 0.16))
    key.colorbar(mesh, cax=scale, orientation="horizontal").outline.set_visible(False)
    scale.set_title(canvas.EFFECT, loc="center", fontsize=8, pad=4)
    scale.tick_params(length=2, labelsize=canvas.SMALL)
    scale.locator_params(nbins=5)
    dot = Line2D([], [], linestyle="", marker="o", markersize=3, color=canvas.INK)
    label = "Selected pair" if findings.pairs else "Selected pair (none)"
    key.legend([dot], [label], loc="center right", bbox_to_anchor=(0.38, 0.54), handletextpad=0)
    if note := shown_of(layout, len(sizes)):
        body.supxlabel(note, fontsize=8)
    return figure


def _name_genes(every_axes: list[Axes], genes: list[str]) -> None:
    """Set each gene's rows apart, and name it on the right."""
    start = 0
    for gene, rows in groupby(genes):
        end = start + len(list(rows))
        for axes in every_axes if start else ():
            axes.axhline(start - 0.5, color=canvas.GREY, linewidth=0.6)
        every_axes[-1].annotate(
            canvas.short(gene, 18),
            (1, (start + end - 1) / 2),
            (4, 0),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            va="center",
            fontsize=canvas.SMALL,
            fontstyle="italic",
        )
        start = end
