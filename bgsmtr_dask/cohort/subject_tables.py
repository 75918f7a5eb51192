"""Writing the measures and the covariates of the subjects that quality control leaves."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cohort import quality
from bgsmtr_dask.cohort.anatomy import find_anatomy, write_atlas
from bgsmtr_dask.cohort.coding import Coding, encode, find_coding, note_collinear
from bgsmtr_dask.cohort.modelled import model_measures
from bgsmtr_dask.cohort.plan import Plan
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.measures import GAP_INFLATION, MODELLED
from bgsmtr_dask.words import counted


def write_measures(store: Store, plan: Plan, subjects: NDArray[Any], height: int) -> None:
    """After the covariates, for which the measures are adjusted."""
    measures = plan.measures.varying(subjects, plan.account)
    pairs, unpaired = measures.pairs, [""] * len(measures.unpaired())
    covariates = store.read(names.COVARIATES) if store.has(names.COVARIATES) else np.empty((len(subjects), 0))
    weights = np.ones(len(subjects)) if plan.weights is None else plan.weights[subjects]
    given = measures.matrix(subjects, plan.account)
    modelled = model_measures(given, measures.names(), covariates, weights, plan.settings, plan.account)
    store.put(names.PHENOTYPES, modelled.measures, (height, len(measures.columns)))
    if modelled.values is not None:
        store.put(MODELLED, modelled.values, (height, len(measures.columns)))
    if modelled.inflation is not None:
        store.put(GAP_INFLATION, modelled.inflation)
    store.put(names.PHENOTYPE, measures.names())
    store.put(names.REGION, [pair.region for pair in pairs for _ in range(2)] + unpaired)
    store.put(names.SIDE, ["left", "right"] * len(pairs) + unpaired)
    anatomy = find_anatomy(plan.atlas, measures, plan.account, is_adjacency=plan.is_anatomical)
    write_atlas(store, plan.atlas)
    if anatomy.adjacency is not None and anatomy.distances is not None:
        store.put(names.ADJACENCY, anatomy.adjacency)
        store.put(names.REGION_DISTANCE, anatomy.distances)
    if plan.adjacency is not None:
        if not pairs:
            raise InputError(
                f"{plan.adjacency.origin} is an adjacency of regions, but no measures are paired. "
                "Give --pairs, or leave --adjacency out."
            )
        store.put(names.ADJACENCY, plan.adjacency.among(pairs))
        unused = len(plan.adjacency.labels) - len(pairs)
        rest = f"; {counted(unused, 'other label')} in it left out" if unused else ""
        plan.account.say(
            "Measures", f"Adjacency of {counted(len(pairs), 'region')} from {plan.adjacency.origin}{rest}."
        )


def write_covariates(
    store: Store, plan: Plan, settings: IngestSettings, kept: quality.Screening, height: int
) -> Coding:
    account = plan.account
    values = {name: column[kept.subjects] for name, column in plan.covariates.items()}
    coding = find_coding(values, plan.terms, account)
    for number, component in enumerate(kept.components.T, 1):
        name = f"ancestry_PC{number}"
        if name in values:
            raise InputError(f"A covariate is named {name}, as a component of --pcs is. Rename it, or leave --pcs out.")
        values[name] = component
        coding.append({"name": name, "kind": "ancestry", "columns": [name]})
    if columns := [column for covariate in coding for column in covariate["columns"]]:
        design = encode(coding, values, len(kept.subjects))
        note_collinear(design, columns, account)
        store.put(names.COVARIATE, columns)
        store.put(names.COVARIATES, design, (height, len(columns)))
        adjusted = "the measures alone" if settings.adjust_phenotypes_only else "both the measures and the genotypes"
        account.say("Covariates", f"Projected out of {adjusted}.")
    if plan.weights is not None:
        weights = plan.weights[kept.subjects]
        store.put(names.WEIGHT, weights, (height,))
        account.say("Covariates", f"Weights: {settings.weights}, from {weights.min():g} to {weights.max():g}.")
    return coding
