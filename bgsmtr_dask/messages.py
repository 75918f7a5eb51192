"""Messages and progress, on standard error. The logger `bgsmtr_dask` sets how much is shown."""

import html
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("bgsmtr_dask")

_SECONDS_BETWEEN_LINES = 15
_SECONDS_BETWEEN_REDRAWS = 0.5
_silent = ContextVar("silent", default=False)


class _StandardError(logging.Handler):
    """Looks the stream up for each message, since notebooks and progress bars replace it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno == logging.WARNING else ""
        print(prefix + printable(record.getMessage()), file=sys.stderr, flush=True)


log.addHandler(_StandardError())
log.addFilter(lambda _: not _silent.get())
log.propagate = False
if log.level == logging.NOTSET:
    log.setLevel(logging.INFO)


@contextmanager
def silenced() -> Iterator[None]:
    """No messages or progress from this thread, for a whole fit that is one step of something larger."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def printable(text: str) -> str:
    """Escape control characters, so that a name from a file cannot drive the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def size_in_words(size: float) -> str:
    """A number of bytes as people say it: `1.5 GB`."""
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= factor:
            return f"{size / factor:,.1f} {unit}"
    return f"{size / 1e3:.0f} kB"


@contextmanager
def progress(label: str | None, total: int) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each step. Shows a bar on a terminal or in a notebook, and lines elsewhere."""
    if label is None or total == 0 or _silent.get() or not log.isEnabledFor(logging.INFO):
        yield lambda: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=total)
            yield lambda: bar.advance(task)
    elif _in_notebook():
        yield _counter(_notebook_bar(label), total, _SECONDS_BETWEEN_REDRAWS)
    else:
        yield _counter(lambda percent: log.info("%s: %d%%", label, percent), total, _SECONDS_BETWEEN_LINES)


def _counter(show: Callable[[int], None], total: int, seconds: float) -> Callable[[], None]:
    """Counts steps, and shows the percentage every so many seconds. What it has begun to show, it shows to the end."""
    done, begun, shown = 0, False, time.monotonic()

    def advance() -> None:
        nonlocal done, begun, shown
        done += 1
        if begun if done == total else time.monotonic() - shown > seconds:
            begun, shown = True, time.monotonic()
            show(100 * done // total)

    return advance


def _in_notebook() -> bool:
    return "ipykernel" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _notebook_bar(label: str) -> Callable[[int], None]:
    """Plain HTML, which needs no widget extension."""
    from IPython.display import DisplayHandle

    handle = DisplayHandle()
    draw = handle.display

    def show(percent: int) -> None:
        nonlocal draw
        bar = f'<progress value="{percent}" max="100"></progress> {html.escape(label)}: {percent}%'
        draw({"text/html": bar, "text/plain": f"{label}: {percent}%"}, raw=True)
        draw = handle.update

    return show
