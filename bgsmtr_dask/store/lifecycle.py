"""A store from its first write to its last: what it records, and who may resume, replace or read it.

The record is the root group's attribute `bgsmtr`. One write of the root marks a store complete.
"""

import atexit
import hashlib
import json
import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import zarr

import bgsmtr_dask
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.store import lock
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.location import PARTIAL, PathLike, absolute_url, explained
from bgsmtr_dask.store.schema import FORMAT_VERSION, WORK

Record = dict[str, Any]
# In the record of a store that is being replaced: the folders that are to go.
_DOOMED = "being_replaced"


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
    attributes = root.get("attributes") if isinstance(root, dict) else None
    record = attributes.get("bgsmtr") if isinstance(attributes, dict) else None
    if not isinstance(record, dict) or "format_version" not in record:
        return None
    # xarray copies attributes, so a user's own store of a cohort's data has the record too, with its `source`.
    if "source" in (attributes or {}):
        return None
    if record["format_version"] > FORMAT_VERSION:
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
    if record is None and store.exists(lock.FOLDER):
        raise BgsmtrError(
            f"{store.url} has no record of what it holds: it is damaged, or its run has only just begun or was "
            "stopped then. Copy the store again, or make it anew."
        )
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
        _check_unrecorded(store, force=force)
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
    if record["package_version"] != wanted["package_version"]:
        raise BgsmtrError(
            f"{store.url} was begun by bgsmtr-dask {record['package_version']}, and version "
            f"{wanted['package_version']} cannot go on with it. Use that version, or add --force to start again."
        )
    return False


def _check_unrecorded(store: Store, *, force: bool) -> None:
    """A place without a record must be empty, or as a run leaves it that was stopped before it wrote one."""
    found = {name for name in store.names() if not (name.startswith("zarr.") and name.endswith(PARTIAL))}
    if not found or (found == {WORK} and store.names(WORK) in ([], [lock.FOLDER.rpartition("/")[2]])):
        return
    if read_record(store):  # a run has written it since the first look
        return
    if not lock.latest_claim(store):
        raise BgsmtrError(
            f"{store.url} already exists, and is not a store that bgsmtr wrote, so it is never replaced. "
            "Choose another output."
        )
    if not force:
        raise BgsmtrError(f"{store.url} is a damaged store: it has lost its record. Add --force to replace it.")


def _differences(stored: Record, wanted: Record, growing: tuple[str, ...]) -> list[str]:
    if stored["kind"] != wanted["kind"]:
        return [f"is a {stored['kind']}"]
    if _DOOMED in stored:
        return ["was being replaced when its run stopped"]
    old, new = stored["settings"], wanted["settings"]
    found = [
        f"has {name} = {old.get(name)}, not {new.get(name)}"
        for name in sorted(old | new)
        if old.get(name) != new.get(name) and not (name in growing and new.get(name, 0) > old.get(name, math.inf))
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
            _clear(store, stored or job.record())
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


def discard_store(reader: Store) -> None:
    """Remove an unfinished store that could never be resumed."""
    with lock.holding(reader) as claim:
        _clear(Store(reader.url, claim), open_store(reader.url, partial=True)[1])
        reader.remove("zarr.json")
        reader.remove(WORK)
    if reader.is_local:
        with suppress(OSError):
            os.rmdir(reader.url)


def _clear(store: Store, record: Record) -> None:
    """Remove the arrays and the work. Files that the user has put in the store's folder stay."""
    nodes = {name for name in store.names() if store.exists(f"{name}/zarr.json")}
    work = {f"{WORK}/{name}" for name in store.names(WORK)} - {lock.FOLDER}
    # Listed first, since a folder that is half removed may no longer look like an array.
    doomed = sorted(nodes | work | set(record.get(_DOOMED, ())) & set(store.names()))
    if doomed:
        _write_root(store, record | {"complete": False, _DOOMED: doomed})
    for name in doomed:
        store.remove(name)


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
    store.check_claim()
    store.write_json(key, node)
