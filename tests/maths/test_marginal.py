import numpy as np
import pytest
from scipy import stats

from bgsmtr_dask.maths.linear.regressions import benjamini_hochberg, marginal_regressions


def test_each_pair_is_an_ordinary_regression():
    rng = np.random.default_rng(0)
    genotypes, measures = rng.binomial(2, 0.3, (30, 3)) * [1, 1, 0], rng.normal(size=(30, 2))
    design, centred = genotypes - genotypes.mean(axis=0), measures - measures.mean(axis=0)
    fit = marginal_regressions(design.T @ centred, (design**2).sum(axis=0), (centred**2).sum(axis=0), 29)
    for pair in np.ndindex(2, 2):
        line = stats.linregress(genotypes[:, pair[0]], measures[:, pair[1]])
        assert (fit.slope[pair], fit.error[pair], fit.p_value[pair]) == pytest.approx(
            (line.slope, line.stderr, line.pvalue)
        )
        assert [end[pair] for end in fit.interval()] == pytest.approx(
            stats.t.interval(0.95, 28, line.slope, line.stderr)
        )
    assert np.isnan(fit.p_value[2]).all()


@pytest.mark.parametrize("seed", range(20))
def test_the_selection_is_scipys_from_the_small_p_values_alone(seed):
    rng = np.random.default_rng(seed)
    p_values = (rng.random(200) ** rng.uniform(1, 4)).round(4)
    largest = benjamini_hochberg(p_values[p_values <= 0.0513], 200, 0.0513)
    assert ((p_values <= largest) == (stats.false_discovery_control(p_values) <= 0.0513)).all()
