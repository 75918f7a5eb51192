"""The cluster that starts by itself."""

import os
import re
import signal
import socket
import ssl
import subprocess
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import pytest

import bgsmtr_dask
from bgsmtr_dask.cluster.local import local_client

MAKE_CERTIFICATES = Path(__file__).resolve().parents[2] / "deploy/tls/make-certificates.sh"


def answer(address, *, tls, keys=None, request=b""):
    """What a port says to a client. Dask greets one that it admits."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if keys:
        context.load_cert_chain(*keys)
    with socket.create_connection(tuple(address), timeout=60) as plain:
        try:
            with context.wrap_socket(plain) if tls else plain as connection:
                connection.sendall(request)
                received = connection.recv(100)
        except (ssl.SSLError, ConnectionError):
            return b""
    return b"" if received.startswith(b"\x15\x03") else received  # a TLS alert is a refusal


@pytest.mark.parametrize("dashboard", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_no_port_answers_a_client_without_the_key_of_the_run(chains, start, tmp_path, dashboard):
    # The user has TLS settings for another cluster, whose members must not be admitted either.
    subprocess.run([MAKE_CERTIFICATES, other := tmp_path / "other"], check=True)
    (scratch := tmp_path / "scratch").mkdir()
    env = {
        "DASK_CONFIG": str(other),
        "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "False",
        "DASK_DISTRIBUTED__COMM__TLS__CIPHERS": "unknown",
        "DASK_DISTRIBUTED__SCHEDULER__DASHBOARD__TLS__CERT": str(tmp_path / "absent.pem"),
        "TMPDIR": str(scratch),
    }
    command = chains.command(tmp_path / "fit", "--workers=1", *["--dashboard"] * dashboard)
    fit = start.bgsmtr(*command, "--draws=200000", env=env)
    fit.until(lambda: chains.under_way(tmp_path / "fit"), "sampling")
    listening = fit.listening()
    assert {address.ip for address in listening} == {"127.0.0.1"}
    if dashboard:
        site, port = re.search(r"Dashboard: (http://127\.0\.0\.1:(\d+))/status", fit.output).groups()
        listening.remove(("127.0.0.1", int(port)))
        browser = build_opener(ProxyHandler({}))
        with browser.open(f"{site}/status") as page:
            assert b"bokeh" in page.read()
        with pytest.raises(HTTPError, match="404"):
            browser.open(f"{site}/json/identity.json")
    assert len(listening) == 2  # the scheduler and a worker
    for address in listening:
        assert not answer(address, tls=False, request=b"GET /health HTTP/1.0\r\n\r\n")
        assert not answer(address, tls=True)
        assert not answer(address, tls=True, keys=(other / "dask.pem", other / "dask.key"))
    assert [folder.stat().st_mode & 0o777 for folder in scratch.iterdir()] == [0o700]
    assert not any(b"PRIVATE KEY" in file.read_bytes() for file in scratch.rglob("*") if file.is_file())
    assert not any("PRIVATE KEY" in str([process.cmdline(), process.environ()]) for process in fit.group())
    fit.popen.terminate()
    assert "distributed" not in fit.ends(143)
    assert not list(scratch.iterdir())


def test_the_key_of_a_run_admits_to_its_ports_and_to_no_other_runs(client, tmp_path):
    (keys := tmp_path / "keys.pem").write_text(client.security.tls_client_key + client.security.tls_client_cert)

    def admitted(to):
        addresses = [to.scheduler.address, *to.nthreads()]
        return {bool(answer(("127.0.0.1", int(at.rpartition(":")[2])), tls=True, keys=[keys])) for at in addresses}

    with local_client(1, 10**9, dashboard=False) as second:
        assert (admitted(client), admitted(second)) == ({True}, {False})


def test_dask_says_nothing_when_a_library_has_set_up_logging(start):
    script = """
import logging
logging.debug("as bgen does on opening a file")
from bgsmtr_dask.cluster.connection import connect
def complain():
    logging.getLogger("distributed.gc").warning("as a busy worker does")
with connect({"workers": 1}) as cluster:
    cluster.runner().call(complain)
"""
    assert start.python("-c", script).ends() == ""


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
    (worker,) = fit.own_workers()
    os.kill(worker.pid, signal.SIGKILL)
    assert chains.under_way(store)
    fit.ends()
    chains.check(store)


@pytest.mark.slow
def test_without_their_keeper_the_workers_end_and_the_command_says_to_run_it_again(chains, start, tmp_path):
    fit = start.bgsmtr(*chains.command(tmp_path / "fit", "--workers=2"), "--draws=200000")
    fit.until(lambda: chains.under_way(tmp_path / "fit"), "sampling")
    fit.own_workers()[0].parent().kill()
    assert "run the same command again" in fit.ends(2)


@pytest.mark.slow
def test_a_worker_that_outgrows_its_memory_is_ended(start):
    script = """
import time
from bgsmtr_dask.cluster.connection import connect
def hoard():
    held = b"x" * 300_000_000
    time.sleep(1000)
with connect({"workers": 1, "memory_limit": "300MB"}) as cluster:
    cluster.runner().call(hoard)
"""
    run = start.python("-c", script)
    assert run.popen.wait(100) == 1
    assert "Workers died several times on one task" in run.output


def test_a_fit_too_large_for_its_workers_is_refused_at_once(cohort, tmp_path):
    with pytest.raises(bgsmtr_dask.BgsmtrError, match=r"needs about .* Raise --memory-limit"):
        bgsmtr_dask.fit(cohort, tmp_path / "fit", memory_limit="100MB")
    assert not (tmp_path / "fit").exists()
