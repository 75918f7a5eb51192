"""The default fit of the R package's example genotypes, from files to selected pairs."""

import numpy as np
import pandas as pd
import pytest

import bgsmtr_dask


@pytest.fixture(scope="module")
def example(shared):
    return shared / "data" / "bgsmtr-r"


def converged_fit(folder, on_workers, **files):
    fit = bgsmtr_dask.fit(bgsmtr_dask.ingest(folder / "cohort", **files), folder / "fit", **on_workers)
    assert float((fit.summary["rhat"] <= 1.01).mean()) >= 0.999
    assert np.percentile(fit.summary["ess_bulk"], 1) > 1000
    assert bgsmtr_dask.info(fit)["converged"]
    return fit


@pytest.mark.slow
def test_the_spatial_example_converges(example, tmp_path, on_workers):
    files = {"phenotypes": example / "phenotypes_24.csv", "adjacency": example / "adjacency_12.csv"}
    fit = converged_fit(tmp_path, on_workers, genotypes=example / "genotypes.csv", **files)
    assert 1e5 < bgsmtr_dask.info(fit)["lambda2"] < 1e7


@pytest.mark.slow
def test_unrelated_measures_select_nothing(example, tmp_path, on_workers):
    files = {"genotypes": example / "genotypes.csv", "phenotypes": example / "phenotypes_null56.csv"}
    fit = converged_fit(tmp_path, on_workers, **files)
    assert bgsmtr_dask.select(fit, **on_workers).empty
    assert "no genetic signal" in bgsmtr_dask.info(fit)["warnings"][0]


@pytest.mark.slow
def test_added_effects_are_found(example, tmp_path, on_workers):
    rng = np.random.default_rng(0)
    counts, measures = (pd.read_csv(example / name, index_col=0) for name in ("genotypes.csv", "phenotypes_null56.csv"))
    causal = rng.choice(counts.columns[counts.std() > 0.5], 8, replace=False)
    (measures / measures.std() + counts[causal].to_numpy() @ rng.normal(0, 0.3, (8, 56))).to_csv(tmp_path / "y.csv")
    fit = converged_fit(tmp_path, on_workers, genotypes=example / "genotypes.csv", phenotypes=tmp_path / "y.csv")
    selected = bgsmtr_dask.select(fit, **on_workers)
    strength = counts.corr()[causal].abs()
    assert (strength.max(axis=1)[selected.variant] > 0.7).mean() > 0.95
    # The prior spreads an effect over near-duplicates of its variant, and each share can fall below the default c*.
    assert set(causal[(strength > 0.95).sum() == 1]) <= set(selected.variant)
    assert set(causal) <= set(bgsmtr_dask.select(fit, c_star="min", **on_workers).variant)


@pytest.mark.slow
def test_calibration_shows_that_selections_from_unrelated_measures_are_false(example, tmp_path, on_workers):
    files = {"genotypes": example / "genotypes.csv", "phenotypes": example / "phenotypes_null56.csv"}
    fit = bgsmtr_dask.fit(bgsmtr_dask.ingest(tmp_path / "cohort", **files), method="vb", lambda2=1000, rho=0.95)
    table = bgsmtr_dask.calibrate(fit, permutations=20, **on_workers)
    assert table.selected.max() > 2000
    assert (table.estimated_fdr[table.selected > 100] > 0.85).all()
    assert not table.recommended.any()
    assert bgsmtr_dask.select(fit, calibration=table).empty
