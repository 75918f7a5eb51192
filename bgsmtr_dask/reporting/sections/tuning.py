"""A tuning grid."""

import re

from bgsmtr_dask.analysis.grid import MOST_PATHS, SYMBOLS, Tuned
from bgsmtr_dask.reporting.figures import tuning
from bgsmtr_dask.reporting.page import Block, Check, Picture, Section, Text
from bgsmtr_dask.reporting.sections.words import sizes, store_name
from bgsmtr_dask.words import listed, number

_CRITERIA = {
    "loo": ("LOO", "LOO is the error in predicting each subject from all the others, so lower is better."),
    "waic": ("WAIC", "WAIC is the paper's estimate of the error in prediction. It is less reliable than LOO."),
    "elbo": ("The ELBO", "The ELBO is a lower bound on the log evidence for the settings, so higher is better."),
}


def best_point(tuned: Tuned, criterion: str) -> str:
    return " and ".join(f"{SYMBOLS[name]} = {number(tuned.best[criterion][name])}" for name in tuned.model.tunes)


def headline(tuned: Tuned) -> str:
    favoured = (f"{_CRITERIA[name][0]} favours {best_point(tuned, name)}" for name in tuned.best)
    return next(favoured, "The estimates over a grid of settings")


def summary(tuned: Tuned) -> str:
    return re.sub("|".join(SYMBOLS), lambda found: SYMBOLS[found[0]], " ".join(tuned.record.account))


def section(tuned: Tuned) -> Section:
    row = tuned.row()
    paths = tuned.paths(row)
    blocks: list[Block] = [
        Text(f"{tuned.symbol} is the {tuned.names.axes[0].meaning}, and λ² the shrinkage. {summary(tuned)}")
    ]
    blocks += [Check("caution", "The grid", warning) for warning in tuned.record.warnings]
    blocks += [
        Picture(
            tuning.criterion_grid(tuned, criterion),
            f"{name} over the grid",
            f"{meaning} Each cell shows how far it falls short of the best, which is framed; darker is better. A star "
            "marks a fit that did not converge, or whose value is unreliable for some subjects.",
            f"{name} for each point. It is best at {best_point(tuned, criterion)}.",
        )
        for criterion, (name, meaning) in _CRITERIA.items()
        if criterion in tuned.best
    ]
    which = "a variant" if tuned.record.variants <= MOST_PATHS else f"one of the {MOST_PATHS:,} strongest variants"
    blocks += [
        Picture(
            tuning.selection_counts(tuned, row),
            "Selections against λ²",
            f"Each curve is a measure, at {tuned.symbol} = {tuned.rows[row]:g}; those with most selections are named. "
            "Where the curves are steep, the findings depend on the choice of λ²."
            + " Unless c* was given, it shrinks with the posterior SDs, so more shrinkage can select more."
            * tuned.model.has_c_star,
            "The number of variants selected for each measure, against λ².",
        ),
        Picture(
            tuning.regularisation_paths(tuned, row, paths),
            "Regularisation paths",
            f"Each curve is the posterior mean effect of {which}, for the measures with most selections. Effects go "
            "to zero as λ² grows, and those that the data support best go last.",
            f"The effects on {listed([path.phenotype for path in paths])}, against λ².",
        ),
    ]
    return Section(f"Tuning: {store_name(tuned.store)}", blocks)


def methods(tuned: Tuned) -> str:
    settings = tuned.record.settings
    lambda2 = "; ".join(f"{value:,.12g}" for value in tuned.lambda2)
    c_star = {None: "twice the median posterior SD of each fit", "min": "the least posterior SD of each fit"}
    rule = (
        f"Pairs were selected at a Bayesian false discovery rate of {settings['alpha']:g} "
        f"{'over all pairs' if settings['scope'] == 'all' else 'within each measure'}, for effects beyond "
        f"{c_star.get(settings['c_star'], settings['c_star'])}."
    )
    return (
        f"For {store_name(tuned.store)}, the {tuned.model.title} was fitted by "
        f"{tuned.model.methods[settings['method']].title} to {sizes(tuned.record)}, at {tuned.symbol} = "
        f"{listed([f'{value:g}' for value in tuned.rows])} and at λ² = {lambda2}. "
        + (rule if tuned.model.has_c_star else "Pairs were selected by its default rule.")
    )
