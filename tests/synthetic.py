"""Small synthetic data sets, and the models written out densely, with Kronecker products, to test against."""

import numpy as np
from scipy import stats

from bgsmtr_dask.maths.linear.statistics import Statistics


def genotypes(rng, subjects, variants):
    """Allele counts in which each variant is correlated with the one before."""
    haplotypes = rng.random((2, subjects, variants)) < 0.4
    for column in range(1, variants):
        haplotypes[..., column] = np.where(
            rng.random((2, subjects)) < 0.7, haplotypes[..., column - 1], haplotypes[..., column]
        )
    counts = haplotypes.sum(axis=0)
    counts[0], counts[1] = 0, 1
    return counts


def adjacency(rng, regions):
    weights = np.triu(rng.uniform(0.2, 1, (regions, regions)), 1)
    return weights + weights.T


def region_precision(weights, rho):
    return np.diag(weights.sum(axis=1)) - rho * weights if len(weights) > 1 else np.ones((1, 1))


def study(seed, subjects=80, variants=12, regions=3, causal=2, effect=0.5, rho=0.7):
    """Raw genotypes, measures from the spatial model, the adjacency, and the true effects."""
    rng = np.random.default_rng(seed)
    counts, weights = genotypes(rng, subjects, variants), adjacency(rng, regions)
    effects = np.zeros((variants, 2 * regions))
    effects[rng.choice(variants, causal, replace=False)] = rng.normal(0, effect, (causal, 2 * regions))
    covariance = np.kron(np.linalg.inv(region_precision(weights, rho)), [[1, 0.6], [0.6, 1]])
    noise = rng.standard_normal((subjects, 2 * regions)) @ np.linalg.cholesky(covariance).T
    return counts, counts @ effects + noise, weights, effects


def prepare(counts, measures):
    measures = measures - measures.mean(axis=0)
    return counts - counts.mean(axis=0), measures / measures.std(axis=0, ddof=1)


def statistics_of(counts, measures):
    return Statistics.of(*prepare(counts, measures), len(counts) - 1)


def effects_given_rest(design, measures, noise_precision, sigma, variances):
    """The mean (d, c) and covariance (dc, dc) of W | Σ, Ω, row after row."""
    c = measures.shape[1]
    prior = np.kron(np.eye(c // len(sigma)), np.linalg.inv(sigma))
    precision = np.kron(design.T @ design, noise_precision) + np.kron(np.diag(1 / variances), prior)
    covariance = np.linalg.inv(precision)
    return (covariance @ (design.T @ measures @ noise_precision).ravel()).reshape(-1, c), covariance


def log_joint(design, measures, model, effects, sigma, omega2):
    """log p(Y, W, ω², Σ) of the spatial model, for data whose rows are all free."""
    m, c = len(model.adjacency), model.measures
    noise = np.kron(np.linalg.inv(region_precision(model.adjacency, model.rho)), sigma)
    value = stats.multivariate_normal(np.zeros(c), noise).logpdf(measures - design @ effects).sum()
    for row, scale in zip(effects, omega2, strict=True):
        value += stats.multivariate_normal(np.zeros(c), np.kron(np.eye(m), scale * sigma)).logpdf(row)
    value += stats.gamma((c + 1) / 2, scale=2 / model.shrinkage.lambda2).logpdf(omega2).sum()
    return value + stats.invwishart(model.noise.dof, model.noise.scale).logpdf(sigma)
