"""What changes over a grid of settings: the criteria, the numbers selected, and the estimates."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from bgsmtr_dask.analysis.grid import Paths, Tuned
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.reporting.figures import canvas
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as fit_names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.words import number

_NAMED_MEASURES = 3
_NAMED_PATHS = 4
_MOST_NUMBERED_COLUMNS = 12


@canvas.drawing
def criterion_grid(tuned: Tuned, criterion: str) -> Figure:
    if criterion not in tuned.best:
        raise BgsmtrError(
            f"{tuned.store.url} has no {criterion!r}. It has {' and '.join(tuned.best) or 'no criterion'}."
        )
    values, name = tuned.score(criterion), criterion.upper()
    doubtful = tuned.score("converged") == 0
    if criterion != "elbo":
        doubtful |= tuned.score(f"{criterion}_unreliable") > 0
    best = np.nanmax(values) if criterion == "elbo" else np.nanmin(values)
    title = f"{name} {'below' if criterion == 'elbo' else 'above'} that of the best point, {best:,.1f}".replace(
        "-", "−"
    )
    shortfall = np.abs(values - best)
    texts = np.char.add(np.vectorize("{:,.1f}".format)(shortfall), np.where(doubtful, "*", ""))
    figure = _shortfall_grid(shortfall, texts, tuned.rows, tuned.lambda2)
    figure.axes[0].set(title=title, xlabel="λ²", ylabel=tuned.symbol)
    return figure


@canvas.drawing
def cross_validation(fit: Store) -> Figure:
    errors = fit.read(fit_names.CV_ERROR)
    texts = np.vectorize("{:.4f}".format)(errors)
    figure = _shortfall_grid(errors - errors.min(), texts, fit.read(fit_names.GAMMA_GENE), fit.read(fit_names.GAMMA))
    figure.axes[0].set(title="Held-out mean squared error", xlabel="Penalty on variants", ylabel="Penalty on genes")
    return figure


def _shortfall_grid(shortfall: Array, texts: Array, rows: Array, columns: Array) -> Figure:
    """The nearer a cell is to the best, the darker."""
    figure = canvas.new_figure(0.9 + 0.32 * len(rows))
    axes = figure.subplots()
    norm = PowerNorm(0.3, 0, np.nanmax(shortfall) or 1)
    axes.pcolormesh(shortfall, cmap="Blues_r", norm=norm, edgecolor="white", linewidth=1)
    numbered = len(columns) <= _MOST_NUMBERED_COLUMNS
    for (row, column), text in np.ndenumerate(texts) if numbered else ():
        shade = "white" if norm(shortfall[row, column]) < 0.4 else canvas.INK
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=shade, fontsize=8)
    row, column = divmod(int(np.nanargmin(shortfall)), len(columns))
    axes.add_patch(Rectangle((column, row), 1, 1, fill=False, edgecolor=canvas.ORANGE, linewidth=2, clip_on=False))
    axes.set_xticks(np.arange(len(columns)) + 0.5, map(number, columns), rotation=0 if numbered else 90)
    axes.set_yticks(np.arange(len(rows)) + 0.5, (f"{value:g}" for value in rows))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure


@canvas.drawing
def selection_counts(tuned: Tuned, row: int) -> Figure:
    counts = tuned.store.read(tuned.names.selected, row)
    figure = canvas.new_figure(3.3)
    axes = figure.subplots()
    named = [
        place for place in np.argsort(-counts.sum(axis=0), kind="stable")[:_NAMED_MEASURES] if counts[:, place].any()
    ]
    _draw_curves(axes, tuned.lambda2, counts, named, tuned.store.read(cohort_names.PHENOTYPE)[named], "Other measures")
    axes.set(ylabel="Variants selected for a measure", title=f"{tuned.symbol} = {tuned.rows[row]:g}")
    axes.set_ylim(top=1.08 * max(1, counts.max()), bottom=-0.04 * max(1, counts.max()))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


@canvas.drawing
def regularisation_paths(tuned: Tuned, row: int, every: Sequence[Paths]) -> Figure:
    figure = canvas.new_figure(0.3 + 2.4 * len(every))
    for axes, paths in zip(figure.subplots(len(every), squeeze=False)[:, 0], every, strict=True):
        named = list(range(min(_NAMED_PATHS, len(paths.variants))))
        _draw_curves(axes, tuned.lambda2, paths.means, named, paths.variants[named], "Other variants")
        axes.set(
            ylabel="Effect (SDs per allele)",
            title=f"{canvas.short(paths.phenotype, 60)}, {tuned.symbol} = {tuned.rows[row]:g}",
        )
    return figure


def _draw_curves(axes: Axes, lambda2: Array, curves: Array, named: list[int], labels: Array, others: str) -> None:
    """`curves` is (λ², curve). Those that are `named` stand out, and have a key."""
    rest = np.delete(curves, named, axis=1)
    faint: canvas.Look = {"color": "#9aa5b1", "linewidth": 0.6, "marker": "." if len(lambda2) == 1 else ""}
    # One line, broken by NaN, is drawn far sooner than a line for each curve.
    x, y = np.append(lambda2, np.nan), np.vstack([rest, np.full(rest.shape[1], np.nan)])
    axes.plot(np.tile(x, rest.shape[1]), y.T.ravel(), alpha=0.7, rasterized=rest.shape[1] > 200, **faint)
    handles = [axes.plot(lambda2, curves[:, place], **canvas.series(index))[0] for index, place in enumerate(named)]
    keys = dict(zip(handles, map(canvas.short, labels), strict=True))
    if rest.size and named:
        keys[Line2D([], [], **faint)] = others
    if keys:
        axes.legend(list(keys), list(keys.values()), loc="upper left", bbox_to_anchor=(1, 1))
    axes.set(xscale="log", xlabel="λ²")
    canvas.plain_log_ticks(axes.xaxis, lambda2)
