"""Running command lines in this process, which spares each one the seconds that imports and workers take to start."""

import io
import logging
import shlex
from contextlib import chdir, contextmanager, redirect_stdout
from dataclasses import dataclass

from distributed import Client, LocalCluster

from bgsmtr_dask.cli.main import app


@dataclass(frozen=True)
class Said:
    printed: str
    logged: str


def run(command, folder):
    """Run what follows `bgsmtr` on a command line, in `folder`. A refusal is raised, as a `BgsmtrError`."""
    printed, logged = io.StringIO(), io.StringIO()
    logger, handler = logging.getLogger("bgsmtr_dask"), logging.StreamHandler(logged)
    logger.addHandler(handler)
    try:
        with chdir(folder), redirect_stdout(printed):
            status = app(shlex.split(command), prog_name="bgsmtr", standalone_mode=False)
    finally:
        logger.removeHandler(handler)
    assert not status, f"`{command}` ended with status {status}:\n{logged.getvalue()}"
    return Said(printed.getvalue(), logged.getvalue())


@contextmanager
def one_worker():
    """Commands within use one worker process on loopback, as the current client, and start no cluster of their own."""
    size = {"n_workers": 1, "threads_per_worker": 1, "memory_limit": "4GB"}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(**size, **loopback) as cluster, Client(cluster) as client, client.as_current():
        yield
