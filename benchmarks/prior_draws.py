"""Parameters drawn from a model's prior, and measures drawn given them. The tests use these too."""

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.simulation.prior import draw_effects


def draw_parameters(prior: Prior, variants: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """W, and the Cholesky factor of Σ. Genes' shrinkage is applied by rejection, which suits small genes only."""
    root, shrinkage = prior.noise.draw_root(rng), prior.shrinkage
    effects = draw_effects(shrinkage, root, (variants, prior.measures), rng)
    for gene in range(shrinkage.gene_count):
        rows = shrinkage.genes == gene
        while np.sqrt(shrinkage.lambda2_gene) * np.linalg.norm(effects[rows]) / root[0, 0] > rng.standard_exponential():
            effects[rows] = draw_effects(shrinkage, root, effects[rows].shape, rng)
    return effects, root


def draw_measures(prior: Prior, design: Array, effects: Array, root: Array, rng: np.random.Generator) -> Array:
    noise = np.linalg.cholesky(prior.modes.noise_covariance(root @ root.T))
    return design @ effects + rng.standard_normal((len(design), prior.measures)) @ noise.T
