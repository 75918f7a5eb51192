"""A count with digits too many is refused before any work, and harms nothing."""

import shutil

import pytest

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cluster.connection import Cluster
from tests.released.commands import run
from tests.released.likeness import digests

pytestmark = pytest.mark.usefixtures("no_cluster")

HUGE = 10**9
FIT, TUNE, STUDY = "fit cohort fit --warmup 5", "tune cohort out --method gibbs", "study fdr out --cohort cohort"


@pytest.fixture(scope="module")
def folder(small, tmp_path_factory, no_cluster):
    folder = tmp_path_factory.mktemp("absurd")
    shutil.copytree(small.cohort.attrs["source"], folder / "cohort")
    run(f"{FIT} --draws 20", folder)
    return folder


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        *((FIT, f"--{name} {HUGE}") for name in ("draws", "warmup", "thin", "chains")),
        *((TUNE, f"--{name} {HUGE}") for name in ("draws", "warmup", "chains")),
        *((STUDY, f"--{name} {HUGE}") for name in ("draws", "warmup", "replicates")),
        ("calibrate fit -o out.csv", f"--permutations {HUGE}"),
        (FIT, f"--draws {10**30}"),
        # Each of these is within its own limit, and the draws of so small a cohort would fit on the disk.
        (FIT, "--draws 10000000"),
        (FIT, "--draws 100000 --thin 100000 --force"),
        (FIT, "--chains 1000 --draws 100000 --force"),
        (FIT, "--warmup 1000000 --chains 1000 --force"),
        (TUNE, "--draws 10000000 --no-waic"),
        (TUNE, "--warmup 1000000 --chains 1000 --no-waic"),
        (STUDY, "--draws 10000000"),
    ],
)
def test_it_is_refused_at_once(folder, command, flags, monkeypatch):
    before = digests(folder)
    monkeypatch.setattr(Cluster, "runner", lambda *_: pytest.fail("work has begun"))
    with pytest.raises(BgsmtrError, match=rf"{flags.split()[0]}.*digit too many"):
        run(f"{command} {flags}", folder)
    assert digests(folder) == before
    assert bgsmtr_dask.open_fit(folder / "fit").posterior.sizes["draw"] == 20
