"""A store that lives in memory, for fits that are made many times and of which only summaries are kept."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bgsmtr_dask.maths import Array
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import Variable


class _Layout(NamedTuple):
    shape: tuple[int, ...]
    chunks: tuple[int, ...]


class MemoryStore:
    """It answers as a `Store` does, within one process. What it reads is no copy, and cannot be written to."""

    url = "a fit in memory"

    def __init__(self) -> None:
        self._values: dict[str, Array] = {}
        self._chunks: dict[str, tuple[int, ...]] = {}
        self._results: dict[str, dict[str, Any]] = {}

    def has(self, variable: Variable) -> bool:
        return variable.path in self._values

    def array(self, variable: Variable) -> _Layout:
        return _Layout(self._values[variable.path].shape, self._chunks[variable.path])

    def read(self, variable: Variable, index: Any = ...) -> Array:
        return read_only(self._values[variable.path][index])

    def create(self, variable: Variable, shape: tuple[int, ...], chunks: tuple[int, ...] | None = None) -> None:
        if not self.has(variable):
            self._values[variable.path] = np.zeros(shape, object if variable.dtype == "str" else variable.dtype)
            self._chunks[variable.path] = chunks or shape

    def write(self, variable: Variable, index: Any, values: ArrayLike) -> None:
        self._values[variable.path][index] = values

    def put(self, variable: Variable, values: ArrayLike, chunks: tuple[int, ...] | None = None) -> None:
        self.remove(variable.path)
        self.create(variable, np.shape(values), chunks)
        self.write(variable, ..., values)

    def remove(self, key: str) -> None:
        self._values = {path: values for path, values in self._values.items() if not f"{path}/".startswith(f"{key}/")}

    def mark(self, stage: str, task: object, result: Any = True) -> None:
        self._results.setdefault(stage, {})[str(task)] = result

    def result(self, stage: str, task: object) -> Any:
        return self._results.get(stage, {}).get(str(task))

    def finished(self, stage: str) -> dict[str, Any]:
        return dict(self._results.get(stage, {}))

    def forget(self, stage: str) -> None:
        self._results.pop(stage, None)

    def expect(self, stage: str, tasks: int) -> None:
        """Nobody can watch its progress."""

    def check_claim(self) -> None:
        """Nobody can take it over."""


AnyStore = Store | MemoryStore


def read_only(values: Array) -> Array:
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view
