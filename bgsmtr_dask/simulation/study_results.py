"""A study's table: averages over the replicates, each with its Monte Carlo error in a column `<name>_se`."""

import numpy as np
import pandas as pd

from bgsmtr_dask.fitting.refits import SHORT_CHAINS
from bgsmtr_dask.maths import Array
from bgsmtr_dask.models import MODELS
from bgsmtr_dask.simulation.study import Runs
from bgsmtr_dask.simulation.study_settings import ESTIMATORS, StudySettings
from bgsmtr_dask.store import study as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.words import counted

_ESTIMATION_ORDER = ("mse", "correlation", "bias2", "coverage", "posterior_sd")


def results_table(store: Store, *, default_rule: bool = False) -> pd.DataFrame:
    """A row for each method, or for each method and c*. Failed fits are counted, and are in no average.

    With `default_rule`, the selections are those that `select` makes by default, in a row for each method.
    """
    failed, converged = store.read(names.FAILURE) != "", store.read(names.CONVERGED)
    selects = store.has(names.C_STAR)
    variables = names.DEFAULT_RULE if default_rule else names.SELECTION if selects else names.ESTIMATION
    values = {name: store.read(variable) for name, variable in variables.items()}
    parts = []
    for place, method in enumerate(store.read(names.METHOD)):
        good = np.flatnonzero(~failed[:, place])
        figures = {name: _mean_with_error(every[good, place]) for name, every in values.items()}
        if not selects:
            figures["bias2"] = squared_bias(store, good, place)
            figures = {name: figures[name] for name in _ESTIMATION_ORDER}
        columns = {"method": method} | ({"c_star": store.read(names.C_STAR)} if selects and not default_rule else {})
        columns |= {name: np.atleast_1d(mean) for name, (mean, _) in figures.items()}
        columns |= {f"{name}_se": np.atleast_1d(error) for name, (_, error) in figures.items()}
        counts = len(good), len(failed) - len(good), int((~converged[good, place]).sum())
        parts.append(pd.DataFrame(columns | dict(zip(("replicates", "failed", "unconverged"), counts, strict=True))))
    return pd.concat(parts, ignore_index=True)


def _mean_with_error(values: Array) -> tuple[Array, Array]:
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan), np.full(values.shape[1:], np.nan)
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))


def squared_bias(store: Store, replicates: Array, method: int) -> tuple[Array, Array]:
    """The mean over coefficients of the squared bias, and its jackknife error.

    The square of the mean error would hold the variance over R as well. The mean product of two different
    replicates' errors does not. Two passes over the store keep one replicate in memory at a time.
    """
    count = len(replicates)
    if count < 3:
        return np.array(np.nan), np.array(np.nan)

    def error(number: int) -> Array:
        return store.read(names.ERROR, (number, method)).astype(float).ravel()

    total = sum(map(error, replicates), np.zeros(1))
    with_others = np.array([np.mean(own * (total - own)) for own in map(error, replicates)])
    without_each = (with_others.sum() - 2 * with_others) / ((count - 1) * (count - 2))
    return with_others.sum() / (count * (count - 1)), np.sqrt((count - 1) * without_each.var())


def study_account(settings: StudySettings, runs: Runs, by_default_rule: pd.DataFrame | None) -> list[str]:
    lines = [f"Ran {settings.replicates} replicates of the {settings.study} study with {', '.join(settings.methods)}."]
    for method, held in runs.tuned_once.items():
        values = " and ".join(f"{name} = {held[name]:.3g}" for name in sorted(held))
        lines.append(
            f"Every {method} fit used {values}, cross-validated on the first replicate. Its Monte Carlo errors "
            "leave that choice out, and another replicate may choose very differently: --tuning paper chooses in each."
        )
    for method, count in zip(
        settings.methods, (runs.column("usable") > runs.column("converged")).sum(axis=0), strict=True
    ):
        lines += [f"In {counted(count, 'replicate')} of {method}, {SHORT_CHAINS} (column unconverged)."] * bool(count)
    if by_default_rule is not None:
        for row in by_default_rule.dropna(subset="fdr").itertuples():
            power = "" if np.isnan(row.power) else f" and a power of {row.power:.3f} (± {row.power_se:.3f})"
            lines.append(
                f"By the default rule of `select`, {row.method} selects {row.selected:,.1f} pairs on average, at an "
                f"FDR of {row.fdr:.3f} (± {row.fdr_se:.3f}){power}."
            )
    return lines


def study_warnings(store: Store, settings: StudySettings, runs: Runs) -> list[str]:
    """The fits that failed, did not converge, or saw none of the effects that there are."""
    lambda2, losses = store.read(names.LAMBDA2), []
    failures, usable, found = store.read(names.FAILURE), runs.column("usable"), []
    for place, method in enumerate(store.read(names.METHOD)):
        failed = np.flatnonzero(failures[:, place] != "")
        if len(failed):
            losses.append(
                f"{method} failed on {len(failed)} of {len(failures)} replicates, which its averages leave out. "
                f"The first, replicate {failed[0]}: {failures[failed[0], place]}"
            )
        if stuck := int((~usable[:, place]).sum()) - len(failed):
            found.append(f"{method} did not converge on {counted(stuck, 'replicate')}, which its averages include.")
        blind = int((lambda2[:, place] >= MODELS[ESTIMATORS[method].model].strongest_lambda2(settings.variants)).sum())
        if blind and settings.effects != "none":
            found.append(
                f"In {blind} of {len(failures)} replicates, the tuning of {method} ran to its strongest prior, as it "
                "does when it sees no signal. Intervals then show that prior and not the data, and can be far too "
                "narrow. The averages include those replicates."
            )
    return losses + found
