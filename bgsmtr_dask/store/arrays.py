"""A handle on one store: small, picklable, and all that a task needs to read or write its part."""

import asyncio
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import zarr
from numpy.typing import ArrayLike, NDArray
from zarr.codecs import BloscCodec, Crc32cCodec, TransposeCodec, ZstdCodec
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store import disk, lock
from bgsmtr_dask.store.chunks import Chunks, in_order
from bgsmtr_dask.store.location import Location, explained
from bgsmtr_dask.store.schema import WORK, Variable

_CHUNK_KEY = re.compile(r"(^|/)c(/\d+)*$")
# Each has a checksum, so that a damaged chunk is an error and not other numbers.
_COMPRESSORS: dict[str, Any] = {
    "zstd": ZstdCodec(level=1, checksum=True),
    # Blosc shuffles bits fastest when it takes the calls four at a time.
    "bits": (BloscCodec(cname="lz4", clevel=5, shuffle="bitshuffle", typesize=4, blocksize=1 << 15), Crc32cCodec()),
    "quick": (BloscCodec(cname="lz4", clevel=5, shuffle="noshuffle", typesize=1, blocksize=1 << 17), Crc32cCodec()),
    "none": Crc32cCodec(),
}


class _EveryChunk(WrapperStore):
    """Zarr reads a lost chunk as fill values. Every chunk is written here, so a lost one is damage."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        value = await self._store.get(key, prototype, byte_range)
        if value is None and _CHUNK_KEY.search(key):
            raise BgsmtrError(f"{self._store} lacks the chunk {key}. Copy the store again, or make it anew.")
        return value


class _PrivateFolder(LocalStore):
    """Zarr's own writes follow the umask alone."""

    def set_sync(self, key: str, value: Any) -> None:
        with disk.whole_file(str(self.root / key)) as file:
            file.write(value.as_numpy_array().data)

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self.set_sync, key, value)


@dataclass(frozen=True)
class Store(Location):
    """A Zarr store. `claim` is the lock's for a handle that may write, and None for one that reads.

    `url` is the place that the user named. The files of a replacement lie in its folder `inside`.
    """

    claim: lock.Claim | None = None
    inside: str = ""

    def path(self, key: str) -> str:
        return "/".join(filter(None, (self.url, self.inside, key)))

    def backend(self, *, writable: bool = False) -> Any:
        if self.is_local and writable:
            disk.make_folder(self.path(""))
            inner: Any = _PrivateFolder(self.path(""))
        elif self.is_local:
            inner = LocalStore(self.path(""), read_only=True)
        else:
            self.filesystem  # noqa: B018  (explains a missing driver)
            inner = FsspecStore.from_url(self.path(""), {"use_listings_cache": False}, read_only=not writable)
        return inner if writable else _EveryChunk(inner)

    def has(self, variable: Variable) -> bool:
        return self.exists(f"{variable.path}/zarr.json")

    def array(self, variable: Variable) -> zarr.Array:
        """The array, for its shape and chunks."""
        try:
            with self.reading(variable.path):
                return zarr.open_array(self.backend(), path=variable.path, mode="r", zarr_format=3)
        except BgsmtrError:  # asked only now, since on object storage each question is a request
            self._check_visible(variable)
            raise

    def read(self, variable: Variable, index: Any = ...) -> NDArray[Any]:
        """Values as a NumPy array; text comes as an object array of `str`."""
        with self.reading(variable.path):
            if (chunks := self._chunks(variable)) and (values := chunks.read(index)) is not None:
                return values
            array = self.array(variable)
            values = np.asarray(array[index])
        if array.filters:  # as `Chunks` gives it, since the order changes the last bits of a product
            return in_order(values, "F")
        return values.astype(object) if variable.dtype == "str" else values

    def _chunks(self, variable: Variable) -> Chunks | None:
        return Chunks.of(self.path(variable.path)) if self.is_local else None

    @contextmanager
    def reading(self, key: str) -> Iterator[None]:
        """Turn what Zarr raises for files that it cannot decode into a message."""
        try:
            with explained(self.url):
                yield
        except BgsmtrError:
            raise
        except (ValueError, RuntimeError) as error:
            raise BgsmtrError(
                f"{self.path(key)} is damaged ({error}). Copy the store again, or make it anew."
            ) from error

    def create(self, variable: Variable, shape: tuple[int, ...], chunks: tuple[int, ...] | None = None) -> None:
        """Lay out an array for tasks to fill. One that is there keeps its values, and grows to `shape`."""
        self.check_claim()
        with explained(self.url):
            if self.read_json(f"{variable.path}/zarr.json") is not None:
                array = zarr.open_array(self.backend(writable=True), path=variable.path, mode="r+", zarr_format=3)
                if array.shape != shape:
                    array.resize(shape)
                return
            # Zarr would make the groups with hard links, and not before the array, which a kill could then orphan.
            for group in reversed(PurePosixPath(variable.path).parents[:-1]):
                if not variable.path.startswith(WORK) and not self.exists(f"{group}/zarr.json"):
                    self.write_json(f"{group}/zarr.json", {"attributes": {}, "zarr_format": 3, "node_type": "group"})
            zarr.create_array(
                Store(self.path(variable.path)).backend(writable=True),
                shape=shape,
                chunks=tuple(max(1, length) for length in chunks or shape),
                dtype=str if variable.dtype == "str" else variable.dtype,
                fill_value=np.nan if variable.dtype.startswith("float") else None,
                filters=[TransposeCodec(order=(1, 0))] if variable.by_column else None,
                compressors=_COMPRESSORS[variable.compression],
                dimension_names=variable.dims,
                attributes={"long_name": variable.meaning} | ({"label": True} if variable.coordinate else {}),
                overwrite=True,
            )

    def write(self, variable: Variable, index: Any, values: ArrayLike) -> None:
        """Fill part of an array. The part must be whole chunks that no other task writes."""
        self.check_claim()
        with explained(self.url):
            if (chunks := self._chunks(variable)) and chunks.write(index, values):
                return
            array = zarr.open_array(self.backend(writable=True), path=variable.path, mode="r+", zarr_format=3)
            metadata: Any = array.metadata
            array = zarr.Array(zarr.AsyncArray(metadata, array.store_path, config={"write_empty_chunks": True}))
            array[index] = np.asarray(values, dtype=array.dtype)

    def put(self, variable: Variable, values: ArrayLike, chunks: tuple[int, ...] | None = None) -> None:
        """Write a whole array, in place of any that is there."""
        self.check_claim()
        self.remove(variable.path)
        self.create(variable, np.shape(values), chunks)
        self.write(variable, ..., values)

    def mark(self, stage: str, task: object, result: Any = True) -> None:
        """Record that a task's writes are all done, with a small JSON result if it has one."""
        self.check_claim()
        self.write_json(f"{WORK}/done/{stage}/{task}.json", result)

    def result(self, stage: str, task: object) -> Any:
        """What `mark` recorded; None if the task has not finished."""
        return self.read_json(f"{WORK}/done/{stage}/{task}.json")

    def finished(self, stage: str) -> dict[str, Any]:
        """The results of a stage's finished tasks, by the text of their names."""
        return self.read_jsons(f"{WORK}/done/{stage}")

    def forget(self, stage: str) -> None:
        """Drop the record of a stage, before its work is removed."""
        self.remove(f"{WORK}/stages/{stage}.json")
        self.remove(f"{WORK}/done/{stage}")

    def expect(self, stage: str, tasks: int) -> None:
        """Record how many tasks a stage has, for `info` to show its progress."""
        self.write_json(f"{WORK}/stages/{stage}.json", tasks)

    def progress(self) -> dict[str, dict[str, int]]:
        return {
            stage: {"done": len(self.finished(stage)), "total": self.read_json(f"{WORK}/stages/{stage}.json")}
            for stage in self.stems(f"{WORK}/stages")
        }

    def check_claim(self) -> None:
        """Stop unless this handle's run still owns the store."""
        assert self.claim is not None, "a handle that reads cannot write"
        if lock.is_latest(Location(self.url), self.claim):
            return
        if lock.latest_claim(Location(self.url)) < self.claim.number:
            raise self._unseen()
        raise BgsmtrError(f"Another run has taken over {self.url}, so this one has stopped.")

    def _check_visible(self, variable: Variable) -> None:
        if self.has(variable):
            return
        if not self.exists("zarr.json"):
            raise self._unseen()
        raise BgsmtrError(f"{self.url} lacks the array {variable.path}. Copy the store again, or make it anew.")

    def _unseen(self) -> BgsmtrError:
        return BgsmtrError(
            f"A worker on {socket.gethostname()} cannot see the store {self.url}. Unless it was just deleted, put "
            "stores on a file system that every worker mounts at the same path, or on object storage (s3://...)."
        )
