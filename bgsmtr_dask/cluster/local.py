"""The cluster that starts by itself: worker processes of one thread, on loopback only."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bgsmtr_dask.errors import import_extra
from bgsmtr_dask.messages import log

_LOOPBACK = "127.0.0.1"
_SETTINGS = {
    # Tasks are long, and their memory is estimated beforehand. A worker that paused would wait for ever.
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    # Dask has malloc give memory back at once, which makes every temporary array fault its pages in anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 128 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


@contextmanager
def local_client(workers: int, memory_limit: int, *, dashboard: bool) -> Iterator[Any]:
    """A client of a new local cluster, which ends with the context."""
    import dask
    from distributed import Client, LocalCluster

    if dashboard:
        import_extra("bokeh", "dashboard", "The dashboard")
    with dask.config.set(_SETTINGS), _main_module_hidden(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Creating scratch directories")
        with (
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=memory_limit,
                host=_LOOPBACK,
                # The scheduler serves HTTP even without a dashboard, by default on every interface.
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": dashboard},
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            if dashboard:
                log.info("Dashboard: %s", cluster.dashboard_link)
            yield client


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
