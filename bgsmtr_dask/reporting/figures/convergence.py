"""Whether a fit converged: its chains, their diagnostics, and the variational bound."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from bgsmtr_dask.analysis.traces import Trace
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.convergence import GOOD_RHAT
from bgsmtr_dask.reporting.figures import canvas


@canvas.drawing
def traces(shown: Sequence[Trace]) -> Figure:
    figure = canvas.new_figure(0.5 + 1.15 * len(shown))
    grid = figure.subplots(len(shown), 2, sharex=True, squeeze=False, width_ratios=[5, 2])
    for (chains, running), trace in zip(grid, shown, strict=True):
        numbers = np.arange(1, trace.draws.shape[1] + 1)
        for chain, draws in enumerate(trace.draws):
            chains.plot(numbers, draws, color=canvas.colour(chain), linewidth=0.4, alpha=0.75, rasterized=True)
        chains.set_title(f"{canvas.short(trace.name, 56)} ({trace.reason})", fontsize=8)
        ends, rhat = trace.running_rhat()
        running.axhline(GOOD_RHAT, color=canvas.GREY, linestyle="--", linewidth=0.8)
        running.plot(ends, rhat, color=canvas.INK)
        running.set_title(f"R-hat, ending at {rhat[-1]:.3f}", fontsize=8)
        for axes in (chains, running):
            axes.locator_params(nbins=4)
    for axes in grid[-1]:
        axes.set(xlabel="Stored draw", xlim=(0, len(numbers)))
    return figure


@canvas.drawing
def diagnostics(histograms: Sequence[tuple[Array, Array]]) -> Figure:
    figure = canvas.new_figure(2.4)
    both = figure.subplots(1, 2)
    for axes, (counts, edges), name in zip(both, histograms, ("R-hat", "Bulk effective sample size"), strict=True):
        axes.stairs(counts, edges, fill=True, color=canvas.BLUE)
        axes.set(xlabel=name, ylabel="Coefficients")
        axes.locator_params(nbins=5)
    both[0].axvline(GOOD_RHAT, color=canvas.GREY, linestyle="--", linewidth=0.8)
    both[1].set_xlim(left=0)
    return figure


@canvas.drawing
def elbo(bounds: Array) -> Figure:
    figure = canvas.new_figure(2.5)
    axes = figure.subplots()
    axes.plot(np.arange(1, len(bounds) + 1), bounds, color=canvas.BLUE, marker="o" if len(bounds) < 80 else "")
    axes.set(xlabel="Iteration", ylabel="ELBO")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if np.ptp(bounds) > 10:
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid(axis="y")
    return figure
