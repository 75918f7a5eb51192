"""A disk that fills during a run."""

import errno
import subprocess

import pytest

import bgsmtr_dask

pytestmark = pytest.mark.slow

SMALL_FILES_ONLY = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))"


@pytest.fixture
def small_disk(tmp_path):
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", tmp_path], capture_output=True).returncode:
        pytest.skip("mounting a tmpfs needs root")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(path):
    with path.open("ab", buffering=0) as ballast:
        try:
            while True:
                ballast.write(bytes(4096))
        except OSError as error:
            return error.errno == errno.ENOSPC


def test_a_disk_that_fills_mid_chain_gives_a_message_and_a_store_that_resumes(chains, on_workers, start, small_disk):
    store, ballast = small_disk / "fit.zarr", small_disk / "ballast"
    fit = start.bgsmtr(*chains.command(store, *on_workers))
    fit.until(lambda: chains.under_way(store), "sampling")
    assert fill(ballast)
    assert f"There is no room left to write {store}" in fit.ends(2)
    assert chains.under_way(store)
    ballast.unlink()
    assert "Resuming" in start.bgsmtr(*chains.command(store, *on_workers)).ends()
    chains.check(store)


def test_a_limit_on_file_size_does_the_same(chains, on_workers, start, tmp_path):
    store = tmp_path / "fit.zarr"
    fit = start.bgsmtr(*chains.command(store, "--workers=1"), first=SMALL_FILES_ONLY.format(20_000))
    assert "There is no room left" in fit.ends(2)
    assert bgsmtr_dask.info(store)["progress"]["chains"]["done"] > 0
    assert "Resuming" in start.bgsmtr(*chains.command(store, *on_workers)).ends()
    chains.check(store)


@pytest.mark.parametrize("name", ["summary.csv", "summary.parquet"])
def test_a_table_that_does_not_fit_leaves_the_old_one(chains, start, tmp_path, name):
    table = tmp_path / name
    table.write_text("earlier")
    run = start.bgsmtr("summary", chains.reference, "-o", table, "--force", first=SMALL_FILES_ONLY.format(2000))
    assert "There is no room left" in run.ends(2)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
