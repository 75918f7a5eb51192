"""Geweke's (2004) test: a sweep that leaves the posterior invariant leaves the joint distribution invariant.

Each trial starts from an exact draw of parameters and data, then alternates sweeps with fresh data. Trials are
independent, so the paired differences between their ends and their starts have plain standard errors.
"""

import numpy as np
import pytest
from scipy import stats

from benchmarks.prior_draws import draw_measures, draw_parameters
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.anchor import Anchor, State
from bgsmtr_dask.maths.shrinkage.gibbs import Sampler, Schedule
from bgsmtr_dask.maths.shrinkage.priors import nonspatial_prior, spatial_prior
from tests import synthetic

TRIALS, ROUNDS, SWEEPS = 700, 2, 2
LIMIT = 4.0


def features(effects, root, scales, residuals):
    sigma = root @ root.T
    return [
        *np.log(np.diag(sigma)),
        sigma[0, -1] / np.sqrt(sigma[0, 0] * sigma[-1, -1]) * len(sigma) * effects[0, 0],
        sigma[0, -1] / np.trace(sigma) + (len(sigma) == 1) * effects[0, 0],
        effects[-1, 1],
        np.log((effects**2).sum() / np.trace(sigma)),
        np.log((effects[0] ** 2).sum() / scales[0]),
        np.log(scales).mean(),
        np.log(scales[-1]),
        np.log((residuals**2).sum() / np.trace(sigma)),
    ]


def largest_z(model, subjects, variants, update, dof=None):
    rng = generator(5)
    design, modes, shrinkage = rng.normal(size=(subjects, variants)), model.modes, model.shrinkage
    anchor_scales = rng.uniform(0.5, 2, variants + shrinkage.gene_count) * model.measures / shrinkage.lambda2
    differences = []
    for _ in range(TRIALS):
        effects, root = draw_parameters(model, variants, rng)
        white = effects.reshape(variants, -1, len(root)) @ np.linalg.inv(root).T
        norms, rates = shrinkage.grouped((white**2).sum(axis=(1, 2))), shrinkage.rates(variants)
        scales = 1 / stats.invgauss.rvs(1 / np.sqrt(rates * norms), scale=rates, random_state=rng)
        for turn in range(ROUNDS):
            measures = draw_measures(model, design, effects, root, rng)
            if turn == 0:
                before = features(effects, root, scales, measures - design @ effects)
            anchor = Anchor.at(Statistics.of(design, measures, dof or subjects), model, anchor_scales)
            deviation = (modes.rotate(effects) / np.sqrt(anchor.variances) - anchor.mean).astype(np.float32)
            state = State(deviation, anchor.project(deviation), root, scales)
            state = Sampler.at(anchor, Schedule(update, SWEEPS, 0)).advance(state, 1, rng)
            effects, root, scales = anchor.effects(state.deviation).astype(float), state.root, state.scales
        differences.append(np.subtract(features(effects, root, scales, measures - design @ effects), before))
    return np.abs(stats.ttest_1samp(differences, 0).statistic).max()


def spatial(regions=3):
    return spatial_prior(synthetic.adjacency(np.random.default_rng(0), regions), 0.8, 12.0, 8.0, 5 * np.eye(2))


@pytest.mark.parametrize("update", ["spectral", "joint"])
@pytest.mark.parametrize(("subjects", "variants"), [(6, 3), (3, 6)])
def test_the_spatial_sampler_keeps_the_joint_distribution(update, subjects, variants):
    assert largest_z(spatial(), subjects, variants, update) < LIMIT


@pytest.mark.parametrize("update", ["spectral", "joint"])
def test_the_nonspatial_sampler_keeps_the_joint_distribution(update):
    assert largest_z(nonspatial_prior(3, np.array([0, 0, 1, 1]), 2.0, 6.0), 6, 4, update) < LIMIT


@pytest.mark.parametrize("update", ["spectral", "joint"])
def test_the_papers_degrees_of_freedom_fail(update):
    """The paper gives Σ 2n + cd/2 + v degrees of freedom in place of nc/2 + cd/2 + v: as if ν were 4n/c."""
    model = spatial()
    assert largest_z(model, 6, 3, update, dof=4 * 6 / model.measures) > 2 * LIMIT
