"""Where stores and tables may be written, and who may read them there."""

import errno
import os
import stat
import tempfile
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.store.lifecycle import is_finished
from bgsmtr_dask.store.tables import check_output, write_table
from tests.cluster.processes import Processes
from tests.store.comparison import assert_same_store
from tests.store.counting import count, job

CHECKS = [lambda place: check_output(place, force=True), lambda place: is_finished(place, job(1, 2), force=True)]
CHAINS = {"chains": 1, "warmup": 5, "lambda2": 10, "rho": 0.5}
# As exFAT does. Python runs this file in every process that has it on its path, and so in the workers.
EXFAT = f"""
import os, sys
def refuse(event, arguments):
    if event in ("os.link", "os.chmod") and "stick" in str(arguments[0]):
        raise OSError({errno.EPERM}, "Operation not permitted")
sys.addaudithook(refuse)
open(os.path.join(os.path.dirname(__file__), f"loaded-{{os.getpid()}}"), "w").close()
"""


@pytest.fixture
def umask():
    before = os.umask(0)
    yield os.umask
    os.umask(before)


def modes(folder):
    return {stat.S_IMODE(path.stat().st_mode) for path in (folder, *folder.rglob("*"))}


@pytest.mark.parametrize("check", CHECKS, ids=["file", "store"])
@pytest.mark.parametrize("name", ["file/output", "file/folder/output", "loop/output", "long" * 100])
def test_a_place_that_cannot_be_written_is_refused_before_any_work(tmp_path, check, name):
    (tmp_path / "file").write_text("a file")
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(BgsmtrError, match=r"Cannot use.*Check the path"):
        check(tmp_path / name)


@pytest.mark.parametrize("check", CHECKS, ids=["file", "store"])
def test_a_read_only_folder_is_refused_and_one_that_can_be_made_is_not_made_yet(tmp_path, check):
    check(tmp_path / "new/folder/output")
    assert not list(tmp_path.iterdir())
    user = os.geteuid()
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o555)
        os.seteuid(user or 65534)  # root may write anywhere
        try:
            with pytest.raises(BgsmtrError, match=f"Permission denied: '{folder}'"):
                check(Path(folder, "new/output"))
        finally:
            os.seteuid(user)


@pytest.mark.parametrize("use", [*CHECKS, bgsmtr_dask.info, bgsmtr_dask.open_fit])
@pytest.mark.parametrize("url", ["zip://{}", "zip://fit::{}", "tar://{}", "simplecache::file://{}", "unknown://{}"])
def test_a_url_that_cannot_hold_a_store_gets_a_message(tmp_path, use, url):
    zipfile.ZipFile(tmp_path / "fit.zip", "w").close()
    with pytest.raises(BgsmtrError, match=r"ame a folder"):
        use(url.format(tmp_path / "fit.zip"))


@pytest.mark.parametrize(("mask", "wanted"), [(0, {0o770, 0o660}), (0o022, {0o750, 0o640}), (0o077, {0o700, 0o600})])
def test_stores_are_closed_to_others_and_the_umask_sets_the_groups_access(tmp_path, umask, mask, wanted):
    umask(mask)
    (tmp_path / "there").mkdir()
    for place in (tmp_path / "there", tmp_path / "new/store"):
        count(place)
        count(place, draws=3)
        with pytest.raises(KeyboardInterrupt):
            count(place, 2, force=True, stop=KeyboardInterrupt, at=1)
        assert modes(place) == wanted
    assert stat.S_IMODE((tmp_path / "new").stat().st_mode) == 0o777 & ~mask
    assert umask(mask) == mask


def test_a_table_is_closed_to_others_only_if_it_is_private(tmp_path, umask):
    for private in (True, False):
        write_table(pd.DataFrame({"mean": [1.0]}), tmp_path / "table.csv", force=True, private=private)
        assert modes(tmp_path / "table.csv") == {0o660 if private else 0o666}


def test_what_workers_write_is_closed_to_others(cohort, tmp_path, on_workers):
    bgsmtr_dask.fit(cohort, tmp_path / "fit", draws=20, **CHAINS, **on_workers)
    bgsmtr_dask.tune(cohort, tmp_path / "grid", rho=0.5, lambda2=10, **on_workers)
    assert not any(mode & 0o007 for place in (cohort, tmp_path / "fit", tmp_path / "grid") for mode in modes(place))


@pytest.mark.slow
def test_no_command_needs_hard_links_or_permissions(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(EXFAT)
    files = bgsmtr_dask.simulate(tmp_path, subjects=40, variants=10, regions=2)
    inputs = {name: str(files[name]) for name in ("genotypes", "phenotypes")}
    work = (
        "import sys, bgsmtr_dask as b\n"
        "for force in (False, True):\n"
        f"    b.ingest(sys.argv[1] + '/cohort', **{inputs}, force=force)\n"
        "for draws in (20, 40):\n"
        f"    b.fit(sys.argv[1] + '/cohort', sys.argv[1] + '/fit', draws=draws, workers=1, **{CHAINS})\n"
        "b.summary(sys.argv[1] + '/fit', sys.argv[1] + '/summary.csv')"
    )
    with pytest.MonkeyPatch.context() as patch, Processes(tmp_path) as start:
        start.python("-c", work, tmp_path / "disk").ends()
        patch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
        start.python("-c", work, tmp_path / "stick").ends()
    assert len(list(tmp_path.glob("loaded-*"))) > 1
    for name in ("cohort", "fit"):
        assert_same_store(tmp_path / "stick" / name, tmp_path / "disk" / name)
