"""Start-up of this checkout against another, in turns: the import, `--help`, and a local cluster's first result.

python benchmarks/startup.py OTHER_CHECKOUT [ROUNDS]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

CLUSTER = """
from bgsmtr_dask.cluster.connection import connect
with connect({"workers": 2}) as cluster:
    cluster.runner().map(abs, [1, 2])
"""
CASES = {
    "import": ["-c", "import bgsmtr_dask"],
    "--help": ["-m", "bgsmtr_dask", "--help"],
    "cluster of 2": ["-c", CLUSTER],
}


def seconds(checkout: Path, arguments: list[str], folder: str) -> tuple[float, float]:
    """Wall and CPU time, with that of the workers."""
    env = os.environ | {"PYTHONPATH": str(checkout), "PYTHONPYCACHEPREFIX": folder, "OPENBLAS_NUM_THREADS": "1"}
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    began, used = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run([sys.executable, *arguments], env=env, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began, sum(os.times()[2:4]) - used


def main() -> None:
    other, this = Path(sys.argv[1]).resolve(), Path(__file__).resolve().parents[1]
    rounds = int(sys.argv[2]) if len(sys.argv) > 2 else 20
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in CASES.items():
            runs = {other: [], this: []}
            for index in range(rounds + 1):
                for checkout in (other, this) if index % 2 else (this, other):
                    runs[checkout].append(seconds(checkout, arguments, folder))
            for column, kind in enumerate(("wall", "CPU")):
                # The first round compiles.
                old, new = (median(run[column] for run in runs[checkout][1:]) for checkout in (other, this))
                print(f"{name:13}{kind:5} other {old:.3f} s, this {new:.3f} s, {new / old - 1:+.1%}", flush=True)


if __name__ == "__main__":
    main()
