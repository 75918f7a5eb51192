"""What all figures share: size, type, colours, and the rule that a name is never read as mathematics."""

import io
from bisect import insort
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, NullFormatter

from bgsmtr_dask.messages import printable
from bgsmtr_dask.words import number

WIDTH = 8.4
INK, GREY, PALE, BAND = "#1f2933", "#7b8794", "#dde2e7", "#f1f4f6"
# Okabe and Ito's colours, which stay apart in the common kinds of colour blindness.
BLUE, ORANGE = "#0072b2", "#d55e00"
_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", INK)
_MARKERS = "osD^vPX<"
DIVERGING = "RdBu_r"
SMALL = 7
EFFECT = "Effect (SDs of the measure per allele)"

_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "image.interpolation": "none",
    "svg.fonttype": "none",
    "svg.hashsalt": "bgsmtr",
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 8),
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), INK),
    **dict.fromkeys(("axes.edgecolor", "xtick.color", "ytick.color"), GREY),
    **dict.fromkeys(("axes.linewidth", "xtick.major.width", "ytick.major.width", "grid.linewidth"), 0.6),
    "grid.color": PALE,
}

# Keywords for an artist.
Look = dict[str, Any]
SHADE: Look = {"color": BAND, "linewidth": 0, "zorder": 0}
Arguments = ParamSpec("Arguments")


class _NotebookFigure(Figure):
    """IPython learns to show a plain `Figure` only once pyplot has made one."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def styled() -> AbstractContextManager[None]:
    return style.context(["default", _STYLE])


def drawing(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Draw in this package's style, and take all of the figure's text literally."""

    @wraps(draw)
    def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Figure:
        with styled():
            figure = draw(*arguments, **keywords)
            for text in figure.findobj(Text):
                text.set_parse_math(False)
        return figure

    return wrapper


def new_figure(height: float) -> Figure:
    return _NotebookFigure((WIDTH, height), layout="constrained")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def series(index: int) -> Look:
    """A colour and a marker, so that series differ in grey print too."""
    return {"color": colour(index), "marker": _MARKERS[index % len(_MARKERS)]}


def short(name: str, most: int = 26) -> str:
    """A name on one line, without its middle if it is long."""
    text = printable(name).replace("\n", r"\n")
    return text if len(text) <= most else f"{text[: most // 2]}…{text[len(text) - (most - 1) // 2 :]}"


def name_ticks(
    axis: Axis, names: Iterable[str], places: Any = None, *, gap: float = 0, most: int = 26, priority: Any = None
) -> None:
    """Label places with names, by `priority` or in order, none within `gap` of another. Along x they are upright."""
    labels = [short(name, most) for name in names]
    where = np.arange(len(labels)) if places is None else np.asarray(places)
    kept: list[int] = []
    for index in range(len(labels)) if priority is None else np.argsort(-np.asarray(priority), kind="stable"):
        if (np.abs(where[kept] - where[index]) >= gap).all():
            insort(kept, index)
    upright: Look = {"rotation": 90, "rotation_mode": "anchor", "ha": "right", "va": "center"}
    axis.set_ticks(where[kept], [labels[index] for index in kept], **(upright if axis is axis.axes.xaxis else {}))
    axis.set_tick_params(length=0, labelsize=SMALL)


def plain_log_ticks(axis: Axis, values: Any) -> None:
    """Ticks of a logarithmic axis that spans `values`, as plain numbers."""
    low, high = np.log10([np.min(values), np.max(values)])
    steps = (1,) if high - low > 2.5 else (1, 2, 5) if high - low > 0.7 else (1, 1.5, 2, 3, 4, 5, 7)
    powers = 10.0 ** np.arange(np.floor(low), high + 1, max(1, (high - low) // 6))
    ticks = [tick for tick in np.outer(powers, steps).ravel() if low - 0.02 <= np.log10(tick) <= high + 0.02]
    axis.set_ticks(ticks if len(ticks) > 1 else np.unique([np.min(values), np.max(values)]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axis.set_minor_formatter(NullFormatter())


def legend_above(figure: Figure, handles: Sequence[Artist], labels: Iterable[str], columns: int = 4) -> None:
    figure.legend(handles, list(labels), loc="outside upper center", ncols=columns)
