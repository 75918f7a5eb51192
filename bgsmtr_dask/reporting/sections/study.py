"""A simulation study."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from bgsmtr_dask.fitting.model import Model
from bgsmtr_dask.fitting.records import Told
from bgsmtr_dask.models import MODELS
from bgsmtr_dask.reporting.figures import error_rates
from bgsmtr_dask.reporting.page import Block, Check, Picture, Section, Table, Text
from bgsmtr_dask.reporting.sections.words import digits, sizes, store_name, with_error
from bgsmtr_dask.simulation.study_settings import ESTIMATORS
from bgsmtr_dask.store import study as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.store.typed import typed
from bgsmtr_dask.words import listed

_EFFECTS = {
    "prior": "were drawn once from the prior",
    "estimate": "were those estimated from the cohort",
    "paper": "were large and the same for every measure, as in the paper's Study II",
    "sparse": "were weak and on a few variants",
    "none": "were all zero",
}
_NOISES = {"car": "drawn from the spatial model", "residuals": "resampled from the cohort's residuals"}
_ONE_TUNING = (
    " The λ's of {} were cross-validated on the first data set alone, and the Monte Carlo errors leave that choice out."
)


@dataclass(frozen=True)
class Studied:
    store: Store
    record: Told

    @classmethod
    def of(cls, store: Store, record: Record) -> "Studied":
        return cls(store, typed(Told, record))

    @property
    def models(self) -> dict[str, Model[Any]]:
        """Of each method."""
        return {method: MODELS[ESTIMATORS[method].model] for method in self.record.settings["methods"]}

    @property
    def without_c_star(self) -> list[str]:
        return [method for method, model in self.models.items() if not model.has_c_star]

    @cached_property
    def results(self) -> pd.DataFrame:
        return self.table(names.RESULTS)

    def table(self, name: str) -> pd.DataFrame:
        with self.store.filesystem.open(self.store.path(name), "rb") as file:
            return pd.read_csv(file)


def headline(studied: Studied) -> str:
    selects = "c_star" in studied.results
    return "How often the selections are false" if selects else "How well the effects are estimated"


def summary(studied: Studied) -> str:
    results, settings = studied.results, studied.record.settings
    start = f"Over {settings['replicates']:,} simulated data sets,"
    if "c_star" not in results:
        shares = [f"{digits(row.coverage, '.1%')} of the time for {row.method}" for row in results.itertuples()]
        return f"{start} 95% intervals held the true effect {listed(shares)}."
    by_c_star = results[~results["method"].isin(studied.without_c_star)]
    rates = [
        f"{with_error(row.fdr, row.fdr_se)} for {row.method}"
        for row in studied.table(names.DEFAULT_RULE_RESULTS).itertuples()
    ]
    return (
        f"{start} the false discovery rate of the default selection was {listed(rates)}, where the nominal rate is "
        f"{settings['alpha']:g}.{_on_the_grid(by_c_star, settings['alpha'])}"
    )


def _on_the_grid(results: pd.DataFrame, alpha: float) -> str:
    """From which c* on each method holds α. One fails only if it is two Monte Carlo errors above."""
    held: list[str] = []
    never: list[str] = []
    unsure: list[str] = []
    for method, rows in results.groupby("method", sort=False):
        from_here, last = rows["c_star"][(rows["fdr"] <= alpha)[::-1].cummin()[::-1]], rows.iloc[-1]
        if len(from_here):
            held.append(f"from c* = {from_here.min():g} on for {method}")
        else:
            (never if last["fdr"] - 2 * last["fdr_se"] > alpha else unsure).append(method)
    largest = f"c* = {results['c_star'].max():g}"
    text = f" On the paper's grid of c*, the rate was within {alpha:g} {listed(held)}." if held else ""
    if never:
        text += f" It was above {alpha:g} even at {largest} for {listed(never)}."
    if unsure:
        text += f" For {listed(unsure)}, the replicates are too few to tell whether it holds at {largest}."
    return text


def _averages(title: str, results: pd.DataFrame, columns: dict[str, str]) -> Table:
    grid = "c_star" in results
    headings = ["Method", *["c*"] * grid, *columns.values(), "Replicates"]
    rows = [
        [
            row["method"],
            *([f"{row['c_star']:g}"] if grid else []),
            *(with_error(row[name], row[f"{name}_se"]) for name in columns),
            f"{row['replicates']:,}",
        ]
        for row in results.to_dict("records")
    ]
    return Table(f"{title}, each ± its Monte Carlo error", headings, rows, headings[1:], folded=grid)


def section(studied: Studied) -> Section:
    results = studied.results
    selects = "c_star" in results
    reading = (
        "Each curve is a method's average over the replicates at each c*, the least effect of interest, in a band of "
        "two Monte Carlo errors to either side. A method holds its false discovery rate (FDR) where it is under the "
        "dashed line, but is useful there only if it still has power. The second panel counts a pair as true if "
        "its variant is in linkage disequilibrium with a causal one (|r| > 0.7)."
        if selects
        else "Each point is a method's average over all effects and replicates, with a bar of two Monte Carlo errors "
        "to either side, which the point may hide. Error and bias should be low, the correlation high, and the "
        "coverage at the dashed line."
    )
    if studied.without_c_star and selects:
        reading += f" The rule of {listed(studied.without_c_star)} has no c*."
    figure = error_rates.study(results, studied.record.settings["alpha"])
    columns = error_rates.SELECTION if selects else error_rates.ESTIMATION
    blocks: list[Block] = [
        Text(methods(studied)),
        *(Check("caution", "The study", warning) for warning in studied.record.warnings),
        Picture(figure, headline(studied), reading, summary(studied)),
        _averages("Averages", results, columns),
    ]
    if selects:
        blocks.append(_averages("Averages by the default rule", studied.table(names.DEFAULT_RULE_RESULTS), columns))
    return Section(f"Study: {store_name(studied.store)}", blocks)


def methods(studied: Studied) -> str:
    settings = studied.record.settings
    genotypes = "a cohort's" if studied.record.inputs else "synthetic"
    tuning = "the paper's" if settings["tuning"] == "paper" else "the fast"
    once = [name for name, model in studied.models.items() if model.cross_validates and settings["tuning"] == "fast"]
    return (
        f"{settings['replicates']:,} data sets of {sizes(studied.record)} were simulated on {genotypes} genotypes "
        f"(seed {settings['seed']}), and each was fitted by {listed(settings['methods'])}, with {tuning} tuning. "
        f"The true effects {_EFFECTS[settings['effects']]}, and the noise was {_NOISES[settings['noise']]}."
    ) + _ONE_TUNING.format(", ".join(once)) * bool(once)
