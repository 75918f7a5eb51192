"""Check that a fit by `run.py` outlasts its workers, and equals a local one. Arguments are passed on to `run.py`."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import bgsmtr_dask

RECIPE = Path(__file__).with_name("run.py")
JOBS = 2
# A job lasts a minute, which is SLURM's shortest limit, and its worker retires after about half of that.
SECONDS_A_CHAIN = 40
# What a job's log says if its worker joined, if it retired, and if SLURM ended it.
SIGNS = ("Registered to", "worker-lifetime-reached", "DUE TO TIME LIMIT")


def main(folder: Path) -> None:
    files = bgsmtr_dask.simulate(folder, subjects=200, variants=40, regions=5)
    cohort = folder / "cohort.zarr"
    bgsmtr_dask.ingest(cohort, genotypes=files["genotypes"], phenotypes=files["phenotypes"])

    settings = {"chains": JOBS, "draws": 500, "seed": 1}
    trial = bgsmtr_dask.info(bgsmtr_dask.fit(cohort, warmup=0, **settings))["seconds"]["sampling"]
    settings["draws"] *= math.ceil(SECONDS_A_CHAIN * JOBS / trial)

    size = ["--walltime=1", f"--max-jobs={JOBS}", "--memory=2GB", "--interface=lo", *sys.argv[1:]]
    fit = ["fit", cohort, "slurm.zarr", *(f"--{name}={value}" for name, value in settings.items())]
    subprocess.run([sys.executable, RECIPE, *size, "--", *fit], cwd=folder, check=True)
    if subprocess.check_output(["squeue", "--noheader", "--states=PENDING,RUNNING"]):
        sys.exit("Jobs were left in the queue.")
    logs = [log.read_text() for log in folder.glob("slurm-logs/*.err")]
    joined, retired, killed = (sum(sign in log for log in logs) for sign in SIGNS)
    print(f"Workers: {joined} joined, {retired} retired before the time limit, and {killed} were ended by it.")
    if joined <= JOBS or not retired + killed:
        sys.exit("No worker reached its time and was replaced during the fit.")

    on_slurm, local = bgsmtr_dask.open_fit(folder / "slurm.zarr"), bgsmtr_dask.fit(cohort, **settings)
    if not on_slurm.equals(local):
        sys.exit("The fit on SLURM differs from the local one.")
    print("Every array equals the local fit's.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
