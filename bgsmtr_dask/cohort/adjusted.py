"""The prepared measures Y: adjusted for the covariates, whitened and scaled."""

from typing import Any

import numpy as np

from bgsmtr_dask.cohort import whitening
from bgsmtr_dask.maths.linear.adjustment import covariate_basis
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store import kinship as kinship_names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.measures import GAP_INFLATION, MODELLED
from bgsmtr_dask.store.schema import spans


def prepare_measures(store: Store, adjust_genotypes: bool) -> dict[str, Any]:
    (n, d), height = store.array(names.GENOTYPES).shape, store.array(names.GENOTYPES).chunks[0]
    measures = store.read(MODELLED if store.has(MODELLED) else names.PHENOTYPES)
    covariates = store.read(names.COVARIATES) if store.has(names.COVARIATES) else np.empty((n, 0))
    weight = store.read(names.WEIGHT) if store.has(names.WEIGHT) else np.ones(n)
    root = np.sqrt(weight / weight.mean())
    basis = covariate_basis(covariates, root)
    rank = basis.shape[1]
    store.put(names.PHENOTYPE_MEAN, measures.mean(axis=0))
    measures -= measures.mean(axis=0)
    measures *= root[:, None]
    fitted = basis.T @ measures
    for rows in spans(n, height):
        measures[rows] -= basis[rows] @ fitted
    if not adjust_genotypes:
        measures /= root[:, None]
        measures -= measures.mean(axis=0)
        root, basis = np.ones(n), np.full((n, 1), n**-0.5)
    facts = {}
    if kinship_names.RELATIONSHIP.is_in(store):
        measures, basis, facts["kinship"] = whitening.whiten_measures(store, measures, basis)
    squares = np.einsum("ij,ij->j", measures, measures)
    scale = np.sqrt((squares - n * measures.mean(axis=0) ** 2) / (n - 1))
    if store.has(GAP_INFLATION):  # effects are in SDs of the measure, and not of its pseudo-values
        excess = np.sqrt(store.read(GAP_INFLATION))
        scale /= excess
        if store.has(kinship_names.NULL_TOTAL):
            store.put(kinship_names.NULL_TOTAL, store.read(kinship_names.NULL_TOTAL) * np.outer(excess, excess))
    measures /= scale
    store.put(names.ROW_SCALE, root, (height,))
    store.put(names.BASIS, basis, (height, basis.shape[1]))
    store.put(names.ADJUSTED, measures, (height, measures.shape[1]))
    store.put(names.PHENOTYPE_SCALE, scale)
    store.put(names.TOTAL, measures.T @ measures)
    return facts | {
        "subjects": n,
        "variants": d,
        "phenotypes": measures.shape[1],
        "pairs": int((store.read(names.SIDE) == "left").sum()),
        "covariate_rank": rank,
        "degrees_of_freedom": n - rank,
    }
