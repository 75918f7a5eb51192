"""The bytes of a file, read from any position, whether it is plain or compressed.

A position is a count of bytes of content. In a file that bgzip wrote, it is instead the offset of a compressed block
times 65536, plus a count of bytes within that block. Those two kinds can be entered anywhere; others only at the start.
"""

import os
import re
import struct
from collections.abc import Generator
from dataclasses import dataclass
from itertools import pairwise
from typing import IO

import deflate

from bgsmtr_dask.readers.files import damaged, leading_bytes
from bgsmtr_dask.readers.genotypes.source import MOST_PARTS, Part
from bgsmtr_dask.readers.text import open_bytes

END = 1 << 80  # the position after the last byte
_PIECE = 1 << 18
_BLOCK_START = re.compile(rb"\x1f\x8b\x08\x04.{6}\x06\x00BC\x02\x00(..)", re.DOTALL)
_BLOCK_HEADER, _LARGEST_BLOCK = 18, 1 << 16
_LAST_BLOCK = b"\x1b\x00\x03" + bytes(9)
_COMPRESSED = (b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"BZh", b"\xfd7zXZ")

Pieces = Generator[tuple[int, bytes | bytearray]]


@dataclass(frozen=True)
class Content:
    """Its methods raise ValueError or the decompressor's own error on damage, for `reading` to explain."""

    path: str
    in_blocks: bool
    can_split: bool

    @classmethod
    def of(cls, path: str, form: str) -> "Content":
        start = leading_bytes(path, _BLOCK_HEADER)
        content = cls(
            path, in_blocks := bool(_BLOCK_START.match(start)), in_blocks or not start.startswith(_COMPRESSED)
        )
        # Without the mark, a file that was cut at the end of a block would pass for whole.
        if in_blocks and content.last_bytes(len(_LAST_BLOCK)) != _LAST_BLOCK:
            raise damaged(path, form, "it lacks bgzip's end-of-file mark")
        return content

    def last_bytes(self, count: int) -> bytes:
        """Of the file itself, as it is on disk."""
        with open(self.path, "rb") as file:
            file.seek(max(0, os.path.getsize(self.path) - count))
            return file.read()

    def pieces(self, position: int) -> Pieces:
        """The content from `position` on, in pieces that are not empty, each with its own position."""
        if position == END:
            return
        if self.in_blocks:
            with open(self.path, "rb", _PIECE) as file:
                offset, skipped = divmod(position, _LARGEST_BLOCK)
                file.seek(offset)
                while block := _next_block(file):
                    if piece := deflate.gzip_decompress(block, _LARGEST_BLOCK)[skipped:]:
                        yield offset * _LARGEST_BLOCK + skipped, piece
                    offset, skipped = offset + len(block), 0
            return
        with open_bytes(self.path) as file:
            reached = file.seek(position) if self.can_split else 0
            while reached < position and (passed := file.read(min(_PIECE, position - reached))):
                reached += len(passed)
            while data := file.read(_PIECE):
                yield reached, data
                reached += len(data)

    def position_after(self, offset: int) -> int:
        """The first position at which the file can be entered, from a byte on disk."""
        if not self.in_blocks:
            return offset
        with open(self.path, "rb") as file:
            file.seek(offset)
            window = file.read(2 * _LARGEST_BLOCK + _BLOCK_HEADER)
        for found in _BLOCK_START.finditer(window):
            following = found.start() + int.from_bytes(found[1], "little") + 1
            if following == len(window) or _BLOCK_START.match(window, following):
                return (offset + found.start()) * _LARGEST_BLOCK
        if len(window) < _LARGEST_BLOCK:
            return END
        raise ValueError(f"no block of bgzip's starts near byte {offset:,}")

    def parts(self, first: int, size: int) -> list[Part]:
        """Even stretches of the file beyond the position `first`, each with about `size` bytes of content."""
        if not self.can_split or first == END:
            return [Part()]
        start, stop = first // _LARGEST_BLOCK + 1 if self.in_blocks else first, os.path.getsize(self.path)
        expansion = self._expansion((start + stop) // 2) if self.in_blocks else 1
        count = min(max(round((stop - start) * expansion / size), 1), MOST_PARTS)
        borders = [start + (stop - start) * index // count for index in range(1, count)]
        return [Part(*ends) for ends in pairwise([None, *borders, None])]

    def _expansion(self, offset: int) -> float:
        """The bytes of content for each on disk, going by a few blocks there."""
        if (position := self.position_after(offset)) == END:
            return 1
        with open(self.path, "rb") as file:
            file.seek(position // _LARGEST_BLOCK)
            blocks = [block for _ in range(32) if (block := _next_block(file))]
        sizes = [min(struct.unpack("<I", block[-4:])[0], _LARGEST_BLOCK) for block in blocks]
        return max(sum(sizes) / sum(map(len, blocks)), 1)


def _next_block(file: IO[bytes]) -> bytes:
    if not (header := file.read(_BLOCK_HEADER)):
        return b""
    if not (found := _BLOCK_START.match(header)) or (size := int.from_bytes(found[1], "little") + 1) <= _BLOCK_HEADER:
        raise ValueError(f"no block of bgzip's starts at byte {file.tell() - len(header):,}")
    return header + file.read(size - _BLOCK_HEADER)


class Cursor:
    """Reads on from a position. At the end of the content, it gives less than was asked for."""

    def __init__(self, content: Content, position: int) -> None:
        self._pieces = content.pieces(position)
        self._advance()

    def close(self) -> None:
        self._pieces.close()

    @property
    def position(self) -> int:
        return self._start + self._at

    def read(self, count: int) -> bytes:
        taken = []
        while count > 0 and self._piece:
            taken.append(self._take(count))
            count -= len(taken[-1])
        return b"".join(taken)

    def line(self, longest: int) -> bytes:
        """With its line feed."""
        taken, room = [], longest
        while self._piece:
            end = self._piece.find(b"\n", self._at) + 1
            taken.append(self._take((end or len(self._piece)) - self._at))
            if end:
                break
            if (room := room - len(taken[-1])) < 0:
                raise ValueError(f"a line has more than {longest:,} characters")
        return b"".join(taken)

    def _take(self, count: int) -> memoryview:
        taken = memoryview(self._piece)[self._at : self._at + count]
        self._at += len(taken)
        if self._at == len(self._piece):
            self._advance()
        return taken

    def _advance(self) -> None:
        self._start, self._piece = next(self._pieces, (END, b""))
        self._at = 0
