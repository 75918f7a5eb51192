"""Memory as batch schedulers limit it."""

import resource

import psutil
import pytest
from dask.utils import parse_bytes

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cluster.connection import parse_size
from bgsmtr_dask.cluster.memory import shared_memory, usable_cores

V1 = "4:cpu,memory:/slurm/job/step\n3:pids:/other\n0::/\n", "cgroup cgroup rw,cpu,memory", "memory.limit_in_bytes"
V2 = "0::/slurm/job/step\n", "cgroup2 cgroup2 rw,nsdelegate", "memory.max"


@pytest.mark.parametrize(("groups", "kind", "name"), [V1, V2], ids=["v1", "v2"])
@pytest.mark.parametrize(
    ("root", "limits", "least"),
    [
        ("/", {"slurm": 9000, "slurm/job": 5000, "slurm/job/step": "max", "other": 1, "slurm/job/step/child": 1}, 5000),
        ("/", {"": 9000, "slurm/job/step": 4000}, 4000),
        ("/slurm/job", {"": 7000, "step": 6000}, 6000),
        ("/elsewhere", {"": 3000}, 3000),
        ("/", {"slurm/job": 2**63 - 4096}, psutil.virtual_memory().total),
    ],
)
def test_the_least_limit_above_the_process_holds(tmp_path, groups, kind, name, root, limits, least):
    (tmp_path / "cgroup").write_text(groups)
    mounts = ["22 1 8:1 / / rw - ext4 /dev/sda1 rw", f"36 32 0:33 {root} {tmp_path}/mount rw shared:9 - {kind}"]
    (tmp_path / "mountinfo").write_text("\n".join(mounts))
    for folder, limit in limits.items():
        (tmp_path / "mount" / folder).mkdir(parents=True, exist_ok=True)
        (tmp_path / "mount" / folder / name).write_text(f"{limit}\n")
    assert shared_memory(tmp_path) == least


def test_without_cgroups_it_is_the_machines(tmp_path):
    assert shared_memory(tmp_path) == psutil.virtual_memory().total


@pytest.mark.parametrize(
    ("system", "files", "cores"),
    [
        (V2, {"cpu.max": "250000 100000"}, 3),
        (V2, {"cpu.max": "max 100000"}, 8),
        (V1, {"cpu.cfs_quota_us": 50000, "cpu.cfs_period_us": 100000}, 1),
        (V1, {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100000}, 8),
    ],
)
def test_a_cgroups_ration_of_time_limits_the_cores(tmp_path, monkeypatch, system, files, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    (tmp_path / "cgroup").write_text(system[0])
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 / {tmp_path} rw shared:9 - {system[1]}")
    (tmp_path / "slurm").mkdir()
    for name, text in files.items():
        (tmp_path / "slurm" / name).write_text(f"{text}\n")
    assert usable_cores(tmp_path) == cores


def test_sizes_are_read_as_dask_reads_them():
    for size in (5, 2**60, 1.5e9, "100", "4GB", "5.4 kB", "1kiB", "3Gi", "100M", "1e6", "1e6 kB", "MB", "7b", "2pb"):
        assert parse_size(size, "--size") == parse_bytes(size)
    for size in (0, -1, "", "0GB", "4 gigs", "1iB", "nan", "inf", float("inf"), "4GB\n4"):
        with pytest.raises(BgsmtrError, match="--size must be a positive size"):
            parse_size(size, "--size")


def limited(kind):
    return f"import resource; resource.setrlimit({kind}, (1_500_000_000, resource.getrlimit({kind})[1]))"


@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA], ids=["-v", "-d"])
def test_under_ulimit_what_is_promised_can_be_had_and_more_is_refused(start, kind):
    script = f"""{limited(kind)}
import numpy as np
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cluster.connection import connect
from bgsmtr_dask.cluster.memory import process_memory
def allocate(size):
    import bgsmtr_dask.inference.chains
    return np.empty(int(size), np.uint8).size
assert 1e9 < process_memory() < 1.5e9
with connect({{"workers": 1}}) as cluster:
    assert cluster.runner().call(allocate, cluster.task_memory) > 0.8e9
    try:
        cluster.require_memory(1.5e9, "This")
    except BgsmtrError as error:
        print(error)
"""
    assert "Raise the limit on each process (ulimit" in start.python("-c", script).ends()


@pytest.mark.slow
def test_the_ulimit_of_a_schedulers_worker_is_honoured(start):
    from bgsmtr_dask.cluster.connection import connect

    scheduler = start.scheduler()
    start.worker(scheduler, "--preload", limited(resource.RLIMIT_DATA))
    with connect({"scheduler": scheduler.address}) as cluster:
        assert 0.8e9 < cluster.task_memory < 1.3e9


def test_running_out_of_memory_is_a_message(start, tmp_path):
    first = (
        f"{limited(resource.RLIMIT_AS)}\nimport bgsmtr_dask.api.stores as api\napi.info = lambda _: bytes(2 * 10**9)"
    )
    assert "Out of memory. Allow more" in start.bgsmtr("info", tmp_path, first=first).ends(2)
