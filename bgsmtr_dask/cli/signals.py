"""Ctrl-C and SIGTERM: the first unwinds the command, and another ends it at once. A store resumes after either."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STOPPED = "Stopped. The same command again goes on from where it was."


@contextmanager
def stoppable() -> Iterator[None]:
    """After a signal, exit with 128 plus its number, whatever the interrupted code made of it."""
    received: list[int] = []

    def end_at_once() -> None:
        os.write(2, f"{_STOPPED}\n".encode())
        os._exit(128 + received[0])  # local workers end when their parent does

    def stop(number: int, _frame: Any) -> None:
        received.append(number)
        if len(received) > 1:
            end_at_once()
        logging.disable()  # Dask and asyncio would report each piece of work that is dropped
        raise KeyboardInterrupt

    def unraisable(event: Any) -> None:
        if not received:
            sys.__unraisablehook__(event)
        elif event.exc_type is KeyboardInterrupt:  # it landed in a finaliser, and the command would go on
            end_at_once()

    sys.unraisablehook = unraisable
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:  # as Ctrl-C is for a script's background jobs
            signal.signal(number, stop)
    try:
        yield
    finally:
        if received:
            print(_STOPPED, file=sys.stderr)
            sys.exit(128 + received[0])
