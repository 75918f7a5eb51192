"""The sparse model's inclusion probabilities against exact ones, on problems small enough to enumerate.

The prior is cut down to one scale of the pattern `correlated`. It is conjugate, so each of the 2^d sets of causal
variants has an exact marginal likelihood, with the noise covariance integrated out.

    python benchmarks/sparse_enumeration.py
"""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import comb, softmax

from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.sparse.fit import fit_together
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.single_effect import Variants

SUBJECTS, VARIANTS, MEASURES, SCALE = 300, 10, 4, 20.0


def exact_inclusion(statistics, model, variance):
    """Under w_i ~ N(0, `variance` Σ/G_ii), and the model's priors on Σ and on the number of causal variants."""
    (d, c), noise = statistics.cross.shape, model.noise
    root = np.sqrt(np.diag(statistics.gram))
    linkage, cross = statistics.gram / np.outer(root, root), statistics.cross / root[:, None]
    subsets = np.array(list(product([False, True], repeat=d)))
    logs = []
    for chosen in subsets:
        k = chosen.sum()
        precision = linkage[np.ix_(chosen, chosen)] + np.eye(k) / variance
        scatter = noise.scale - cross[chosen].T @ np.linalg.solve(precision, cross[chosen])
        likelihood = -c * np.linalg.slogdet(variance * precision)[1] - noise.dof * np.linalg.slogdet(scatter)[1]
        logs.append(likelihood / 2 - np.log((k + 1) * (k + 2) * comb(model.variants, k)))
    return softmax(logs) @ subsets


def both_inclusions(causal, neighbours, among, rng):
    """Approximate and exact probabilities (d,), with effects from the prior and r = `neighbours` along the variants.

    The prior is that of `among` variants, of which only these can be causal.
    """
    order = np.arange(VARIANTS)
    design = rng.normal(size=(SUBJECTS, VARIANTS)) @ np.linalg.cholesky(neighbours ** np.abs(order - order[:, None])).T
    variance = SCALE / np.sqrt(MEASURES)
    effects = np.zeros((VARIANTS, MEASURES))
    effects[rng.choice(VARIANTS, causal, replace=False)] = rng.normal(size=(causal, MEASURES))
    measures = design @ effects * np.sqrt(variance / SUBJECTS) + rng.normal(size=(SUBJECTS, MEASURES))
    statistics = Statistics.of(design, measures @ np.linalg.cholesky(0.5 + 0.5 * np.eye(MEASURES)).T, SUBJECTS)
    model = SparseModel.of(statistics.total, SUBJECTS, np.zeros((0, 0)), among)
    model = replace(model, slabs=tuple(slabs for slabs in model.slabs if slabs.follows_noise), scales=np.array([SCALE]))
    fit, _ = fit_together(
        model, statistics.gram, Variants(statistics.cross.copy(), statistics.squares, np.ones(VARIANTS))
    )
    return fit.pip, exact_inclusion(statistics, model, variance)


def main():
    rows = {}
    for among, neighbours, causal in product((VARIANTS, 500), (0.0, 0.9), (0, 1, 2, 3)):
        rng = np.random.default_rng([1, causal])
        errors = np.array([np.subtract(*both_inclusions(causal, neighbours, among, rng)) for _ in range(50)])
        rows[among, neighbours, causal] = {
            "mean |error|": np.abs(errors).mean(),
            "most too low": -errors.min(),
            "most too high": errors.max(),
            "share too high by 0.1": (errors > 0.1).mean(),
        }
    print(pd.DataFrame(rows).T.rename_axis(["among", "r", "causal"]).round(3).to_string())


if __name__ == "__main__":
    main()
