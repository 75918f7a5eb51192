"""A store's place on any fsspec file system, and the small JSON files kept there."""

import errno
import json
import os
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import fsspec

from bgsmtr_dask.errors import BgsmtrError, import_extra
from bgsmtr_dask.store import disk

PathLike = str | os.PathLike[str]


def absolute_url(place: PathLike) -> str:
    """A form of `place` that means the same to a worker with another working directory."""
    text = os.fspath(place).removeprefix("file://").removeprefix("local://")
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
                "same command again. Without --force, a store goes on from where it stopped."
            ) from error
        raise BgsmtrError(f"Cannot use {url}: {error}. Check the path and its permissions.") from error
    except NotImplementedError as error:
        raise BgsmtrError(f"Cannot use {url}: its file system cannot be written or listed. Name a folder.") from error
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
            return fsspec.filesystem("file")
        protocol = self.url.partition("://")[0]
        if protocol in ("zip", "tar", "libarchive") or "::" in protocol:
            raise BgsmtrError(
                f"{self.url} is an archive or a chain of URLs, which bgsmtr neither reads nor writes. "
                "Unpack it, or name a folder or a plain URL such as s3://bucket/name."
            )
        if set(self.url) & set("*?["):  # Zarr removes keys through fsspec, where a pattern would match other stores
            raise BgsmtrError(f"{self.url} has *, ? or [ in it, which a URL takes for a pattern. Choose another name.")
        if protocol in ("s3", "s3a"):
            import_extra("s3fs", "s3", f"A store at {self.url}")
        try:
            # Other processes write here too, so a cached listing would be stale.
            return fsspec.filesystem(protocol, use_listings_cache=False)
        except Exception as error:  # each of fsspec's drivers fails in its own way
            raise BgsmtrError(f"Cannot open {self.url}: {error}. Name a folder, or an s3:// URL.") from error

    def path(self, key: str) -> str:
        return f"{self.url}/{key}" if key else self.url

    def exists(self, key: str = "") -> bool:
        with explained(self.url):
            return bool(self.filesystem.exists(self.path(key)))

    def is_file(self, key: str = "") -> bool:
        with explained(self.url):
            return bool(self.filesystem.isfile(self.path(key)))

    def names(self, key: str = "") -> list[str]:
        """What is directly in a folder; nothing if there is no such folder."""
        filesystem = self.filesystem
        marker = filesystem._strip_protocol(self.path(key)) + "/"  # the empty object that S3's tools make of a folder
        with explained(self.url), suppress(FileNotFoundError, NotADirectoryError):
            paths = filesystem.ls(self.path(key), detail=False)
            return sorted(path.rstrip("/").rpartition("/")[2] for path in paths if path != marker)
        return []

    def files(self, *keys: str, partial: bool = False) -> list[str]:
        """The whole files at or below the keys; or with `partial`, those whose write was cut short."""
        filesystem = self.filesystem
        start = len(filesystem._strip_protocol(self.path(""))) + 1
        with explained(self.url):
            paths = [path for key in keys for path in filesystem.find(self.path(key))]
        return [path[start:] for path in paths if not path.endswith("/") and path.endswith(disk.PARTIAL) == partial]

    def copy_to(self, target: "Location", files: list[str]) -> None:
        """Give another folder of the same file system these files too."""
        copy = disk.link_or_copy if self.is_local else self.filesystem.cp_file
        with explained(self.url), ThreadPoolExecutor(1 if self.is_local else 16) as pool:
            list(pool.map(copy, map(self.path, files), map(target.path, files)))

    def check_writable(self, key: str = "") -> None:
        """Refuse a place where this file could not be written, by trying. Nothing is left behind."""
        with explained(self.url):
            if self.is_local:
                disk.try_writing(os.path.realpath(self.path(key)))
            else:
                trial = f"{self.path(key)}.{uuid.uuid4().hex[:8]}{disk.PARTIAL}"
                self.filesystem.pipe_file(trial, b"")
                with suppress(PermissionError):  # a bucket may let a user add objects and remove none
                    self.filesystem.rm_file(trial)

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
    def replacing(self, key: str, *, private: bool = True) -> Iterator[IO[bytes]]:
        """Open a file that appears under its name only once it is whole."""
        path = self.path(key)
        opened = disk.whole_file(path, private=private) if self.is_local else _upload(self.filesystem, path)
        with explained(self.url), opened as file:
            yield file

    def create_json(self, key: str, content: Any) -> bool:
        """Write a file only if it is not there yet. Of two racing callers, one gets True."""
        data = json.dumps(content).encode()
        with explained(self.url), suppress(FileExistsError):
            if self.is_local:
                with disk.new_file(self.path(key)) as file:
                    file.write(data)
            else:
                self.filesystem.pipe_file(self.path(key), data, mode="create")
            return True
        return False

    def remove(self, key: str) -> None:
        with explained(self.url), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:  # `rm` would read brackets and stars in the user's path as a pattern
                disk.remove(self.path(key))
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
