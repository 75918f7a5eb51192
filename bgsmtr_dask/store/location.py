"""A store's place on any fsspec file system, and the small JSON files kept there."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import fsspec

from bgsmtr_dask.errors import BgsmtrError, import_extra

PathLike = str | os.PathLike[str]
# How the name of a local file ends until it is whole, here and in Zarr.
PARTIAL = ".partial"


def absolute_url(place: PathLike) -> str:
    """A form of `place` that means the same to a worker with another working directory."""
    text = os.fspath(place).removeprefix("file://")
    if not text:
        raise BgsmtrError("The path of the store is empty. Name a folder or a URL.")
    return text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text))


@contextmanager
def explained(url: str) -> Iterator[None]:
    """Turn the failures of a disk or an object store into messages."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise BgsmtrError(
                f"There is no room left to write {url} ({error.strerror}). Free some space, then run the "
                "same command again: a store goes on from where it stopped."
            ) from error
        raise BgsmtrError(f"Cannot use {url}: {error}. Check the path and its permissions.") from error
    except Exception as error:
        if not type(error).__module__.startswith(("botocore", "aiobotocore", "aiohttp")):
            raise
        raise BgsmtrError(f"Cannot reach {url}: {error}. Check the endpoint and the credentials.") from error


@dataclass(frozen=True)
class Location:
    """A folder, local or remote. Keys are paths relative to it."""

    url: str

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def filesystem(self) -> fsspec.AbstractFileSystem:
        if self.is_local:
            return fsspec.filesystem("file", auto_mkdir=True)
        protocol = self.url.partition("://")[0]
        if set(self.url) & set("*?["):  # Zarr removes keys through fsspec, where a pattern would match other stores
            raise BgsmtrError(f"{self.url} has *, ? or [ in it, which a URL takes for a pattern. Choose another name.")
        if protocol in ("s3", "s3a"):
            import_extra("s3fs", "s3", f"A store at {self.url}")
        try:
            # Other processes write here too, so a cached listing would be stale.
            return fsspec.filesystem(protocol, use_listings_cache=False)
        except (ValueError, ImportError) as error:
            raise BgsmtrError(f"Cannot open {self.url}: {error}") from error

    def path(self, key: str) -> str:
        return f"{self.url}/{key}" if key else self.url

    def exists(self, key: str = "") -> bool:
        with explained(self.url):
            return bool(self.filesystem.exists(self.path(key)))

    def names(self, key: str = "") -> list[str]:
        """What is directly in a folder; nothing if there is no such folder."""
        with explained(self.url), suppress(FileNotFoundError, NotADirectoryError):
            paths = self.filesystem.ls(self.path(key), detail=False)
            return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)
        return []

    def stems(self, key: str) -> list[str]:
        """The JSON files in a folder, without that ending."""
        return [name.removesuffix(".json") for name in self.names(key) if name.endswith(".json")]

    def read_json(self, key: str) -> Any:
        """The file's content, or None if it is absent or its write was cut short."""
        filesystem = self.filesystem
        with explained(self.url), suppress(FileNotFoundError, NotADirectoryError, ValueError):
            return json.loads(filesystem.cat_file(self.path(key)))
        return None

    def read_jsons(self, key: str) -> dict[str, Any]:
        """The content of each whole JSON file in a folder, by its stem."""
        files = ((stem, self.read_json(f"{key}/{stem}.json")) for stem in self.stems(key))
        return {stem: content for stem, content in files if content is not None}

    def write_json(self, key: str, content: Any) -> None:
        """Replace a file. Readers see the old content or the new, and a write that fails leaves the old."""
        data = json.dumps(content, allow_nan=False).encode()
        with self.replacing(key) as file:
            file.write(data)

    @contextmanager
    def replacing(self, key: str) -> Iterator[IO[bytes]]:
        """Open a file that appears under its name only once it is whole."""
        path = self.path(key)
        with explained(self.url):
            if not self.is_local:
                with _upload(self.filesystem, path) as file:
                    yield file
                return
            partial = f"{path}.{uuid.uuid4().hex[:8]}{PARTIAL}"
            try:
                with self.filesystem.open(partial, "wb") as file:
                    yield file
                os.replace(partial, path)
            finally:
                with suppress(OSError):
                    os.remove(partial)

    def create_json(self, key: str, content: Any) -> bool:
        """Write a file only if it is not there yet. Of two racing callers, one gets True."""
        data = json.dumps(content).encode()
        with explained(self.url), suppress(FileExistsError):
            if self.is_local:
                with self.filesystem.open(self.path(key), "xb") as file:
                    file.write(data)
            else:
                self.filesystem.pipe_file(self.path(key), data, mode="create")
            return True
        return False

    def remove(self, key: str) -> None:
        with explained(self.url), suppress(FileNotFoundError):
            if self.is_local:  # `rm` would read brackets and stars in the user's path as a pattern
                _remove_local(self.path(key))
            else:
                self.filesystem.rm(self.path(key), recursive=True)


@contextmanager
def _upload(filesystem: fsspec.AbstractFileSystem, path: str) -> Iterator[IO[bytes]]:
    file = filesystem.open(path, "wb", autocommit=False)
    try:
        with file:
            yield file
    except BaseException:
        file.discard()
        raise
    file.commit()


def _remove_local(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path)
    else:
        os.remove(path)
