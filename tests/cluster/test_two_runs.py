"""Two runs aimed at one store."""

import os
import signal

import pytest

import bgsmtr_dask

pytestmark = pytest.mark.slow


def test_a_second_run_is_refused_and_the_first_is_unharmed(chains, on_workers, start, tmp_path):
    store = tmp_path / "fit.zarr"
    first = start.bgsmtr(*chains.command(store, *on_workers))
    first.until(lambda: chains.under_way(store), "sampling")
    os.kill(first.pid, signal.SIGSTOP)
    assert bgsmtr_dask.info(store)["running"]
    for settings in (chains.settings, {"method": "vb", "force": True}):
        with pytest.raises(bgsmtr_dask.BgsmtrError, match=rf"being written by another run \(process {first.pid} "):
            bgsmtr_dask.fit(chains.cohort, store, **settings)
    os.kill(first.pid, signal.SIGCONT)
    first.ends()
    chains.check(store)


def test_runs_that_start_together_leave_one_sound_store(chains, on_workers, start, tmp_path):
    runs = [start.bgsmtr(*chains.command(tmp_path / "fit", *on_workers)) for _ in range(3)]
    statuses = [run.popen.wait() for run in runs]
    assert 0 in statuses
    for run, status in zip(runs, statuses, strict=True):
        assert ("being written by another run" in run.ends(status)) == (status != 0)
    chains.check(tmp_path / "fit")
