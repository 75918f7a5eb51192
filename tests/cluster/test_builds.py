"""Two builds whose source differs by one line."""

import shutil
from pathlib import Path

import pytest

import bgsmtr_dask
from tests.cluster.processes import killed_at_write

SHOW = "-c", "import bgsmtr_dask; print(bgsmtr_dask.__version__)"


@pytest.fixture
def copy(tmp_path):
    """A process that starts in its parent folder, with this `PYTHONPATH`, runs the copy."""
    package = Path(bgsmtr_dask.__file__).parent
    shutil.copytree(package, tmp_path / "build" / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    return {"cwd": tmp_path / "build", "env": {"PYTHONPATH": str(tmp_path / "build")}}


def change(copy, name="cluster/runner.py"):
    with open(copy["cwd"] / "bgsmtr_dask" / name, "a") as file:
        file.write("CHANGED = True\n")


def test_the_version_follows_the_source_and_nothing_else(copy, start):
    package = copy["cwd"] / "bgsmtr_dask"
    for file in package.rglob("*.py"):
        file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    (package / ".ipynb_checkpoints").mkdir()
    for litter in (".ipynb_checkpoints/plots-checkpoint.py", ".#plots.py", "plots.py~"):
        (package / litter).write_text("left by an editor")
    versions = [start.python(*SHOW, **copy).ends().strip()]
    for name in ("cluster/runner.py", next(package.rglob("*.html")).relative_to(package)):
        change(copy, name)
        versions.append(start.python(*SHOW, **copy).ends().strip())
    assert versions[0] == bgsmtr_dask.__version__
    assert len(set(versions)) == 3


def test_a_client_refuses_the_workers_of_another_build(copy, cohort, on_workers, start, tmp_path):
    change(copy)
    output = start.bgsmtr("fit", cohort, tmp_path / "fit", *on_workers, **copy).ends(2)
    assert f"runs bgsmtr-dask {bgsmtr_dask.__version__}, but the client" in output
    assert not (tmp_path / "fit").exists()


@pytest.mark.slow
def test_a_run_refuses_the_checkpoints_of_another_build(copy, cohort, start, tmp_path):
    command = "fit", cohort, tmp_path / "fit", "--chains=1", "--draws=20", "--warmup=5"
    start.bgsmtr(*command, first=killed_at_write(1, "/summary/")).ends(-9)
    change(copy)
    assert f"bgsmtr-dask {bgsmtr_dask.__version__}" in start.bgsmtr(*command, **copy).ends(2)
    assert "Resuming" in start.bgsmtr(*command).ends()
