"""The real FDR of a fit's selections, from refits to data in which no variant has an effect.

The result is a table with a row for each c*: `c_star`, `selected`, `null_selected` (the mean over permutations),
`estimated_fdr`, the Monte Carlo errors `null_selected_se` and `estimated_fdr_se`, and `default` and `recommended`,
each true in one row at most. Every row repeats `global_p`, `alpha`, `scope`, `permutations` and the `fit`'s
fingerprint. For the sparse model, whose default rule has no c*, it also repeats that rule's `lfsr_selected`,
`lfsr_null_selected` and `lfsr_null_selected_se`.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.refits import Permutations, Refits, check_refits, null_counts, refit_seconds
from bgsmtr_dask.analysis.selection import Rule, count_selected, sd_spread, selection_seconds
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery.permutation import estimated_fdr, global_p_value, recommended_index
from bgsmtr_dask.maths.discovery.selection import default_c_star

_GRID_RATIO = 2**0.25
_BLIND_SPOT = (
    "Permutations count the false pairs that noise gives, and not those that true effects lend to variants in LD: "
    "`bgsmtr study fdr --cohort` measures both."
)


def calibration_table(
    fit: Fitted, problem: Problem, rule: Rule, permutations: Permutations, cluster: Cluster
) -> pd.DataFrame:
    """`problem` is the refits', and `rule` holds the fit's default c*."""
    check_refits(problem, cluster)
    runner = cluster.runner(permutations.count * refit_seconds(problem) + 20 * selection_seconds(fit))
    assert rule.c_star is not None
    grid, counts = [], []
    for c_star in rising_c_stars(fit):
        grid.append(c_star)
        counts.append(count_selected(fit, replace(rule, c_star=c_star), runner))
        if counts[-1] == 0 and c_star >= rule.c_star:
            break
    null = null_counts(Refits(fit, problem, permutations, rule, grid), runner)
    null, by_lfsr = np.hsplit(null, [len(grid)])
    selected, null_se, own_rule = np.array(counts), _standard_error(null), {}
    if by_lfsr.size:
        own_rule = {
            "lfsr_selected": count_selected(fit, replace(rule, name="lfsr"), runner),
            "lfsr_null_selected": by_lfsr.mean(),
            "lfsr_null_selected_se": _standard_error(by_lfsr).item(),
        }
    return pd.DataFrame(
        {
            "c_star": grid,
            "selected": selected,
            "null_selected": null.mean(axis=0),
            "estimated_fdr": estimated_fdr(selected, null.mean(axis=0)),
            "null_selected_se": null_se,
            "estimated_fdr_se": null_se / np.where(selected > 0, selected, np.nan),
            "default": np.array(grid) == rule.c_star,
            "recommended": np.arange(len(grid))
            == recommended_index(selected, null, rule.alpha, grid.index(rule.c_star)),
            "global_p": global_p_value(selected, null),
            "alpha": rule.alpha,
            "scope": rule.scope,
            "permutations": permutations.count,
            "fit": fit_identity(fit),
            **own_rule,
        }
    )


def _standard_error(counts: Array) -> Array:
    return counts.std(axis=0, ddof=1) / np.sqrt(len(counts))


def fit_identity(fit: Fitted) -> str:
    """It starts with a letter, so that no spreadsheet takes it for a number."""
    return "f" + str(fit.record["fingerprint"])[:15]


def rising_c_stars(fit: Fitted) -> Iterator[float]:
    """From half the least SD without end, in steps that pass through the default."""
    spread = sd_spread(fit)
    assert spread is not None
    least, default = spread[0] / 2, default_c_star(spread[1])
    first = int(np.floor(np.log(least / default) / np.log(_GRID_RATIO) + 0.1)) + 1
    return itertools.chain([least], (default * _GRID_RATIO**step for step in itertools.count(first)))


def calibration_account(table: pd.DataFrame) -> list[str]:
    """What a calibration found, in words. If it recommends no c*, the last line says why."""
    first, lines = table.iloc[0], []
    if "lfsr_selected" in table:
        counts = first[["lfsr_selected", "lfsr_null_selected", "lfsr_null_selected_se"]]
        lines.append(f"By the sparse model's default rule, lfsr, {_counts_in_words(*counts)}.")
    for row in table[table["default"] | table["recommended"]].itertuples():
        name = " and ".join(name for name in ("default", "recommended") if getattr(row, name))
        words = _counts_in_words(row.selected, row.null_selected, row.null_selected_se)
        lines.append(f"At the {name} c* = {row.c_star:.4g}, {words}.")
    return [*lines, _BLIND_SPOT if table["recommended"].any() else _why_none(table)]


def _counts_in_words(selected: int, null: float, error: float) -> str:
    real = f"{selected:,} pair{' is' if selected == 1 else 's are'} selected"
    if null == 0:  # an error of 0 would promise more than the permutations can show
        return f"{real}, and none from any permuted data set{': an estimated FDR of 0' if selected else ''}"
    fdr = f": an estimated FDR of {min(1, null / selected):.3f} (± {error / selected:.3f})" if selected else ""
    return f"{real}, and {null:,.{1 if null >= 1 else 2}f} on average from permuted data{fdr}"


def fewest_permutations(alpha: float) -> int:
    """With fewer, the test of no effects cannot reach α."""
    return math.ceil(1 / alpha - 1 - 1e-9)


def _why_none(table: pd.DataFrame) -> str:
    alpha, p, count = table.iloc[0][["alpha", "global_p", "permutations"]]
    least, advice = table["estimated_fdr"].min(), "Report no pairs from this fit"
    if count < fewest_permutations(alpha) and least <= alpha:
        return (
            f"No c* can be recommended from {count} permutations: an alpha of {alpha:g} needs at least "
            f"{fewest_permutations(alpha)}. Calibrate again with more."
        )
    if np.isnan(least):
        reason = "nothing is selected at any"
    elif least <= alpha and p <= alpha:
        reason = (
            f"the data show effects (p = {p:.2g}), but only a c* below the default finds them, where permutations "
            "miss most false pairs"
        )
        reason += "" if "lfsr_selected" in table else ". Try --lambda2 auto, or --model sparse"
    else:
        reason = f"the least estimated FDR is {least:.2f}, and the test of no effects has p = {p:.2f}"
    return f"No c* holds an FDR of {alpha:g}: {reason}. {advice}{' by c*' * ('lfsr_selected' in table)}."


def calibrated_rule(fit: Fitted, table: pd.DataFrame) -> Rule:
    """The selection that a calibration recommends. If it recommends none, an infinite c* selects nothing."""
    chosen = table["c_star"][table["recommended"]]
    rule = Rule.of(fit, "fdr", float(table["alpha"].iloc[0]), None, table["scope"].iloc[0])
    return replace(rule, c_star=float(chosen.iloc[0]) if len(chosen) else np.inf)
