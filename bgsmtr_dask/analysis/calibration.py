"""The real FDR of a fit's selections, from refits to data in which no variant has an effect.

The result is a table with a row for each c*: `c_star`, `selected`, `null_selected` (the mean over permutations),
`estimated_fdr`, the Monte Carlo errors `null_selected_se` and `estimated_fdr_se`, and `default` and `recommended`,
each true in one row at most. Every row repeats `global_p`, `alpha`, `scope`, `permutations` and the `fit`'s
fingerprint.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.selection import Rule, Selected, sd_spread, select_blocks, selection_seconds
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cohort.design import ALL, Tiling, read_design
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.inference.tuning import estimate_bytes
from bgsmtr_dask.model.estimates import ChainSize, SparseEstimate, estimate
from bgsmtr_dask.model.marginal_likelihood import Learned
from bgsmtr_dask.model.modes import Array
from bgsmtr_dask.model.normals import generator
from bgsmtr_dask.model.permutation import (
    estimated_fdr,
    global_p_value,
    permutation_within,
    prepared,
    recommended_index,
)
from bgsmtr_dask.model.priors import Model
from bgsmtr_dask.model.sparse.fit import fit_statistics
from bgsmtr_dask.model.sparse.noise import noise_inflation, noise_prior, subject_distances
from bgsmtr_dask.model.statistics import Statistics
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.store.location import Location, PathLike, absolute_url, explained
from bgsmtr_dask.store.tables import table_format

_GRID_RATIO = 2**0.25
# With fewer measures than this, variational SDs are over 2% too small to stand in for a sampler's.
_MEASURES_FOR_VB = 24
_COLUMNS = ("c_star", "selected", "null_selected", "estimated_fdr", "recommended", "alpha", "scope", "fit")


@dataclass(frozen=True)
class Permutations:
    """How null data are made and refitted. `blocks` numbers the subjects' blocks."""

    count: int
    seed: int
    method: str
    blocks: Array


def refit_method(fit: Fitted, asked: str | None) -> str:
    """The fit's own method, but for a Gibbs fit the much faster variational one where the two agree."""
    if sd_spread(fit) is None:
        raise BgsmtrError(f"A {fit.record['model']} fit has no posterior, so no c* to calibrate. Fit another model.")
    own = str(fit.record["method"])
    allowed = ("gibbs", "vb") if own in ("gibbs", "vb") else (own,)
    if asked is not None and asked not in allowed:
        raise BgsmtrError(f"--method must be {' or '.join(allowed)} for this fit, not {asked!r}.")
    return asked or ("vb" if own == "gibbs" and fit.record["phenotypes"] >= _MEASURES_FOR_VB else own)


def calibration_table(
    fit: Fitted, problem: Problem, rule: Rule, permutations: Permutations, cluster: Cluster
) -> pd.DataFrame:
    """`rule` holds the fit's default c*."""
    needed = estimate_bytes(problem, permutations.method, ChainSize()) + 32.0 * problem.subjects * problem.measures
    cluster.require_memory(needed, "Each refit", "calibrate a fit of fewer variants")
    refits = permutations.count * (10 * problem.decomposition_seconds + 0.5 * (permutations.method == "gibbs"))
    runner = cluster.runner(refits + 20 * selection_seconds(fit))
    spread = sd_spread(fit)
    assert rule.c_star is not None
    assert spread is not None
    grid, counts = [], []
    for c_star in _rising_c_stars(spread[0] / 2, rule.c_star):
        grid.append(c_star)
        counts.append(sum(runner.map(_count, select_blocks(fit, replace(rule, c_star=c_star), runner))))
        if counts[-1] == 0 and c_star >= rule.c_star:
            break
    data = runner.submit(_load, problem, fit.record)
    shared = data, problem, runner.share(permutations), rule, grid
    null = np.array(runner.map(_null_counts, range(permutations.count), *shared, label="Permutations"))
    selected, null_se = np.array(counts), null.std(axis=0, ddof=1) / np.sqrt(len(null))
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
            "fit": _identity(fit),
        }
    )


def _identity(fit: Fitted) -> str:
    """It starts with a letter, so that no spreadsheet takes it for a number."""
    return "f" + str(fit.record["fingerprint"])[:15]


def _rising_c_stars(least: float, default: float) -> Iterator[float]:
    """From `least` without end, in steps that pass through `default`."""
    first = int(np.floor(np.log(least / default) / np.log(_GRID_RATIO) + 0.1)) + 1
    return itertools.chain([least], (default * _GRID_RATIO**step for step in itertools.count(first)))


def _count(selected: Selected) -> int:
    return int(selected.mask.sum())


@dataclass(frozen=True)
class _Data:
    """What every refit shares. `model` is None for the sparse model, which holds nothing fixed but its adjacency."""

    statistics: Statistics
    measures: Array
    basis: Array
    model: Model | None


def _load(problem: Problem, record: Record) -> _Data:
    model = None if record["model"] == "sparse" else problem.model_of(record)
    return _Data(problem.statistics(), problem.adjusted(), problem.cohort.read(cohort_names.BASIS), model)


def _design_stripes(data: _Data, problem: Problem) -> Iterator[tuple[slice, Array]]:
    if data.statistics.design is not None:
        yield ALL, data.statistics.design
    else:
        yield from ((rows, read_design(problem.cohort, rows)) for rows in Tiling.of(problem.cohort).rows)


def _null_counts(
    number: int, data: _Data, problem: Problem, permutations: Permutations, rule: Rule, grid: list[float]
) -> list[int]:
    rng = generator(permutations.seed, number)
    measures = prepared(data.measures[permutation_within(permutations.blocks, rng)], data.basis)[0]
    cross = sum(design.T @ measures[rows] for rows, design in _design_stripes(data, problem))
    null = replace(data.statistics, cross=np.asarray(cross), total=measures.T @ measures)
    if data.model is None:
        refit: Any = _sparse_refit(null, measures, data, problem)
    else:
        refit = estimate(permutations.method, null, data.model, Learned(), ChainSize(), rng)
    return [int(refit.select(c_star, rule.alpha, rule.scope).sum()) for c_star in grid]


def _sparse_refit(null: Statistics, measures: Array, data: _Data, problem: Problem) -> SparseEstimate:
    """The permutation gives each variant other carriers, so their noise is measured anew."""
    adjacency = problem.adjacency()
    distances = subject_distances(measures, noise_prior(null.total, null.dof, adjacency).scale + null.total)
    distances /= distances.mean()
    weighted = sum(distances[rows] @ design**2 for rows, design in _design_stripes(data, problem))
    inflation = noise_inflation(np.asarray(weighted), problem.cohort.read(cohort_names.GRAM_DIAGONAL))
    return SparseEstimate(fit_statistics(null, adjacency, inflation))


def calibration_account(table: pd.DataFrame) -> list[str]:
    """What a calibration found, in words."""
    first, lines = table.iloc[0], []
    for name, rows in (("default", table[table["default"]]), ("recommended", table[table["recommended"]])):
        for row in rows.itertuples():
            fdr = f": an estimated FDR of {row.estimated_fdr:.3f} (± {row.estimated_fdr_se:.3f})"
            lines.append(
                f"At the {name} c* = {row.c_star:.4g}, {row.selected:,} pairs are selected, and "
                f"{row.null_selected:,.1f} from permuted data{fdr if row.selected else ''}."
            )
    if not table["recommended"].any():
        least = table["estimated_fdr"].min()
        reason = (
            "nothing is selected at any"
            if np.isnan(least)
            else f"the least estimated FDR is {least:.2f}, and the test of no effects has p = {first['global_p']:.2f}"
        )
        if least <= first["alpha"] and first["global_p"] <= first["alpha"]:
            reason = (
                f"the data show effects (p = {first['global_p']:.2g}), but only a c* below the default finds them, "
                "where permutations miss most false pairs. Try --lambda2 auto, or --model sparse"
            )
        lines.append(f"No c* holds an FDR of {first['alpha']:g}: {reason}. Report no pairs from this fit.")
    return lines


def read_calibration(source: PathLike | pd.DataFrame, fit: Fitted) -> pd.DataFrame:
    """The table that `calibrate` made of this fit, from its file or as it is."""
    table, name = source, "The calibration"
    if not isinstance(source, pd.DataFrame):
        location = Location(absolute_url(source))
        name, form = location.url, table_format(source)
        try:
            with explained(name), location.filesystem.open(name, "rb", compression="infer") as file:
                table = pd.read_parquet(file) if form == "parquet" else _read_text(file, form)
        except BgsmtrError:
            raise
        except ValueError:
            table = pd.DataFrame()
    assert isinstance(table, pd.DataFrame)
    if not set(_COLUMNS) <= set(table.columns) or table.empty or table["recommended"].dtype != bool:
        raise BgsmtrError(f"{name} is not a table as `bgsmtr calibrate` writes it. Give that file, unedited.")
    if (table["fit"] != _identity(fit)).any():
        raise BgsmtrError(f"{name} was made from another fit than {fit.store.url}. Calibrate this one.")
    return table


def _read_text(file: object, form: str) -> pd.DataFrame:
    return pd.read_csv(file, sep="\t" if form == "tsv" else ",")


def calibrated_rule(fit: Fitted, table: pd.DataFrame) -> Rule:
    """The selection that a calibration recommends. If it recommends none, an infinite c* selects nothing."""
    chosen = table["c_star"][table["recommended"]]
    rule = Rule.of(fit, "fdr", float(table["alpha"].iloc[0]), None, table["scope"].iloc[0])
    return replace(rule, c_star=float(chosen.iloc[0]) if len(chosen) else np.inf)
