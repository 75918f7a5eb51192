"""Convergence diagnostics and information criteria, against arviz-stats."""

import numpy as np
import pytest
import xarray as xr
from arviz_stats import loo
from arviz_stats.base import array_stats
from scipy.signal import lfilter
from scipy.special import logsumexp

from bgsmtr_dask.maths.diagnostics.convergence import moments_from_sums, summarise_draws
from bgsmtr_dask.maths.diagnostics.criteria import all_criteria, pointwise_criteria, total_criteria


def chains_of_every_kind(chains, draws):
    """(chain, draw, kind): antithetic to nearly stuck, shifted, rescaled, heavy-tailed and tied."""
    rng = np.random.default_rng(draws)
    noise = rng.normal(size=(12, chains, draws))
    kinds = [lfilter([1], [1, -phi], noise[index]) for index, phi in enumerate((-0.9, -0.4, 0, 0.3, 0.7, 0.95, 0.999))]
    offset = np.arange(chains)[:, None]
    kinds += [noise[7] + offset, noise[8] * (1 + offset), noise[9] / noise[10], np.round(2 * noise[11])]
    return np.stack(kinds, axis=2).astype(np.float32)


@pytest.mark.parametrize(("chains", "draws"), [(4, 1000), (2, 301), (3, 41), (4, 12)])
def test_diagnostics_agree_with_arviz(chains, draws):
    values = chains_of_every_kind(chains, draws)
    ours, theirs, axes = summarise_draws(values), values.astype(float), {"chain_axis": 0, "draw_axis": 1}
    # The two draws beside the median tie when folded, unless rounding parts them. That moves R-hat by 1/N or so.
    np.testing.assert_allclose(ours.rhat, array_stats.rhat(theirs, **axes), rtol=0.3 / (chains * draws) + 1e-5)
    np.testing.assert_allclose(ours.ess_bulk, array_stats.ess(theirs, method="bulk", **axes), rtol=1e-4)
    np.testing.assert_allclose(ours.ess_tail, array_stats.ess(theirs, method="tail", prob=0.05, **axes), rtol=1e-4)
    pooled = theirs.reshape(chains * draws, -1)
    expected = [pooled.mean(axis=0), pooled.std(axis=0, ddof=1), *np.quantile(pooled, [0.025, 0.975], axis=0)]
    np.testing.assert_allclose([ours.mean, ours.sd, ours.lower, ours.upper], expected, rtol=1e-5)


def test_a_quantitys_diagnostics_do_not_depend_on_its_neighbours_or_on_the_sign_of_a_zero():
    values = np.round(np.random.default_rng(0).normal(size=(4, 1000, 300)), 1).astype(np.float32)
    assert np.signbit(values[values == 0]).any()
    together = summarise_draws(values)
    for place in (0, 17, 256, 299):
        for name, alone in vars(summarise_draws(values[:, :, [place]] + 0.0)).items():
            np.testing.assert_allclose(getattr(together, name)[place], alone[0], rtol=1e-6, err_msg=name)


def test_one_chain_is_judged_by_its_halves():
    drifting = np.random.default_rng(0).normal(size=(1, 400, 2)) + np.linspace(0, 1, 400)[:, None] * [0, 3]
    steady, moving = summarise_draws(drifting).rhat
    assert steady < 1.02
    assert moving > 1.2


def test_a_constant_has_no_rhat():
    assert np.isnan(summarise_draws(np.ones((2, 20, 1))).rhat).all()


def test_running_sums_give_the_moments_and_the_split_rhat():
    values = chains_of_every_kind(3, 200).astype(float)
    halves = values.reshape(6, 100, -1)
    mean, sd, rhat = moments_from_sums((100, np.array([half.sum(axis=0), (half**2).sum(axis=0)])) for half in halves)
    np.testing.assert_allclose([mean, sd], [values.mean(axis=(0, 1)), values.std(axis=(0, 1), ddof=1)])
    np.testing.assert_allclose(rhat, array_stats.rhat(values, method="split", chain_axis=0, draw_axis=1))


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("draws", [100, 2000])
def test_loo_agrees_with_arviz_and_waic_with_its_formula(draws):
    rng = np.random.default_rng(1)
    values = -((rng.normal(size=30) * 2 - rng.normal(size=(draws, 1)) * np.linspace(0.05, 1.2, 30)) ** 2) / 2
    groups = {"log_likelihood": ("Y", values[None], ("subject",)), "posterior": ("x", values[None, :, 0], ())}
    tree = xr.DataTree.from_dict(
        {group: xr.Dataset({name: (("chain", "draw", *dims), data)}) for group, (name, data, dims) in groups.items()}
    )
    theirs, pointwise = loo(tree, pointwise=True, reff=1.0), pointwise_criteria(values)
    np.testing.assert_allclose(pointwise[2], -2 * theirs.elpd_i, rtol=1e-8)
    np.testing.assert_allclose(pointwise[3], theirs.pareto_k, atol=1e-8)
    totals = total_criteria(all_criteria(pointwise, np.array([pointwise[2], np.zeros(30)])))
    assert totals["loo_se"] == pytest.approx(2 * theirs.se)
    expected = -2 * (logsumexp(values, axis=0) - np.log(draws)).sum() + 2 * values.var(axis=0, ddof=1).sum()
    assert totals["waic"] == pytest.approx(expected)
