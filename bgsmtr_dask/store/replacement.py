"""Replacing a store, so that a whole one is readable at every moment.

The new store is written in the old one's work folder. Once it is complete, one write of the root sends readers
there. The old files go, the new ones are linked or copied into place, and a second write brings readers back.
"""

from dataclasses import replace

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.contents import TABLES, node_keys, own_nodes, remove_keys, remove_partial_files, work_keys
from bgsmtr_dask.store.record import Record, read_record, same_run, write_record
from bgsmtr_dask.store.schema import STAGING, WORK

# In the root's record between those two writes: the keys of the old store.
MOVING = "being_replaced"
# The files of the work folder when the store was completed, and that store's fingerprint.
_INVENTORY = f"{WORK}/inventory.json"


def staging(store: Store) -> Store:
    return replace(store, inside=STAGING)


def current(store: Store) -> tuple[Store, Record | None]:
    """The handle that readers must use, and its record."""
    record = read_record(store)
    if record and MOVING in record and (new := read_record(staging(store))) and new["complete"]:
        return staging(store), new
    return store, record


def take_inventory(store: Store, record: Record) -> None:
    """Note what an extension will need."""
    files = [file for file in store.files(*work_keys(store)) if file != _INVENTORY]
    store.write_json(_INVENTORY, {"fingerprint": record["fingerprint"], "files": files})


def seed(store: Store, record: Record) -> bool:
    """Give the staged store the arrays and the work of this one. False if some of that work is gone."""
    work = store.files(*work_keys(store))
    if record["complete"]:
        inventory = store.read_json(_INVENTORY) or {}
        if inventory.get("fingerprint") != record["fingerprint"] or not set(inventory["files"]) <= set(work):
            return False
        work = inventory["files"]
    store.copy_to(staging(store), store.files(*node_keys(own_nodes(store))) + work)
    return True


def switch(store: Store) -> None:
    """Make the staged store, which is complete, the one that is read."""
    record, old = read_record(staging(store)) or {}, own_nodes(store)
    for path in own_nodes(staging(store)).keys() - old.keys():
        theirs = store.read_json(f"{path}/zarr.json")
        if store.is_file(path) or (theirs and (theirs.get("attributes") or theirs.get("node_type") != "group")):
            raise BgsmtrError(
                f"{store.path(path)} is no part of the store, and lies where the new one has its own {path}. "
                "Move it away, then run the same command again."
            )
    keys = [*node_keys(old), *TABLES.get(record["kind"], ())]
    # It lists no nodes, so that other programs see an empty store and not a mixed one.
    write_record(store, record | {"complete": False, MOVING: keys}, {})


def settle(store: Store) -> None:
    """Move into place a store that readers were sent to, and remove staged work that is of no more use."""
    staged, record = staging(store), read_record(store)
    if record and current(store)[0] == staged:
        remove_keys(store, [*record[MOVING], *node_keys(own_nodes(staged)), *work_keys(store)])
        staged.copy_to(store, [file for file in staged.files("") if file != "zarr.json"])
        store.check_claim()
        store.write_json("zarr.json", staged.read_json("zarr.json"))
    if is_unsettled(store):
        remove_partial_files(store)
        discard_staging(store)


def is_unsettled(store: Store) -> bool:
    """Whether something is staged that is a copy of the complete store, or that has no record."""
    if not store.exists(STAGING):
        return False
    staged, record = read_record(staging(store)), current(store)[1]
    return staged is None or bool(record and record["complete"] and same_run(staged, record))


def discard_staging(store: Store) -> None:
    remove_keys(store, [f"{STAGING}/zarr.json", STAGING])  # the record first, so that half of it is never resumed
