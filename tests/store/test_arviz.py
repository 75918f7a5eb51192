"""ArviZ on what `open_fit` returns."""

import arviz_stats
import numpy as np
import pytest

import bgsmtr_dask
from bgsmtr_dask.store.arrays import _EveryChunk

SETTINGS = {"spatial": {"rho": 0.5}, "nonspatial": {"lambda2_gene": 5}}


@pytest.fixture(scope="module", params=SETTINGS)
def fit(request, small, on_workers):
    settings = {"chains": 2, "draws": 100, "warmup": 10, "lambda2": 5, "waic": True} | SETTINGS[request.param]
    written = bgsmtr_dask.fit(small.cohort, model=request.param, **settings, **on_workers)
    return bgsmtr_dask.open_fit(written.attrs["source"])


@pytest.mark.filterwarnings("ignore")
def test_arviz_gives_the_fits_own_diagnostics(fit):
    np.testing.assert_allclose(arviz_stats.rhat(fit)["W"], fit.summary["rhat"], rtol=2e-3)
    np.testing.assert_allclose(arviz_stats.ess(fit)["W"], fit.summary["ess_bulk"], rtol=1e-3)
    assert len(arviz_stats.summary(fit, var_names="omega2")) == 12
    assert (arviz_stats.hdi(fit)["W"].diff("ci_bound") > 0).all()
    psis = fit.criteria["pointwise"].sel(criterion="psis_loo")
    assert -2 * arviz_stats.loo(fit, reff=1.0).elpd == pytest.approx(float(psis.sum()), rel=1e-4)


def test_draws_are_read_only_when_they_are_used(fit, monkeypatch):
    async def noting(store, key, *arguments, **options):
        keys.append(key)
        return await get(store, key, *arguments, **options)

    keys, get = [], _EveryChunk.get
    monkeypatch.setattr(_EveryChunk, "get", noting)
    opened = bgsmtr_dask.open_fit(fit.attrs["source"])
    assert bgsmtr_dask.info(opened)["complete"]
    assert not [key for key in keys if "/W/c/" in key]
    opened.posterior["W"].isel(chain=0).load()
    assert {key.split("/")[3] for key in keys if "/W/c/" in key} == {"0"}


def test_a_fit_whose_draws_were_edited_is_refused(fit):
    edited = bgsmtr_dask.open_fit(fit.attrs["source"])
    edited["posterior/W"] = edited["posterior/W"] * 2
    with pytest.raises(bgsmtr_dask.BgsmtrError, match="edited"):
        bgsmtr_dask.summary(edited)
