"""Reading and writing the chunks of a local array directly.

The files are those that Zarr reads and writes. It spends a millisecond on each call, and copies each chunk several
times, which a pass over the genotypes cannot afford. What is not plain enough for this module is left to Zarr.
"""

import json
import os
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, Literal, NamedTuple

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc, zstd
from numpy.typing import ArrayLike, NDArray

from bgsmtr_dask.store import disk

blosc.use_threads = False  # as Zarr sets it: its own threads would multiply with the workers'

_CODECS = (["bytes", "crc32c"], ["bytes", "zstd"], ["bytes", "blosc", "crc32c"], ["vlen-utf8", "zstd"])
_KEYS = {"name": "default", "configuration": {"separator": "/"}}
_SHUFFLES = ("noshuffle", "shuffle", "bitshuffle")
_CHECKSUM = 4
# A Blosc frame starts with a header, whose third byte has a flag for a frame that is not compressed.
_HEADER, _COPIED = 16, 2

Places = slice | NDArray[Any]


class _Share(NamedTuple):
    """What a chunk has of a selection, along one dimension: its places in the chunk, and in the selection."""

    number: int
    inner: Places
    outer: Places


@dataclass(frozen=True)
class Chunks:
    """An array's folder, and how its chunks are encoded."""

    folder: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"]
    codecs: dict[str, Any]

    @classmethod
    def of(cls, folder: str) -> "Chunks | None":
        """None for an array of another kind, and for one whose metadata cannot be read, which Zarr then explains."""
        try:
            with open(f"{folder}/zarr.json", "rb") as file:
                about = json.load(file)
            codecs = {codec["name"]: codec.get("configuration", {}) for codec in about["codecs"]}
            shape, chunks = tuple(about["shape"]), tuple(about["chunk_grid"]["configuration"]["chunk_shape"])
            turned = codecs.pop("transpose", None)
            if list(codecs) not in _CODECS or about["chunk_key_encoding"] != _KEYS or not shape:
                return None
            if codecs.get("bytes", {}).get("endian") == "big" or turned not in (None, {"order": [1, 0]}):
                return None
            dtype = np.dtype(about["data_type"]).newbyteorder("<") if "bytes" in codecs else np.dtype(object)
        except (OSError, ValueError, LookupError, TypeError):
            return None
        return cls(folder, shape, chunks, dtype, "F" if turned else "C", codecs)

    def read(self, index: Any) -> NDArray[Any] | None:
        """The values, in the chunks' own order; None unless `index` has just numbers, slices and one array."""
        if (selection := self._select(index)) is None:
            return None
        lengths, shape, axes = selection
        parts = list(product(*axes))
        if len(parts) == 1:
            values = self._load(parts[0])
            is_whole = values.flags.c_contiguous or self.order == "F"
            if not (is_whole and 2 * values.size > prod(self.chunks)):  # a view would keep its chunk in memory
                values = values.copy(self.order)
        else:
            values = np.empty(lengths, self.dtype, self.order)
            for shares in parts:
                values[tuple(share.outer for share in shares)] = self._load(shares)
        return values.reshape(shape)

    def write(self, index: Any, values: ArrayLike) -> bool:
        """Whether they were written, as they are if `index` covers whole chunks."""
        if (selection := self._select(index)) is None:
            return False
        lengths, shape, axes = selection
        for axis, size, step in zip(axes, self.shape, self.chunks, strict=True):
            for number, inner, _ in axis:
                if not isinstance(inner, slice) or inner != slice(0, min(step, size - number * step)):
                    return False
        if is_text := self.dtype.hasobject:
            values = np.asarray(values, np.dtypes.StringDType()).astype(object)
        values = np.broadcast_to(np.asarray(values, self.dtype), shape).reshape(lengths)
        for shares in product(*axes):
            chunk = part = values[tuple(share.outer for share in shares)]
            if part.shape != self.chunks:
                chunk = np.full(self.chunks, "" if is_text else 0, self.dtype, self.order)
                chunk[tuple(share.inner for share in shares)] = part
            self._save(shares, np.ravel(in_order(chunk, self.order), self.order))
        return True

    def _select(self, index: Any) -> tuple[list[int], list[int], list[list[_Share]]] | None:
        """The selection's length along each dimension; its shape, without those that a number picks; and its shares."""
        given = () if index is ... else index if isinstance(index, tuple) else (index,)
        if len(given) > len(self.shape) or sum(isinstance(at, np.ndarray) for at in given) > 1:
            return None
        lengths, shape, axes = [], [], []
        for axis, (size, step) in enumerate(zip(self.shape, self.chunks, strict=True)):
            at = given[axis] if axis < len(given) else slice(None)
            if is_number := isinstance(at, int | np.integer) and 0 <= at < size:
                at = slice(at, at + 1)
            if isinstance(at, slice) and at.step in (None, 1):
                places = range(size)[at]
                axes.append(_of_range(places.start, places.stop, step) if places else [])
                lengths.append(len(places))
            elif isinstance(at, np.ndarray) and at.ndim == 1 and at.dtype.kind == "i" and len(at):
                if at.min() < 0 or at.max() >= size:
                    return None
                axes.append(_of_places(at, step))
                lengths.append(len(at))
            else:
                return None
            shape += [] if is_number else lengths[-1:]
        return lengths, shape, axes

    def _path(self, shares: tuple[_Share, ...]) -> str:
        return "/".join([self.folder, "c", *(str(share.number) for share in shares)])

    def _load(self, shares: tuple[_Share, ...]) -> NDArray[Any]:
        try:
            with open(self._path(shares), "rb") as file:
                data = np.empty(os.fstat(file.fileno()).st_size, np.uint8)
                data = data[: file.readinto(data.data)]
        except FileNotFoundError:
            raise ValueError(f"it lacks the chunk {self._path(shares).removeprefix(self.folder + '/')}") from None
        if "crc32c" in self.codecs:
            data, stated = data[:-_CHECKSUM], data[-_CHECKSUM:].tobytes()
            if _checksum(data) != stated:
                raise ValueError("a chunk does not match its checksum")
        if "zstd" in self.codecs:
            data = np.frombuffer(bytearray(zstd.decompress(data)), np.uint8)
        elif "blosc" in self.codecs:
            slowest = 0 if self.order == "C" else -1
            data = _unpacked(data, self.chunks[slowest], shares[slowest].inner)
        values = VLenUTF8().decode(data) if self.dtype.hasobject else data.view(self.dtype)
        return values.reshape(self.chunks, order=self.order)[tuple(share.inner for share in shares)]

    def _save(self, shares: tuple[_Share, ...], values: NDArray[Any]) -> None:
        data: Any = VLenUTF8().encode(values.copy()) if self.dtype.hasobject else values.view(np.uint8)
        if (how := self.codecs.get("zstd")) is not None:
            data = zstd.compress(data, how["level"], how["checksum"])
        elif (how := self.codecs.get("blosc")) is not None:
            shuffle = _SHUFFLES.index(how["shuffle"])
            data = blosc.compress(
                data, how["cname"].encode(), how["clevel"], shuffle, how["blocksize"], how["typesize"]
            )
        with disk.whole_file(self._path(shares)) as file:
            file.write(data)
            if "crc32c" in self.codecs:
                file.write(_checksum(data))


def in_order(values: NDArray[Any], order: Literal["C", "F"]) -> NDArray[Any]:
    """The same values, contiguous in that order. In narrow strips, turning a matrix is 5 times as fast."""
    lines = values if order == "C" else values.T
    if values.ndim != 2 or lines.strides[1] == values.itemsize or len(lines) < 256:
        return np.asarray(values, order=order)
    turned = np.empty(lines.shape, values.dtype)
    for start in range(0, lines.shape[1], 8):
        turned[:, start : start + 8] = lines[:, start : start + 8]
    return turned if order == "C" else turned.T


def _checksum(data: Any) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(_CHECKSUM, "little")


def _of_range(start: int, stop: int, step: int) -> list[_Share]:
    shares = []
    for first in range(start - start % step, stop, step):
        low, high = max(first, start), min(first + step, stop)
        shares.append(_Share(first // step, slice(low - first, high - first), slice(low - start, high - start)))
    return shares


def _of_places(places: NDArray[Any], step: int) -> list[_Share]:
    order = np.argsort(places // step, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(places[order] // step)) + 1)
    return [_Share(int(places[group[0]] // step), places[group] % step, group) for group in groups]


def _unpacked(frame: NDArray[np.uint8], lines: int, wanted: Places) -> NDArray[np.uint8]:
    """The bytes of a Blosc frame, which are so many `lines`. Only those that are `wanted` need be right.

    A frame is compressed in blocks, and lists where each starts. With a shorter list it is a frame of just some.
    """
    sizes = frame[4:_HEADER].view("<u4")
    total, block = int(sizes[0]), int(sizes[1])
    data, line, count = np.empty(total, np.uint8), total // lines, total // block
    if frame[2] & _COPIED or count < 2 or 2 * len(places := np.arange(lines)[wanted]) > lines:
        blosc.decompress(frame, data)
        return data
    # What is left after the last whole block goes with it.
    first, last = (np.minimum(at // block, count - 1) for at in (places * line, (places + 1) * line - 1))
    opened = np.cumsum(np.bincount(first, minlength=count + 1) - np.bincount(last + 1, minlength=count + 1)) > 0
    listed = frame[_HEADER : _HEADER + 4 * -(-total // block)].view("<u4")
    starts = listed.copy()
    for low, high in np.flatnonzero(np.diff(opened, prepend=False)).reshape(-1, 2).tolist():
        part = data[low * block : high * block if high < count else total]
        sizes[0], listed[: len(starts) - low] = len(part), starts[low:]
        blosc.decompress(frame, part)
    return data
