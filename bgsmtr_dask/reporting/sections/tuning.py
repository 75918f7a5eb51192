"""A tuning grid."""

from bgsmtr_dask.analysis.account import METHOD_NAMES
from bgsmtr_dask.analysis.grid import MOST_PATHS, Tuned
from bgsmtr_dask.reporting.figures import tuning
from bgsmtr_dask.reporting.page import Block, Check, Picture, Section, Text
from bgsmtr_dask.reporting.sections.words import sizes, store_name
from bgsmtr_dask.words import listed, number

_CRITERIA = {
    "waic": ("WAIC", "WAIC estimates how badly a fit would predict new subjects, so lower is better."),
    "elbo": ("The ELBO", "The ELBO is a lower bound on the log evidence for the settings, so higher is better."),
}


def best_point(tuned: Tuned, criterion: str) -> str:
    best = tuned.record["best"][criterion]
    return f"ρ = {best['rho']:g} and λ² = {number(best['lambda2'])}"


def summary(tuned: Tuned) -> str:
    return " ".join(tuned.record["account"]).replace("rho", "ρ").replace("lambda2", "λ²")


def section(tuned: Tuned) -> Section:
    row = tuned.row()
    paths = tuned.paths(row)
    blocks: list[Block] = [
        Text(f"ρ is the strength of the noise's spatial dependence, and λ² that of the shrinkage. {summary(tuned)}")
    ]
    blocks += [Check("caution", "The grid", warning) for warning in tuned.record["warnings"]]
    blocks += [
        Picture(
            tuning.criterion_grid(tuned, criterion),
            f"{name} over the grid",
            f"{meaning} Each cell shows how far it falls short of the best, which is framed; darker is better. A star "
            "marks a fit that did not converge, or whose value is unreliable for some subjects.",
            f"{name} for each ρ and λ². It is best at {best_point(tuned, criterion)}.",
        )
        for criterion, (name, meaning) in _CRITERIA.items()
        if criterion in tuned.criteria
    ]
    which = "a variant" if tuned.record["variants"] <= MOST_PATHS else f"one of the {MOST_PATHS:,} largest variants"
    blocks += [
        Picture(
            tuning.selection_counts(tuned, row),
            "Selections against λ²",
            "Each curve is a measure, at the ρ with the best ELBO; those with most selections are named. Where the "
            "curves are steep, the findings depend on the choice of λ². Unless c* was given, it shrinks with "
            "the posterior SDs, so more shrinkage can select more.",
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
    settings = tuned.record["settings"]
    lambda2 = "; ".join(f"{value:,.12g}" for value in tuned.lambda2)
    c_star = {None: "twice the median posterior SD of each fit", "min": "the least posterior SD of each fit"}
    return (
        f"For {store_name(tuned.store)}, the spatial model was fitted by {METHOD_NAMES[settings['method']]} to "
        f"{sizes(tuned.record)}, at ρ = {listed([f'{rho:g}' for rho in tuned.rho])} and at λ² = "
        f"{lambda2}. Pairs were selected at a Bayesian false discovery rate "
        f"of {settings['alpha']:g} {'over all pairs' if settings['scope'] == 'all' else 'within each measure'}, for "
        f"effects beyond {c_star.get(settings['c_star'], settings['c_star'])}."
    )
