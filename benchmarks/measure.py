"""What every benchmark shares: the unit of time, and timing a command with its processes' peak memory."""

import compileall
import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

import bgsmtr_dask

SHARED = Path(__file__).resolve().parents[2] / "shared"
EXAMPLE = SHARED / "data" / "bgsmtr-r"


def product_seconds() -> float:
    """The unit: the median time of a 486 × 486 by 486 × 56 float64 product on one thread."""
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(486, 486)), rng.normal(size=(486, 56))
    times = []
    with threadpool_limits(1):
        for _ in range(500):
            start = time.perf_counter()
            left @ right
            times.append(time.perf_counter() - start)
    return float(np.median(times))


def announce() -> float:
    """Print the machine and the unit, and return the unit in seconds."""
    unit = product_seconds()
    print(f"{platform.machine()}, {os.cpu_count()} cores; one product takes {unit * 1e3:.3f} ms", flush=True)
    return unit


def warm_up() -> None:
    """Compile the package and its kernels, as installing it and its first use do."""
    from bgsmtr_dask.inference.gibbs import KERNELS

    compileall.compile_dir(Path(bgsmtr_dask.__file__).parent, quiet=1)
    for name in KERNELS:
        import_module(name)


def row(*cells: object, heading: bool = False) -> None:
    """Print a row of a Markdown table. A heading starts a new table."""
    line = f"| {' | '.join(map(str, cells))} |"
    print(f"\n{line}\n{'|---' * len(cells)}|" if heading else line, flush=True)


def example_data() -> Path:
    if not EXAMPLE.is_dir():
        sys.exit("This benchmark needs the R package's example data at ../shared/data/bgsmtr-r.")
    return EXAMPLE


@dataclass(frozen=True)
class Usage:
    """Wall time, and peak resident bytes of the command's own process and of its largest child."""

    seconds: float
    client: int
    worker: int
    messages: str = ""


def timed(*command: object) -> Usage:
    """Run a command that must succeed."""
    peaks: dict[int, int] = {}
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=output, stderr=output)
        while True:
            with suppress(psutil.Error, OSError):
                parent = psutil.Process(process.pid)
                for member in (parent, *parent.children(recursive=True)):
                    peaks[member.pid] = max(peaks.get(member.pid, 0), _peak(member))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
                break
        seconds = time.perf_counter() - start
        output.seek(0)
        messages = output.read()
    if process.returncode:
        sys.exit(f"{command} failed:\n{messages}")
    return Usage(seconds, peaks.pop(process.pid, 0), max(peaks.values(), default=0), messages)


def _peak(process: psutil.Process) -> int:
    """Linux keeps the high-water mark; elsewhere the samples have to do."""
    status = Path(f"/proc/{process.pid}/status")
    for line in status.read_text().splitlines() if status.exists() else []:
        if line.startswith("VmHWM"):
            return int(line.split()[1]) * 1024
    return process.memory_info().rss


def bgsmtr(*arguments: object) -> Usage:
    return timed(sys.executable, "-m", "bgsmtr_dask", *arguments)
