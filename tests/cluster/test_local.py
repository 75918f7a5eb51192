"""The cluster that starts by itself."""

import os
import re
import signal
from urllib.request import ProxyHandler, build_opener

import pytest

import bgsmtr_dask


@pytest.mark.parametrize("flags", [(), pytest.param(("--dashboard",), marks=pytest.mark.slow)])
def test_every_socket_is_on_loopback(chains, start, tmp_path, flags):
    fit = start.bgsmtr(*chains.command(tmp_path / "fit", "--workers=1", *flags), "--draws=20000")
    fit.until(lambda: chains.under_way(tmp_path / "fit"), "sampling")
    listening = fit.listening()
    assert len(listening) >= 4  # the scheduler, its HTTP server, a nanny and a worker
    assert {address.ip for address in listening} == {"127.0.0.1"}
    if flags:
        link = re.search(r"Dashboard: (http://127\.0\.0\.1:\d+/status)", fit.output)[1]
        with build_opener(ProxyHandler({})).open(link) as page:
            assert b"bokeh" in page.read()


@pytest.mark.slow
def test_a_script_needs_no_main_guard(cohort, start, tmp_path):
    script = tmp_path / "analysis.py"
    script.write_text(
        "import sys, bgsmtr_dask\n"
        "print('top of the script')\n"
        "fit = bgsmtr_dask.fit(sys.argv[1], chains=1, draws=20, warmup=5, workers=1)\n"
        "print(fit['posterior/W'].mean('draw').values.shape, __file__)\n"
    )
    # A user's settings for a shared scheduler must not get in the way.
    output = start.python(script, cohort, env={"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True"}).ends()
    assert output.count("top of the script") == 1
    assert f"(1, 12, 6) {script}" in output


@pytest.mark.slow
def test_a_local_worker_that_is_killed_is_replaced(chains, start, tmp_path):
    store = tmp_path / "fit"
    fit = start.bgsmtr(*chains.command(store, "--workers=1"))
    fit.until(lambda: chains.under_way(store), "sampling")
    (worker,) = (process for process in fit.group() if "--multiprocessing-fork" in process.cmdline())
    os.kill(worker.pid, signal.SIGKILL)
    assert chains.under_way(store)
    fit.ends()
    chains.check(store)


def test_a_fit_too_large_for_its_workers_is_refused_at_once(cohort, tmp_path):
    with pytest.raises(bgsmtr_dask.BgsmtrError, match=r"needs about .* Raise --memory-limit"):
        bgsmtr_dask.fit(cohort, tmp_path / "fit", memory_limit="100MB")
    assert not (tmp_path / "fit").exists()
