"""How much memory and how many cores may be used, by the limits that machines, containers and batch schedulers set."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_LIMIT_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")  # cgroups v2, and v1
_QUOTA_FILES = ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")
# glibc's M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX.
_MALLOC_OPTIONS = {-1: 128 << 20, -3: 32 << 20, -8: 2}


def reuse_freed_memory() -> None:
    """Keep malloc from giving memory back at once, which makes every temporary array fault its pages in anew; and
    from reserving 64 MB of addresses for each thread, which count against `ulimit -v`."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in _MALLOC_OPTIONS.items():
            mallopt(option, value)


def process_memory() -> int:
    """The bytes that this process may use."""
    used = psutil.Process().memory_info()
    return int(min(shared_memory(), ulimit_memory(used.vms - used.rss, getattr(used, "data", 0) - used.rss)))


def shared_memory(process: Path = Path("/proc/self")) -> int:
    """The bytes that this process and its children may use together: the machine's, or the least of any cgroup's."""
    limits = [psutil.virtual_memory().total]
    for file in (folder / name for folder in _cgroups(process, "memory") for name in _LIMIT_FILES):
        with suppress(OSError, ValueError):  # absent, or `max`
            limits.append(int(file.read_text()))
    return min(limits)


def ulimit_memory(idle_addresses: float, idle_data: float) -> float:
    """The bytes that `ulimit -v` and `-d` leave to a process. Each also counts what it has reserved and not used."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    counted = {resource.RLIMIT_AS: idle_addresses, resource.RLIMIT_DATA: idle_data}
    limits = [(resource.getrlimit(kind)[0], max(0, idle)) for kind, idle in counted.items()]
    left = [max(0, limit - idle) for limit, idle in limits if limit != resource.RLIM_INFINITY]
    return min(left, default=float("inf"))


def usable_cores(process: Path = Path("/proc/self")) -> int:
    """Those that this process may run on, or fewer if a cgroup rations their time."""
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder, names in ((folder, names) for folder in _cgroups(process, "cpu") for names in _QUOTA_FILES):
        with suppress(OSError, ValueError):  # absent, or `max`
            quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
            counts += [math.ceil(quota / period)] * (quota > 0)
    return min(counts)


def _cgroups(process: Path, resource: str) -> Iterator[Path]:
    """The folder of the process's cgroup for a resource, and of each one above it."""
    try:
        groups = [line.split(":", 2) for line in (process / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (process / "mountinfo").read_text(errors="replace").splitlines()]
    except OSError:  # not Linux
        return
    for _, controllers, group in groups:
        for _, _, _, root, folder, *_, kind, _, options in mounts:
            is_v1 = kind == "cgroup" and resource in controllers.split(",") and resource in options.split(",")
            if is_v1 or (kind == "cgroup2" and not controllers):
                # A container mounts its own cgroup as the top.
                below = Path(group).relative_to(root) if Path(group).is_relative_to(root) else Path()
                yield from (folder / part for part in (below, *below.parents))
