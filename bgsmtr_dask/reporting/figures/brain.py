"""A value for each region, on the cortex and the subcortical structures."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Affine2D

from bgsmtr_dask.analysis.brain_maps import BrainMap
from bgsmtr_dask.readers.atlases.atlas import NOWHERE, SIDES, Atlas
from bgsmtr_dask.readers.atlases.desikan import cortex_of, require_extra
from bgsmtr_dask.reporting.figures.brain_views import View, aseg_views, cortex_views, slice_views
from bgsmtr_dask.reporting.figures.canvas import DIVERGING, EFFECT, INK, Look, drawing, new_figure, short
from bgsmtr_dask.words import number

# In inches: two columns of a journal. The type is large, to be read at the width of a phone.
_WIDTH, _MARGIN, _GAP, _WIDEST_GAP = 7.2, 0.12, 0.06, 0.6
_LARGE, _MEDIUM, _SMALL = 14, 11.5, 10
_LINE, _KEY_HEIGHT = 0.2, 0.95
_MOST_PANELS = 8
_SOFT, _BORDER, _UNMEASURED = "#52606d", "#5f6b78", "#c3c7cc"
_COLOURS = LinearSegmentedColormap.from_list("brain", colormaps[DIVERGING](np.linspace(0.09, 0.91, 21)))
# Hatching is grey on a pale colour, and white beyond this share of the scale, so that it shows in grey print too.
_PALE = 0.4
_HATCHED: Look = {"hatch": "////", "edgecolor": "#939ca8", "linewidth": 0}
_DOTTED: Look = {"hatch": "...", "edgecolor": "white", "linewidth": 0}
_OUTLINED: Look = {"edgecolor": INK, "linewidth": 1.1, "joinstyle": "round"}
_PARTS = {"cortex": "Cortex", "aseg": "Subcortical structures", "volume": "Slices, seen from above"}


class Scale(NamedTuple):
    """What the colours stand for, and what is written over each side. With one heading, only the left is drawn."""

    label: str
    headings: tuple[str, ...] = ("Left", "Right")
    is_signed: bool = True


EFFECTS = Scale(EFFECT)
ASYMMETRIES = Scale("Left effect minus right (SDs per allele)", ("Left minus right",))
HERITABILITIES = Scale("Heritability, h²", is_signed=False)


class _Placed(NamedTuple):
    """A view, with its bottom left in inches from the top left of its panel, and the inches of a pixel."""

    view: View
    x: float
    y: float
    scale: float


@dataclass
class _Panel:
    """One kind of measure on one part of the brain. `labels` are texts, each with the middle of its top."""

    title: str
    table: pd.DataFrame
    views: list[_Placed]
    labels: list[tuple[str, float, float]]
    height: float = 0
    has_headings: bool = True  # not over slices, each of which has both sides

    def add_row(self, groups: list[tuple[str, list[View], float]], tallest: float) -> None:
        """Across the figure. A group has a label, views that stand close together, and its size beside the others."""
        widths = [size * sum(view.size[0] for view in views) for _, views, size in groups]
        height = max(size * view.size[1] for _, views, size in groups for view in views)
        room = _WIDTH - 2 * _MARGIN
        scale = min((room - _GAP * len(groups)) / sum(widths), tallest / height)
        gap = min((room - scale * sum(widths)) / len(groups), _WIDEST_GAP)
        x = (_WIDTH - scale * sum(widths) - gap * (len(groups) - 1)) / 2
        for (label, views, size), width in zip(groups, widths, strict=True):
            self.labels.append((label, x + scale * width / 2, self.height + scale * height))
            for view in views:
                bottom = self.height + scale * (height + size * view.size[1]) / 2
                self.views.append(_Placed(view, x, bottom, scale * size))
                x += scale * size * view.size[0]
            x += gap
        self.height += scale * height + _LINE + _GAP


def _panels(found: BrainMap, scale: Scale) -> list[_Panel]:
    atlas, table = found.atlas, found.table.reset_index(names="measure")
    parts = [atlas.regions[region].part for region in table["region"]]
    groups = sorted(table.assign(part=parts).groupby(["part", "kind"], sort=False), key=lambda g: g[0][0] != "cortex")
    is_one_side = len(scale.headings) == 1
    is_compact = is_one_side or sum(part == "cortex" for (part, _), _ in groups) > 1
    panels = []
    for (part, kind), own in groups[:_MOST_PANELS]:
        panel = _Panel(_PARTS[part] + f": {short(kind, 40)}" * bool(kind), own.set_index("region"), [], [])
        if part == "cortex":
            _add_cortex(panel, atlas, is_one_side=is_one_side, is_compact=is_compact)
        elif atlas.volume is None:
            has_stem = any(not atlas.regions[place].side for place in own["region"])
            left, right = aseg_views(atlas, has_stem).values()
            row = [(name, [left[name]], 1.0) for name in left] + [(name, [right[name]], 1.0) for name in [*right][::-1]]
            panel.add_row(row[:2] if is_one_side else row, (1.05 if is_compact else 1.4) + 0.5 * has_stem)
        else:
            panel.has_headings = is_one_side
            slices = [
                (f"L    z = {number(round(height))}    R", [view], 1.0)
                for height, view in slice_views(atlas.volume, own["region"].tolist()).items()
            ]
            for row_places in np.array_split(np.arange(len(slices)), -(-len(slices) // 5)):
                panel.add_row([slices[place] for place in row_places], 1.55 if len(slices) > 4 else 2.2)
        panels.append(panel)
    return panels


def _add_cortex(panel: _Panel, atlas: Atlas, *, is_one_side: bool, is_compact: bool) -> None:
    """The left hemisphere is always in the left half."""
    left, right = map(cortex_views, cortex_of(atlas), SIDES)
    outer, inner = ([(name, [side[name]], 1.0) for side in (left, right)] for name in ("lateral", "medial"))
    above, below = ((f"from {name}", [left[name], right[name]], 0.76) for name in ("above", "below"))
    if is_one_side:
        panel.add_row([outer[0], inner[0], *((label, views[:1], size) for label, views, size in (above, below))], 1.7)
    elif is_compact:
        panel.add_row([outer[0], inner[0], below, inner[1], outer[1]], 1.5)
    else:
        panel.add_row([outer[0], above, outer[1]], 2.2)
        panel.add_row([inner[0], below, inner[1]], 2.2)


def unseen(found: BrainMap, scale: Scale) -> list[str]:
    """The measures that lie in a region, and that no view shows, or that are of one kind too many."""
    seen = {
        measure
        for panel in _panels(found, scale)
        for region, measure in panel.table["measure"].items()
        if any(region in placed.view.outlines for placed in panel.views)
    }
    return [measure for measure in found.table.index if measure not in seen]


@drawing
def brain(found: BrainMap, scale: Scale, title: str = "", limit: float | None = None) -> Figure:
    """The colours run from −`limit` to `limit`, which by default is the largest value's size."""
    require_extra("A picture of the brain")
    panels, largest = _panels(found, scale), float(found.table["value"].abs().max())
    colours = ScalarMappable(Normalize(-(limit := limit or largest or 1.0), limit), _COLOURS)
    top = _MARGIN + 0.34 * bool(title)
    height = top + sum(panel.height + 0.32 for panel in panels) + _KEY_HEIGHT
    figure = new_figure(height)
    figure.set(figwidth=_WIDTH, dpi=200, layout_engine=None)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, _WIDTH), ylim=(height, 0), autoscale_on=False, frame_on=False)
    axes.set_axis_off()
    axes.text(_WIDTH / 2, _MARGIN, title, size=_LARGE, weight="bold", ha="center", va="top")
    with rc_context({"hatch.linewidth": 0.5}):
        for panel in panels:
            axes.text(_WIDTH / 2, top + 0.18, panel.title, size=_MEDIUM, ha="center")
            for heading, x, side in zip(scale.headings, (_MARGIN, _WIDTH - _MARGIN), SIDES, strict=False):
                axes.text(x, top + 0.18, heading * panel.has_headings, size=_MEDIUM, weight="bold", ha=side)
            top += 0.32
            for label, x, y in panel.labels:
                axes.text(x, top + y, label, size=_SMALL, color=_SOFT, ha="center", va="top")
            for placed in panel.views:
                _draw(axes, placed._replace(y=top + placed.y), panel.table, colours, found.has_intervals)
            if scale.is_signed:
                _mark_signs(axes, panel, top, limit)
            top += panel.height
        _key(axes, top, found.has_intervals)
    bar = figure.add_axes((0.06, (_KEY_HEIGHT - 0.48) / height, 0.47, 0.13 / height))
    beyond = "neither" if largest <= limit else "both" if scale.is_signed else "max"
    figure.colorbar(colours, bar, orientation="horizontal", extend=beyond).outline.set_linewidth(0.5)
    bar.set_xlim(-limit * scale.is_signed, limit)
    bar.xaxis.set(major_locator=MaxNLocator(5, steps=[1, 2, 5, 10]), major_formatter=FuncFormatter(_tick))
    bar.tick_params(labelsize=_SMALL, length=2.5)
    bar.set_title(scale.label, size=_SMALL + 0.5, loc="center", pad=5)
    return figure


def _tick(value: float, _: int) -> str:
    return number(round(value, 12) + 0.0)


def _draw(axes: Axes, placed: _Placed, table: pd.DataFrame, colours: ScalarMappable, has_intervals: bool) -> None:
    view, x, y, scale = placed
    place = Affine2D().scale(scale, -scale).translate(x, y) + axes.transData

    def add(paths: list[Path], **look: object) -> PathPatch:
        patch = PathPatch(Path.make_compound_path(*paths), transform=place, **{"facecolor": "none", **look})
        axes.add_artist(patch)
        return patch

    whole = add([view.silhouette], facecolor=_UNMEASURED, linewidth=0, zorder=1)
    shown = table[table.index.isin(view.outlines)]
    for region, colour in zip(shown.index, colours.to_rgba(shown["value"].to_numpy()), strict=True):
        add([view.outlines[region]], facecolor=colour, linewidth=0, zorder=2)
    is_pale = shown["value"].abs() < _PALE * colours.get_clim()[1]
    is_unclear = ~shown["is_clear"] & has_intervals
    for regions, look in (
        (shown.index[is_unclear & is_pale], _HATCHED | {"zorder": 3}),
        (shown.index[is_unclear & ~is_pale], _HATCHED | {"zorder": 3, "edgecolor": "white"}),
        (sorted(view.outlines.keys() - {NOWHERE, *shown.index}), _DOTTED | {"zorder": 3}),
        (shown.index[shown["is_clear"]], _OUTLINED | {"zorder": 6}),
    ):
        if len(regions):
            add([view.outlines[region] for region in regions], **look)
    if view.shadow.any():
        shade = np.zeros((*view.shadow.shape, 4), np.uint8)
        shade[..., :3], shade[..., 3] = (20, 28, 40), np.clip(115 * view.shadow - 8, 0, 255)
        extent = (x, x + scale * view.size[0], y, y - scale * view.size[1])
        image = axes.imshow(shade, origin="lower", extent=extent, aspect="auto", interpolation="bilinear", zorder=4)
        image.set_clip_path(whole)
    borders = [outline for region, outline in view.outlines.items() if region != NOWHERE]
    add([*borders, view.silhouette], edgecolor=_BORDER, linewidth=0.4, joinstyle="round", zorder=5)


def _mark_signs(axes: Axes, panel: _Panel, top: float, limit: float) -> None:
    """Red and blue are alike in grey print. A clear value gets its sign, in the view that has most room for it."""
    for region, value in panel.table["value"][panel.table["is_clear"]].items():
        hearts = [
            (scale * heart[2], x + scale * heart[0], top + y - scale * heart[1])
            for view, x, y, scale in panel.views
            if (heart := view.hearts.get(region))
        ]
        room, x, y = max(hearts, default=(0, 0, 0))
        if room > 0.035:
            ink, mark = "white" if abs(value) > 0.6 * limit else INK, "+" if value > 0 else "_"
            axes.plot(x, y, marker=mark, markersize=min(5.5, 90 * room), markeredgewidth=1.1, color=ink, zorder=7)


def _key(axes: Axes, top: float, has_intervals: bool) -> None:
    pale = _COLOURS(0.63)
    entries: list[tuple[str, Look]] = [
        ("95% interval excludes zero", {"facecolor": pale} | _OUTLINED),
        ("95% interval includes zero", {"facecolor": pale} | _HATCHED),
        ("No estimate", {"facecolor": _UNMEASURED} | _DOTTED),
    ]
    if not has_intervals:
        entries[:2] = [("Estimate, with no interval", {"facecolor": pale, "linewidth": 0})]
    for row, (label, look) in enumerate(entries):
        y = top + 0.14 + 0.23 * row
        axes.add_artist(Rectangle((4.35, y), 0.3, 0.15, **look))
        axes.text(4.75, y + 0.08, label, size=_SMALL + 0.5, va="center")
