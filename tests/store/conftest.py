import numpy as np
import pytest

import bgsmtr_dask
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.runner import Runner


@pytest.fixture(scope="session")
def data():
    """Genotypes, and two pairs of measures that they act on."""
    rng = np.random.default_rng(0)
    genotypes = rng.binomial(2, 0.4, (40, 5))
    return genotypes, rng.normal(size=(40, 4)) + genotypes[:, :4]


@pytest.fixture
def cohort(data, tmp_path):
    bgsmtr_dask.from_arrays(*data, store=tmp_path / "cohort.zarr")
    return tmp_path / "cohort.zarr"


@pytest.fixture
def tasks_run_here(monkeypatch):
    monkeypatch.setattr(Cluster, "runner", lambda *arguments, **options: Runner())
