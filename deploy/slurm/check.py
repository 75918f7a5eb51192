"""Check that a fit by `run.py` outlasts its workers, whether they retire or SLURM ends them, and equals a local one."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import bgsmtr_dask

RECIPE = Path(__file__).with_name("run.py")
JOBS = 2
# A job lasts a minute, which is SLURM's shortest limit, and SLURM looks at the limits every half minute.
SECONDS_A_CHAIN = 110
JOINED = "Registered to"
# For each way that a worker ends: the margin that brings it about, and what the job's log then says.
ENDINGS = {"retired": (30, "worker-lifetime-reached"), "killed": (-600, "DUE TO TIME LIMIT")}


def fit_on_slurm(folder: Path, settings: dict[str, int], ending: str) -> Path:
    margin, sign = ENDINGS[ending]
    jobs = ["--walltime=1", f"--margin={margin}", f"--max-jobs={JOBS}", "--memory=2GB", "--interface=lo"]
    fit = ["fit", "cohort.zarr", f"{ending}.zarr", *(f"--{name}={value}" for name, value in settings.items())]
    subprocess.run([sys.executable, RECIPE, *jobs, f"--logs={ending}", "--", *fit], cwd=folder, check=True)
    if subprocess.check_output(["squeue", "--noheader", "--states=PENDING,RUNNING"]):
        sys.exit("Jobs were left in the queue.")
    logs = [log.read_text() for log in folder.glob(f"{ending}/*.err")]
    joined, ended = (sum(words in log for log in logs) for words in (JOINED, sign))
    print(f"Workers: {joined} joined, and {ended} {ending}.", flush=True)
    if joined <= JOBS or not ended:
        sys.exit(f"No worker was {ending} and replaced during the fit.")
    return folder / f"{ending}.zarr"


def main(folder: Path) -> None:
    files = bgsmtr_dask.simulate(folder, subjects=200, variants=40, regions=5)
    cohort = folder / "cohort.zarr"
    bgsmtr_dask.ingest(cohort, genotypes=files["genotypes"], phenotypes=files["phenotypes"])

    settings = {"chains": JOBS, "draws": 1000, "seed": 1}
    trial = bgsmtr_dask.info(bgsmtr_dask.fit(cohort, warmup=0, **settings))["seconds"]["sampling"]
    settings["thin"] = math.ceil(SECONDS_A_CHAIN * JOBS / trial)

    local = bgsmtr_dask.fit(cohort, **settings)
    for ending in ENDINGS:
        if not bgsmtr_dask.open_fit(fit_on_slurm(folder, settings, ending)).equals(local):
            sys.exit("The fit on SLURM differs from the local one.")
        print("Every array equals the local fit's.", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
