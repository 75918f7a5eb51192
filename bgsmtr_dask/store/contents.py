"""Which of the files in a store's folder are the store's. The rest, a fit inside a cohort say, are the user's."""

import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from bgsmtr_dask.store import disk, lock, study, tuning
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.record import Nodes
from bgsmtr_dask.store.schema import STAGING, WORK

# There while arrays are being added to a complete store. It names the nodes that the user had added before.
AMENDING = f"{WORK}/amending.json"
TABLES = {study.KIND: (study.RESULTS, study.DEFAULT_RULE_RESULTS), tuning.KIND: (study.RESULTS,)}


def _is_root(node: dict[str, Any]) -> bool:
    return bool((node.get("consolidated_metadata") or {}).get("metadata"))


def _looks_ours(node: Any) -> bool:
    """Whether a node is as `Store.create` writes them. The root of another store is not."""
    if not isinstance(node, dict) or _is_root(node):
        return False
    attributes = set(node.get("attributes") or ())
    return (
        attributes - {"label"} == {"long_name"} if node.get("node_type") == "array" else attributes <= {"coordinates"}
    )


def found_nodes(store: Store, group: str = "") -> Nodes:
    """The arrays that look like ours, and the groups that hold them."""
    nodes: Nodes = {}
    for path in (group + name for name in store.names(group.rstrip("/")) if name not in ("zarr.json", WORK)):
        if _looks_ours(node := store.read_json(f"{path}/zarr.json")):
            inner = {} if node.get("node_type") == "array" else found_nodes(store, f"{path}/")
            if inner or node.get("node_type") == "array":
                nodes |= {path: node} | inner
    return nodes


def own_nodes(store: Store) -> Nodes:
    """Those that the root lists, and any that an unfinished run has added."""
    root = store.read_json("zarr.json")
    listed = (root.get("consolidated_metadata") or {}).get("metadata") if isinstance(root, dict) else None
    if not listed:
        return found_nodes(store)
    # Version 0.1.0 listed whatever lay in the folder.
    stored = {path: store.read_json(f"{path}/zarr.json") or node for path, node in listed.items()}
    others = tuple(f"{path}/" for path, node in listed.items() if not _looks_ours(node) or _is_root(stored[path]))
    arrays = [f"{path}/" for path in listed if listed[path]["node_type"] == "array"]
    arrays = [array for array in arrays if not array.startswith(others)]
    nodes = {path: node for path, node in listed.items() if any(array.startswith(f"{path}/") for array in arrays)}
    if (users := store.read_json(AMENDING)) is not None:
        nodes |= {path: node for path, node in found_nodes(store).items() if path not in users}
    return nodes


def node_keys(nodes: Nodes) -> list[str]:
    """The chunks' folder and the metadata of each node, with children before their parents."""
    ends = {"array": ("c", "zarr.json"), "group": ("zarr.json",)}
    return [f"{path}/{end}" for path in sorted(nodes, reverse=True) for end in ends[nodes[path]["node_type"]]]


def work_keys(store: Store) -> list[str]:
    """What is in the work folder, but for the lock and a replacement."""
    return [key for key in (f"{WORK}/{name}" for name in store.names(WORK)) if key not in (lock.FOLDER, STAGING)]


def is_partial_metadata(name: str) -> bool:
    return name.startswith("zarr.") and name.endswith(disk.PARTIAL)


def remove_partial_files(store: Store) -> None:
    """Those that a killed run was in the middle of. On object storage there are none."""
    if store.is_local:
        nodes = own_nodes(store)
        loose = [f"{path}/{name}" for path in (".", *nodes) for name in store.names(path) if is_partial_metadata(name)]
        remove_keys(store, loose + store.files(*node_keys(nodes), *work_keys(store), partial=True))


def remove_keys(store: Store, keys: Iterable[str]) -> None:
    """Remove files and folders, and each one's own folder if nothing else is in it."""
    store.check_claim()
    for key in keys:
        store.remove(key)
        if store.is_local and "/" in key:
            with suppress(OSError):
                os.rmdir(os.path.dirname(store.path(key)))
