"""Pin a release: write its interface, and the stores and tables that it makes, to a folder beside this file.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/released/make_fixtures.py NAME

The files are as the release wrote them, but for what tells of the machine. In JSON files, the temporary folder that
they were made in becomes `/released`. A lock's claim gets the host `released` and the process 1, and its times, with
that of a killed run's heartbeat, become 0. The archive keeps no owners or times.
"""

import json
import os
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import suppress
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
from cases import INTERRUPTED, cases
from commands import one_worker, run
from interface import describe

import bgsmtr_dask


def write_inputs(folder):
    """Simulated files, with missing calls, a measure without a partner, covariates and weights added."""
    run("simulate inputs --subjects 60 --variants 12 --regions 3 --genes 4 --causal 2 --effect-sd 1.5", folder)
    wide = "--subjects 24 --variants 30 --regions 2 --genes 5 --causal 2 --effect-sd 3 --format plink --seed 1"
    run(f"simulate inputs/wide {wide}", folder)
    inputs, rng = folder / "inputs", np.random.default_rng(0)
    genotypes = pd.read_csv(inputs / "genotypes.csv", index_col=0).astype("Int8")
    genotypes.mask(rng.random(genotypes.shape) < 0.02).to_csv(inputs / "genotypes.csv", na_rep="NA")
    size = len(genotypes)
    covariates = {
        "age": rng.uniform(55, 85, size).round(1),
        "site": rng.choice(["north", "south", "west"], size),
        "weight": rng.uniform(0.5, 2, size).round(2),
    }
    pd.DataFrame(covariates, genotypes.index).to_csv(inputs / "covariates.csv")
    measures = pd.read_csv(inputs / "phenotypes.csv", index_col=0)
    measures["brainstem"] = (20 - 0.05 * covariates["age"] + rng.normal(size=size)).round(4)
    measures.to_csv(inputs / "phenotypes.csv")


def write_case(name, case, folder):
    (folder / "printed" / f"{name}.txt").write_text(run(case["command"], folder).printed)
    for table, command in case["tables"].items():
        run(f"{command} -o tables/{table}", folder)
    if case["output"].endswith(".zarr"):
        (folder / "info" / f"{name}.json").write_text(run(f"info {case['output']} --json", folder).printed)


def write_interrupted(case, folder):
    """SIGKILL the case's command when some of its draws are stored, and some are not."""
    store = folder / "interrupted.zarr"
    command = case["command"].replace(case["output"], store.name).split()

    def under_way():
        with suppress(bgsmtr_dask.BgsmtrError, KeyError):
            progress = bgsmtr_dask.info(store)["progress"]["chains"]
            return 2 <= progress["done"] < progress["total"]
        return False

    with subprocess.Popen([sys.executable, "-m", "bgsmtr_dask", *command], cwd=folder) as process:
        while process.poll() is None and not under_way():
            time.sleep(0.002)
        process.kill()
    if process.returncode != -signal.SIGKILL or not under_way():
        sys.exit("The fit was not killed while it sampled. Try again.")


def neutralise(folder):
    for path in folder.rglob("*.json"):
        text = path.read_text().replace(str(folder), "/released")
        if path.parent.name == "lock":
            neutral = {"host": "released", "pid": 1, "started": 0.0, "time": 0.0}
            text = json.dumps({key: neutral.get(key, value) for key, value in json.loads(text).items()})
        path.write_text(text)
    for path in folder.rglob("*"):
        if path.is_file() and folder.name.encode() in path.read_bytes():
            sys.exit(f"{path} still names the folder that it was made in.")


def pack(folder, archive):
    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    with tarfile.open(archive, "w:xz") as tar:
        for path in sorted(folder.iterdir()):
            tar.add(path, path.name, filter=anonymous)


def main(name):
    release = Path(__file__).parent / name
    if release.exists():
        sys.exit(f"{release} exists, and a release's fixtures are never made again.")
    print(f"Pinning the package in {Path(bgsmtr_dask.__file__).parent}", file=sys.stderr)
    listed = cases()
    with tempfile.TemporaryDirectory() as temporary, one_worker():
        folder = Path(temporary).resolve()
        for part in ("tables", "printed", "info"):
            (folder / part).mkdir()
        write_inputs(folder)
        for each, case in listed.items():
            write_case(each, case, folder)
        write_interrupted(listed[INTERRUPTED], folder)
        neutralise(folder)
        release.mkdir()
        pack(folder, release / "files.tar.xz")
    (release / "cases.json").write_text(json.dumps({"cases": listed, "interrupted": INTERRUPTED}, indent=1) + "\n")
    (release / "interface.json").write_text(json.dumps(describe(), indent=1) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
