"""A store resumes to the same result from each state that a killed run can leave it in."""

import pytest

import bgsmtr_dask
from tests.store.comparison import assert_same_store
from tests.store.moments import states_during

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("tasks_run_here")]


def check_every_state(run, store):
    for state in states_during(run, store):
        run(state)
        assert_same_store(state, store)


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
