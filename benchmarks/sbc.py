"""Simulation-based calibration (Talts et al. 2018) of both samplers, with each update of W.

Parameters are drawn from the prior and data given them. Among a correct sampler's draws, the true value's rank is
uniform. The exit status is 1 if it is not.
"""

import argparse
import sys

import numpy as np
from scipy import stats

from bgsmtr_dask.cluster.connection import connect
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.anchor import Anchor
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.gibbs import Sampler, choose_schedule
from bgsmtr_dask.maths.shrinkage.likelihood import log_densities
from bgsmtr_dask.maths.shrinkage.priors import Prior, nonspatial_prior, spatial_prior
from bgsmtr_dask.maths.shrinkage.variational import fit_dense
from bgsmtr_dask.simulation.genotypes import gene_layout, simulate_genotypes
from bgsmtr_dask.simulation.noise import synthetic_adjacency
from bgsmtr_dask.simulation.prior import draw_measures, draw_parameters

QUANTITIES = ("first W", "last W", "‖W‖", "Σ₁₁", "Σ₁₂/Σ₂₂ or ‖w₁‖", "log-likelihood")
# With 39 draws, the true value lies outside all of them with probability 0.05.
DRAWS, THIN, WARMUP, BINS = 39, 5, 30, 10
LEVEL = 0.001
CASES = {
    "spatial, 40 × 20 × 8": (spatial_prior(synthetic_adjacency(4), 0.8, 100.0, 4.0), 40, 20),
    "spatial, 15 × 40 × 8": (spatial_prior(synthetic_adjacency(4), 0.8, 100.0, 4.0), 15, 40),
    "non-spatial, 40 × 12 × 3": (nonspatial_prior(3, np.arange(12) // 2, 20.0, 100.0), 40, 12),
}


def ranks(replicate: int, model: Prior, design: np.ndarray, update: str) -> tuple[np.ndarray, float]:
    """The true values' ranks, and the share of W that its 95% intervals cover."""
    rng = generator(1, replicate)
    truth, root = draw_parameters(model, design.shape[1], rng)
    measures = draw_measures(model, design, truth, root, rng)

    def quantities(effects: np.ndarray, sigma: np.ndarray) -> list[float]:
        other = sigma[0, 1] / sigma[1, 1] if len(sigma) == 2 else np.linalg.norm(effects[0])
        fit = log_densities(measures - design @ effects, model.modes, sigma).sum()
        return [effects[0, 0], effects[-1, -1], np.linalg.norm(effects), sigma[0, 0], other, fit]

    statistics = Statistics.of(design, measures, len(design))
    anchor = Anchor.at(statistics, model, fit_dense(statistics, model, Learned()).scales)
    states = list(Sampler.at(anchor, choose_schedule(anchor, update)).chain(WARMUP, DRAWS * THIN, rng))[::THIN]
    effects = np.array([anchor.effects(state.deviation) for state in states])
    drawn = np.array([quantities(draw, state.sigma) for draw, state in zip(effects, states, strict=True)])
    covered = (effects.min(axis=0) < truth) & (truth < effects.max(axis=0))
    return (drawn < quantities(truth, root @ root.T)).sum(axis=0), float(covered.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--scheduler")
    arguments, least = parser.parse_args(), 1.0
    print(f"p-values of uniform ranks for: {', '.join(QUANTITIES)}; then the coverage of W's 95% intervals")
    with connect({"scheduler": arguments.scheduler}) as cluster:
        for name, (model, subjects, variants) in CASES.items():
            counts = simulate_genotypes(subjects, gene_layout(variants, 3, 0), 0)
            for update in ("spectral", "joint"):
                runs = cluster.runner().map(ranks, range(arguments.replicates), model, counts - counts.mean(0), update)
                binned, coverage = np.array([run[0] for run in runs]) * BINS // (DRAWS + 1), [run[1] for run in runs]
                p_values = [stats.chisquare(np.bincount(column, minlength=BINS)).pvalue for column in binned.T]
                least = min(least, *p_values, stats.ttest_1samp(coverage, 0.95).pvalue)
                shown = " ".join(f"{p:.3f}" for p in p_values)
                print(f"{name:26}{update:10}{shown}   {np.mean(coverage):.4f} ± {stats.sem(coverage):.4f}", flush=True)
    tests = 2 * len(CASES) * (len(QUANTITIES) + 1)
    print(f"The least of {tests} p-values is {least:.4f}.")
    sys.exit(int(least < LEVEL / tests))


if __name__ == "__main__":
    main()
