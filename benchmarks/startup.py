"""Start-up of this checkout against another, in turns: `--help`, and a local cluster's first result.

python benchmarks/startup.py OTHER_CHECKOUT [ROUNDS]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from resource import RUSAGE_CHILDREN, getrusage
from statistics import median

CLUSTER = """
import time
from bgsmtr_dask.cluster.connection import connect
from bgsmtr_dask.store.checkpoint import pack
with connect({"workers": 2}) as cluster:
    cluster.runner().map(pack, [[1], [2]])
    print("ready", time.time())
"""
CASES = {
    "--help": ["-m", "bgsmtr_dask", "--help"],
    "cluster of 2": ["-c", CLUSTER],
}


def seconds(checkout: Path, arguments: list[str], folder: str) -> dict[str, float]:
    """Wall time, CPU time with that of the workers, and the wall time until a cluster's first result."""
    env = os.environ | {"PYTHONPATH": str(checkout), "PYTHONPYCACHEPREFIX": folder, "OPENBLAS_NUM_THREADS": "1"}
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    began, used = time.time(), sum(getrusage(RUSAGE_CHILDREN)[:2])
    output = subprocess.check_output([sys.executable, *arguments], env=env, cwd=folder, text=True)
    taken = {"wall": time.time() - began, "CPU": sum(getrusage(RUSAGE_CHILDREN)[:2]) - used}
    return taken | ({"ready": float(output.split()[1]) - began} if output.startswith("ready") else {})


def main() -> None:
    other, this = Path(sys.argv[1]).resolve(), Path(__file__).resolve().parents[1]
    rounds = int(sys.argv[2]) if len(sys.argv) > 2 else 20
    with tempfile.TemporaryDirectory() as folder:
        for name, arguments in CASES.items():
            runs = {other: [], this: []}
            for index in range(rounds + 1):
                for checkout in (other, this) if index % 2 else (this, other):
                    runs[checkout].append(seconds(checkout, arguments, folder))
            for kind in runs[this][0]:
                # The first round compiles.
                old, new = (median(run[kind] for run in runs[checkout][1:]) for checkout in (other, this))
                print(f"{name:13}{kind:6} other {old:.3f} s, this {new:.3f} s, {new / old - 1:+.1%}", flush=True)


if __name__ == "__main__":
    main()
