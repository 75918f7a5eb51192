"""The keeper: a process that starts the local workers, replaces any that dies or outgrows its memory, and ends them.

It loads the libraries once, while the client is busy. On Linux each worker is a fork of it, and so has nothing left to
load; and a command's keeper is a fork of the command, made before it reads its inputs.
"""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import IO, Any

import psutil

from bgsmtr_dask.cluster.memory import reuse_freed_memory

# The exit status of a worker that another in its place would not improve on.
CANNOT_START = 3
_FORKS = sys.platform == "linux"
_SECONDS_BETWEEN_LOOKS = 0.5
_FATAL_SHARE_OF_MEMORY = 0.95
_USUAL_GC_THRESHOLD = 700
# Threads that hold nothing while the main one runs, and that Zarr makes anew after a fork.
_IDLE_THREADS = ("MainThread", "zarr_io", "zarr_pool", "asyncio_")
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_FRESH_START = (
    f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as keeper; "
    "keeper.keep(sys.stdin.buffer)"
)

_may_fork = False


def allow_fork() -> None:
    """Declare that this process is the command's own, and so holds nothing of a user's that a fork could harm."""
    global _may_fork
    _may_fork = _FORKS


@dataclass(frozen=True)
class Crew:
    """`count` workers, each of which runs `work` within `memory` bytes."""

    count: int
    memory: int
    work: Callable[[], None]


class Keeper:
    """The client's end. The process starts at once if that costs next to nothing, and otherwise when it is needed."""

    def __init__(self) -> None:
        global _may_fork
        self._orders: IO[bytes] | None = None
        self._pid, self._has_crew, self._dismissed, self.ended = 0, False, False, threading.Event()
        self.if_lost: Callable[[], object] = lambda: None
        if _may_fork and all(thread.name.startswith(_IDLE_THREADS) for thread in threading.enumerate()):
            self._fork()
        _may_fork = False  # by the next time, the command may have open files and large arrays

    def load(self, *modules: str) -> None:
        """Have these modules imported for the workers, without waiting for that."""
        if not self._has_crew:
            self._send(modules)

    def start(self, crew: Crew) -> None:
        self._send(crew)
        self._has_crew = True

    def close(self) -> None:
        """Returns once no worker is left."""
        if self._orders is None or self._dismissed:
            return
        self._dismissed = True
        if not (self._has_crew or self.ended.is_set()):
            with suppress(psutil.Error):
                psutil.Process(self._pid).kill()
        self._send(None)
        with suppress(OSError):
            self._orders.close()
        self.ended.wait()

    def _send(self, order: object) -> None:
        orders = self._orders or self._spawn()
        with suppress(OSError):  # `ended` tells of that
            pickle.dump(order, orders)
            orders.flush()

    def _fork(self) -> None:
        reading, writing = os.pipe()
        with _signals_blocked(), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            if (pid := os.fork()) == 0:
                os.close(writing)
                keep(os.fdopen(reading, "rb"))
        os.close(reading)
        self._watch(pid, os.fdopen(writing, "wb"), lambda: os.waitpid(pid, 0))

    def _spawn(self) -> IO[bytes]:
        with _signals_blocked():
            command = [sys.executable, "-P", "-c", _FRESH_START]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, env=os.environ | _ONE_THREAD)
        assert process.stdin is not None
        self._watch(process.pid, process.stdin, process.wait)
        self._send([folder or os.getcwd() for folder in sys.path])
        return process.stdin

    def _watch(self, pid: int, orders: IO[bytes], wait: Callable[[], object]) -> None:
        def watch() -> None:
            with suppress(ChildProcessError):
                wait()
            self.ended.set()
            if not self._dismissed:
                self.if_lost()

        self._pid, self._orders = pid, orders
        threading.Thread(target=watch, name="keeper", daemon=True).start()


@contextmanager
def _signals_blocked() -> Iterator[None]:
    """A new process inherits the mask, so that nothing interrupts it before it has set its own handlers."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def keep(orders: IO[bytes]) -> None:
    """The keeper's whole life. It ends when the client says so, or is gone."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C goes to the whole group, and is left to the client
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if hasattr(signal, "pthread_sigmask"):
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT, signal.SIGTERM})
        gc.disable()  # importing makes many objects and little garbage
        while isinstance(order := pickle.load(orders), tuple):
            for module in order:
                import_module(module)
        if order is not None:
            gc.freeze()  # or a worker's collector would visit, and so copy, the pages that it shares
            gc.set_threshold(_USUAL_GC_THRESHOLD)
            gc.enable()
            _supervise(order, orders)
    except (EOFError, pickle.UnpicklingError):
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)  # a fork must not return into the command


def _supervise(crew: Crew, orders: IO[bytes]) -> None:
    import multiprocessing
    from multiprocessing.connection import wait

    def started() -> Any:
        worker = context.Process(target=_work, args=(crew.work,), daemon=True)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            worker.start()
        return worker

    def listen() -> None:
        os.read(orders.fileno(), 1)
        telling.send(None)

    context: Any = multiprocessing.get_context("fork" if _FORKS else "spawn")
    workers, (told, telling) = [started() for _ in range(crew.count)], context.Pipe(duplex=False)
    threading.Thread(target=listen, daemon=True).start()
    try:
        while told not in wait([told, *(worker.sentinel for worker in workers)], _SECONDS_BETWEEN_LOOKS):
            for place, worker in enumerate(workers):
                if worker.exitcode == CANNOT_START:
                    return
                if worker.exitcode is not None:
                    workers[place] = started()
                    continue
                with suppress(psutil.Error):
                    if psutil.Process(worker.pid).memory_info().rss > _FATAL_SHARE_OF_MEMORY * crew.memory:
                        worker.kill()
    finally:
        # Every file is written whole or not at all, so a worker has nothing to tidy up.
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.join()


def _work(work: Callable[[], None]) -> None:
    import multiprocessing

    def end_with_the_keeper() -> None:
        keeper = multiprocessing.parent_process()
        assert keeper is not None
        keeper.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    reuse_freed_memory()
    threading.Thread(target=end_with_the_keeper, daemon=True).start()
    work()
