"""Whole fits against posteriors from samplers that share no code with this package."""

import json

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import bgsmtr_dask

NUTS_ESS = 22_000
Z = 4.5


@pytest.fixture(scope="module")
def nuts(shared, tmp_path_factory):
    folder = shared / "reference" / "spatial-nuts"
    files = {name: folder / f"{name}.csv" for name in ("genotypes", "phenotypes", "adjacency")}
    cohort = bgsmtr_dask.ingest(tmp_path_factory.mktemp("nuts") / "cohort", **files)
    return cohort, pd.read_csv(folder / "posterior.csv"), json.loads((folder / "posterior.json").read_text())


def beside(fit, reference):
    table = bgsmtr_dask.summary(fit).merge(reference, on=["variant", "phenotype"], suffixes=("", "_reference"))
    assert len(table) == len(reference)
    return table


def error_of_mean(draws):
    """The Monte Carlo error of both samplers' means, for draws (chain, draw, ...)."""
    ess = array_stats.ess(draws.astype(float), method="mean", chain_axis=0, draw_axis=1)
    return draws.std(axis=(0, 1)) * np.sqrt(1 / ess + 1 / NUTS_ESS)


@pytest.mark.parametrize("update", ["spectral", "joint"])
def test_the_spatial_posterior_agrees_with_nuts(nuts, update, on_workers):
    cohort, reference, scalars = nuts
    fit = bgsmtr_dask.fit(cohort, rho=0.8, lambda2=100, draws=3000, update=update, **on_workers)
    table = beside(fit, reference)
    relative = np.sqrt(1 / np.minimum(table.ess_bulk, table.ess_tail) + 1 / NUTS_ESS)
    assert (abs(table["mean"] - table.mean_reference) < Z * table.sd * relative).all()
    assert (abs(table.sd / table.sd_reference - 1) < Z * relative).all()
    for bound in ("lower", "upper"):  # a normal's 2.5% quantile has 2.7 times the error of its mean
        assert (abs(table[bound] - table[f"{bound}_reference"]) < Z * 2.7 * table.sd * relative).all()
    for name in ("Sigma", "omega2"):
        draws = fit.posterior[name].values
        assert (abs(draws.mean(axis=(0, 1)) - scalars[name]) < Z * error_of_mean(draws)).all()
    sigma = fit.posterior["Sigma"].values
    assert (abs(sigma.std(axis=(0, 1)) - scalars["Sigma_sd"]) < Z * error_of_mean(sigma)).all()
    # WAIC's Monte Carlo error, from its spread over twelve batches of draws.
    batches = fit.log_likelihood["Y"].values.reshape(12, 1000, -1).astype(float)
    each = 2 * (batches.var(axis=1, ddof=1) - np.log(np.exp(batches).mean(axis=1))).sum(axis=1)
    error = each.std(ddof=1) * np.sqrt(1 / 12 + 1 / 24)
    assert error < 0.5
    assert bgsmtr_dask.info(fit)["waic"] == pytest.approx(scalars["waic"], abs=Z * error)


def test_structured_vb_comes_close_to_nuts(nuts):
    cohort, reference, scalars = nuts
    fit = bgsmtr_dask.fit(cohort, rho=0.8, lambda2=100, method="vb")
    table = beside(fit, reference)
    assert (abs(table["mean"] - table.mean_reference) / table.sd_reference).max() < 0.05
    assert abs(table.sd / table.sd_reference - 1).max() < 0.05
    assert (
        abs(np.array(bgsmtr_dask.info(fit)["Sigma"]) - scalars["Sigma"]) < 0.1 * np.array(scalars["Sigma_sd"])
    ).all()


@pytest.fixture(scope="module")
def r_example(shared, tmp_path_factory):
    folder = shared / "data" / "bgsmtr-r"
    cohort = bgsmtr_dask.ingest(
        tmp_path_factory.mktemp("r") / "cohort",
        genotypes=folder / "genotypes.csv",
        phenotypes=folder / "phenotypes_left15.csv",
        genes=folder / "genes.csv",
    )
    return cohort, pd.read_csv(shared / "reference" / "nonspatial-r.csv")


@pytest.mark.slow
def test_the_nonspatial_posterior_agrees_with_rs(r_example, on_workers):
    cohort, reference = r_example
    fit = bgsmtr_dask.fit(cohort, model="nonspatial", lambda2=1000, lambda2_gene=1000, **on_workers)
    table = beside(fit, reference)
    # R kept 4,000 draws, and its sampler updates whole genes, so about half of them count.
    relative = np.sqrt(1 / np.minimum(table.ess_bulk, table.ess_tail) + 1 / 2000)
    z = (table["mean"] - table.mean_reference) / (table.sd * relative)
    assert abs(z).max() < Z
    assert z.std() < 1
    assert (abs(table.sd / table.sd_reference - 1) < Z * relative).all()
    assert (table.sd / table.sd_reference).mean() == pytest.approx(1, abs=0.005)
    assert bgsmtr_dask.info(fit)["waic"] == pytest.approx(28_136, abs=15)


def test_the_wang_estimate_agrees_with_rs(r_example):
    cohort, reference = r_example
    table = beside(bgsmtr_dask.fit(cohort, model="wang", lambda2=1000, lambda2_gene=1000), reference)
    assert abs(table["mean"] - table["mode"]).max() < 0.01
    assert np.corrcoef(table["mean"], table["mode"])[0, 1] > 0.99
