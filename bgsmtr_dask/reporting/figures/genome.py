"""All variants at once: along the genome, and against what chance would give."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import betaincinv

from bgsmtr_dask.analysis.findings import Findings, placed
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.scan import Scan
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.linear.omnibus import inflation
from bgsmtr_dask.reporting.figures import canvas
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.words import counted, number

_MOST_PEAKS = 8
_MOST_CANDIDATES = 500
# As a share of the axes.
_NAME_HEIGHT = 0.08
# Beyond so many points, only one is drawn in each cell of a grid that is finer than they are.
_MOST_POINTS, _CELLS = 20_000, (2000, 600)
# With a peak above the second, an axis of −log₁₀ p is logarithmic above the first.
_LINEAR_UP_TO, _HIGH_PEAK = 20, 100
_COMMON = 0.05


@canvas.drawing
def manhattan(findings: Findings) -> Figure:
    name = findings.fit.posterior.strength_name
    variants = findings.variants.assign(chosen=findings.variants["selected_pairs"] > 0)
    return _along_genome(findings.fit, variants, name[0].upper() + name[1:], "Variant with a selected pair")


@canvas.drawing
def omnibus_manhattan(scan: Scan) -> Figure:
    _require_tests(scan.test.fit, scan.scores)
    variants = scan.variants.assign(strength=scan.scores, chosen=scan.variants.index.isin(scan.table.index))
    return _along_genome(
        scan.test.fit, variants, "−log₁₀ p, omnibus", "Lead variant of a locus", scan.settings.least_lead
    )


@canvas.drawing
def quantiles(fit: Fitted, chi2: Array, scores: Array) -> Figure:
    """A QQ plot of the omnibus test for common variants, and one for the rarer."""
    _require_tests(fit, scores)
    is_common = np.abs(fit.copied(cohort_names.GENOTYPE_MEAN) / 2 - 0.5) <= 0.5 - _COMMON + 1e-12
    groups = {
        f"of {_COMMON} or more": is_common & np.isfinite(scores),
        f"below {_COMMON}": ~is_common & np.isfinite(scores),
    }
    groups = {name: among for name, among in groups.items() if among.any()}
    figure = canvas.new_figure(3.3)
    grid = figure.add_gridspec(1, 4)
    for index, (name, among) in enumerate(groups.items()):
        axes, count = figure.add_subplot(grid[(start := 2 * index + 2 - len(groups)) : start + 2]), int(among.sum())
        ranks = np.unique(np.append(np.arange(1, min(count, 300) + 1), np.geomspace(1, count, 500).round())).astype(int)
        expected, observed = -np.log10((ranks - 0.5) / count), np.sort(scores[among])[count - ranks]
        band = -np.log10(betaincinv(ranks, count + 1 - ranks, [[0.025], [0.975]]))
        axes.fill_between(expected, band[0], band[1], color=canvas.PALE, linewidth=0, rasterized=True)
        axes.plot([0, expected[0]], [0, expected[0]], color=canvas.GREY, linewidth=0.7)
        axes.plot(expected, observed, "o", color=canvas.BLUE, markersize=3, markeredgewidth=0, rasterized=True)
        axes.set(title=f"Minor allele frequency {name}", xlabel="Expected −log₁₀ p", ylabel="Observed −log₁₀ p")
        _scale_heights(axes, max(observed[0], band[0, 0]), compress=True)
        mean, median = inflation(chi2[among], fit.record.phenotypes) or (np.nan, np.nan)
        text = f"{counted(count, 'variant')}\nInflation: median {median:.2f}, mean {mean:.2f}"
        axes.text(0.04, 0.97, text, transform=axes.transAxes, va="top", fontsize=8)
        axes.set_xlim(left=0)
    return figure


def draw_threshold(axes: Axes, height: float) -> None:
    axes.axhline(height, color=canvas.GREY, linewidth=0.7, linestyle="--")


def _require_tests(fit: Fitted, scores: Array) -> None:
    if not np.isfinite(scores).any():
        raise BgsmtrError(f"{fit.store.url} has too few subjects for an omnibus test. Fit fewer measures (--measures).")


def _scale_heights(axes: Axes, highest: float, *, compress: bool) -> None:
    """With room for a name above the highest point."""
    if not (compress and highest > _HIGH_PEAK):
        axes.set_ylim(0, 1.12 * highest or 1)
        return
    axes.set_yscale("symlog", linthresh=_LINEAR_UP_TO)
    steps = np.outer(10.0 ** np.arange(1, 8), (1, 2, 5) if highest < 5000 else (1,)).ravel()
    ticks = [0, *steps[steps <= highest]]
    axes.set_yticks(ticks, [number(tick) for tick in ticks])
    axes.set_ylim(0, highest * 1.35 * (highest / _LINEAR_UP_TO) ** 0.12)
    axes.minorticks_off()
    axes.set_ylabel(f"{axes.get_ylabel()} (log scale above {_LINEAR_UP_TO})")


def _thinned(axes: Axes, variants: pd.DataFrame) -> Array:
    """Which variants to draw."""
    if len(variants) <= _MOST_POINTS:
        return np.ones(len(variants), bool)
    points = axes.transScale.transform(variants[["x", "strength"]].to_numpy())
    cells = np.round(points / np.maximum(np.ptp(points, axis=0), 1e-30) * _CELLS).astype(np.int64)
    return ~pd.Series(cells[:, 0] * 4 * _CELLS[1] + cells[:, 1]).duplicated().to_numpy()


def _along_genome(fit: Fitted, variants: pd.DataFrame, height: str, marked: str, level: float | None = None) -> Figure:
    """`variants` have their labels, a `strength` and whether they are `chosen`. A `level` is one of −log₁₀ p."""
    variants = placed(variants).dropna(subset="strength")
    if variants.empty:
        raise BgsmtrError(
            f"No variant of {fit.store.url} has a position. Ingest genotypes in a format that has them, such as PLINK "
            "or VCF."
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
    axes.set_ylabel(height)
    _scale_heights(axes, max(variants["strength"].max(), level or 0), compress=level is not None)
    chosen, odd = variants["chosen"], variants["chromosome"].isin(spans.index[1::2])
    plain = ~chosen & _thinned(axes, variants)
    for shown, colour in ((plain & ~odd, "#52606d"), (plain & odd, "#a8b3bd")):
        axes.plot(variants["x"][shown], variants["strength"][shown], color=colour, markersize=size, **dots)
    marks = {**dots, "marker": "D", "color": canvas.ORANGE, "markersize": 4 if chosen.sum() < 200 else 2.8}
    axes.plot(variants["x"][chosen], variants["strength"][chosen], **marks)
    axes.margins(x=0.02)
    if level is not None:
        draw_threshold(axes, level)
    if len(spans) > 1:
        middles = (offsets + (spans["min"] + spans["max"]) / 2) / 1e6
        for middle, length in zip(middles[1::2], lengths[1::2], strict=True):
            axes.axvspan(middle - (length + gap) / 2e6, middle + (length + gap) / 2e6, **canvas.SHADE)
        labels = [canvas.short(name.removeprefix("chr"), 6) for name in spans.index]
        room = np.ptp(variants["x"]) * (1 + max(map(len, labels))) / 115
        canvas.name_ticks(axes.xaxis, labels, middles, gap=room, priority=lengths)
        axes.set_xticklabels(axes.get_xticklabels(), rotation=0, ha="center", va="top")
        axes.set_xlabel("Chromosome")
    else:
        axes.set_xlabel(f"Position on chromosome {canvas.short(spans.index[0])} (Mb)")
    if chosen.any():
        _name_peaks(axes, variants[chosen])
        canvas.legend_above(figure, [Line2D([], [], **marks)], [marked])
    return figure


def _karyotype_order(chromosome: str) -> tuple[int, str]:
    bare = chromosome.lower().removeprefix("chr")
    return (int(bare) if bare.isdecimal() else {"x": 1000, "y": 1001}.get(bare, 1002)), chromosome


def _name_peaks(axes: Axes, variants: pd.DataFrame) -> None:
    """Name the variant that tops each of the highest peaks, unless the name would cover a point or another name."""
    strongest = variants.nlargest(_MOST_CANDIDATES, "strength")
    points = (axes.transScale + axes.transLimits).transform(strongest[["x", "strength"]].to_numpy())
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
