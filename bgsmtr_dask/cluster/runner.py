"""Running tasks, on a Dask client, on threads or one by one, with results that do not depend on which."""

import operator
import pickle
import socket
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from bgsmtr_dask.cluster.threads import Threads
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import progress
from bgsmtr_dask.version import VERSION

Result = TypeVar("Result")

_blas_lock = threading.Lock()
_blas_users: list[threadpool_limits] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS threads would multiply with the workers', and their number changes the last bits of a sum."""
    with _blas_lock:
        _blas_users.append(threadpool_limits(1))
    try:
        yield
    finally:
        # The limit is the whole process's. Undoing the newest one keeps it until the last task ends.
        with _blas_lock:
            _blas_users.pop().restore_original_limits()


def _task(version: str, function: Callable[..., Result], given: dict[int, Any], *results: Any) -> Result:
    """`given` are the arguments that were values, by position. The `results` of other tasks fill the gaps."""
    # Checked for each task, since workers may join at any time.
    check_version(f"worker on {socket.gethostname()}", VERSION, version)
    rest = iter(results)
    with one_blas_thread():
        return function(*(given[at] if at in given else next(rest) for at in range(len(given) + len(results))))


def check_version(process: str, found: str | None, wanted: str) -> None:
    if found != wanted:
        has = f"runs bgsmtr-dask {found}" if found else "does not have bgsmtr-dask"
        raise BgsmtrError(
            f"The {process} {has}, but the client runs version {wanted}. Install the same version on both."
        )


def _same(value: Result) -> Result:
    return value


def _add(*terms: Any) -> Any:
    if isinstance(terms[0], tuple):
        return tuple(_add(*parts) for parts in zip(*terms, strict=True))
    return sum(terms[1:], terms[0])


class _Deferred:
    """A task of this process, run when its result is first needed."""

    def __init__(self, function: Callable[..., Any], args: tuple[Any, ...]) -> None:
        self.call: tuple[Callable[..., Any], tuple[Any, ...]] | None = (function, args)
        self.value: Any = None

    def result(self) -> Any:
        if self.call is not None:
            function, args = self.call
            self.value = function(*(arg.result() if isinstance(arg, _Deferred) else arg for arg in args))
            self.call = None
        return self.value


class Runner:
    """Submits tasks to `client` or to `threads`. With neither, it runs each here when its result is needed.

    A task is a module-level function that may run twice, as it does when a worker is lost. Its arguments are
    small, or are handles from `submit` and `share`, which reach it as their values.
    """

    def __init__(self, client: Any = None, threads: Threads | None = None) -> None:
        self.client, self.threads = client, threads

    @property
    def width(self) -> int:
        """How many tasks run at a time."""
        if self.client is not None:
            return max(1, sum(self.client.nthreads().values()))
        return self.threads.count if self.threads else 1

    def submit(self, function: Callable[..., Any], *args: Any, priority: int = 0) -> Any:
        """Start `function(*args)`, and return a handle on its result."""
        if self.threads:
            return self.threads.submit(function, args, priority)
        if self.client is None:
            return _Deferred(function, args)
        from dask.task_spec import Task
        from distributed import Future
        from distributed.protocol.pickle import dumps

        given = {at: arg for at, arg in enumerate(args) if not isinstance(arg, Future)}
        handles = [arg for arg in args if isinstance(arg, Future)]
        # Unpacked as a step of the task. A worker that lacks the package would otherwise die on receiving it,
        # with no word to the client; and the scheduler would need the package too.
        unpacked = Task(None, pickle.loads, dumps(partial(_task, VERSION, function, given)))
        key = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        return self.client.submit(operator.call, unpacked, *handles, key=key, priority=priority)

    def call(self, function: Callable[..., Result], *args: Any) -> Result:
        """`function(*args)`, as one task."""
        return self.gather([self.submit(function, *args)])[0]

    def share(self, value: Any) -> Any:
        """A handle on a value that many tasks need. Unlike scattered data, it outlives any worker."""
        return self.submit(_same, value)

    def gather(self, handles: Sequence[Any], label: str | None = None) -> list[Any]:
        """The results, in order. The first failure is raised as soon as it happens."""
        with progress(label, len(handles)) as advance, self._cancelling(handles):
            for handle in self._as_completed(handles):
                if self.client is None or handle.status != "finished":
                    handle.result()
                advance()
            return self.client.gather(list(handles)) if self.client else [item.result() for item in handles]

    def map(
        self, function: Callable[..., Result], items: Sequence[Any], *shared: Any, label: str | None = None
    ) -> list[Result]:
        """`function(item, *shared)` for each item."""
        return self.gather([self.submit(function, item, *shared) for item in items], label)

    def stream(
        self, function: Callable[..., Result], items: Sequence[Any], *shared: Any, label: str | None = None
    ) -> Iterator[Result]:
        """As `map`, for results too large to hold together: only a few are under way at a time."""
        window = 2 * self.width if self.client or self.threads else 1
        pending: deque[Any] = deque()
        with progress(label, len(items)) as advance, self._cancelling(pending):
            for index in range(len(items) + window):
                if index >= window:
                    yield pending.popleft().result()
                    advance()
                if index < len(items):
                    pending.append(self.submit(function, items[index], *shared))

    def sum(self, function: Callable[..., Any], items: Sequence[Any], *shared: Any, label: str | None = None) -> Any:
        """The sum of `function(item, *shared)`, arrays or tuples of them, over a tree of fixed shape."""

        def branch(part: Sequence[Any]) -> Any:
            if len(part) == 1:
                leaf = self.submit(function, part[0], *shared)
                if label:  # stands in for the leaf, whose memory is then free once it has been added
                    receipts.append(self.submit(_discard, leaf, priority=2))
                return leaf
            half = len(part) // 2
            return self.submit(_add, branch(part[:half]), branch(part[half:]), priority=1)

        receipts: list[Any] = []
        root = branch(items)
        return self.gather([*receipts, root] if self.client or self.threads else [root], label)[-1]

    def _as_completed(self, handles: Sequence[Any]) -> Iterator[Any]:
        if self.threads:
            return futures.as_completed(handles)
        if self.client is None:
            return iter(handles)
        from distributed import as_completed

        return iter(as_completed(handles, loop=self.client.loop))

    @contextmanager
    def _cancelling(self, handles: Sequence[Any]) -> Iterator[None]:
        """Cancel what is left after a failure."""
        try:
            yield
        finally:
            if self.threads:
                self.threads.cancel(handles)
            running = self.client is not None and self.client.status == "running"
            if running and (unfinished := [handle for handle in handles if not handle.done()]):
                self.client.cancel(unfinished)


def _discard(value: Any) -> None:
    return None
