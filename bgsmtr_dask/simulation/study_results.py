"""A study's table: averages over the replicates, each with its Monte Carlo error in a column `<name>_se`."""

import numpy as np
import pandas as pd

from bgsmtr_dask.model.modes import Array
from bgsmtr_dask.store import study as names
from bgsmtr_dask.store.arrays import Store

_ESTIMATION_ORDER = ("mse", "correlation", "bias2", "coverage", "posterior_sd")


def results_table(store: Store) -> pd.DataFrame:
    """A row for each method, or for each method and c*. Failed fits are counted, and are in no average."""
    failed, converged = store.read(names.FAILURE) != "", store.read(names.CONVERGED)
    selects = store.has(names.C_STAR)
    variables = names.SELECTION if selects else names.ESTIMATION
    values = {name: store.read(variable) for name, variable in variables.items()}
    parts = []
    for place, method in enumerate(store.read(names.METHOD)):
        good = np.flatnonzero(~failed[:, place])
        figures = {name: _mean_with_error(every[good, place]) for name, every in values.items()}
        if not selects:
            figures["bias2"] = squared_bias(store, good, place)
            figures = {name: figures[name] for name in _ESTIMATION_ORDER}
        columns = {"method": method} | ({"c_star": store.read(names.C_STAR)} if selects else {})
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


def study_warnings(store: Store) -> list[str]:
    """The fits that failed or did not converge."""
    failures, converged, found = store.read(names.FAILURE), store.read(names.CONVERGED), []
    for place, method in enumerate(store.read(names.METHOD)):
        failed = np.flatnonzero(failures[:, place] != "")
        if len(failed):
            found.append(
                f"{method} failed on {len(failed)} of {len(failures)} replicates, which its averages leave out. "
                f"The first, replicate {failed[0]}: {failures[failed[0], place]}"
            )
        if stuck := int((~converged[:, place]).sum()) - len(failed):
            found.append(f"{method} did not converge on {stuck} replicates, which its averages include.")
    return found
