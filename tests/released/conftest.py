import shutil
import tarfile

import pytest

from tests.released.commands import one_worker
from tests.released.releases import RELEASES, pinned


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """The folder of each release's files. Tests only read there."""
    folders = {release: tmp_path_factory.mktemp(release) for release in RELEASES}
    for release, folder in folders.items():
        with tarfile.open(pinned(release, "files.tar.xz")) as archive:
            archive.extractall(folder, filter="data")
    return folders


@pytest.fixture
def copied(released, tmp_path):
    """Copy a release's input files, and those of its outputs that are named, to the test's folder."""

    def copy(release, *names):
        for name in ("inputs", *names):
            source = released[release] / name
            (shutil.copytree if source.is_dir() else shutil.copy)(source, tmp_path / name)
        return tmp_path

    return copy


@pytest.fixture(scope="module")
def worker():
    with one_worker():
        yield
