"""One locus: its tests and LD, its inclusion probabilities, and its effects' patterns over the regions."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from bgsmtr_dask.analysis.credible_sets import set_effects
from bgsmtr_dask.analysis.findings import measure_labels
from bgsmtr_dask.analysis.scan import Scan
from bgsmtr_dask.maths import Array
from bgsmtr_dask.reporting.figures import canvas, pattern
from bgsmtr_dask.reporting.figures.genome import draw_threshold
from bgsmtr_dask.reporting.figures.measures import panels, shown_of
from bgsmtr_dask.store import sparse as names

MOST_PATTERNS = 2
_MOST_VARIANTS, _MOST_NAMED_SETS = 3000, 6
_LD_STEPS = np.linspace(0, 1, 6)
_LD_COLOURS = ListedColormap(["#b8c2cc", "#56b4e9", canvas.BLUE, "#e69f00", canvas.ORANGE])


@canvas.drawing
def locus(scan: Scan, number: int) -> Figure:
    variants = scan.surroundings(number, _MOST_VARIANTS)
    row, lead = scan.table.iloc[number - 1], scan.table.index[number - 1]
    is_placed = not pd.isna(row["start"])
    variants["x"] = variants["position"] / 1e6 if is_placed else np.arange(1, len(variants) + 1)
    effects = _effects(scan, number, lead, row["lead_variant"])
    measures = measure_labels(scan.test.fit)
    layout = panels(measures, np.max([np.abs(effect["mean"]) for effect in effects.values()], axis=0))
    along = [2.0, 1.0] if scan.mapped else [2.0]
    heights = 0.6 + sum(along), 0.35 + 1.05 * len(effects) + pattern.names_height(layout)
    figure = canvas.new_figure(sum(heights))
    top, bottom = np.asarray(figure.subfigures(2, height_ratios=heights))
    tracks = top.subplots(len(along), squeeze=False, sharex=True, height_ratios=along)[:, 0]
    _draw_tests(tracks[0], variants, lead)
    draw_threshold(tracks[0], scan.settings.least_lead)
    if scan.mapped:
        _draw_probabilities(tracks[1], variants, scan)
    chromosome = f"Position on chromosome {canvas.short(row['chromosome'])} (Mb)"
    tracks[-1].set_xlabel(chromosome if is_placed else "The locus's variants, in the cohort's order")
    if not is_placed:
        tracks[-1].xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    rows = bottom.subplots(len(effects), squeeze=False, sharex=True)[:, 0]
    for axes, (title, effect) in zip(rows, effects.items(), strict=True):
        pattern.draw_pattern(axes, layout, effect)
        axes.set_title(title, fontsize=8)
    pattern.name_columns(rows[-1], layout)
    rows[-1].set_xlabel(shown_of(layout, len(measures)))
    if len(layout) > 1:
        rows[0].legend(*pattern.side_keys(layout), loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderpad=0)
    return figure


def _effects(scan: Scan, number: int, lead: int, name: str) -> dict[str, dict[str, Array]]:
    """By their titles: those of the locus's strongest credible sets, or else the lead variant's own regressions."""
    sets = scan.sets[scan.sets["locus"] == number].sort_values("neg_log10_p", ascending=False).head(MOST_PATTERNS)
    if scan.mapped is None or sets.empty:
        return {f"{canvas.short(name, 40)}, tested alone": scan.test.estimates(lead)}
    return {
        f"Set {found.Index}, on {canvas.short(found.variant)}: {found.pattern}": set_effects(scan.mapped, found.Index)
        for found in sets.itertuples()
    }


def _draw_tests(axes: Axes, variants: pd.DataFrame, lead: int) -> None:
    look: canvas.Look = {"s": 14, "linewidths": 0, "rasterized": len(variants) > 300}
    if variants["r2"].isna().all():
        axes.scatter(variants["x"], variants["neg_log10_p"], color=canvas.GREY, **look)
    else:
        shown, norm = variants.sort_values("r2"), BoundaryNorm(_LD_STEPS, _LD_COLOURS.N, clip=True)
        dots = axes.scatter(shown["x"], shown["neg_log10_p"], c=shown["r2"], cmap=_LD_COLOURS, norm=norm, **look)
        key = axes.figure.colorbar(dots, cax=axes.inset_axes((1.015, 0, 0.016, 1)), label="r² with the lead variant")
        key.ax.spines["outline"].set_visible(False)
    x, y, name = variants.loc[lead, ["x", "neg_log10_p", "variant"]]
    axes.plot(x, y, marker="D", markersize=5.5, color=canvas.INK)
    axes.annotate(canvas.short(name), (x, y), (0, 6), textcoords="offset points", ha="center", fontsize=canvas.SMALL)
    axes.set(ylim=(0, 1.15 * variants["neg_log10_p"].max() or 1), ylabel="−log₁₀ p, omnibus")


def _draw_probabilities(axes: Axes, variants: pd.DataFrame, scan: Scan) -> None:
    assert scan.mapped is not None
    pip, sets = (
        scan.mapped.store.read(column, variants.index.to_numpy()) for column in (names.PIP, names.CREDIBLE_SET)
    )
    x, named = variants["x"].to_numpy(), np.unique(sets[sets > 0])[:_MOST_NAMED_SETS]
    dots: canvas.Look = {"linestyle": "", "markeredgewidth": 0, "rasterized": len(variants) > 300}
    rest = ~np.isin(sets, named)
    axes.plot(x[rest], pip[rest], marker="o", markersize=2.5, color="#b8c2cc", **dots)
    for index, number in enumerate(named):
        axes.plot(x[sets == number], pip[sets == number], label=f"Set {number}", **canvas.series(index), **dots)
    axes.set(ylim=(-0.06, 1.06), yticks=[0, 0.5, 1], ylabel="Inclusion\nprobability")
    if len(named):
        place: canvas.Look = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderpad": 0, "labelspacing": 0.2}
        axes.legend(fontsize=canvas.SMALL, handletextpad=0, **place)
