"""`bgsmtr ingest` of BGEN, VCF, BCF and .pgen, on one worker and on two, beside `plink2 --make-pgen`.

    python benchmarks/formats.py [bgen] [vcf] [dosage-vcf] [bcf] [pgen] [--shape SUBJECTS VARIANTS] [--repeats N]

Start-up is the time of the same command on a few variants. Each time is the least of the repeats. The cohorts of one
worker and of two must be the same, and hold PLINK's dosages.
"""

import argparse
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import deflate
import numpy as np
import pandas as pd
import pgenlib
import zarr
from measure import announce, bgsmtr

FEW_VARIANTS = 16
# Each format's name in the table, its file, the flags with which PLINK writes it, and those with which it reads it.
FORMATS = {
    "bgen": ("8-bit BGEN", "g.bgen", "", "--bgen g.bgen ref-first --sample g.sample"),
    "vcf": ("bgzipped VCF of calls", "calls.vcf.gz", "--export vcf bgz id-paste=iid", "--vcf calls.vcf.gz"),
    "dosage-vcf": (
        "bgzipped VCF of dosages",
        "doses.vcf.gz",
        "--export vcf bgz id-paste=iid vcf-dosage=DS-force",
        "--vcf doses.vcf.gz dosage=DS",
    ),
    "bcf": ("BCF of calls", "calls.bcf", "--export bcf id-paste=iid", "--bcf calls.bcf"),
    "pgen": (".pgen of dosages", "doses.pgen", "--make-pgen", "--pfile doses"),
}


def write_study(folder: Path, subjects: int, variants: int) -> None:
    """A BGEN 1.2 as imputation leaves it, with three calls in ten uncertain; and 56 measures."""
    rng = np.random.default_rng(0)
    ids = [f"S{row}" for row in range(subjects)]
    # Each subject's two stored probabilities are drawn from a pool, of which there is one for each allele frequency.
    calls = rng.binomial(2, np.linspace(0.02, 0.5, 64)[:, None], (64, 4096))
    doubt = np.where(rng.random(calls.shape) < 0.3, np.rint(255 * rng.beta(0.5, 4, calls.shape)), 0)[..., None]
    pools = (np.eye(3)[calls] * (255 - doubt) + np.eye(3)[1 * (calls != 1)] * doubt)[..., :2].astype(np.uint8)
    pools = pools.view("<u2")[..., 0]
    start = struct.pack("<IHBB", subjects, 2, 2, 2) + b"\x02" * subjects + b"\x00\x08"
    with open(folder / "g.bgen", "wb") as file:
        file.write(struct.pack("<IIII4sI", 20, 20, variants, subjects, b"bgen", 1 | 2 << 2))
        for index in range(variants):
            data = start + pools[rng.integers(64)][rng.integers(0, 4096, subjects)].tobytes()
            packed, name = deflate.zlib_compress(data, 4), f"rs{index}".encode()
            file.write(struct.pack(f"<HH{len(name)}sH1sI", 0, len(name), name, 1, b"1", 100 * index + 1))
            file.write(struct.pack("<HI1sI1sII", 2, 1, b"G", 1, b"A", len(packed) + 4, len(data)) + packed)
    (folder / "g.sample").write_text("ID_1 ID_2 missing\n0 0 0\n" + "".join(f"0 {name} 0\n" for name in ids))
    measures = {f"{side}_{j}": rng.normal(2.5, 0.2, subjects).round(4) for side in ("lh", "rh") for j in range(28)}
    pd.DataFrame({"subject": ids, **measures}).to_csv(folder / "m.csv", index=False)


def plink(folder: Path, flags: str) -> float:
    start = time.perf_counter()
    subprocess.run(f"plink2 {flags} --threads 2 --memory 2000".split(), cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def ingest(folder: Path, name: str, workers: int) -> float:
    cohort = folder / f"cohort{workers}"
    shutil.rmtree(cohort, ignore_errors=True)
    files = "--genotypes", folder / name, "--phenotypes", folder / "m.csv"
    return bgsmtr("ingest", cohort, *files, "--workers", workers).seconds


def check(folder: Path) -> None:
    one, two = (zarr.open_group(folder / f"cohort{workers}", mode="r") for workers in (1, 2))
    for name in ("genotypes", "statistics/H"):
        np.testing.assert_array_equal(one[name][:], two[name][:])
    assert pgen_gap(folder, one) < 1e-4, "the cohort does not hold PLINK's dosages"


def pgen_gap(folder: Path, cohort: zarr.Group) -> float:
    """The largest difference between a cohort's genotypes and those that PLINK wrote to peer.pgen."""
    ours = cohort["genotypes"][:].T
    theirs = np.empty(ours.shape, np.float32)
    with pgenlib.PgenReader(bytes(folder / "peer.pgen")) as file:
        file.read_dosages_list(np.array([name[2:] for name in cohort["variant"][:]], np.uint32), theirs)
    return float(np.abs(np.nan_to_num(ours, nan=-1) - np.maximum(theirs, -1)).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", metavar="|".join(FORMATS))
    parser.add_argument("--shape", nargs=2, type=int, default=(5000, 10_000))
    parser.add_argument("--repeats", type=int, default=2)
    asked = parser.parse_args()
    if shutil.which("plink2") is None:
        sys.exit("This benchmark needs plink2, which makes most of its files and is its peer.")
    announce()
    (subjects, variants), repeats = asked.shape, range(asked.repeats)
    print(f"\n| {subjects:,} × {variants:,} | size | 1 worker | 2 workers | ratio | start-up | ratio, start-up aside "
          "| plink2 | 2 workers to plink2, start-up aside |\n" + "|---" * 9 + "|")  # fmt: skip
    with tempfile.TemporaryDirectory() as large, tempfile.TemporaryDirectory() as small:
        folder, few = Path(large), Path(small)
        write_study(folder, subjects, variants)
        write_study(few, subjects, FEW_VARIANTS)
        for title, name, export, given in (FORMATS[key] for key in asked.formats or FORMATS):
            for place in (folder, few) if export else ():
                plink(place, f"{FORMATS['bgen'][3]} --hard-call-threshold 0.4 {export} --out {name.split('.')[0]}")
            start = min(ingest(few, name, 2) for _ in range(1 + asked.repeats))
            one, two = (min(ingest(folder, name, workers) for _ in repeats) for workers in (1, 2))
            peer = min(plink(folder, f"{given} --make-pgen --out peer") for _ in repeats)
            check(folder)
            print(
                f"| {title} | {(folder / name).stat().st_size / 1e6:.0f} MB | {one:.1f} s | {two:.1f} s | "
                f"{one / two:.2f} | {start:.1f} s | {(one - start) / (two - start):.2f} | {peer:.2f} s | "
                f"{(two - start) / peer:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
