"""One writing run per store, without renames or file locks, so that it holds on object storage too.

Each run creates the next numbered claim, exclusively, and the highest number owns the store. A claim
lives while its heartbeat file exists and either its process (on this host) or its heartbeat (elsewhere)
does. Tasks check the number before they write, so those of a superseded run stop by themselves.
"""

import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store.location import Location
from bgsmtr_dask.store.schema import WORK

FOLDER = f"{WORK}/lock"
_HEARTBEAT_SECONDS = 10
_EXPIRY_SECONDS = 120


def latest_claim(location: Location) -> int:
    """The number of the claim that owns the store; 0 if there has been none."""
    numbers = (name.removesuffix(".json") for name in location.names(FOLDER))
    return max((int(number) for number in numbers if number.isdigit()), default=0)


def live_owner(location: Location, number: int) -> dict[str, Any] | None:
    """Who made a claim, if that run is still going."""
    owner = _read_settled(location, f"{FOLDER}/{number}.json")
    beat = owner and _read_settled(location, f"{FOLDER}/{owner['heartbeat']}")
    if not beat:
        return None
    if owner["host"] != socket.gethostname():
        return owner if time.time() - beat["time"] < _EXPIRY_SECONDS else None
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(owner["pid"])
        # The start time tells the owner from a later process with the same ID.
        if process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - owner["started"]) < 2:
            return owner
    return None


def _read_settled(location: Location, key: str) -> Any:
    """Read a file that its writer may be in the middle of."""
    for _ in range(10):
        content = location.read_json(key)
        if content is not None or not location.exists(key):
            return content
        time.sleep(0.05)
    return None


@contextmanager
def holding(location: Location) -> Iterator[int]:
    """Own the store, and yield the claim's number."""
    name = f"heartbeat-{uuid.uuid4().hex}.json"
    heartbeat = f"{FOLDER}/{name}"
    released = threading.Event()

    def beat() -> None:
        while not released.wait(_HEARTBEAT_SECONDS):
            with suppress(BgsmtrError):  # the run's own writes report a failing disk
                location.write_json(heartbeat, {"time": time.time()})

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        location.write_json(heartbeat, {"time": time.time()})
        yield _claim(location, name)
    finally:
        released.set()
        thread.join()
        with suppress(BgsmtrError):
            location.remove(heartbeat)


def _claim(location: Location, heartbeat: str) -> int:
    me = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "started": psutil.Process().create_time(),
        "heartbeat": heartbeat,
    }
    while True:
        number = latest_claim(location)
        if owner := live_owner(location, number):
            raise BgsmtrError(
                f"{location.url} is being written by another run (process {owner['pid']} on {owner['host']}). "
                "Wait for that run or stop it, or choose another output. If it died on another host, its "
                f"claim lapses after {_EXPIRY_SECONDS} seconds."
            )
        if location.create_json(f"{FOLDER}/{number + 1}.json", me):
            return number + 1
