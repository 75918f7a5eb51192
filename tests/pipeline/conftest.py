import pytest

import bgsmtr_dask
from bgsmtr_dask.reporting.run import agreement


@pytest.fixture(scope="package")
def files(tmp_path_factory):
    """The keywords of a small study with two strong effects."""
    folder = tmp_path_factory.mktemp("study")
    made = bgsmtr_dask.simulate(folder, subjects=200, variants=30, regions=3, causal=2, effect_sd=1.0, format="plink")
    return {name: made[name] for name in ("genotypes", "phenotypes", "genes")} | {"draws": 40}


@pytest.fixture
def no_figures(monkeypatch, no_cluster):
    """Reports without figures, which take most of a small run's time."""
    monkeypatch.setattr("bgsmtr_dask.reporting.run.contents._sections", lambda results, _: [agreement.section(results)])
