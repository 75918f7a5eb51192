"""The real FDR of a fit's selections, from refits to data in which no variant has an effect.

The result is a table with a row for each c*: `c_star`, `selected`, `null_selected` (the mean over permutations),
`estimated_fdr`, the Monte Carlo errors `null_selected_se` and `estimated_fdr_se`, and `default` and `recommended`,
each true in one row at most. Every row repeats `global_p`, `alpha`, `scope`, `permutations` and the `fit`'s
fingerprint. A model that has no c* has one row, for its default rule. One whose default rule alone has none repeats
that rule's counts under its name: `lfsr_selected`, `lfsr_null_selected` and `lfsr_null_selected_se`.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.permutations import Permutations, null_counts
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.rules import Nothing, Rule
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery.permutation import estimated_fdr, global_p_value, recommended_index
from bgsmtr_dask.maths.discovery.selection import default_c_star

_COUNTS = ("selected", "null_selected", "null_selected_se")
_GRID_RATIO = 2**0.25
_BLIND_SPOT = (
    "Permuted data have no effects, so this counts the false pairs that noise causes, but not those that are selected "
    "through linkage disequilibrium (LD) with a true effect. `bgsmtr study fdr --cohort` measures both."
)


def calibration_table(
    fit: Fitted, data: Data, rule: Rule, permutations: Permutations, cluster: Cluster
) -> pd.DataFrame:
    """`rule` is the one that is calibrated, at the fit's default c*."""
    refitter, posterior = permutations.refitter, fit.posterior
    cluster.require_memory(refitter.memory, "Each refit", refitter.plan.tasks[0].way_out)
    passes = data.subjects * fit.pairs / 1e10
    runner = cluster.runner(permutations.count * (refitter.plan.seconds + passes) + 20 * posterior.seconds)
    rules, counts = [], []
    for c_star in rising_c_stars(fit) if rule.uses_c_star else [rule.c_star]:
        rules.append(replace(rule, c_star=c_star))
        counts.append(rules[-1].count(posterior, runner))
        if counts[-1] == 0 and rule in rules:
            break
    own = [fit.rule(None, rule.alpha, None, rule.scope)] * bool(own_columns(fit))
    null, by_own = np.hsplit(null_counts(fit, data, permutations, rules + own, runner), [len(rules)])
    selected, null_se, places = np.array(counts), _standard_error(null), np.arange(len(rules))
    figures = [own[0].count(posterior, runner), by_own.mean(), _standard_error(by_own).item()] if own else []
    return pd.DataFrame(
        {
            "c_star": [each.c_star if each.uses_c_star else np.nan for each in rules],
            "selected": selected,
            "null_selected": null.mean(axis=0),
            "estimated_fdr": estimated_fdr(selected, null.mean(axis=0)),
            "null_selected_se": null_se,
            "estimated_fdr_se": null_se / np.where(selected > 0, selected, np.nan),
            "default": places == rules.index(rule),
            "recommended": places == recommended_index(selected, null, rule.alpha, rules.index(rule)),
            "global_p": global_p_value(selected, null),
            "alpha": rule.alpha,
            "scope": rule.scope,
            "permutations": permutations.count,
            "fit": fit_identity(fit),
            **dict(zip(own_columns(fit), figures, strict=True)),
        }
    )


def own_columns(fit: Fitted) -> list[str]:
    """Those of a default rule that is not the one with a c*."""
    default = fit.model.rules[0]
    return [f"{default.name}_{name}" for name in _COUNTS] * (fit.model.has_c_star and not default.uses_c_star)


def own_rule(table: pd.DataFrame) -> tuple[str, list[float]] | None:
    """The name of that rule and its counts, if the table has them."""
    names = (column.removesuffix("_null_selected") for column in table if column.endswith("_null_selected"))
    return next(((name, [table[f"{name}_{count}"].iloc[0] for count in _COUNTS]) for name in names), None)


def _standard_error(counts: Array) -> Array:
    return counts.std(axis=0, ddof=1) / np.sqrt(len(counts))


def fit_identity(fit: Fitted) -> str:
    """It starts with a letter, so that no spreadsheet takes it for a number."""
    return "f" + fit.origin.fingerprint[:15]


def rising_c_stars(fit: Fitted) -> Iterator[float]:
    """From half the least SD without end, in steps that pass through the default."""
    spread = fit.posterior.spread
    assert spread is not None
    least, default = spread[0] / 2, default_c_star(spread[1])
    first = int(np.floor(np.log(least / default) / np.log(_GRID_RATIO) + 0.1)) + 1
    return itertools.chain([least], (default * _GRID_RATIO**step for step in itertools.count(first)))


def calibration_account(table: pd.DataFrame) -> list[str]:
    """What a calibration found, in words. If it recommends no selection, the last line says why."""
    lines, is_recommended = [], table["recommended"].any()
    if own := own_rule(table):
        lines.append(f"By the model's default rule ({own[0]}), {_counts_in_words(*own[1])}.")
        lines.append("`select --calibration` uses the Bayesian FDR rule instead, which has a threshold c*.")
    for row in table[table["default"] | table["recommended"]].itertuples():
        name = " and ".join(name for name in ("default", "recommended") if getattr(row, name))
        words = _counts_in_words(row.selected, row.null_selected, row.null_selected_se)
        where = "By the default rule" if np.isnan(row.c_star) else f"At the {name} c* = {row.c_star:.4g}"
        lines.append(f"{where}, {words}.")
    return [*lines, *[_BLIND_SPOT] * bool(own or is_recommended), *([] if is_recommended else [_why_none(table)])]


def _counts_in_words(selected: float, null: float, error: float) -> str:
    real = f"{selected:,} pair{' is' if selected == 1 else 's are'} selected from the real data"
    if null == 0:  # an error of 0 would promise more than the permutations can show
        return f"{real} and none from any permutation{', so the estimated FDR is 0' if selected else ''}"
    fdr = f", so the estimated FDR is {min(1, null / selected):.3f} (± {error / selected:.3f})" if selected else ""
    return f"{real} and {null:,.{1 if null >= 1 else 2}f} on average from a permutation{fdr}"


def fewest_permutations(alpha: float) -> int:
    """With fewer, the test of no effects cannot reach α."""
    return math.ceil(1 / alpha - 1 - 1e-9)


def _why_none(table: pd.DataFrame) -> str:
    alpha, p, count = table.iloc[0][["alpha", "global_p", "permutations"]]
    least, own = table["estimated_fdr"].min(), own_rule(table)
    none = "No c*" if table["c_star"].notna().any() else "No selection"
    if count < fewest_permutations(alpha) and least <= alpha:
        return (
            f"{none} can be recommended from {count} permutations: an alpha of {alpha:g} needs at least "
            f"{fewest_permutations(alpha)}. Calibrate again with more."
        )
    advice = "Report no pairs from this fit"
    if np.isnan(least):
        reason = "Nothing is selected" + " at any c*" * (len(table) > 1)
    elif least <= alpha and p <= alpha:
        reason = (
            f"The data show effects (permutation p = {p:.2g}), but they are selected only below the default c*, where "
            "permutations miss most of the false pairs"
        )
        advice += ", and try --lambda2 auto or --model sparse"
    else:
        reason = (
            f"The lowest estimated FDR is {least:.2f}, and the permutation p-value for the hypothesis that no variant "
            f"has any effect is {p:.2f}"
        )
    if own:
        advice = f"The selection by {own[0]} does not use c*, so judge it by its own estimated FDR"
    return f"{none} can be recommended at an FDR of {alpha:g}. {reason}. {advice}."


def calibrated_rule(fit: Fitted, table: pd.DataFrame) -> Rule:
    """The selection that a calibration recommends, which may be nothing."""
    chosen = table["c_star"][table["recommended"]]
    rule = fit.rule(None, float(table["alpha"].iloc[0]), None, table["scope"].iloc[0], by_c_star=True)
    if chosen.empty:
        return Nothing(**vars(rule))
    return replace(rule, c_star=float(chosen.iloc[0])) if rule.uses_c_star else rule
