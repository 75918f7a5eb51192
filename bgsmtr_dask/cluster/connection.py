"""Choosing where a command's tasks run, and checking that the workers there can do them."""

import json
import logging
import os
import re
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from bgsmtr_dask.cluster.keeper import Keeper
from bgsmtr_dask.cluster.local import WORKER_MODULES, local_client
from bgsmtr_dask.cluster.memory import process_memory, shared_memory, ulimit_memory, usable_cores
from bgsmtr_dask.cluster.runner import Runner, check_version, one_blas_thread
from bgsmtr_dask.cluster.threads import Threads
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log, size_in_words
from bgsmtr_dask.version import VERSION

# Less work than this is done as soon without starting workers.
_WORTH_A_CLUSTER_SECONDS = 3.0
# Beyond this much work for each worker, processes repay their start: they do not share the GIL, and are replaced.
_MOST_SECONDS_A_THREAD = 60.0
_MOST_THREADS = 8
_USUAL_MEMORY = 2 * 10**9
# What an idle worker holds: Python and the libraries.
_WORKER_OVERHEAD = 200e6
# What it reserves besides, of address space and of data.
_WORKER_RESERVES = 450e6, 150e6


class ClusterOptions(TypedDict, total=False):
    """Keywords that every computing function takes. With none, the current `Client` or a local cluster.

    scheduler: a scheduler's address, or the path of its scheduler file.
    workers, memory_limit: the size of the local cluster; the limit is per worker, in bytes or as `"4GB"`.
    dashboard: serve the local cluster's dashboard, on loopback.
    """

    scheduler: str | os.PathLike[str] | None
    workers: int | None
    memory_limit: str | int | None
    dashboard: bool


@dataclass
class Cluster:
    """The workers of one command. A local cluster starts when work first calls for it.

    With neither `client` nor `local`, all work stays in this process, as that of a task must.
    """

    stack: ExitStack = field(default_factory=ExitStack)
    client: Any = None
    local: tuple[int, int] | None = None  # workers, and bytes for each
    dashboard: bool = False
    keeper: Keeper | None = None
    threads: Threads | None = None

    def _would_start(self, seconds: float) -> bool:
        has_workers = self.client is not None or self.threads is not None
        return bool(self.local) and not has_workers and (seconds > _WORTH_A_CLUSTER_SECONDS or self.dashboard)

    def threaded(self, seconds: float) -> "Cluster":
        """For work of about `seconds` on one core whose tasks release the GIL: threads, where they serve better than
        processes that have yet to start. Under `ulimit` they would have to share what each process is allowed."""
        if not self.local or self.client or self.threads or self.dashboard:
            return self
        workers, count = self.local[0], min(self.local[0], _MOST_THREADS)
        if seconds > _MOST_SECONDS_A_THREAD * count**2 / workers:
            return self
        if ulimit_memory(*_WORKER_RESERVES) < count * min(self.local[1], _USUAL_MEMORY):
            return self
        return replace(self, threads=self.stack.enter_context(closing(Threads(count))))

    def prepare(self, seconds: float, *modules: str) -> None:
        """Tell of work to come, so that local workers can load their libraries, and `modules`, in the meantime."""
        if self.keeper and self._would_start(seconds):
            self.keeper.load(*WORKER_MODULES, *modules)

    def runner(self, seconds: float = float("inf")) -> Runner:
        """A runner for work that would take one core about `seconds`."""
        if self.local and self._would_start(seconds):
            starting = local_client(*self.local, dashboard=self.dashboard, keeper=self.keeper)
            self.client = self.stack.enter_context(starting)
            self.stack.enter_context(_cluster_failures_explained(self.client))
        return Runner(self.client, self.threads)

    @property
    def task_memory(self) -> float:
        """The bytes that one task may use; infinite while there are no workers."""
        if self.local is not None:
            return min(self.local[1], ulimit_memory(*_WORKER_RESERVES)) - _WORKER_OVERHEAD
        # The limit that a worker states takes no account of ulimit, or of a job's cgroup.
        allowed = self.client.run(process_memory, on_error="ignore")
        limits = [
            (min(worker["memory_limit"] or allowed[address], allowed[address]) - _WORKER_OVERHEAD) / worker["nthreads"]
            for address, worker in self.client.scheduler_info(n_workers=-1)["workers"].items()
            if address in allowed
        ]
        return min(limits, default=float("inf"))

    def require_memory(self, needed: float, work: str, way_out: str = "") -> None:
        """Refuse work whose tasks need more bytes than a worker has."""
        available = self.task_memory
        if needed > available:
            cure = "Raise --memory-limit (with fewer --workers)" if self.local else "Use larger workers"
            if self.local and available < self.local[1] - _WORKER_OVERHEAD:
                cure = "Raise the limit on each process (ulimit -v and -d, or the job's request for memory)"
            raise BgsmtrError(
                f"{work} needs about {size_in_words(needed + _WORKER_OVERHEAD)} of memory for each worker "
                f"thread, and there is {size_in_words(available + _WORKER_OVERHEAD)}. "
                f"{cure}{', or ' + way_out if way_out else ''}."
            )


_active: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


@contextmanager
def connect(options: ClusterOptions) -> Iterator[Cluster]:
    """The cluster that `options` ask for. A nested call without options shares the outer one."""
    if unknown := set(options) - set(ClusterOptions.__annotations__):
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    scheduler, workers, limit = options.get("scheduler"), options.get("workers"), options.get("memory_limit")
    dashboard = options.get("dashboard", False)
    wants_local = workers is not None or limit is not None or dashboard
    if scheduler is not None and wants_local:
        raise BgsmtrError(
            "--workers, --memory-limit and --dashboard describe the local cluster, and --scheduler names "
            "another one. Give one or the other."
        )
    outer = _active.get()
    if outer is not None and scheduler is None and not wants_local:
        yield outer
        return
    with ExitStack() as stack, one_blas_thread():
        client = None
        if scheduler is not None:
            client = _remote_client(os.fspath(scheduler))
            stack.callback(_close, client)
        elif not wants_local:
            client = _current_client()
        if client is None:
            size, keeper = _local_size(workers, limit), stack.enter_context(closing(Keeper()))
            cluster = Cluster(stack, local=size, dashboard=dashboard, keeper=keeper)
        else:
            stack.enter_context(_cluster_failures_explained(client))
            if not _check_versions(client):
                log.info("The scheduler has no workers yet. Tasks start when one joins.")
            cluster = Cluster(stack, client)
        stack.callback(_active.reset, _active.set(cluster))
        yield cluster


def parse_size(size: str | float, flag: str) -> int:
    """Bytes, from a number or from text such as `4GB`."""
    if found := re.fullmatch(r"(.*?)(?:([kmgtp])(i?))?b?", str(size).replace(" ", "").lower()):
        number, prefix, binary = found.groups()
        factor = (1024 if binary else 1000) ** ("kmgtp".index(prefix) + 1 if prefix else 0)
        with suppress(ValueError, OverflowError):
            if (count := int(float(number or bool(prefix)) * factor)) > 0:
                return count
    raise BgsmtrError(f"{flag} must be a positive size such as 4GB, not {size!r}.")


def _local_size(workers: int | None, limit: str | int | None) -> tuple[int, int]:
    """By default one worker a core, as far as each can have 2 GB, within what the job or container allows."""
    if workers is not None and workers < 1:
        raise BgsmtrError(f"--workers must be at least 1, not {workers}.")
    total = shared_memory()
    each = None if limit is None else parse_size(limit, "--memory-limit")
    workers = workers or max(1, min(usable_cores(), total // (each or _USUAL_MEMORY)))
    return workers, min(each or total // workers, total)


def _current_client() -> Any:
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].Client.current()
    return None


def _remote_client(scheduler: str) -> Any:
    from distributed import Client

    is_file = os.path.isfile(scheduler)
    if not is_file and ":" not in scheduler:
        raise BgsmtrError(
            f"--scheduler {scheduler} is neither a file nor an address. Give the scheduler file of a running "
            "scheduler, or an address such as tcp://host:8786."
        )
    address = _address_in(scheduler) if is_file else scheduler
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, KeyError, RuntimeError, AssertionError) as error:
        raise BgsmtrError(
            f"Cannot connect to the scheduler {scheduler}: {error}. Check that it is running there and, if it "
            "uses TLS, that Dask's configuration names the certificates."
        ) from error


def _close(client: Any) -> None:
    """A client that is still trying to reach a lost scheduler would log a traceback as it closes."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        client.close()
    finally:
        logger.disabled = was_disabled


def _address_in(path: str) -> str:
    with suppress(OSError, ValueError, KeyError, TypeError), open(path) as file:
        return str(json.load(file)["address"])
    raise BgsmtrError(f"{path} is not a scheduler file. Give the file that `dask scheduler --scheduler-file` wrote.")


@contextmanager
def _cluster_failures_explained(client: Any) -> Iterator[None]:
    """Turn the failures of the cluster itself into messages."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except BgsmtrError:
        raise
    except Exception as error:
        again = "run the same command again: a store goes on from where it stopped."
        if client.status != "running" or isinstance(error, CancelledError | CommClosedError):
            raise BgsmtrError(f"The connection to the scheduler was lost. Once it is back, {again}") from error
        _check_versions(client)  # a worker that joined late may have been unable even to unpack its task
        if isinstance(error, KilledWorker):
            raise BgsmtrError(
                "Workers died several times on one task, most likely for lack of memory or at a time limit. "
                f"Give each more (a higher --memory-limit, with fewer --workers), then {again}"
            ) from error
        raise


def _check_versions(client: Any) -> int:
    """Refuse a worker that lacks this version of the package. Returns the number of workers."""

    def version() -> str | None:  # nested, so that it is sent by value to workers that lack the package
        try:
            import bgsmtr_dask
        except ImportError:
            return None
        return bgsmtr_dask.__version__

    versions = client.run(version, on_error="ignore")
    for worker, found in versions.items():
        check_version(f"worker at {worker}", found, VERSION)
    return len(versions)
