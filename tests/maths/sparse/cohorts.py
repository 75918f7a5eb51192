"""Small prepared cohorts for the sparse model's tests."""

from types import SimpleNamespace

import numpy as np

from bgsmtr_dask.maths.linear.statistics import Statistics, varying
from bgsmtr_dask.maths.sparse.fit import fit_together
from bgsmtr_dask.maths.sparse.noise import noise_inflation, noise_prior, subject_distances
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.single_effect import Variants

NO_PAIRS = np.zeros((0, 0))


def fit_statistics(statistics, adjacency, inflation):
    varies = varying(statistics.squares)
    model = SparseModel.of(statistics.total, statistics.dof, adjacency, int(varies.sum()))
    variants = Variants(statistics.cross, statistics.squares, inflation)
    fit, pairs = fit_together(model, statistics.full_gram(), variants)
    return SimpleNamespace(**vars(fit), pairs=pairs)


def fit_sparse(design, measures, dof, adjacency):
    statistics = Statistics(dof, design.T @ measures, measures.T @ measures, design=design)
    distances = subject_distances(measures, noise_prior(statistics.total, dof, adjacency).scale + statistics.total)
    inflation = noise_inflation(distances / distances.mean() @ design**2, statistics.squares)
    return fit_statistics(statistics, adjacency, inflation)


def expanded(fit, values, fill=0.0):
    """Values (active, c) of `fit.pairs` as (d, c). `fill` is 1 for the false sign rate, and otherwise 0."""
    everywhere = np.full((len(fit.pip), values.shape[1]), fill, float)
    everywhere[fit.active] = values
    return everywhere


def ring(regions):
    step = np.roll(np.eye(regions), 1, axis=1)
    return np.minimum(step + step.T, 1) * (1 - np.eye(regions))


def genotypes(rng, subjects, variants, copying=0.7):
    """Centred allele counts. Each haplotype copies its last allele with the given probability, which makes LD."""
    alleles = rng.random((2, subjects, variants)) < 0.4
    for variant in range(1, variants):
        copied = rng.random((2, subjects)) < copying
        alleles[:, :, variant][copied] = alleles[:, :, variant - 1][copied]
    counts = alleles.sum(axis=0)
    return counts - counts.mean(axis=0)


def noise(rng, subjects, measures):
    """Centred, with variance 1 and correlation 0.36."""
    values = 0.8 * rng.normal(size=(subjects, measures)) + 0.6 * rng.normal(size=(subjects, 1))
    return values - values.mean(axis=0)


def cohort(seed, causal, subjects=300, variants=40, measures=8, sd=0.4):
    """X, Y and W, with independent effects on the variants `causal`."""
    rng = np.random.default_rng(seed)
    design, effects = genotypes(rng, subjects, variants), np.zeros((variants, measures))
    effects[causal] = sd * rng.normal(size=(len(causal), measures))
    return design, design @ effects + noise(rng, subjects, measures), effects
