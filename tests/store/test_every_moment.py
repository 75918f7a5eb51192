"""A store resumes to the same result from each state that a killed run can leave it in."""

import os
import shutil
import threading
from contextlib import suppress

import pytest

import bgsmtr_dask
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.runner import Runner
from tests.store.comparison import assert_same_store

pytestmark = pytest.mark.slow


def states_during(run, store):
    """Copies of the store as it is before each file is put in place or removed."""
    states, turn = [], threading.RLock()

    def after_a_copy(change):
        def copy_and_change(*arguments, **options):
            with turn:
                states.append(store.with_name(f"state-{len(states)}"))
                with suppress(FileNotFoundError):
                    shutil.copytree(store, states[-1], ignore=shutil.ignore_patterns("heartbeat-*"))
                return change(*arguments, **options)

        return copy_and_change

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(os, name, after_a_copy(getattr(os, name)))
        run(store)
    assert len(states) > 20
    return states


def check_every_state(run, store):
    for state in states_during(run, store):
        run(state)
        assert_same_store(state, store)


@pytest.fixture(autouse=True)
def tasks_run_here(monkeypatch):
    monkeypatch.setattr(Cluster, "runner", lambda *arguments, **options: Runner())


def test_an_ingest_resumes_from_any_moment(tmp_path):
    files = bgsmtr_dask.simulate(tmp_path, subjects=40, variants=10, regions=2)
    inputs = {name: files[name] for name in ("genotypes", "phenotypes", "genes")}
    check_every_state(lambda store: bgsmtr_dask.ingest(store, **inputs, pcs=1), tmp_path / "cohort")


@pytest.mark.parametrize(
    "settings",
    [{"method": "vb", "route": "iterative"}, {"chains": 1, "draws": 20, "warmup": 5}],
    ids=["variational", "chains"],
)
def test_a_fit_resumes_from_any_moment(cohort, tmp_path, settings):
    check_every_state(lambda store: bgsmtr_dask.fit(cohort, store, **settings), tmp_path / "fit")
