"""A store's record, the root group's attribute `bgsmtr`. One write of the root marks a store complete."""

import hashlib
import json
import math
from dataclasses import dataclass, field
from typing import Any

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import FORMAT_VERSION
from bgsmtr_dask.version import VERSION

Record = dict[str, Any]
# The Zarr metadata of groups and arrays, by their paths.
Nodes = dict[str, dict[str, Any]]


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
            "package_version": VERSION,
            "complete": False,
            **self.facts,
        }

    def differences(self, stored: Record) -> list[str]:
        """What keeps this job from resuming or extending a store of its kind, in words."""
        old, new = stored["settings"], self.record()["settings"]
        grown = {name for name in self.growing if new.get(name, 0) > old.get(name, math.inf)}
        found = [
            f"has {name} = {old.get(name)}, not {new.get(name)}"
            for name in sorted(old | new)
            if old.get(name) != new.get(name) and name not in grown
        ]
        old, new = stored["inputs"], self.inputs
        return found + [
            f"was made from other input ({name})" for name in sorted(old | new) if old.get(name) != new.get(name)
        ]


def same_run(one: Record, other: Record) -> bool:
    """Whether two records are of one job and one build, and so of the same bytes."""
    return all(one[key] == other[key] for key in ("fingerprint", "package_version"))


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


def write_record(store: Store, record: Record, nodes: Nodes | None = None, **attributes: str) -> None:
    """Write the root. It lists `nodes`, so that readers need one request."""
    root = {"zarr_format": 3, "node_type": "group", "attributes": {"bgsmtr": record, **attributes}}
    if nodes is not None:
        root["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": nodes}
    store.check_claim()
    store.write_json("zarr.json", root)


def note_facts(store: Store, facts: Record) -> None:
    """Add to the record of a store that is being written, for `info` to show meanwhile."""
    write_record(store, (read_record(store) or {}) | facts)


def mark_complete(store: Store, record: Record, nodes: Nodes) -> None:
    """Name each group's labels as xarray expects them, and open the store to readers."""
    labels: dict[str, list[str]] = {}
    for path in sorted(nodes):
        if nodes[path]["attributes"].get("label"):
            group, _, name = path.rpartition("/")
            labels.setdefault(group, []).append(name)
    store.check_claim()
    for group in filter(None, labels):
        nodes[group]["attributes"]["coordinates"] = " ".join(labels[group])
        store.write_json(f"{group}/zarr.json", nodes[group])
    attributes = {"coordinates": " ".join(labels[""])} if "" in labels else {}
    write_record(store, record | {"complete": True}, dict(sorted(nodes.items())), **attributes)
