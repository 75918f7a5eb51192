"""How well the sampler mixes where the spectral update is weakest."""

import numpy as np
import pytest

from bgsmtr_dask.maths.diagnostics.convergence import summarise_draws
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.anchor import Anchor
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.gibbs import choose_schedule, dispersed_start
from bgsmtr_dask.maths.shrinkage.priors import spatial_prior
from tests import synthetic
from tests.plain import fit_dense, sample


def problem_of(subjects, variants, regions, lambda2):
    counts, measures, adjacency, _ = synthetic.study(0, subjects, variants, regions)
    return synthetic.statistics_of(counts, measures), spatial_prior(adjacency, 0.8, lambda2)


def anchor_of(*shape):
    statistics, model = problem_of(*shape)
    return Anchor.at(statistics, model, fit_dense(statistics, model, Learned()).scales)


@pytest.mark.parametrize(
    "shape", [(200, 150, 2, 300.0), (40, 600, 12, 1e3), (40, 600, 12, 1e6), (40, 300, 2, 1e3)], ids=str
)
def test_few_measures_and_many_variants_mix_well(shape):
    effects, sigmas = map(summarise_draws, sample(*problem_of(*shape), 2, 500, 100, generator(0)))
    assert np.percentile(effects.ess_bulk, 1) > 250
    assert sigmas.ess_bulk.min() > 300
    assert max(effects.rhat.max(), sigmas.rhat.max()) < 1.1


def test_the_joint_update_is_chosen_for_few_measures_only():
    assert choose_schedule(anchor_of(400, 300, 2, 1e3)).update == "joint"
    many = choose_schedule(anchor_of(400, 300, 28, 1e3))
    assert (many.update, many.sweeps) == ("spectral", 1)


def test_chains_start_more_widely_than_the_posterior():
    statistics, model = problem_of(60, 20, 3, 100.0)
    fit, rng = fit_dense(statistics, model, Learned()), generator(0)
    anchor = Anchor.at(statistics, model, fit.scales)
    starts = np.array([anchor.effects(dispersed_start(anchor, rng).deviation) for _ in range(200)])
    assert (starts.std(axis=0) > 1.5 * fit.memo[1]).all()


def test_intervals_from_few_draws_cover_a_further_draw_as_often_as_their_ranks_say():
    """Quantiles of N draws lie 0.95 (N − 1) ranks apart, and a further draw has N + 1 places to fall in."""
    values = np.random.default_rng(0).normal(size=(1, 81, 100, 200)).astype(np.float32)
    summary = summarise_draws(values[:, 1:])
    covered = (summary.lower <= values[0, 0]) & (values[0, 0] <= summary.upper)
    assert covered.mean() == pytest.approx(0.95 * 79 / 81, abs=4 * np.sqrt(0.068 / 2e4))
