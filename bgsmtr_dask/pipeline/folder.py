"""A run's folder, and its ledger: what each output was made from, and so whether to keep, replace or refuse it.

A run replaces and removes only what it wrote itself, unless it is forced.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.store import disk, lock
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import outdated, remove_store
from bgsmtr_dask.store.location import Location, PathLike, explained
from bgsmtr_dask.store.record import Job
from bgsmtr_dask.store.replacement import current
from bgsmtr_dask.store.tables import check_output
from bgsmtr_dask.version import VERSION

# The folder of the lock and the ledger.
_OWN = ".run"
_LEDGER = f"{_OWN}/ledger.json"


@dataclass
class Ledger:
    """`stores` has the fingerprints of the jobs that a run wrote, or began to write, under each name. `files` has
    each file's `source` and its `digest`, which is None while it is written. `notes` are results with their source."""

    stores: dict[str, list[str]] = field(default_factory=dict)
    files: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: dict[str, dict[str, Any]] = field(default_factory=dict)


def source_of(*parts: object) -> str:
    """A digest of what a file is made from, this version of the package included."""
    return hashlib.sha256(repr((VERSION, *parts)).encode()).hexdigest()


def _ledger(place: Location) -> Ledger:
    stored = place.read_json(_LEDGER) or {}
    return Ledger(*(stored.get(name, {}) for name in asdict(Ledger())))


def check_folder(place: Location, files: Iterable[str], inputs: Iterable[PathLike], *, force: bool) -> None:
    """Before any work: refuse a place that is no folder for a run, or that has others' files under these names."""
    if place.is_file() or current(Store(place.url))[1]:
        raise BgsmtrError(f"{place.url} is a {'file' if place.is_file() else 'store'}. Name a folder for the results.")
    own, read = _ledger(place).files, {os.path.realpath(os.path.expanduser(path)) for path in inputs}
    for name in files:
        if os.path.realpath(place.path(name)) in read:
            raise BgsmtrError(
                f"{place.path(name)} is an input, and a run writes a file of that name. Choose another folder, or "
                "rename the file."
            )
        if place.is_file(name) and name not in own and not force:
            raise BgsmtrError(
                f"{place.path(name)} already exists, and no run wrote it. Move it away, choose another folder, or add "
                "--force to replace it."
            )
        check_output(place.path(name), force=True)


@contextmanager
def holding(place: Location, *, force: bool) -> Iterator["Folder"]:
    if place.is_local:
        with explained(place.url):
            disk.make_folder(place.url, private=False)
    with lock.holding(Location(place.path(_OWN))):
        yield Folder(place, _ledger(place), force)


@dataclass(frozen=True)
class Folder:
    place: Location
    ledger: Ledger
    force: bool

    def path(self, name: str) -> str:
        return self.place.path(name)

    def _save(self) -> None:
        self.place.write_json(_LEDGER, asdict(self.ledger))

    def recall(self, name: str, source: str) -> Any:
        """What was noted of this source; None if nothing was."""
        note = self.ledger.notes.get(name, {})
        return note["value"] if note.get("source") == source and not self.force else None

    def note(self, name: str, source: str, value: Any) -> None:
        self.ledger.notes[name] = {"source": source, "value": value}
        self._save()

    def _own_store(self, name: str) -> list[str]:
        """The fingerprint of the store that is there, if a run wrote it."""
        record = current(Store(self.path(name)))[1]
        return [record["fingerprint"]] if record and record["fingerprint"] in self.ledger.stores.get(name, ()) else []

    def begin_store(self, name: str, job: Job, *, why: str = "") -> bool:
        """Enter the job in the ledger. Returns whether it is to replace the store that is there, and says `why`."""
        own = self._own_store(name)
        if not (own or self.force) and current(Store(self.path(name)))[1]:
            return False  # another command's: it serves if it is of this job, and is refused if not
        reasons = outdated(self.path(name), job)
        if reasons and (why or not self.force):
            log.info("%s", why or f"{name} is made again: it {'; it '.join(reasons)}.")
        self.ledger.stores[name] = [*own, job.record()["fingerprint"]]
        self._save()
        return self.force or bool(reasons)

    def drop_store(self, name: str) -> None:
        """Remove an earlier run's store, for which this one has no use."""
        if self._own_store(name):
            log.info("%s is removed: it belongs to an earlier run.", name)
            remove_store(self.path(name))
        self.ledger.stores.pop(name, None)
        self._save()

    def _digest(self, name: str) -> str:
        with explained(self.place.url), self.place.filesystem.open(self.path(name), "rb") as file:
            digest = hashlib.sha256()
            while block := file.read(1 << 20):
                digest.update(block)
        return digest.hexdigest()

    def clear_outdated(self, sources: dict[str, str | None]) -> None:
        """Remove each file that is not made from its source here, so that old and new are never side by side."""
        files = self.ledger.files
        stale = [name for name in sources if self.force or (name in files and files[name]["source"] != sources[name])]
        present = [name for name in stale if self.place.is_file(name)]
        for name in () if self.force else present:
            if files[name]["digest"] not in (None, self._digest(name)):
                raise BgsmtrError(
                    f"{self.path(name)} is out of date, but it was edited after the run wrote it, so it is not "
                    "replaced. Move it away, then run the same command again: the fits are kept."
                )
        for name in stale:
            self.place.remove(name)
            files.pop(name, None)
        self._save()

    def has_file(self, name: str) -> bool:
        """Whether it is there, after `clear_outdated`."""
        return bool(self.ledger.files.get(name, {}).get("digest")) and self.place.is_file(name)

    def write_file(self, name: str, source: str, write: Callable[[str], object]) -> None:
        """`write` is given the path, and may replace what is there."""
        self.ledger.files[name] = entry = {"source": source, "digest": None}
        self._save()
        write(self.path(name))
        entry["digest"] = self._digest(name)
        self._save()
