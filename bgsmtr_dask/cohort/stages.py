"""Repeatable parts of an ingest. Each task's result is kept in the store, so that a resumed run skips it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.store.arrays import Store


@dataclass(frozen=True)
class Stages:
    store: Store
    runner: Runner

    def run(
        self, stage: str, label: str, function: Callable[..., Any], items: Sequence[Any], *shared: Any
    ) -> list[Any]:
        """`function(item, *shared)` for each item. Results are JSON, and not None."""
        done = self.store.finished(stage)
        self.store.expect(stage, len(items))
        todo = [(index, item) for index, item in enumerate(items) if str(index) not in done]
        handles = [self.runner.share(value) for value in shared] if todo else []
        results = self.runner.map(_run_and_mark, todo, self.store, stage, function, *handles, label=label)
        done |= {str(index): result for (index, _), result in zip(todo, results, strict=True)}
        return [done[str(index)] for index in range(len(items))]


def _run_and_mark(task: tuple[int, Any], store: Store, stage: str, function: Callable[..., Any], *shared: Any) -> Any:
    store.check_claim()  # a worker that cannot see the store says so before it does the work
    result = function(task[1], *shared)
    store.mark(stage, task[0], result)
    return result
