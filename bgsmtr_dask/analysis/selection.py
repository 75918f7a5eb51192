"""Selecting pairs from a fit, chunk by chunk."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cohort.design import ALL
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.marginal import block_regressions
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.inference.settings import check_choice, check_number
from bgsmtr_dask.inference.sparse_outputs import read_slabs
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery import selection as rules
from bgsmtr_dask.maths.linear.regressions import benjamini_hochberg
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.sparse import LFSR

SCOPES = ("all", "phenotype")
# The rules that each model allows, its default first.
_POSTERIOR_RULES = ("fdr", "interval", "bfdp")
RULES = {
    "spatial": _POSTERIOR_RULES,
    "nonspatial": _POSTERIOR_RULES,
    "wang": ("nonzero", "bfdp"),
    "sparse": ("lfsr", *_POSTERIOR_RULES),
    "marginal": ("fdr", "bfdp"),
}


@dataclass(frozen=True)
class Rule:
    """The arguments of `select`, checked, with the fit's defaults filled in. `c_star` is None without a posterior."""

    name: str
    alpha: float
    c_star: float | None
    scope: str
    prior_null: float
    prior_sd: float
    cost_ratio: float

    @classmethod
    def of(
        cls,
        fit: Fitted,
        name: str | None = None,
        alpha: float = 0.05,
        c_star: float | str | None = None,
        scope: str = "all",
        prior_null: float = 0.999,
        prior_sd: float = 0.15,
        cost_ratio: float = 1.0,
    ) -> "Rule":
        model = fit.record["model"]
        if name is not None and name not in RULES[model]:
            raise BgsmtrError(f"--rule must be {' or '.join(RULES[model])} for a {model} fit, not {name!r}.")
        if model == "marginal" and c_star is not None:
            raise BgsmtrError("--c-star needs a posterior, and marginal regressions have none. Leave it out.")
        if model == "sparse" and name is None and c_star is not None:
            name = "fdr"
        check_choice("scope", scope, SCOPES)
        return cls(
            name or RULES[model][0],
            check_number("alpha", alpha, 0, 1),
            _c_star(fit, c_star),
            scope,
            check_number("prior_null", prior_null, 0, 1),
            check_number("prior_sd", prior_sd, 0),
            check_number("cost_ratio", cost_ratio, 0),
        )

    def in_words(self) -> str:
        scope = "over all pairs" if self.scope == "all" else "within each measure"
        if self.name == "lfsr":
            return f"a mean local false sign rate of {self.alpha:g} {scope}"
        if self.name == "fdr" and self.c_star is None:
            return f"Benjamini–Hochberg FDR {self.alpha:g} {scope}"
        if self.name == "fdr" and self.c_star == np.inf:
            return "a calibration that recommends no c*"
        if self.name == "fdr":
            return f"Bayesian FDR {self.alpha:g} {scope}, for effects beyond c* = {self.c_star:.3g}"
        if self.name == "interval":
            return f"a {100 * (1 - self.alpha):g}% credible interval that excludes zero"
        if self.name == "bfdp":
            return f"a BFDP below {self.cost_ratio / (1 + self.cost_ratio):.3g}"
        return "an estimate that is not zero"


def sd_spread(fit: Fitted) -> tuple[float, float] | None:
    """The least and the median SD, which set the scale of c*; None without a posterior."""
    kind = "se" if fit.record["model"] == "sparse" else "sd"
    if fit.record["model"] == "marginal" or f"median_{kind}" not in fit.record:
        return None
    return fit.record[f"min_{kind}"], fit.record[f"median_{kind}"]


def _c_star(fit: Fitted, given: float | str | None) -> float | None:
    checked = None if given is None else check_number("c_star", given, 0, words=("min",))
    if (spread := sd_spread(fit)) is None:
        return None
    least, median = spread
    if checked is None:
        return rules.default_c_star(median)
    return float(least if checked == "min" else checked)


@dataclass(frozen=True)
class Selected:
    """One block's selection: a mask (variants, c), further columns of that shape, and what an FDR rule ranks by."""

    block: slice
    mask: Array
    columns: dict[str, Array]
    rank: Array | None = None


def selection_seconds(fit: Fitted) -> float:
    return fit.pairs * (2e-7 + 5e-9 * fit.record.get("stored_draws", 0))


def select_blocks(fit: Fitted, rule: Rule, runner: Runner) -> list[Any]:
    """A handle on each block's `Selected`."""
    problem = fit.problem() if rule.name == "bfdp" else None
    blocks = [runner.submit(_score, block, fit, rule, problem) for block in fit.blocks]
    if rule.name not in ("fdr", "lfsr"):
        return blocks
    if fit.record["model"] == "marginal":
        small = runner.map(_small_p_values, blocks, rule, label="P-values")
        tests = fit.record["tests"] // len(small[0])
        largest = [benjamini_hochberg(np.concatenate(group), tests, rule.alpha) for group in zip(*small, strict=True)]
        return [runner.submit(_above, block, -np.array(largest)) for block in blocks]
    allowances = np.sum(runner.map(_allowances, blocks, rule, label="Tail probabilities"), axis=0)
    candidates = runner.map(_candidates, blocks, rule, allowances)
    cuts = np.array([rules.fdr_cut(np.concatenate(group), rule.alpha) for group in zip(*candidates, strict=True)])
    return [runner.submit(_above, block, cuts) for block in blocks]


def count_selected(fit: Fitted, rule: Rule, runner: Runner) -> int:
    return sum(runner.map(_count, select_blocks(fit, rule, runner)))


def _count(selected: Selected) -> int:
    return int(selected.mask.sum())


def _score(block: slice, fit: Fitted, rule: Rule, problem: Problem | None) -> Selected:
    """The tail probabilities, and the selection by any rule that looks at one pair at a time."""
    store, mean = fit.store, fit.store.read(names.MEAN, block)
    mask, tail = mean != 0, np.full(mean.shape, np.nan)
    rank = None
    if fit.record["model"] == "marginal":
        rank = -store.read(names.P_VALUE, block)
    elif rule.c_star is not None and fit.record["model"] == "sparse":
        rows, posterior = read_slabs(store, block)
        tail, lfsr = np.zeros(mean.shape), store.read(LFSR, block).astype(float)
        tail[rows] = posterior.tail_probability(rule.c_star)
        # An equal-tail interval excludes zero just when either sign has a probability below α/2.
        mask, rank = lfsr < rule.alpha / 2, 1 - lfsr if rule.name == "lfsr" else None
    elif rule.c_star is not None and fit.has_draws:
        draws = store.read(names.W, (ALL, ALL, block)).reshape(-1, *mean.shape)
        tail = rules.tail_from_draws(draws, rule.c_star)
        if rule.name == "interval":
            mask = rules.draws_exclude_zero(draws, rule.alpha)
    elif rule.c_star is not None:
        sd = store.read(names.SD, block)
        tail, mask = rules.tail_from_normal(mean, sd, rule.c_star), rules.normal_excludes_zero(mean, sd, rule.alpha)
    informed = store.read(names.INFORMED, block)
    tail[~informed & (rule.c_star is not None)] = 0
    if problem is None:
        rank = rules.only_informed(tail if rank is None else rank, informed)
        return Selected(block, mask & informed[:, None], {"tail_prob": tail}, rank)
    alone = block_regressions(problem, block)
    bfdp = rules.bfdp(alone.slope, alone.error, rule.prior_null, rule.prior_sd)
    return Selected(block, bfdp < rule.cost_ratio / (1 + rule.cost_ratio), {"tail_prob": tail, "bfdp": bfdp})


def _ranks(scored: Selected) -> Array:
    assert scored.rank is not None
    return scored.rank


def _small_p_values(scored: Selected, rule: Rule) -> list[Array]:
    return [group[group <= rule.alpha] for group in rules.fdr_groups(-_ranks(scored), rule.scope)]


def _allowances(scored: Selected, rule: Rule) -> list[float]:
    groups = rules.fdr_groups(_ranks(scored), rule.scope)
    return [rules.fdr_allowance(group, rule.alpha) for group in groups]


def _candidates(scored: Selected, rule: Rule, allowances: Array) -> list[Array]:
    groups = zip(rules.fdr_groups(_ranks(scored), rule.scope), allowances, strict=True)
    return [rules.fdr_candidates(group, rule.alpha, allowance) for group, allowance in groups]


def _above(scored: Selected, cuts: Array) -> Selected:
    return Selected(scored.block, _ranks(scored) >= cuts, scored.columns)
