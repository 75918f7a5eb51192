"""Time and peak memory of `bgsmtr ingest`, on two workers.

    python benchmarks/ingest.py [bed] [vcf] [tall] [genome-wide] [biobank] [qc]

`bed` and `vcf` compare the conversion with bio2zarr's, and repeat it at ten times the size. The others are the
shapes that fits are sized for, and quality control with relatives and ancestry components.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from measure import Usage, announce, bgsmtr, timed
from pyarrow import csv

WORKERS = 2
SHAPES = {"tall": (500_000, 2000), "genome-wide": (632, 500_000), "biobank": (20_000, 50_000)}
CONVERSIONS = {"bed": (10_000, 20_000), "vcf": (2500, 20_000)}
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


def report(name: str, shape: tuple[int, int], usage: Usage) -> None:
    memory = f"client {usage.client / 1e9:.2f} GB, largest worker {usage.worker / 1e9:.2f} GB"
    print(f"{name:22} {shape[0]:>7,} x {shape[1]:<7,} {usage.seconds:6.1f} s   {memory}", flush=True)


def ingest(folder: Path, genotypes: str, *flags: object) -> Usage:
    files = "--genotypes", folder / genotypes, "--phenotypes", folder / "m.csv"
    return bgsmtr("ingest", folder / "cohort", *files, "--workers", WORKERS, "--force", *flags)


def compare(folder: Path, form: str) -> None:
    subjects, variants = CONVERSIONS[form]
    for shape in ((subjects, variants), (subjects, 10 * variants)):
        write_study(folder, *shape)
        name = "g.bed" if form == "bed" else "g.vcf.gz"
        if form == "vcf":
            export = [
                "plink2",
                "--bfile",
                "g",
                "--export",
                "vcf",
                "bgz",
                "id-paste=iid",
                "--memory",
                "1000",
                "--out",
                "g",
            ]
            for command in (export, ["tabix", "--force", name]):
                subprocess.run(command, cwd=folder, check=True, capture_output=True)
        report(f"{name}, bgsmtr", shape, ingest(folder, name))
        if shape[1] == variants:
            converter, source = ("plink2zarr", "g") if form == "bed" else ("vcf2zarr", name)
            command = sys.executable, "-m", "bio2zarr", converter, "convert", "-Q", "-p", WORKERS
            report(f"{name}, bio2zarr", shape, timed(*command, folder / source, folder / "g.vcz"))


def main() -> None:
    announce()
    for part in sys.argv[1:] or [*CONVERSIONS, *SHAPES, "qc"]:
        if part == "vcf" and not (shutil.which("plink2") and shutil.which("tabix")):
            print("vcf: skipped, since plink2 and tabix make its input")
            continue
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            if part in CONVERSIONS:
                compare(folder, part)
            elif part == "qc":
                write_study(folder, *QUALITY_CONTROL, populations=5)
                for flags in (["--qc"], ["--pcs", "4"], ["--pcs", "10"]):
                    report(" ".join(flags), QUALITY_CONTROL, ingest(folder, "g.bed", *flags))
            else:
                write_study(folder, *SHAPES[part])
                report(part, SHAPES[part], ingest(folder, "g.bed"))


if __name__ == "__main__":
    main()
