"""Checkpoints of an iteration whose state is a few arrays."""

import base64
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import WORK, Variable


def pack(parts: list[ArrayLike]) -> tuple[NDArray[np.float64], list[list[int]]]:
    """Several arrays as one vector, and their shapes."""
    return np.concatenate([np.ravel(part) for part in parts], dtype=float), [list(np.shape(part)) for part in parts]


def unpack(vector: NDArray[np.float64], shapes: list[list[int]]) -> list[NDArray[Any]]:
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    return [part.reshape(shape).copy() for part, shape in zip(np.split(vector, ends[:-1]), shapes, strict=True)]


def as_result(parts: Sequence[ArrayLike]) -> list[Any]:
    """Arrays of numbers as JSON, for a task that is recorded with its result."""
    arrays = [np.asarray(part) for part in parts]
    return [[array.dtype.str, array.shape, base64.b64encode(array.tobytes()).decode()] for array in arrays]


def from_result(result: list[Any]) -> list[NDArray[Any]]:
    return [np.frombuffer(base64.b64decode(text), dtype).reshape(shape) for dtype, shape, text in result]


def _slot(stage: str, number: int) -> Variable:
    """Two slots take turns, so that a write that is cut short spares the checkpoint before it."""
    return Variable(f"{WORK}/{stage}-{number % 2}", ("value",), "float64", "checkpoint", "none")


def _latest(store: AnyStore, stage: str) -> tuple[int, Any]:
    return max(((int(number), shapes) for number, shapes in store.finished(stage).items()), default=(0, None))


def save_checkpoint(store: AnyStore, stage: str, parts: list[ArrayLike]) -> None:
    number = _latest(store, stage)[0] + 1
    vector, shapes = pack(parts)
    store.put(_slot(stage, number), vector)
    store.mark(stage, number, shapes)


def load_checkpoint(store: AnyStore, stage: str) -> list[NDArray[Any]] | None:
    """The arrays last saved; None if there are none."""
    number, shapes = _latest(store, stage)
    return unpack(store.read(_slot(stage, number)), shapes) if number else None
