"""Simulation-based calibration (Talts et al. 2018) of both samplers, with each update of W.

Parameters are drawn from the prior and data given them. Among a correct sampler's draws, the true value's rank is
uniform. The exit status is 1 if it is not.
"""

import argparse
import sys
from dataclasses import replace

import numpy as np
from prior_draws import draw_measures, draw_parameters
from scipy import stats

from bgsmtr_dask.cluster.connection import connect
from bgsmtr_dask.cluster.workspace import in_memory
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import fit_model
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.likelihood import log_likelihoods
from bgsmtr_dask.maths.shrinkage.priors import Prior, nonspatial_prior, spatial_prior
from bgsmtr_dask.models import MODELS
from bgsmtr_dask.simulation.genotypes import gene_layout, simulate_genotypes
from bgsmtr_dask.simulation.noise import synthetic_adjacency
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names

QUANTITIES = ("first W", "last W", "‖W‖", "Σ₁₁", "Σ₁₂/Σ₂₂ or ‖w₁‖", "log-likelihood")
# With 39 draws, the true value lies outside all of them with probability 0.05.
DRAWS, THIN, WARMUP, BINS = 39, 5, 30, 10
LEVEL = 0.001
SPATIAL = (
    spatial_prior(synthetic_adjacency(4), 0.8, 100.0, 4.0),
    FitSettings("spatial", "gibbs", rho=0.8, lambda2=100.0, sigma_dof=4.0),
)
NONSPATIAL = (
    nonspatial_prior(3, np.arange(12) // 2, 20.0, 100.0),
    FitSettings("nonspatial", "gibbs", lambda2_gene=20.0, lambda2=100.0),
)
CASES = {
    "spatial, 40 × 20 × 8": (*SPATIAL, 40, 20),
    "spatial, 15 × 40 × 8": (*SPATIAL, 15, 40),
    "non-spatial, 40 × 12 × 3": (*NONSPATIAL, 40, 12),
}


def genotypes_for(model: Prior, subjects: int, variants: int) -> Data:
    """The measures will not be centred, so they lose no degree of freedom."""
    counts = simulate_genotypes(subjects, gene_layout(variants, 3, 0), 0)
    data = Data.in_memory(counts, np.arange(variants) // 2, model.measures // 2)
    labels = {cohort_names.PHENOTYPE: np.arange(model.measures).astype(str), cohort_names.ADJACENCY: model.adjacency}
    return replace(data, measures=model.measures, dof=subjects).holding(labels)


def simulate(replicate: int, model: Prior, data: Data) -> tuple:
    rng = generator(1, replicate)
    truth, root = draw_parameters(model, data.variants, rng)
    return truth, root, draw_measures(model, data.design(), truth, root, rng), rng


def ranks(simulated: tuple, model: Prior, data: Data, settings: FitSettings) -> tuple[np.ndarray, float]:
    """The true values' ranks, and the share of W that its 95% intervals cover."""
    (truth, root, measures, rng), design = simulated, data.design()

    def quantities(effects: np.ndarray, sigma: np.ndarray) -> list[float]:
        other = sigma[0, 1] / sigma[1, 1] if len(sigma) == 2 else np.linalg.norm(effects[0])
        fit = log_likelihoods(design, measures, model.modes, effects[None], sigma[None]).sum()
        return [effects[0, 0], effects[-1, -1], np.linalg.norm(effects), sigma[0, 0], other, fit]

    store = fit_model(MODELS[settings.model], data.with_measures(measures), settings, in_memory(rng)).store
    effects, sigmas = store.read(names.W, 0), store.read(names.SIGMA if len(root) == 2 else names.SIGMA2, 0)
    drawn = np.array([quantities(*draw) for draw in zip(effects, sigmas.reshape(-1, *root.shape), strict=True)])
    covered = (effects.min(axis=0) < truth) & (truth < effects.max(axis=0))
    return (drawn < quantities(truth, root @ root.T)).sum(axis=0), float(covered.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=300)
    parser.add_argument("--scheduler")
    arguments, least = parser.parse_args(), 1.0
    print(f"p-values of uniform ranks for: {', '.join(QUANTITIES)}; then the coverage of W's 95% intervals")
    with connect({"scheduler": arguments.scheduler}) as cluster:
        for name, (model, settings, subjects, variants) in CASES.items():
            data = genotypes_for(model, subjects, variants)
            for update in ("spectral", "joint"):
                asked = replace(settings, chains=1, draws=DRAWS, thin=THIN, warmup=WARMUP, update=update)
                simulated = [simulate(number, model, data) for number in range(arguments.replicates)]
                runs = cluster.runner().map(ranks, simulated, model, data, asked)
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
