"""Input files: finding them, fingerprinting them, and explaining why one cannot be read."""

import errno
import glob
import hashlib
import os
import socket
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.replacement import current

_WORTH_A_THREAD = 1 << 24
_begun: dict[tuple[str, int, int], Future[bytes]] = {}


class InputError(BgsmtrError):
    """A fault in the inputs or settings themselves: the same command again would meet it again."""


def existing(place: PathLike, role: str = "") -> str:
    """The absolute path of an input, which may be a folder. `role` says what a missing one was for."""
    path = os.fspath(place).removeprefix("file://")
    if "://" in path:
        raise InputError(f"{path} is a URL, and inputs are read from the file system. Download it, or mount it.")
    path = os.path.abspath(os.path.expanduser(path))
    if not os.path.exists(path):
        raise InputError(f"{path} does not exist. {role or 'Check the path.'}")
    if not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{path} is a pipe or a device, and inputs are read more than once. Save it as a file.")
    return path


def expanded(place: PathLike) -> list[str]:
    """The files that a glob pattern matches. A path that exists, or that matches none, stands for itself."""
    path = os.fspath(place)
    return [path] if os.path.exists(path) else sorted(glob.glob(os.path.expanduser(path))) or [path]


@contextmanager
def reading(path: str, form: str) -> Iterator[None]:
    """Explain the failures of a format's library. They come as every type of exception, so wrap only its calls."""
    try:
        yield
    except (BgsmtrError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in a library written in Rust is no `Exception`
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise BgsmtrError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error
        raise damaged(path, form, str(error)[:200] or type(error).__name__) from error


def damaged(path: str, form: str, cause: str) -> InputError:
    return InputError(f"{path} is cut short, is damaged, or is not {form} ({cause}). Copy or export it again.")


def leading_bytes(path: str, count: int) -> bytes:
    with reading(path, "a file"), open(path, "rb") as file:
        return file.read(count)


def hash_ahead(paths: Iterable[str]) -> None:
    """Begin to hash large files, for a `fingerprint` to come, while this thread does other work."""
    futures = {_state(path): Future[bytes]() for path in paths if os.path.isfile(path)}
    futures = {state: future for state, future in futures.items() if state[1] >= _WORTH_A_THREAD}

    def hash_each() -> None:
        for (path, *_), future in futures.items():
            try:
                future.set_result(_digest(path))
            except BgsmtrError as error:
                future.set_exception(error)

    _begun.clear()
    _begun.update(futures)
    if futures:
        threading.Thread(target=hash_each, daemon=True).start()


def _state(path: str) -> tuple[str, int, int]:
    status = os.stat(path)
    return os.path.abspath(path), status.st_size, status.st_mtime_ns


def _digest(path: str) -> bytes:
    with reading(path, "a file"), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def fingerprint(paths: Iterable[str]) -> str:
    """A digest of the content of files, and of folders of them. A store counts by the digest in its record."""
    digest = hashlib.sha256()
    for path in paths:
        if ("://" in path or os.path.isdir(path)) and (record := current(Store(path))[1]):
            digest.update(record["fingerprint"].encode())
        elif os.path.isdir(path):
            digest.update(fingerprint(os.path.join(path, name) for name in sorted(os.listdir(path))).encode())
        else:
            with reading(path, "a file"):
                begun = _begun.pop(_state(path), None)
            digest.update(begun.result() if begun else _digest(path))
    return digest.hexdigest()


def size_on_disk(path: str) -> int:
    if os.path.isdir(path):
        return sum(size_on_disk(os.path.join(path, name)) for name in os.listdir(path))
    return os.path.getsize(path)


def stamp(path: str) -> tuple[str, int | None]:
    """A path and its size, by which a worker tells that it sees what the client saw."""
    return path, os.path.getsize(path) if os.path.isfile(path) else None


def check_visible(stamps: Iterable[tuple[str, int | None]]) -> None:
    for path, size in stamps:
        if "://" not in path and (not os.access(path, os.R_OK) or stamp(path)[1] != size):
            raise BgsmtrError(
                f"A worker on {socket.gethostname()} cannot see the input {path}, or sees another file there. "
                "Put the genotypes on a file system that every worker mounts at the same path."
            )
