"""Where the selected pairs are: among all variants, and along the genome."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bgsmtr_dask.analysis.findings import Findings, measure_labels
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.reporting.figures import canvas
from bgsmtr_dask.reporting.figures.measures import MOST_NAMED, panels

_MOST_PEAKS = 8
_MOST_CANDIDATES = 500
# As a share of the axes.
_NAME_HEIGHT = 0.08
_BAND: canvas.Look = {"color": canvas.BAND, "linewidth": 0, "zorder": 0}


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
            axes.axvspan(start, end, **_BAND)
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


@canvas.drawing
def manhattan(findings: Findings) -> Figure:
    variants = findings.placed_variants
    if variants.empty:
        raise BgsmtrError(
            f"No variant of {findings.fit.store.url} has a position. Ingest genotypes in a format that has them, "
            "such as PLINK or VCF."
        )
    spans = variants.groupby("chromosome")["position"].agg(["min", "max"])
    spans = spans.loc[sorted(spans.index, key=_karyotype_order)]
    lengths = spans["max"] - spans["min"]
    gap = max(1, lengths.sum() * 0.15 / len(spans)) if len(spans) > 1 else 0
    offsets = (lengths + gap).cumsum() - lengths - gap - spans["min"] if len(spans) > 1 else spans["min"] * 0
    variants = variants.assign(x=(variants["position"] + variants["chromosome"].map(offsets)) / 1e6)
    figure = canvas.new_figure(3.2)
    axes = figure.subplots()
    dots: canvas.Look = {"linestyle": "", "marker": "o", "markeredgewidth": 0, "rasterized": len(variants) > 2000}
    size = 3.5 if len(variants) < 5000 else 2
    chosen, odd = variants["selected_pairs"] > 0, variants["chromosome"].isin(spans.index[1::2])
    for shown, colour in ((~chosen & ~odd, "#52606d"), (~chosen & odd, "#a8b3bd")):
        axes.plot(variants["x"][shown], variants["strength"][shown], color=colour, markersize=size, **dots)
    marks = {**dots, "marker": "D", "color": canvas.ORANGE, "markersize": 4}
    axes.plot(variants["x"][chosen], variants["strength"][chosen], **marks)
    axes.margins(x=0.02)
    axes.set(ylim=(0, 1.12 * variants["strength"].max() or 1), ylabel=_capital(findings.fit.posterior.strength_name))
    if len(spans) > 1:
        middles = (offsets + (spans["min"] + spans["max"]) / 2) / 1e6
        for middle, length in zip(middles[1::2], lengths[1::2], strict=True):
            axes.axvspan(middle - (length + gap) / 2e6, middle + (length + gap) / 2e6, **_BAND)
        labels = [canvas.short(name.removeprefix("chr"), 6) for name in spans.index]
        room = np.ptp(variants["x"]) * (1 + max(map(len, labels))) / 115
        canvas.name_ticks(axes.xaxis, labels, middles, gap=room, priority=lengths)
        axes.set_xticklabels(axes.get_xticklabels(), rotation=0, ha="center", va="top")
        axes.set_xlabel("Chromosome")
    else:
        axes.set_xlabel(f"Position on chromosome {canvas.short(spans.index[0])} (Mb)")
    if chosen.any():
        _name_peaks(axes, variants[chosen])
        canvas.legend_above(figure, [Line2D([], [], **marks)], ["Variant with a selected pair"])
    return figure


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _karyotype_order(chromosome: str) -> tuple[int, str]:
    bare = chromosome.lower().removeprefix("chr")
    return (int(bare) if bare.isdecimal() else {"x": 1000, "y": 1001}.get(bare, 1002)), chromosome


def _name_peaks(axes: Axes, variants: pd.DataFrame) -> None:
    """Name the variant that tops each of the highest peaks, unless the name would cover a point or another name."""
    strongest = variants.nlargest(_MOST_CANDIDATES, "strength")
    points = axes.transLimits.transform(strongest[["x", "strength"]].to_numpy())
    taken: list[tuple[float, float, float]] = []
    tops = [rank for rank, (x, _) in enumerate(points) if (np.abs(points[:rank, 0] - x) > 0.006).all()]
    for rank in tops[:_MOST_PEAKS]:
        name, (x, y) = canvas.short(strongest["variant"].iloc[rank], 20), points[rank]
        half = 0.0048 * len(name)
        middle, (across, up) = float(np.clip(x, half, 1 - half)), points[:rank].T
        crowded = (np.abs(across - middle) < half + 0.005) & (up - y < _NAME_HEIGHT)
        clear = all(abs(middle - at) > half + reach or top - y > _NAME_HEIGHT for at, top, reach in taken)
        if clear and not crowded.any():
            taken.append((middle, y, half))
            axes.text(middle, y + 0.025, name, transform=axes.transAxes, ha="center", fontsize=canvas.SMALL)
