import numpy as np
import pytest

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.data.sources import Held
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.models.spatial import MODEL as SPATIAL


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": 1}, "--rho must be at least 0 and below 1"),
        ({"rho": -0.1}, "--rho"),
        ({"rho": "nan"}, "--rho"),
        ({"lambda2": 0}, "--lambda2 must be a number"),
        ({"lambda2": "inf"}, "--lambda2"),
        ({"lambda2": "moment", "model": "nonspatial"}, "--lambda2"),
        ({"model": "lasso"}, "--model must be one of"),
        ({"model": "nonspatial", "method": "mean-field"}, "does not go with"),
        ({"draws": 3}, "--draws must be a whole number of at least 8"),
        ({"chains": 1.5}, "--chains"),
        ({"seed": -1}, "--seed"),
        ({"sigma_dof": 1}, "--sigma-dof"),
        ({"sigma_scale": "1,2,1"}, "positive definite"),
        ({"sigma_scale": [[1, 0.1], [0.2, 1]]}, "--sigma-scale"),
        ({"disk_budget": "lots"}, "--disk-budget"),
        ({"model": "wang", "waic": True}, "Leave --waic out"),
    ],
)
def test_a_bad_setting_is_named(small, options, message):
    with pytest.raises(BgsmtrError, match=message):
        bgsmtr_dask.fit(small.cohort, **options)


@pytest.mark.parametrize(
    ("subjects", "variants", "method", "route"),
    [
        (632, 486, "gibbs", "dense"),
        (500_000, 2000, "gibbs", "dense"),
        (632, 20_000, "gibbs", "kernel"),
        (632, 500_000, "vb", "kernel"),
        (20_000, 50_000, "vb", "iterative"),
    ],
)
def test_the_shape_picks_the_method_and_the_route(subjects, variants, method, route):
    data = Data(Held({}), subjects, variants, 56, 28, subjects - 1, chunks=(min(subjects, 4096), min(variants, 1024)))
    settings = SPATIAL.settled(data, FitSettings())
    assert (settings.method, SPATIAL.plan(data, settings).route) == (method, route)


def test_sigmas_prior_is_settable(small):
    scale = np.array([[2.0, -1.0], [-1.0, 3.0]])
    fit = bgsmtr_dask.fit(small.cohort, method="vb", sigma_dof=1e8, sigma_scale=1e8 * scale)
    np.testing.assert_allclose(bgsmtr_dask.info(fit)["Sigma"], scale, rtol=1e-4)


def test_a_setting_without_effect_is_pointed_out(small, capsys):
    bgsmtr_dask.fit(small.cohort, method="vb", lambda2_gene=10, chains=2)
    assert "makes no use of --lambda2-gene, --chains" in capsys.readouterr().err


def test_the_default_adjacency_is_the_mean_absolute_correlation(small):
    fit = bgsmtr_dask.fit(bgsmtr_dask.from_arrays(small.counts, small.measures), method="vb")
    left, right = (np.abs(np.corrcoef(small.measures[:, side::2].T)) for side in (0, 1))
    np.testing.assert_allclose(fit.constant_data["adjacency"], (left + right) / 2 - np.eye(3), atol=1e-12)


def test_unpaired_measures_are_left_to_the_other_models(small):
    names = ["lh_a", "rh_a", "total", "rh_b", "lh_b", "icv"]
    cohort = bgsmtr_dask.from_arrays(small.counts, small.measures, phenotype_names=names)
    assert list(bgsmtr_dask.fit(cohort, method="vb").summary["phenotype"].values) == ["lh_a", "rh_a", "lh_b", "rh_b"]
    assert bgsmtr_dask.info(bgsmtr_dask.fit(cohort, model="wang", lambda2=10, lambda2_gene=10))["phenotypes"] == 6


def test_a_slice_of_subjects_is_not_taken_for_the_whole(small):
    with pytest.raises(BgsmtrError, match="sliced along `subject`"):
        bgsmtr_dask.fit(small.cohort.isel(subject=slice(40)), method="vb")
