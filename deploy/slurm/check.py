"""Check that `run.py` gives the same results as the local cluster.

It is tried on a whole `bgsmtr run`, and on a fit that outlasts its workers, whether they retire or SLURM ends them.
"""

import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from distributed import Client

import bgsmtr_dask

RECIPE = Path(__file__).with_name("run.py")
JOBS = 2
# A job lasts a minute, which is SLURM's shortest limit, and SLURM looks at the limits every half minute.
SECONDS_A_CHAIN = 110
JOINED = "Registered to"
# For each way that a worker ends: the margin that brings it about, and what the job's log then says.
ENDINGS = {"retired": (30, "worker-lifetime-reached"), "killed": (-600, "DUE TO TIME LIMIT")}


def on_slurm(folder: Path, flags: list[str], command: list[str]) -> None:
    jobs = [f"--max-jobs={JOBS}", "--memory=2GB", "--interface=lo"]
    subprocess.run([sys.executable, RECIPE, *jobs, *flags, "--", *command], cwd=folder, check=True)
    if subprocess.check_output(["squeue", "--noheader", "--states=PENDING,RUNNING"]):
        sys.exit("Jobs were left in the queue.")


def check_run(folder: Path, files: dict[str, Path]) -> None:
    local = bgsmtr_dask.run(folder / "local", genotypes=files["genotypes"], phenotypes=files["phenotypes"])
    on_slurm(folder, [], ["run", "results", *(f"--{name}={files[name]}" for name in ("genotypes", "phenotypes"))])
    for path in map(Path, local.values()):
        other = folder / "results" / path.name
        if not other.exists() or (path.suffix == ".csv" and other.read_bytes() != path.read_bytes()):
            sys.exit(f"The run on SLURM lacks the local one's {path.name}, or has another.")
    print("Every table equals the local run's.", flush=True)


def fit_on_slurm(folder: Path, settings: dict[str, int], ending: str) -> Path:
    margin, sign = ENDINGS[ending]
    fit = ["fit", "cohort.zarr", f"{ending}.zarr", *(f"--{name}={value}" for name, value in settings.items())]
    on_slurm(folder, ["--walltime=1", f"--margin={margin}", f"--logs={ending}"], fit)
    logs = [log.read_text() for log in folder.glob(f"{ending}/*.err")]
    joined, ended = (sum(words in log for log in logs) for words in (JOINED, sign))
    print(f"Workers: {joined} joined, and {ended} {ending}.", flush=True)
    if joined <= JOBS or not ended:
        sys.exit(f"No worker was {ending} and replaced during the fit.")
    return folder / f"{ending}.zarr"


def seconds_an_iteration(cohort: Path) -> float:
    """In processor time, and without what a fit costs besides, so that neither makes the chains too short."""
    draws, thins, spent = 100, (1, 1, 201), []  # the first fit loads the sampler
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback):
        for thin in thins:
            start = time.process_time()
            bgsmtr_dask.fit(cohort, chains=1, draws=draws, thin=thin, waic=False)
            spent.append(time.process_time() - start)
    return (spent[-1] - spent[-2]) / (draws * (thins[-1] - thins[-2]))


def check_long_fits(folder: Path, files: dict[str, Path]) -> None:
    cohort = folder / "cohort.zarr"
    bgsmtr_dask.ingest(cohort, genotypes=files["genotypes"], phenotypes=files["phenotypes"])

    settings = {"chains": JOBS, "draws": 1000, "seed": 1}
    settings["thin"] = math.ceil(SECONDS_A_CHAIN / seconds_an_iteration(cohort) / settings["draws"])

    local = bgsmtr_dask.fit(cohort, **settings)
    for ending in ENDINGS:
        if not bgsmtr_dask.open_fit(fit_on_slurm(folder, settings, ending)).equals(local):
            sys.exit("The fit on SLURM differs from the local one.")
        print("Every array equals the local fit's.", flush=True)


def main(folder: Path) -> None:
    files = bgsmtr_dask.simulate(folder, subjects=200, variants=40, regions=5)
    check_run(folder, files)
    check_long_fits(folder, files)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
