"""`dask scheduler` and `dask worker`, started apart from the command."""

import socket

import pytest
from distributed import Client

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cluster.connection import connect
from tests.cluster.processes import Processes

NO_PACKAGE = "import sys; sys.modules['bgsmtr_dask'] = None"
OTHER_VERSION = "import bgsmtr_dask.version; bgsmtr_dask.version.VERSION = '0.0.1'"
IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
UNFIT = [(NO_PACKAGE, "does not have bgsmtr-dask"), (OTHER_VERSION, "runs bgsmtr-dask 0.0.1")]


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """With one worker of three threads, in another working directory."""
    folder = tmp_path_factory.mktemp("scheduler")
    with Processes(folder) as start:
        running = start.scheduler()
        start.worker(running, threads=3, cwd=folder)
        yield running


def segments_run(client):
    def count(dask_worker):
        return len({entry[0] for entry in dask_worker.state.log if str(entry[0]).startswith("run_segment")})

    return sum(client.run(count).values())


def test_a_scheduler_file_and_a_threaded_worker_give_the_same_draws(scheduler, chains, start, tmp_path):
    start.bgsmtr(*chains.command("fit.zarr", "--scheduler", scheduler.file), cwd=tmp_path).ends()
    chains.check(tmp_path / "fit.zarr")


def test_python_uses_the_current_client_and_leaves_it_open(scheduler, cohort):
    with Client(scheduler.address) as client:
        before = segments_run(client)
        bgsmtr_dask.fit(cohort, chains=2, draws=20, warmup=10)
        assert segments_run(client) > before


@pytest.mark.slow
def test_a_fit_outlives_a_worker_that_is_killed_mid_chain(chains, start, tmp_path):
    scheduler, store = start.scheduler(), tmp_path / "fit.zarr"
    only_worker = start.worker(scheduler)
    fit = start.bgsmtr(*chains.command(store, "--scheduler", scheduler.address))
    fit.until(lambda: chains.under_way(store), "sampling")
    only_worker.kill()
    assert chains.under_way(store)
    start.worker(scheduler, threads=2)
    assert "Resuming" not in fit.ends()
    chains.check(store)


@pytest.mark.slow
def test_a_scheduler_that_dies_gives_a_message_and_a_store_that_resumes(chains, on_workers, start, tmp_path):
    scheduler, store = start.scheduler(), tmp_path / "fit.zarr"
    start.worker(scheduler)
    fit = start.bgsmtr(*chains.command(store, "--scheduler", scheduler.address))
    fit.until(lambda: chains.under_way(store), "sampling")
    scheduler.kill()
    assert "connection to the scheduler was lost" in fit.ends(2)
    assert "Resuming" in start.bgsmtr(*chains.command(store, *on_workers)).ends()
    chains.check(store)


@pytest.mark.slow
def test_a_scheduler_that_is_not_there_is_named_and_nothing_is_written(cohort, start, tmp_path):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        output = start.bgsmtr("fit", cohort, tmp_path / "fit", "--scheduler", address, env=IMPATIENT).ends(2)
    assert f"Cannot connect to the scheduler {address}" in output
    assert not (tmp_path / "fit").exists()


@pytest.mark.parametrize("content", ["", "[]", '{"type": "Scheduler"}'])
def test_a_file_that_is_no_scheduler_file_is_refused(cohort, tmp_path, content):
    (tmp_path / "scheduler.json").write_text(content)
    with pytest.raises(BgsmtrError, match="is not a scheduler file"):
        bgsmtr_dask.fit(cohort, scheduler=tmp_path / "scheduler.json")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheduler": "absent.json"}, "neither a file nor an address"),
        ({"scheduler": "tcp://127.0.0.1:port"}, "Cannot connect"),
        ({"scheduler": "absent.json", "workers": 2}, "one or the other"),
        ({"workers": 0}, "at least 1"),
        ({"memory_limit": "plenty"}, "positive size"),
    ],
)
def test_wrong_cluster_options_are_refused(options, message):
    with pytest.raises(BgsmtrError, match=message), connect(options):
        pass


@pytest.mark.parametrize("unseen", [pytest.param("cohort", marks=pytest.mark.slow), "fit"])
def test_a_worker_that_cannot_see_a_store_says_so(scheduler, cohort, start, unseen):
    # As on a node's own disk, the path leads elsewhere in the worker.
    private = "/proc/self/cwd"
    stores = (f"{private}/{cohort.name}", "seen") if unseen == "cohort" else (cohort, f"{private}/unseen")
    output = start.bgsmtr("fit", *stores, "--scheduler", scheduler.address, cwd=cohort.parent).ends(2)
    assert f"cannot see the store {private}/" in output


@pytest.mark.parametrize(("preload", "message"), [pytest.param(*UNFIT[0], marks=pytest.mark.slow), UNFIT[1]])
def test_an_unfit_worker_is_refused_before_anything_is_written(scheduler, cohort, start, tmp_path, preload, message):
    worker = start.worker(scheduler, "--preload", preload)
    try:
        with pytest.raises(BgsmtrError, match=f"The worker at .* {message}"):
            bgsmtr_dask.fit(cohort, tmp_path / "fit", scheduler=scheduler.address)
    finally:
        worker.popen.terminate()
        worker.popen.wait()
    assert not (tmp_path / "fit").exists()


@pytest.mark.slow
@pytest.mark.parametrize(("preload", "message"), UNFIT)
def test_an_unfit_worker_that_joins_late_is_named(cohort, start, tmp_path, preload, message):
    scheduler = start.scheduler()
    fit = start.bgsmtr("fit", cohort, tmp_path / "fit", "--scheduler", scheduler.address)
    fit.until(lambda: "no workers yet" in fit.output, "the wait for workers")
    start.worker(scheduler, "--preload", preload)
    assert message in fit.ends(2)


@pytest.mark.slow
def test_the_scheduler_does_not_need_the_package(cohort, start):
    scheduler = start.scheduler("--preload", NO_PACKAGE)
    start.worker(scheduler)
    fit = bgsmtr_dask.fit(cohort, chains=1, draws=20, warmup=5, scheduler=scheduler.address)
    assert fit["posterior/W"].shape == (1, 20, 12, 6)
