"""How often the methods err: in permuted data, and in simulation studies."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bgsmtr_dask.reporting.figures import canvas
from bgsmtr_dask.words import number

ESTIMATION = {
    "mse": "Mean squared error",
    "correlation": "Correlation with the truth",
    "bias2": "Squared bias",
    "coverage": "Coverage of 95% intervals",
    "posterior_sd": "Posterior SD",
}
SELECTION = {
    "fdr": "False discovery rate",
    "fdr_beyond_ld": "FDR, counting variants in LD as true",
    "false_positive_rate": "False-positive rate",
    "power": "Power",
}
_ERRORS = 2
_AIM: canvas.Look = {"color": canvas.GREY, "linestyle": "--", "linewidth": 0.9}


@canvas.drawing
def calibration(table: pd.DataFrame) -> Figure:
    figure = canvas.new_figure(3.3)
    counts, rates = figure.subplots(1, 2)
    alpha = table["alpha"].iloc[0]
    keys = {
        "Your data": counts.plot(table["c_star"], table["selected"], **canvas.series(0))[0],
        "Permuted data": _curve(counts, table, "null_selected", 1),
    }
    counts.set_yscale("symlog", linthresh=1, linscale=0.5)
    top = max(1, table["selected"].max(), table["null_selected"].max())
    ticks = [0, *10 ** np.arange(int(np.log10(top)) + 1)]
    counts.set_yticks(ticks, map(number, ticks))
    counts.set(title="Pairs selected", ylim=(-0.2, 1.5 * top))
    _curve(rates, table, "estimated_fdr", 6)
    keys[f"Nominal FDR, {alpha:g}"] = rates.axhline(alpha, **_AIM)
    rates.set(title="Estimated FDR", ylim=(-0.04, 1.04))
    for axes in (counts, rates):
        for column, style in (("default", ":"), ("recommended", "-")):
            for c_star in table["c_star"][table[column]]:
                colour = canvas.INK if column == "default" else "#8fd3c0"
                line = axes.axvline(c_star, color=colour, linestyle=style, zorder=1 + (column == "default") / 2)
                keys[f"{column.capitalize()} c*"] = line
        _c_star_axis(axes, table)
    canvas.legend_above(figure, list(keys.values()), keys, columns=5)
    return figure


@canvas.drawing
def study(results: pd.DataFrame, alpha: float) -> Figure:
    """From a study's `results_table`."""
    return _selection_study(results, alpha) if "c_star" in results else _estimation_study(results)


def _estimation_study(results: pd.DataFrame) -> Figure:
    figure = canvas.new_figure(1.4 + 0.55 * len(results))
    grid = figure.subplots(2, 3, sharey=True).ravel()
    grid[-1].remove()
    for axes, (column, title) in zip(grid, ESTIMATION.items(), strict=False):
        for place, (value, error) in enumerate(zip(results[column], results[f"{column}_se"], strict=True)):
            axes.errorbar(value, place, xerr=_ERRORS * error, **canvas.series(place))
        if column == "coverage":
            axes.axvline(0.95, **_AIM)
        elif column != "correlation":
            axes.axvline(0, color=canvas.PALE)
        axes.set(title=title, ylim=(len(results) - 0.5, -0.5))
        axes.set_yticks(range(len(results)), results["method"])
        axes.tick_params(axis="y", length=0)
        axes.locator_params(axis="x", nbins=3)
        axes.xaxis.set_major_formatter(lambda value, _: number(round(value, 12)))
        axes.margins(x=0.1)
        axes.grid(axis="y")
    return figure


def _selection_study(results: pd.DataFrame, alpha: float) -> Figure:
    figure = canvas.new_figure(5.4)
    methods = results.groupby("method", sort=False)
    for axes, (column, title) in zip(figure.subplots(2, 2).ravel(), SELECTION.items(), strict=True):
        for index, (_, rows) in enumerate(methods):
            _curve(axes, rows, column, index)
        if column.startswith("fdr"):
            axes.axhline(alpha, **_AIM)
        if results[column].isna().all():
            axes.text(0.5, 0.5, "Not defined in this design", transform=axes.transAxes, ha="center")
        top = min(1, max(2 * alpha, (results[column] + _ERRORS * results[f"{column}_se"]).fillna(1).max()))
        axes.set(title=title, ylim=(-0.04 * top, 1.06 * top))
        _c_star_axis(axes, results)
    handles = [*(Line2D([], [], **canvas.series(index)) for index in range(len(methods))), Line2D([], [], **_AIM)]
    canvas.legend_above(figure, handles, [*results["method"].unique(), f"Nominal FDR, {alpha:g}"], columns=5)
    return figure


def _curve(axes: Axes, rows: pd.DataFrame, column: str, index: int) -> Line2D:
    """A column against c*, in a band of its Monte Carlo errors."""
    values, errors = rows[column], _ERRORS * rows[f"{column}_se"]
    lower, upper = (values - errors).clip(lower=0), values + errors
    axes.fill_between(rows["c_star"], lower, upper, color=canvas.colour(index), alpha=0.2, linewidth=0)
    return axes.plot(rows["c_star"], values, markersize=3, **canvas.series(index))[0]


def _c_star_axis(axes: Axes, table: pd.DataFrame) -> None:
    axes.set(xscale="log", xlabel="c*", xlim=(table["c_star"].min() / 1.1, table["c_star"].max() * 1.1))
    canvas.plain_log_ticks(axes.xaxis, table["c_star"])
