"""The cluster that starts by itself: worker processes of one thread, on loopback only."""

import logging
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from bgsmtr_dask.errors import import_extra
from bgsmtr_dask.messages import log

_LOOPBACK = "127.0.0.1"
_SETTINGS = {
    # Tasks are long, and their memory is estimated beforehand. A worker that paused would wait for ever.
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    # The user's TLS settings are for a scheduler that others can reach.
    "distributed.comm.require-encryption": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    # Dask has malloc give memory back at once, which makes every temporary array fault its pages in anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 128 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
    # At Dask's own pace, watching the processes takes a tenth of a core from the workers.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "500ms",
}


@contextmanager
def local_client(workers: int, memory_limit: int, *, dashboard: bool) -> Iterator[Any]:
    """A client of a new local cluster, which ends with the context."""
    import dask
    from distributed import Client, LocalCluster

    if dashboard:
        import_extra("bokeh", "dashboard", "The dashboard")
    with dask.config.set(_SETTINGS), _main_module_hidden(), warnings.catch_warnings(), ExitStack() as stack:
        warnings.filterwarnings("ignore", "Creating scratch directories")
        with _interrupts_held():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=memory_limit,
                host=_LOOPBACK,
                # The scheduler serves HTTP even without a dashboard, by default on every interface.
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": dashboard},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        if dashboard:
            log.info("Dashboard: %s", cluster.dashboard_link)
        yield client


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
    names["__spec__"] = None
    try:
        yield
    finally:
        names.update(hidden)
