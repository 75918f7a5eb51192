"""Where a piece of work writes and runs: named stages of tasks, which a run that was stopped does not repeat."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.store.memory import AnyStore, MemoryStore
from bgsmtr_dask.store.schema import Variable

Kept = TypeVar("Kept", bound=AnyStore, covariant=True)
# The stage under which `once` records its steps.
ONCE = "once"


@dataclass(frozen=True)
class Workspace(Generic[Kept]):
    """A store to write to, and the workers. With `rng`, all chains draw from it in turn, in this process."""

    store: Kept
    cluster: Cluster = field(default_factory=Cluster)
    rng: np.random.Generator | None = None

    def stage(self, name: str, seconds: float = np.inf) -> "Stage":
        """A stage that would take one core about `seconds`."""
        return Stage(self.store, name, self.cluster.runner(seconds))

    def run(
        self,
        name: str,
        label: str,
        function: Callable[..., Any],
        items: Iterable[Any],
        *shared: Any,
        seconds: float = np.inf,
    ) -> list[Any]:
        """A stage of `function(item, *shared)` for each item. What they share is sent once."""
        stage = self.stage(name, seconds)
        return stage.map(function, items, *map(stage.runner.share, shared), label=label)

    def once(self, name: str, work: Callable[[], Any]) -> Any:
        """The JSON result, if any, of `work`, which only the first run does."""
        if (result := self.store.result(ONCE, name)) is None:
            result = work()
            self.store.mark(ONCE, name, True if result is None else result)
        return result

    def kept(self, variable: Variable, work: Callable[[], Array]) -> Array:
        """Likewise for an array."""
        self.once(variable.path.replace("/", " "), lambda: self.store.put(variable, work()))
        return self.store.read(variable)

    def chain_generator(self, seed: int, chain: int) -> np.random.Generator:
        return self.rng or generator(seed, chain)


def in_memory(rng: np.random.Generator | None = None) -> Workspace[MemoryStore]:
    return Workspace(MemoryStore(), rng=rng)


class Stage:
    """Tasks that are recorded as done once they return. A task returns JSON or nothing, and has a name of its own."""

    def __init__(self, store: AnyStore, name: str, runner: Runner) -> None:
        self.store, self.name, self.runner = store, name, runner
        self.done = store.finished(name)
        self._tasks: dict[str, Any] = {}

    def submit(self, task: object, function: Callable[..., Any], *args: Any, priority: int = 0) -> Any:
        """Start a task unless it is done. What is returned stands for its result among a later task's arguments."""
        name = str(task)
        if name not in self.done:
            recorded = _Recorded(self.store, self.name, name, function)
            self._tasks[name] = self.runner.submit(recorded, *args, priority=priority)
        return self._tasks.setdefault(name, self.done.get(name))

    def results(self, label: str | None = None) -> list[Any]:
        """Of all that were submitted, in that order."""
        self.store.expect(self.name, len(self._tasks))
        pending = {name: handle for name, handle in self._tasks.items() if name not in self.done}
        self.done |= zip(pending, self.runner.gather(list(pending.values()), label), strict=True)
        return [self.done[name] for name in self._tasks]

    def map(self, function: Callable[..., Any], items: Iterable[Any], *shared: Any, label: str | None = None) -> Any:
        """`function(item, *shared)` for each item."""
        for number, item in enumerate(items):
            self.submit(number, function, item, *shared)
        return self.results(label)

    def sum(
        self, function: Callable[..., Array], items: Sequence[Any], kept: Variable, *shared: Any, label: str
    ) -> Array:
        """The sum of `function(item, *shared)`. The terms are kept along the first dimension of `kept`."""
        self.store.expect(self.name, len(items))
        return self.runner.sum(
            _term, list(enumerate(items)), self.store, self.name, kept, function, *shared, label=label
        )


def _term(task: tuple[int, Any], store: AnyStore, stage: str, kept: Variable, function: Any, *shared: Any) -> Array:
    if store.result(stage, task[0]):
        return store.read(kept, task[0])
    store.write(kept, task[0], term := function(task[1], *shared))
    store.mark(stage, task[0])
    return term


@dataclass(frozen=True)
class _Recorded:
    store: AnyStore
    stage: str
    task: str
    function: Callable[..., Any]

    @property
    def __name__(self) -> str:
        return self.function.__name__

    def __call__(self, *args: Any) -> Any:
        self.store.check_claim()  # a worker that cannot see the store says so before it does the work
        if (result := self.store.result(self.stage, self.task)) is None:  # else it was lost with a worker
            result = self.function(*args)
            self.store.mark(self.stage, self.task, result := True if result is None else result)
        return result
