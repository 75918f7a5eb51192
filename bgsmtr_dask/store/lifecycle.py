"""A store from its first write to its last: who may resume, extend, replace or read it."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.store import disk, lock, replacement
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.contents import (
    AMENDING,
    found_nodes,
    is_partial_metadata,
    node_keys,
    own_nodes,
    remove_keys,
    remove_partial_files,
    work_keys,
)
from bgsmtr_dask.store.location import PathLike, absolute_url, explained
from bgsmtr_dask.store.record import Job, Record, mark_complete, note_facts, read_record, same_run, write_record
from bgsmtr_dask.store.replacement import MOVING, current, discard_staging, staging
from bgsmtr_dask.store.schema import STAGING, WORK

_DONE = f"{WORK}/done"
# In the record of unfinished work that --force must not go on with: it met an error, or it extends an older store.
_START_OVER = "starts_over_if_forced"


def temporary_url(name: str) -> str:
    """A place for a store that lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="bgsmtr-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return f"{folder}/{name}.zarr"


def open_store(place: PathLike, *kinds: str, partial: bool = False) -> tuple[Store, Record]:
    """A handle that reads a complete store of one of `kinds` (any, if none is named), and its record."""
    store, record = current(Store(absolute_url(place)))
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
    """Whether the job's store is there, complete. Refuses a place that the job may not, or cannot, write to."""
    store = Store(absolute_url(place))
    if not _is_made(store, job, force=force):
        store.check_writable("zarr.json")
        return False
    if replacement.is_unsettled(store):
        with suppress(BgsmtrError), lock.holding(store) as claim:  # it can be read as it is, too
            replacement.settle(Store(store.url, claim))
    return True


def outdated(place: PathLike, job: Job) -> list[str]:
    """Why the store that is there would have to be replaced for this job. Nothing if there is none, or if the job can
    go on with it."""
    store, wanted = Store(absolute_url(place)), job.record()
    record = current(store)[1]
    if record is None or record["kind"] != job.kind or _can_resume(staging(store), wanted, force=False):
        return []
    is_foreign = not record["complete"] and record["package_version"] != wanted["package_version"]
    return job.differences(record) + [f"was begun by version {record['package_version']}"] * is_foreign


def _is_made(store: Store, job: Job, *, force: bool) -> bool:
    record, wanted = current(store)[1], job.record()
    # --force was given when this replacement was begun, so it need not be given again.
    begun = _can_resume(staging(store), wanted, force=force)
    if record is None:
        _check_unrecorded(store, force=force or begun)
        return False
    if record["kind"] != job.kind:
        raise BgsmtrError(
            f"{store.url} already exists as a {record['kind']}, and --force replaces a store only by "
            f"another of its kind. Choose another output for the {job.kind}."
        )
    if force or (begun and not (record["complete"] and same_run(record, wanted))):
        return False
    if differences := job.differences(record):
        raise BgsmtrError(
            f"{store.url} already exists, and {'; '.join(differences)}. "
            "Choose another output, or add --force to replace it."
        )
    if record["complete"] and record["settings"] == wanted["settings"]:
        log.info("%s is already complete.", store.url)
        return True
    if not record["complete"] and record["package_version"] != wanted["package_version"]:
        raise BgsmtrError(
            f"{store.url} was begun by bgsmtr-dask {record['package_version']}, and version "
            f"{wanted['package_version']} cannot go on with it. Use that version, or add --force to start again."
        )
    return False


def _can_resume(store: Store, wanted: Record, *, force: bool) -> bool:
    record = read_record(store)
    return bool(record and same_run(record, wanted) and MOVING not in record and not (force and _START_OVER in record))


def _check_unrecorded(store: Store, *, force: bool) -> None:
    """A place without a record must be empty, or as a run leaves it that was stopped before it wrote one."""
    outer, inside, _ = store.url.partition(f"/{WORK}/")
    if inside and read_record(Store(outer)):
        raise BgsmtrError(f"{store.url} is in the work folder of {outer}, which is cleared. Choose another output.")
    if _is_unused(store) or read_record(store):  # a run may have written it since the first look
        return
    if not lock.latest_claim(store):
        raise BgsmtrError(
            f"{store.url} already exists, and is not a store that bgsmtr wrote, so it is never replaced. "
            "Choose another output."
        )
    if not force:
        raise BgsmtrError(f"{store.url} is a damaged store: it has lost its record. Add --force to replace it.")


def _is_unused(store: Store) -> bool:
    found = {name for name in store.names() if not is_partial_metadata(name)}
    return not found or (found == {WORK} and store.names(WORK) in ([], [lock.FOLDER.rpartition("/")[2]]))


def write_store(place: PathLike, job: Job, fill: Callable[[Store], Record], *, force: bool) -> Store:
    """Make, resume, extend or replace the job's store, and return a handle that reads it.

    `fill` writes the arrays, skipping what `Store.finished` says is done, and returns what to add to the
    record. It is not called if the store is complete already. A store of another job stays whole until this one is.
    """
    reader = Store(absolute_url(place))
    if is_finished(place, job, force=force):
        return current(reader)[0]
    if reader.is_local:
        with explained(reader.url):
            disk.close_folder(reader.url)
    with lock.holding(reader) as claim:
        store = Store(reader.url, claim)
        if not _is_made(store, job, force=force):  # another run may have got in since the first look
            target, resumed = _begin(store, job, force=force)
            if not (read_record(target) or {})["complete"]:
                _fill(target, job, fill, resumed=resumed)
            if target.inside and not current(store)[0].inside:
                replacement.switch(store)
        replacement.settle(store)
    return reader


def _begin(store: Store, job: Job, *, force: bool) -> tuple[Store, bool]:
    """Where the job is to be written, in place or staged; and whether an earlier run began it there."""
    wanted, staged = job.record(), staging(store)
    if _can_resume(staged, wanted, force=force):
        log.info("Resuming %s.", store.url)
        return staged, True
    if store.exists(STAGING):
        replacement.settle(store)
        if read_record(staged):
            log.info("Dropping an unfinished replacement of %s, which this run cannot go on with.", store.url)
        discard_staging(store)
    record = read_record(store)
    if record and not record["complete"]:
        if not store.exists(_DONE):  # there is nothing to keep
            remove_keys(store, [*node_keys(own_nodes(store)), *work_keys(store)])
            write_record(store, wanted)
            return store, False
        if _can_resume(store, wanted, force=force):
            log.info("Resuming %s.", store.url)
            return store, True
    if _is_unused(store):
        write_record(store, wanted)
        return store, False
    if record and not force:
        if record["package_version"] != wanted["package_version"]:
            cause = f"was written by bgsmtr-dask {record['package_version']}, whose results are not mixed with these"
        elif MOVING in record or not replacement.seed(store, record):
            cause = f"lacks some or all of its {WORK} folder"
        else:
            write_record(staged, wanted | {_START_OVER: True})
            return staged, False
        log.warning("%s %s, so this run starts from the beginning.", store.url, cause)
    write_record(staged, wanted)
    return staged, False


def _fill(store: Store, job: Job, fill: Callable[[Store], Record], *, resumed: bool) -> None:
    done = store.files(_DONE) if store.inside and not resumed else None
    try:
        record = job.record() | fill(store)
    except Exception:
        with suppress(BgsmtrError):
            if done is not None and done == store.files(_DONE):  # it was refused before it did anything
                discard_staging(Store(store.url, store.claim))
            else:
                note_facts(store, {_START_OVER: True})
        raise
    if store.claim and store.claim.number > 1:
        remove_partial_files(store)
    if job.growing:
        replacement.take_inventory(store, record)
    mark_complete(store, record, found_nodes(store))


@contextmanager
def amending(reader: Store) -> Iterator[tuple[Store, Record]]:
    """Add arrays to a complete store, and keys to the yielded record. Readers see them only at the end."""
    with lock.holding(Store(reader.url)) as claim:
        opened, record = open_store(reader.url)
        store = Store(reader.url, claim, opened.inside)
        store.write_json(AMENDING, sorted(found_nodes(store).keys() - own_nodes(store).keys()))
        yield store, record
        mark_complete(store, record, own_nodes(store))
        store.remove(AMENDING)


def discard_store(place: PathLike, job: Job) -> None:
    """Remove the job's unfinished work, which could never be resumed. Whatever it was to replace stays."""
    with lock.holding(Store(url := absolute_url(place))) as claim:
        store, wanted = Store(url, claim), job.record()
        if _can_resume(staging(store), wanted, force=False):
            discard_staging(store)
        elif _can_resume(store, wanted, force=False) and not (read_record(store) or {})["complete"]:
            _clear(store)
    _remove_if_empty(store)


def remove_store(place: PathLike) -> None:
    """Remove a store. Files of the user's own in its folder stay."""
    with lock.holding(Store(url := absolute_url(place))) as claim:
        store = Store(url, claim)
        replacement.settle(store)
        # In this order, so that what an interruption leaves is neither read nor resumed.
        write_record(store, (read_record(store) or {}) | {"complete": False}, own_nodes(store))
        store.remove(_DONE)
        _clear(store)
    _remove_if_empty(store)


def _clear(store: Store) -> None:
    remove_keys(store, [*work_keys(store), *node_keys(own_nodes(store)), "zarr.json", WORK])


def _remove_if_empty(store: Store) -> None:
    if store.is_local:
        with suppress(OSError):
            os.rmdir(store.url)
