"""Threads of this process as workers, for short work whose tasks release the GIL."""

import heapq
import itertools
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any


class Threads:
    """As on a cluster, a task starts once the tasks among its arguments are done, and by its priority."""

    def __init__(self, count: int) -> None:
        self.count, self._pool = count, ThreadPoolExecutor(count, "bgsmtr")
        self._lock, self._numbers, self._closed = threading.Lock(), itertools.count(), False
        self._ready: list[tuple[int, int, Future[Any], Callable[..., Any], tuple[Any, ...]]] = []

    def submit(self, function: Callable[..., Any], args: tuple[Any, ...], priority: int) -> Future[Any]:
        handle: Future[Any] = Future()
        needed = [arg for arg in args if isinstance(arg, Future)]
        # A future keeps its callbacks, so the task is taken out of their reach once it is ready.
        waiting, left = [(-priority, next(self._numbers), handle, function, args)], len(needed) + 1

        def one_less(_: object) -> None:
            nonlocal left
            with self._lock:
                left -= 1
                if left == 0 and not self._closed:
                    heapq.heappush(self._ready, waiting.pop())
                    self._pool.submit(self._run_next)

        for other in needed:
            other.add_done_callback(one_less)
        one_less(None)
        return handle

    def _run_next(self) -> None:
        with self._lock:
            *_, handle, function, args = heapq.heappop(self._ready)
        if handle.set_running_or_notify_cancel():
            try:
                handle.set_result(function(*(arg.result() if isinstance(arg, Future) else arg for arg in args)))
            except BaseException as error:
                handle.set_exception(error)

    def cancel(self, handles: Iterable[Future[Any]]) -> None:
        """Drop those that have not begun, and wait for the others: a thread cannot be stopped."""
        wait([handle for handle in handles if not handle.cancel()])

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._pool.shutdown(cancel_futures=True)
