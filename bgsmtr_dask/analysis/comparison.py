"""Fits side by side."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.analysis.tables import pair_rows, table_frame
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.rules import Rule
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.criteria import POINTWISE, total_loo, total_with_error
from bgsmtr_dask.messages import log
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.typed import flattened


def fit_names(fits: list[Fitted]) -> list[str]:
    """Each store's own name, with as many of its folders as it takes to tell it from the others."""
    urls = [fit.store.url for fit in fits]
    if len(set(urls)) < len(urls):
        raise BgsmtrError("The same fit is given twice. Give different fits.")
    depth = 1
    while len(set(labels := ["/".join(url.split("/")[-depth:]) for url in urls])) < len(urls):
        depth += 1
    return labels


def comparison_table(fits: list[Fitted], rules: list[Rule], cluster: Cluster) -> pd.DataFrame:
    """One row for each fit. Differences are from the best fit, with the standard error of the paired difference."""
    labels = fit_names(fits)
    fits = [_scored(fit, label, cluster) for fit, label in zip(fits, labels, strict=True)]
    redone = _redone(fits, labels, cluster)
    for index, (loo, penalty) in redone.items():
        record = fits[index].record
        assert record.criteria is not None
        fits[index] = replace(
            fits[index], record=replace(record, criteria=replace(record.criteria, **total_loo(loo, penalty)))
        )
    for fit, label in zip(fits, labels, strict=True):
        if fit.record.criteria and fit.record.criteria.doubt:
            log.warning("%s: %s", label, fit.record.criteria.doubt)
    keys = ["model", "method", "rho", "lambda2", "elbo", "waic", "waic_se", "loo", "loo_se"]
    rows = [vars(fit.settings) | flattened(fit.result) | flattened(fit.record) for fit in fits]
    table = pd.DataFrame(rows).reindex(columns=[*keys, "waic_unreliable", "loo_unreliable"])
    table = table.astype(dict.fromkeys(keys[2:], float) | {"waic_unreliable": "Int64", "loo_unreliable": "Int64"})
    table.insert(0, "fit", labels)
    scored = [index for index, fit in enumerate(fits) if fit.record.criteria]
    comparable = all(_same_observations(fits[scored[0]], fits[index]) for index in scored)
    if not comparable:
        log.warning(
            "These fits are not of the same subjects and adjusted measures, so their WAIC, LOO and ELBO cannot be "
            "compared, and the differences are left empty. The spatial model leaves out unpaired measures: to "
            "compare it with another, fit that to the pairs alone (--measures)."
        )
    for name in ("waic", "loo"):
        differences = np.full((len(fits), 2), np.nan)
        if scored and comparable:
            pointwise = np.array([fits[index].store.read(names.POINTWISE, POINTWISE.index(name)) for index in scored])
            for index in redone if name == "loo" else ():
                pointwise[scored.index(index)] = redone[index][0]
            best = pointwise[np.nansum(pointwise, axis=1).argmin()]
            differences[scored] = [total_with_error(row - best) for row in pointwise]
        place = list(table.columns).index(f"{name}_se") + 1
        table.insert(place, f"{name}_diff_se", differences[:, 1])
        table.insert(place, f"{name}_diff", differences[:, 0])
    selections = [_selected_pairs(fit, rule, cluster) for fit, rule in zip(fits, rules, strict=True)]
    table["selected"] = [len(pairs) for pairs in selections]
    for label, other in zip(labels, selections, strict=True):
        table[f"shared_with_{label}"] = [len(pairs & other) for pairs in selections]
    if scored and comparable:
        log.info("Best by LOO: %s.", labels[int(np.nanargmin(table["loo"]))])
    return table


def _scored(fit: Fitted, label: str, cluster: Cluster) -> Fitted:
    if reason := fit.model.why_no_criteria(fit.record.route):
        log.info("%s: %s", label, reason)
        return fit
    return fit.with_criteria(cluster)


def _redone(fits: list[Fitted], labels: list[str], cluster: Cluster) -> dict[int, Array]:
    """Today's LOO of the fits that store an earlier version's, if they stand beside one that does not."""
    integrated = {index: fit.record.criteria.is_integrated for index, fit in enumerate(fits) if fit.record.criteria}
    redone = {}
    for index, fit in enumerate(fits):
        if any(integrated.values()) and not integrated.get(index, True):
            log.info("%s keeps an earlier version's LOO. This table has today's, computed anew.", labels[index])
            redone[index] = fit.model.leave_one_out(fit, fit.data(), Workspace(fit.store, cluster))
    return redone


def _same_observations(first: Fitted, second: Fitted) -> bool:
    """Whether two fits model the same Y. Their variants may differ."""
    subjects = cohort_names.SUBJECT.within("criteria")
    ours, theirs = (fit.record.criteria.measures_signature for fit in (first, second) if fit.record.criteria)
    return np.array_equal(first.store.read(subjects), second.store.read(subjects)) and math.isclose(
        ours, theirs, rel_tol=1e-7
    )


def _selected_pairs(fit: Fitted, rule: Rule, cluster: Cluster) -> set[tuple[str, str]]:
    runner = cluster.runner(fit.posterior.seconds)
    rows = table_frame(partial(pair_rows, fit=fit), rule.select(fit.posterior, runner), runner)
    return set(zip(rows["variant"], rows["phenotype"], strict=True))
