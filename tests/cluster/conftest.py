from dataclasses import dataclass
from pathlib import Path

import pytest

import bgsmtr_dask
from tests.cluster.processes import Processes
from tests.store.comparison import assert_same_store

SETTINGS = {"chains": 2, "draws": 1000, "warmup": 50, "seed": 7}


@dataclass(frozen=True)
class Chains:
    """A Gibbs fit of ten segments, and what it gives when nothing goes wrong."""

    cohort: Path
    reference: Path

    @property
    def settings(self):
        return SETTINGS

    def command(self, store, *flags, cohort=None):
        return "fit", cohort or self.cohort, store, *(f"--{name}={value}" for name, value in SETTINGS.items()), *flags

    def under_way(self, store):
        """Whether some segments are done, and some are not."""
        try:
            progress = bgsmtr_dask.info(store).get("progress", {}).get("chains")
        except bgsmtr_dask.BgsmtrError:  # the run has not begun its store
            return False
        return bool(progress) and 2 < progress["done"] < progress["total"]

    def check(self, store):
        assert_same_store(store, self.reference)


@pytest.fixture
def start(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("processes")) as processes:
        yield processes


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    files = bgsmtr_dask.simulate(tmp_path_factory.mktemp("inputs"), subjects=60, variants=12, regions=3)
    return {name: files[name] for name in ("genotypes", "phenotypes", "genes")}


@pytest.fixture(scope="session")
def cohort(inputs, tmp_path_factory):
    place = tmp_path_factory.mktemp("cohort") / "cohort.zarr"
    bgsmtr_dask.ingest(place, **inputs)
    return place


@pytest.fixture(scope="session")
def chains(cohort, client):
    reference = cohort.with_name("reference.zarr")
    bgsmtr_dask.fit(cohort, reference, scheduler=client.scheduler.address, **SETTINGS)
    return Chains(cohort, reference)


@pytest.fixture(scope="session")
def on_workers(client):
    """The flags for two workers that are running already."""
    return "--scheduler", client.scheduler.address
