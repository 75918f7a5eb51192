"""The recipes' certificates, configuration and command lines, run on loopback."""

import socket
import ssl
import subprocess
from pathlib import Path

import pytest
import yaml

import bgsmtr_dask
from tests.cluster.processes import Processes

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"


def certificates(folder):
    subprocess.run([DEPLOY / "tls/make-certificates.sh", folder], check=True)
    return folder


def compose_commands():
    services = yaml.safe_load((DEPLOY / "docker/compose.yaml").read_text())["services"]
    return services["scheduler"]["command"], services["worker"]["command"]


def kubernetes_commands():
    cluster = next(yaml.safe_load_all((DEPLOY / "kubernetes/cluster.yaml").read_text()))["spec"]
    return (cluster[role]["spec"]["containers"][0]["args"] for role in ("scheduler", "worker"))


@pytest.fixture(scope="module", params=[compose_commands, pytest.param(kubernetes_commands, marks=pytest.mark.slow)])
def secured(request, tmp_path_factory):
    """A scheduler with a worker, and the folder of their certificates."""
    folder = tmp_path_factory.mktemp("secured")
    tls = certificates(folder / "the cluster's keys")
    env = {"DASK_CONFIG": str(tls)}
    scheduler_command, worker_command = request.param()
    assert (scheduler_command[:2], worker_command[:2]) == (["dask", "scheduler"], ["dask", "worker"])
    with Processes(folder) as start:
        scheduler = start.scheduler(*scheduler_command[2:], env=env)
        start.worker(scheduler, *worker_command[2:], env=env)
        yield scheduler, tls


@pytest.mark.slow
def test_a_client_with_the_certificates_fits_over_tls(secured, cohort, start, tmp_path):
    scheduler, tls = secured
    assert scheduler.address.startswith("tls://127.0.0.1:")
    flags = "--chains=1", "--draws=20", "--warmup=5", "--scheduler", scheduler.address
    start.bgsmtr("fit", cohort, tmp_path / "fit", *flags, env={"DASK_CONFIG": str(tls)}).ends()
    assert bgsmtr_dask.info(tmp_path / "fit")["complete"]


def test_a_client_without_them_is_told_so(secured, cohort):
    with pytest.raises(bgsmtr_dask.BgsmtrError, match="names the certificates"):
        bgsmtr_dask.fit(cohort, scheduler=secured[0].address)


def test_the_scheduler_greets_only_its_own_certificates(secured, tmp_path):
    scheduler, tls = secured

    def is_greeted(folder):
        context = ssl.create_default_context(cafile=tls / "ca.pem")
        context.check_hostname = False
        if folder:
            context.load_cert_chain(folder / "dask.pem", folder / "dask.key")
        with socket.create_connection(("127.0.0.1", int(scheduler.address.rpartition(":")[2]))) as plain:
            try:
                with context.wrap_socket(plain) as connection:
                    return bool(connection.recv(1))
            except OSError:
                return False

    assert [is_greeted(folder) for folder in (tls, None, certificates(tmp_path))] == [True, False, False]


def test_keys_are_private_and_never_overwritten(tmp_path):
    files = {path.name: path for path in certificates(tmp_path).iterdir()}
    assert files.keys() == {"ca.pem", "dask.pem", "dask.key", "tls.yaml"}
    assert not any(path.stat().st_mode & 0o077 for path in files.values())
    with pytest.raises(subprocess.CalledProcessError):
        certificates(tmp_path)
