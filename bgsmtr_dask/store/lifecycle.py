"""A store from its first write to its last: what it records, and who may resume, replace or read it.

The record is the root group's attribute `bgsmtr`. One write of the root marks a store complete.
"""

import atexit
import hashlib
import json
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

import bgsmtr_dask
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.store import lock
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.location import PathLike, absolute_url, explained
from bgsmtr_dask.store.schema import FORMAT_VERSION, WORK

Record = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """What a run is asked to make. Two runs of equal jobs write the same store.

    `inputs` maps each input to a fingerprint of its content. `growing` names settings that a later run
    may raise, to extend the store. `facts` (counts, say) are recorded at once, and are not compared.
    """

    kind: str
    settings: dict[str, Any]
    inputs: dict[str, str]
    growing: tuple[str, ...] = ()
    facts: dict[str, Any] = field(default_factory=dict)

    def record(self) -> Record:
        identity = json.loads(json.dumps({"kind": self.kind, "settings": self.settings, "inputs": self.inputs}))
        return {
            **identity,
            "fingerprint": hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest(),
            "format_version": FORMAT_VERSION,
            "package_version": bgsmtr_dask.__version__,
            "complete": False,
            **self.facts,
        }


def temporary_url(name: str) -> str:
    """A place for a store that lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="bgsmtr-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return f"{folder}/{name}.zarr"


def read_record(store: Store) -> Record | None:
    """The store's record; None where this package has written none."""
    root = store.read_json("zarr.json")
    record = root.get("attributes", {}).get("bgsmtr") if isinstance(root, dict) else None
    if record and record["format_version"] > FORMAT_VERSION:
        raise BgsmtrError(
            f"{store.url} has format {record['format_version']}, written by bgsmtr-dask "
            f"{record['package_version']}; this version reads formats up to {FORMAT_VERSION}. Upgrade the package."
        )
    return record


def open_store(place: PathLike, *kinds: str, partial: bool = False) -> tuple[Store, Record]:
    """A handle that reads a complete store of one of `kinds` (any, if none is named), and its record."""
    store = Store(absolute_url(place))
    record = read_record(store)
    wanted = " or ".join(kinds) or "store"
    if record is None:
        cause = "is not a store that bgsmtr wrote" if store.exists() else "does not exist"
        raise BgsmtrError(f"{store.url} {cause}. Give the path of a {wanted}.")
    if kinds and record["kind"] not in kinds:
        raise BgsmtrError(f"{store.url} is a {record['kind']}, not a {wanted}. Give the path of a {wanted}.")
    if not (record["complete"] or partial):
        raise BgsmtrError(
            f"{store.url} is incomplete: the run that writes it is still going, or was stopped. "
            "The same command again finishes it, and `bgsmtr info` shows how far it is."
        )
    return store, record


def is_finished(place: PathLike, job: Job, *, force: bool) -> bool:
    """Whether the job's store is there, complete. Refuses a place that the job may not write to."""
    store = Store(absolute_url(place))
    record = read_record(store)
    if record is None:
        # A run that was killed before it wrote its record leaves only these.
        ours = store.exists(lock.FOLDER) and not store.exists("zarr.json")
        if not ours and (store.names() or (store.is_local and store.filesystem.isfile(store.url))):
            raise BgsmtrError(
                f"{store.url} already exists, and is not a store that bgsmtr wrote, so it is never replaced. "
                "Choose another output."
            )
        return False
    if force:
        if record["kind"] != job.kind:
            raise BgsmtrError(
                f"{store.url} already exists as a {record['kind']}, and --force replaces a store only by "
                f"another of its kind. Choose another output for the {job.kind}."
            )
        return False
    wanted = job.record()
    if differences := _differences(record, wanted, job.growing):
        raise BgsmtrError(
            f"{store.url} already exists, and {'; '.join(differences)}. "
            "Choose another output, or add --force to replace it."
        )
    if record["complete"] and record["settings"] == wanted["settings"]:
        log.info("%s is already complete.", store.url)
        return True
    return False


def _differences(stored: Record, wanted: Record, growing: tuple[str, ...]) -> list[str]:
    if stored["kind"] != wanted["kind"]:
        return [f"is a {stored['kind']}"]
    old, new = stored["settings"], wanted["settings"]
    found = [
        f"has {name} = {old.get(name)}, not {new.get(name)}"
        for name in sorted(old | new)
        if old.get(name) != new.get(name) and not (name in growing and new[name] > old[name])
    ]
    old, new = stored["inputs"], wanted["inputs"]
    return found + [
        f"was made from other input ({name})" for name in sorted(old | new) if old.get(name) != new.get(name)
    ]


def write_store(place: PathLike, job: Job, fill: Callable[[Store], Record], *, force: bool) -> Store:
    """Make, resume or extend the job's store, and return a handle that reads it.

    `fill` writes the arrays, skipping what `Store.finished` says is done, and returns what to add to the
    record. It is not called if the store is complete already. Check the inputs first: with `force`, the
    old store is gone by the time it runs.
    """
    reader = Store(absolute_url(place))
    if is_finished(place, job, force=force):
        return reader
    with lock.holding(reader) as claim:
        if is_finished(place, job, force=force):  # another run may have got in since the first look
            return reader
        store = Store(reader.url, claim)
        stored = read_record(store)
        if stored is None or force:
            if stored:
                _write_root(store, stored | {"complete": False, "settings": {"replacement": "unfinished"}})
            _clear(store)
        elif not stored["complete"]:
            log.info("Resuming %s.", store.url)
        _write_root(store, job.record())
        _complete(store, job.record() | fill(store))
    return reader


@contextmanager
def amending(reader: Store) -> Iterator[tuple[Store, Record]]:
    """Add arrays to a complete store, and keys to the yielded record. Readers see them only at the end."""
    with lock.holding(reader) as claim:
        store = Store(reader.url, claim)
        record = open_store(reader.url)[1]
        yield store, record
        _complete(store, record)


def note_facts(store: Store, facts: Record) -> None:
    """Add to the record of a store that is being written, for `info` to show meanwhile."""
    _write_root(store, (read_record(store) or {}) | facts)


def _clear(store: Store) -> None:
    for name in store.names():
        if name not in ("zarr.json", WORK):
            store.remove(name)
    for name in store.names(WORK):
        if f"{WORK}/{name}" != lock.FOLDER:
            store.remove(f"{WORK}/{name}")


def _complete(store: Store, record: Record) -> None:
    """List every array in the root, so that readers need one request, and mark the store complete."""
    with explained(store.url), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Zarr remarks on the work folder
        root = zarr.open_group(store.backend(), mode="r", zarr_format=3, use_consolidated=False)
        paths = sorted(path for path, _ in root.members(max_depth=None))
    nodes = {path: store.read_json(f"{path}/zarr.json") for path in paths}
    labels: dict[str, list[str]] = {}
    for path, node in nodes.items():
        if node["attributes"].get("label"):
            group, _, name = path.rpartition("/")
            labels.setdefault(group, []).append(name)
    for group, names in labels.items():
        if group:
            nodes[group]["attributes"]["coordinates"] = " ".join(names)
            _write_node(store, f"{group}/zarr.json", nodes[group])
    _write_root(
        store,
        record | {"complete": True},
        {"coordinates": " ".join(labels[""])} if "" in labels else {},
        {"kind": "inline", "must_understand": False, "metadata": nodes},
    )


def _write_root(
    store: Store, record: Record, attributes: Record | None = None, consolidated: Record | None = None
) -> None:
    node = {"zarr_format": 3, "node_type": "group", "attributes": {"bgsmtr": record, **(attributes or {})}}
    _write_node(store, "zarr.json", node | ({"consolidated_metadata": consolidated} if consolidated else {}))


def _write_node(store: Store, key: str, node: Record) -> None:
    """Write metadata through Zarr, which leaves the old file whole if the write fails."""
    store.check_claim()
    content = default_buffer_prototype().buffer.from_bytes(json.dumps(node, allow_nan=False).encode())
    with explained(store.url):
        sync(store.backend(writable=True).set(key, content))
