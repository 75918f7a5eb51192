"""The cluster that starts by itself: worker processes of one thread, on loopback only, behind a key of its own."""

import gc
import os
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import Any

from bgsmtr_dask.errors import import_extra
from bgsmtr_dask.messages import log

_SETTINGS = {
    # Tasks are long, and their memory is estimated beforehand. A worker that paused would wait for ever.
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    # Without Dask's proxy and JSON pages, or its API if the user has configured that for other clusters.
    "distributed.scheduler.http.routes": ["distributed.http.scheduler.info", "distributed.http.statics"],
    "distributed.worker.http.routes": [],
    "distributed.scheduler.dashboard.tls.cert": None,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    # Dask has malloc give memory back at once, which makes every temporary array fault its pages in anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 128 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
    # Each thread's arena would reserve 64 MB of address space, which counts against `ulimit -v`.
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 2,
    # At Dask's own pace, watching the processes takes a tenth of a core from the workers.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "500ms",
}


@contextmanager
def local_client(workers: int, memory_limit: int, *, dashboard: bool) -> Iterator[Any]:
    """A client of a new local cluster, which ends with the context."""
    with _collector_paused():
        import dask
        from distributed import Client

        from bgsmtr_dask.cluster.servers import running_cluster

    if dashboard:
        import_extra("bokeh", "dashboard", "The dashboard")
    with dask.config.set(_SETTINGS), _main_module_hidden(), warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", "Creating scratch directories")
        # Dask imports from its scratch folder, which by default every user of the machine shares.
        os.makedirs(parent := dask.config.get("temporary-directory", None) or tempfile.gettempdir(), exist_ok=True)
        with _interrupts_held(), _collector_paused():
            scratch = tempfile.TemporaryDirectory(prefix="bgsmtr-scratch-", dir=parent, ignore_cleanup_errors=True)
            with dask.config.set({"temporary-directory": stack.enter_context(scratch)}):
                cluster = stack.enter_context(running_cluster(workers, memory_limit, dashboard=dashboard))
            client = stack.enter_context(Client(cluster, set_as_default=False))
        if dashboard:
            log.info("Dashboard: %s (every user of this machine can open it)", cluster.dashboard_link)
        yield client


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Starting makes many objects and little garbage. The time that this saves pays for TLS."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # with the next line, this counts the new objects as old without visiting them
        gc.unfreeze()
        if was_enabled:
            gc.enable()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Let a cluster finish starting before it is interrupted, so that it can be closed.

    Ctrl-C goes to every process of the group. Workers inherit the mask that is set here, and leave it to the client.
    """
    from multiprocessing import resource_tracker

    if not hasattr(signal, "pthread_sigmask") or threading.current_thread() is not threading.main_thread():
        yield
        return
    resource_tracker.ensure_running()  # it would lift the mask as it starts
    held: list[int] = []
    stops = [number for number in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(number))]
    handlers = {number: signal.signal(number, lambda number, _: held.append(number)) for number in stops}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep workers from running the user's script again, so that it needs no `__main__` guard."""
    names = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: names[name] for name in ("__file__", "__spec__") if name in names}
    names.pop("__file__", None)
    names["__spec__"] = ModuleSpec("bgsmtr_dask.cluster.worker_main", None)
    try:
        yield
    finally:
        names.update(hidden)
