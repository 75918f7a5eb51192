"""One writing run per store, without renames or file locks, so that it holds on object storage too.

Each run creates the next numbered claim, exclusively, and the highest number owns the store. A claim
lives while its heartbeat file exists and either its process (on this host) or its heartbeat (elsewhere)
does. Tasks check the claim before they write, so those of a superseded run stop by themselves.
"""

import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import psutil

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store.location import Location
from bgsmtr_dask.store.schema import WORK

FOLDER = f"{WORK}/lock"
_HEARTBEAT_SECONDS = 10
_EXPIRY_SECONDS = 120


class Claim(NamedTuple):
    """Numbers start again if a store is deleted, so the name of the run's heartbeat file goes with them."""

    number: int
    heartbeat: str


def latest_claim(location: Location) -> int:
    """The number of the claim that owns the store; 0 if there has been none."""
    return max((int(number) for number in location.stems(FOLDER) if number.isdigit()), default=0)


def is_latest(location: Location, claim: Claim) -> bool:
    if latest_claim(location) != claim.number:
        return False
    return (location.read_json(f"{FOLDER}/{claim.number}.json") or {}).get("heartbeat") == claim.heartbeat


def live_owner(location: Location, number: int) -> dict[str, Any] | None:
    """Who made a claim, if that run is still going."""
    owner = _read_settled(location, f"{FOLDER}/{number}.json")
    beat = owner and location.read_json(f"{FOLDER}/{owner['heartbeat']}")
    if not beat:
        return None
    if owner["host"] == socket.gethostname():
        with suppress(psutil.AccessDenied):  # then another user's process is judged by its heartbeat
            return owner if _is_running(owner["pid"], owner["started"]) else None
    return owner if time.time() - beat["time"] < _EXPIRY_SECONDS else None


def _is_running(pid: int, started: float) -> bool:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        # The start time tells the owner from a later process with the same ID.
        return bool(process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - started) < 2)
    return False


def _read_settled(location: Location, key: str) -> Any:
    """Read a file that its writer may be in the middle of."""
    for _ in range(10):
        content = location.read_json(key)
        if content is not None or not location.exists(key):
            return content
        time.sleep(0.05)
    return None


@contextmanager
def holding(location: Location) -> Iterator[Claim]:
    """Own the store."""
    name = f"heartbeat-{uuid.uuid4().hex}.json"
    heartbeat = f"{FOLDER}/{name}"
    released = threading.Event()

    def beat() -> None:
        while not released.wait(_HEARTBEAT_SECONDS):
            with suppress(BgsmtrError):  # the run's own writes report a failing disk
                if location.exists(heartbeat):  # a store that was deleted stays so
                    location.write_json(heartbeat, {"time": time.time()})

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        location.write_json(heartbeat, {"time": time.time()})
        yield Claim(_claim(location, name), name)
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
