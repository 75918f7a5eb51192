"""The cluster that starts by itself: worker processes of one thread, on loopback only, behind a key of its own."""

import gc
import os
import signal
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from bgsmtr_dask.cluster.keeper import Keeper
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
    # Tasks go to the worker that has their arguments, and the others would wait a second to take some.
    "distributed.scheduler.work-stealing-interval": "40ms",
    # At Dask's own pace, watching the processes takes a tenth of a core from the workers.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "500ms",
}
# What every worker needs.
WORKER_MODULES = "bgsmtr_dask.cluster.servers", "bgsmtr_dask.cluster.workspace"


@contextmanager
def local_client(workers: int, memory_limit: int, *, dashboard: bool, keeper: Keeper | None = None) -> Iterator[Any]:
    """A client of a new local cluster, which ends with the context."""
    with ExitStack() as stack:
        keeper = stack.enter_context(closing(keeper or Keeper()))
        keeper.load(*WORKER_MODULES)
        with _collector_paused():
            import dask

            from bgsmtr_dask.cluster.servers import running_cluster

        if dashboard:
            import_extra("bokeh", "dashboard", "The dashboard")
        stack.enter_context(dask.config.set(_SETTINGS))
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "Creating scratch directories")
        # Dask imports from its scratch folder, which by default every user of the machine shares.
        os.makedirs(parent := dask.config.get("temporary-directory", None) or tempfile.gettempdir(), exist_ok=True)
        with _interrupts_held(), _collector_paused():
            scratch = tempfile.TemporaryDirectory(prefix="bgsmtr-scratch-", dir=parent, ignore_cleanup_errors=True)
            with dask.config.set({"temporary-directory": stack.enter_context(scratch)}):
                client = stack.enter_context(running_cluster(keeper, workers, memory_limit, dashboard=dashboard))
        if dashboard:
            log.info("Dashboard: %s (every user of this machine can open it)", client.dashboard_link)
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
    """Let a cluster finish starting before it is interrupted, so that it can be closed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    stops = [number for number in (signal.SIGINT, signal.SIGTERM) if callable(signal.getsignal(number))]
    handlers = {number: signal.signal(number, lambda number, _: held.append(number)) for number in stops}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
