"""Null data by permuting subjects, and the false discovery rates that they imply."""

import numpy as np

from bgsmtr_dask.maths import Array

# Weights within this factor count as alike. Their spread then moves a null variance by less than 0.5%.
_ALIKE = 1.25


def split_by_weight(blocks: Array, weights: Array) -> Array:
    """The blocks, each split among subjects of like weight.

    Weighted residuals are exchangeable only if the weights are inverse variances, which sampling weights are not.
    Among subjects of like weight they are either way.
    """
    levels = np.round(np.log(weights / np.median(weights)) / np.log(_ALIKE))
    return np.unique(np.column_stack([blocks, levels]), axis=0, return_inverse=True)[1].ravel()


def resample_within(blocks: Array, rng: np.random.Generator) -> Array:
    """For each subject one of its block, drawn with replacement. Blocks are numbered from 0."""
    sizes = np.bincount(blocks)
    return np.argsort(blocks, kind="stable")[(sizes.cumsum() - sizes)[blocks] + rng.integers(sizes[blocks])]


def permutation_within(blocks: Array, rng: np.random.Generator) -> Array:
    """A random order of the subjects that leaves each in its block."""
    order = np.empty(len(blocks), int)
    order[np.argsort(blocks, kind="stable")] = np.lexsort((rng.random(len(blocks)), blocks))
    return order


def prepared(measures: Array, basis: Array) -> tuple[Array, Array]:
    """Measures with the covariates' basis projected out and scaled to SD 1, and the SDs that they had.

    Permuted residuals need it too: they are no longer orthogonal to the covariates, and would otherwise
    hold less variance than the fit expects in the space that the genotypes can reach.
    """
    residuals = measures - basis @ (basis.T @ measures)
    scale = residuals.std(axis=0, ddof=1)
    return residuals / scale, scale


def estimated_fdr(selected: Array, null_mean: Array) -> Array:
    """min(1, mean null count / selected), NaN where nothing is selected."""
    return np.where(selected > 0, np.minimum(1, null_mean / np.maximum(selected, 1)), np.nan)


def global_p_value(selected: Array, null_counts: Array) -> float:
    """A permutation p-value for the hypothesis that no variant has any effect.

    A data set's statistic is its count over the mean count of the others, at the c* where that ratio is largest.
    Chance selections come in clusters, so one data set in many has a count far above the null mean. A low estimated
    FDR alone would then recommend a selection that is all false. The counts are (grid,) and (permutations, grid).
    """
    counts = np.vstack([selected, null_counts])
    others = (counts.sum(axis=0) - counts) / len(null_counts)
    excess = (counts / (others + 1 / len(counts))).max(axis=1)
    return float((excess >= excess[0]).mean())


def recommended_index(selected: Array, null_counts: Array, alpha: float, default: int) -> int | None:
    """The place in the grid that selects most at an estimated FDR of at most α; None if none holds α.

    Only places from the `default` c* upward count. Permuted data have no effects, so they cannot show the false pairs
    that true effects lend to correlated variants, and below the default c* most false pairs are of that kind.
    """
    holds = (estimated_fdr(selected, null_counts.mean(axis=0)) <= alpha) & (np.arange(len(selected)) >= default)
    if not holds.any() or global_p_value(selected, null_counts) > alpha:
        return None
    return int(np.argmax(holds * selected))
