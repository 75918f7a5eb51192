"""Time and peak memory of `bgsmtr ingest`, on two workers.

    python benchmarks/ingest.py [bed] [vcf] [tall] [genome-wide] [biobank] [qc]

`bed` and `vcf` compare the conversion with bio2zarr's, after one of a tenth of the size. The others are the
shapes that fits are sized for, and quality control with relatives and ancestry components.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from measure import Usage, announce, bgsmtr, timed
from pyarrow import csv

WORKERS = 2
SHAPES = {"tall": (500_000, 2000), "genome-wide": (632, 500_000), "biobank": (20_000, 50_000)}
CONVERSIONS = {"bed": (10_000, 100_000), "vcf": (2500, 60_000)}
QUALITY_CONTROL = (5000, 20_000)


def write_study(folder: Path, subjects: int, variants: int, populations: int = 1) -> None:
    """PLINK files of independent variants with 1% of the calls missing, and 56 measures."""
    rng = np.random.default_rng(0)
    ids = [f"S{row}" for row in range(subjects)]
    # A byte holds four subjects, so whole bytes are drawn: from a pool for each of 64 allele frequencies.
    pools = []
    for p in np.linspace(0.05, 0.5, 64):
        codes = rng.choice([3, 2, 0, 1], (4096, 4), p=[*(0.99 * np.array([(1 - p) ** 2, 2 * p * (1 - p), p**2])), 0.01])
        pools.append((codes << [0, 2, 4, 6]).sum(axis=1))
    pool, width = np.array(pools, np.uint8), subjects // 4
    with open(folder / "g.bed", "wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        step = 4_000_000 // width
        for start in range(0, variants, step):
            count = min(step, variants - start)
            frequency = rng.integers(0, 56, (count, 1)) + rng.integers(0, 8, (count, populations))
            bed.write(
                pool[frequency[:, np.arange(width) % populations], rng.integers(0, 4096, (count, width))].tobytes()
            )
    (folder / "g.bim").write_text("".join(f"1\trs{j}\t0\t{100 * j + 1}\tA\tG\n" for j in range(variants)))
    (folder / "g.fam").write_text("".join(f"0 {name} 0 0 0 -9\n" for name in ids))
    measures = {f"{side}_{j}": rng.normal(2.5, 0.2, subjects).round(6) for side in ("lh", "rh") for j in range(28)}
    csv.write_csv(pa.table({"subject": ids, **measures}), folder / "m.csv")


def report(name: str, shape: tuple[int, int], run: Callable[[], Usage], cohort: Path | None = None) -> None:
    """An ingest converts the genotypes, and then reduces them to G, H and T, which bio2zarr does not."""
    start, before = time.time(), os.times()
    usage = run()
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    converted = (cohort / "_work/done/cohort/written.json").stat().st_mtime - start if cohort else usage.seconds
    print(
        f"{name:20} {shape[0]:>7,} x {shape[1]:<7,} converted {converted:5.1f} s, done {usage.seconds:5.1f} s, "
        f"CPU {cpu:5.1f} s; client {usage.client / 1e9:.2f} GB, worker {usage.worker / 1e9:.2f} GB",
        flush=True,
    )


def ingest(name: str, shape: tuple[int, int], genotypes: Path, *flags: object) -> None:
    cohort = genotypes.parent / "cohort"
    shutil.rmtree(cohort, ignore_errors=True)
    files = "--genotypes", genotypes, "--phenotypes", genotypes.parent / "m.csv"
    report(name, shape, partial(bgsmtr, "ingest", cohort, *files, "--workers", WORKERS, *flags), cohort)


def compare(folder: Path, form: str) -> None:
    subjects, variants = CONVERSIONS[form]
    name, converter, source = ("g.bed", "plink2zarr", "g") if form == "bed" else ("g.vcf.gz", "vcf2zarr", "g.vcf.gz")
    for shape in ((subjects, variants // 10), (subjects, variants)):
        write_study(folder, *shape)
        if form == "vcf":
            for command in ("plink2 --bfile g --export vcf bgz id-paste=iid --memory 1000 --out g", f"tabix -f {name}"):
                subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
        ingest(f"{name}, bgsmtr", shape, folder / name)
    bio2zarr = sys.executable, "-m", "bio2zarr", converter, "convert", "-Q", "-p", WORKERS
    report(f"{name}, bio2zarr", shape, partial(timed, *bio2zarr, folder / source, folder / "g.vcz"))


def main() -> None:
    announce()
    for part in sys.argv[1:] or [*CONVERSIONS, *SHAPES, "qc"]:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            if part == "vcf" and not (shutil.which("plink2") and shutil.which("tabix")):
                print("vcf: skipped, since plink2 and tabix make its input")
            elif part in CONVERSIONS:
                compare(folder, part)
            elif part == "qc":
                write_study(folder, *QUALITY_CONTROL, populations=5)
                for flags in (["--qc"], ["--pcs", "4"]):
                    ingest(" ".join(flags), QUALITY_CONTROL, folder / "g.bed", *flags)
            else:
                write_study(folder, *SHAPES[part])
                ingest(part, SHAPES[part], folder / "g.bed")


if __name__ == "__main__":
    main()
