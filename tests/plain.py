"""The mathematics in plain loops on arrays, without stores, blocks or tasks, to compare the product with."""

import numpy as np

from bgsmtr_dask.maths.discovery.selection import fdr_cut, fdr_groups
from bgsmtr_dask.maths.shrinkage.anchor import Anchor
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.gibbs import Sampler, choose_schedule, dispersed_start
from bgsmtr_dask.maths.shrinkage.variational import DenseSolver, advance


def fit_dense(statistics, prior, learned):
    """The structured variational fit. Its `memo` holds the means and the SDs of W."""
    solver = DenseSolver(statistics)
    iterate = advance(solver, prior, learned, None)
    while not iterate.finished:
        iterate = advance(solver, prior, learned, iterate)
    return iterate


def sample(statistics, prior, chains, draws, warmup, rng):
    """Draws of W (chain, draw, d, c) and of Σ (chain, draw, h, h)."""
    anchor = Anchor.at(statistics, prior, fit_dense(statistics, prior, Learned()).scales)
    sampler, states = Sampler.at(anchor, choose_schedule(anchor)), []
    for _ in range(chains):
        state = sampler.advance(dispersed_start(anchor, rng), warmup, rng)
        states.append([state := sampler.advance(state, 1, rng) for _ in range(draws)])
    effects = np.array([[anchor.effects(state.deviation) for state in chain] for chain in states])
    return effects, np.array([[state.sigma for state in chain] for chain in states])


def select_by_fdr(probabilities, alpha, scope="all"):
    """A mask over (d, c), with one cut for all pairs or one for each `phenotype`."""
    return probabilities >= np.array([fdr_cut(group, alpha) for group in fdr_groups(probabilities, scope)])
