"""The recipes' certificates, configuration and command lines, run on loopback."""

import re
import shlex
import socket
import ssl
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

import bgsmtr_dask
from tests.cluster.processes import Processes
from tests.docs.example import write_study

DEPLOY = Path(__file__).resolve().parents[2] / "deploy"


def certificates(folder):
    subprocess.run([DEPLOY / "tls/make-certificates.sh", folder], check=True)
    return folder


def compose_commands():
    services = yaml.safe_load((DEPLOY / "docker/compose.yaml").read_text())["services"]
    manual = (DEPLOY.parent / "docs/clusters.md").read_text("utf-8").replace("\\\n", "")
    command = services["bgsmtr"]["entrypoint"] + shlex.split(
        re.search(r"docker compose run --rm bgsmtr(.*)", manual)[1]
    )
    return services["scheduler"]["command"], services["worker"]["command"], command


def kubernetes_commands():
    cluster = next(yaml.safe_load_all((DEPLOY / "kubernetes/cluster.yaml").read_text()))["spec"]
    job = yaml.safe_load((DEPLOY / "kubernetes/job.yaml").read_text())["spec"]["template"]
    return (pod["spec"]["containers"][0]["args"] for pod in (cluster["scheduler"], cluster["worker"], job))


@pytest.fixture(scope="module", params=[compose_commands, pytest.param(kubernetes_commands, marks=pytest.mark.slow)])
def secured(request, tmp_path_factory):
    """A scheduler with a worker, the folder of their certificates, and the command that is to use them."""
    folder = tmp_path_factory.mktemp("secured")
    tls = certificates(folder / "the cluster's keys")
    env = {"DASK_CONFIG": str(tls)}
    scheduler_command, worker_command, command = request.param()
    assert (scheduler_command[:2], worker_command[:2]) == (["dask", "scheduler"], ["dask", "worker"])
    with Processes(folder) as start:
        scheduler = start.scheduler(*scheduler_command[2:], env=env)
        start.worker(scheduler, *worker_command[2:], env=env)
        yield scheduler, tls, command


@pytest.mark.slow
def test_the_recipe_runs_an_analysis_over_tls(secured, start, tmp_path):
    scheduler, tls, command = secured
    assert scheduler.address.startswith("tls://127.0.0.1:")
    assert command[:3] == ["bgsmtr", "run", "results"]
    arguments = [re.sub(r"tls://\S+", scheduler.address, word) for word in command[1:]]
    write_study(tmp_path, variants=16)
    clients = scheduler.output.count("Receive client connection")
    start.bgsmtr(*arguments, "--draws=50", env={"DASK_CONFIG": str(tls)}, cwd=tmp_path).ends()
    assert scheduler.output.count("Receive client connection") > clients
    assert bgsmtr_dask.info(tmp_path / "results/spatial.zarr")["complete"]
    assert "rs429358" in (tmp_path / "results/credible_sets.csv").read_text()


def test_the_image_has_the_extra_that_draws_brains():
    (installed,) = re.findall(r'pip install .*"\.\[(\w+)\]"', (DEPLOY / "docker/Dockerfile").read_text())
    extras = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    assert any("brain" in Requirement(line).extras for line in extras[installed])


def test_a_client_without_them_is_told_so(secured, cohort):
    with pytest.raises(bgsmtr_dask.BgsmtrError, match="names the certificates"):
        bgsmtr_dask.fit(cohort, scheduler=secured[0].address)


def test_the_scheduler_greets_only_its_own_certificates(secured, tmp_path):
    scheduler, tls, _ = secured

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
