"""A run that is stopped goes on, on other workers, to the result that it would have had."""

import os
import re
import signal

import numpy as np
import pytest

import bgsmtr_dask
from tests.cluster.processes import killed_at_write
from tests.store.comparison import assert_same_store

slow = pytest.mark.slow
EVERY_ITERATION_SAVED = "import bgsmtr_dask.inference.routes as v; v._SECONDS_BETWEEN_CHECKPOINTS = 0"


def segment_times(store):
    return {path.name: path.stat().st_mtime_ns for path in store.glob("_work/done/chains/*.json")}


@pytest.mark.parametrize(
    ("number", "send", "status"),
    [
        pytest.param(signal.SIGINT, os.killpg, 130, id="Ctrl-C"),
        pytest.param(signal.SIGKILL, os.kill, -9, id="SIGKILL", marks=slow),
        pytest.param(signal.SIGTERM, os.kill, 143, id="SIGTERM", marks=slow),
        pytest.param(signal.SIGTERM, os.killpg, 143, id="SIGTERM to all", marks=slow),
        pytest.param(signal.SIGKILL, os.killpg, -9, id="SIGKILL to all", marks=slow),
    ],
)
def test_chains_go_on_after_a_signal(chains, on_workers, start, tmp_path, number, send, status):
    store = tmp_path / "fit.zarr"
    fit = start.bgsmtr(*chains.command(store, "--workers=1"))
    fit.until(lambda: chains.under_way(store), "sampling")
    send(fit.pid, number)
    assert ("Stopped." in fit.ends(status)) == (status > 0)
    assert chains.under_way(store)
    assert not bgsmtr_dask.info(store)["running"]
    before = segment_times(store)
    assert "Resuming" in start.bgsmtr(*chains.command(store, *on_workers)).ends()
    assert before.items() < segment_times(store).items()
    chains.check(store)


@slow
def test_ctrl_c_while_workers_start_is_quiet(chains, start, tmp_path):
    fit = start.bgsmtr(*chains.command(tmp_path / "fit", "--workers=2"))
    fit.until(lambda: len(fit.group()) > 2, "the first worker's process")
    os.killpg(fit.pid, signal.SIGINT)
    assert "Stopped." in fit.ends(130)
    assert not segment_times(tmp_path / "fit")


def test_a_second_ctrl_c_ends_a_command_that_is_slow_to_tidy_up(start):
    script = """
import time
from bgsmtr_dask.cli.signals import stoppable
with stoppable():
    try:
        print("working", flush=True)
        time.sleep(1000)
    finally:
        try:
            print("tidying", flush=True)
            time.sleep(1000)
        finally:
            time.sleep(1000)
"""
    run = start.python("-c", script)
    for stage in ("working", "tidying"):
        run.until(lambda stage=stage: stage in run.output, stage)
        os.killpg(run.pid, signal.SIGINT)
    assert "Stopped." in run.ends(130)


@pytest.mark.slow
def test_a_client_killed_mid_write_leaves_a_fit_that_resumes(chains, on_workers, start, tmp_path):
    """Its tasks are still with the workers when the next run takes over."""
    store = tmp_path / "fit.zarr"
    start.bgsmtr(*chains.command(store, *on_workers), first=killed_at_write(1, "posterior/variant/c")).ends(-9)
    assert list(store.glob("posterior/variant/c/*.partial"))
    with pytest.raises(bgsmtr_dask.BgsmtrError, match="is incomplete"):
        bgsmtr_dask.summary(store)
    assert "Resuming" in start.bgsmtr(*chains.command(store, *on_workers)).ends()
    chains.check(store)


@slow
def test_a_client_killed_mid_write_leaves_an_ingest_that_resumes(inputs, cohort, start, tmp_path):
    store = tmp_path / "cohort.zarr"
    flags = [f"--{name}={path}" for name, path in inputs.items()]
    start.bgsmtr("ingest", store, *flags, first=killed_at_write(1, f"{store}/genotypes/c")).ends(-9)
    assert list(store.glob("genotypes/c/0/*.partial"))
    bgsmtr_dask.ingest(store, **inputs)
    assert_same_store(store, cohort)


@pytest.mark.parametrize("route", ["kernel", *(pytest.param(route, marks=slow) for route in ("iterative", "dense"))])
def test_a_variational_fit_goes_on_from_its_last_whole_checkpoint(on_workers, start, tmp_path, route):
    rng = np.random.default_rng(3)
    genotypes = rng.binomial(2, 0.3, (50, 90))
    measures = rng.normal(size=(50, 4)) + genotypes[:, :4]
    cohort, store, reference = (tmp_path / name for name in ("cohort", "fit", "reference"))
    bgsmtr_dask.from_arrays(genotypes, measures, store=cohort, chunks=(50, 30))
    bgsmtr_dask.fit(cohort, reference, method="vb", route=route)
    command = "fit", cohort, store, "--method=vb", "--route", route
    start.bgsmtr(*command, first=EVERY_ITERATION_SAVED + killed_at_write(2, "variational-1/c")).ends(-9)
    output = start.bgsmtr(*command, *on_workers, first=EVERY_ITERATION_SAVED).ends()
    assert re.search(r"iteration (\d+)", output)[1] == "3"
    assert_same_store(store, reference)


@slow
def test_an_extension_that_is_killed_ends_as_one_long_run(chains, on_workers, start, tmp_path):
    store = tmp_path / "fit.zarr"
    start.bgsmtr(*chains.command(store, *on_workers), "--draws=130").ends()
    finished, segments = bgsmtr_dask.summary(store), len(segment_times(store))
    fit = start.bgsmtr(*chains.command(store, "--workers=1"))
    fit.until(lambda: len(segment_times(store / "_work" / "new")) > segments + 1, "the extension")
    fit.kill()
    assert bgsmtr_dask.info(store)["replacement"]
    assert bgsmtr_dask.summary(store).equals(finished)
    start.bgsmtr(*chains.command(store, *on_workers)).ends()
    chains.check(store)
