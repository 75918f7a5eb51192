"""Large studies in PLINK files that take a moment to make, and the bare product that a scan of one is compared with."""

import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv
from threadpoolctl import threadpool_limits

WORKERS, MEASURES, COVARIATES = 2, 56, 12
_POOL = 1 << 18


def study(work: Path, subjects: int, variants: int, missing: float = 0.01, populations: int = 1) -> Path:
    """A folder with g.bed, of independent variants with no effect; measures.csv; and covariates.csv. It is kept."""
    folder = work / f"bed-{subjects}-{variants}-{missing}-{populations}"
    if (folder / "measures.csv").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    rng, width = np.random.default_rng(0), subjects // 4
    # A byte holds four subjects. A variant is a stretch of random bytes, from a pool for each of 64 allele frequencies.
    pools = []
    for p in np.linspace(0.05, 0.5, 64):
        shares = [*((1 - missing) * np.array([(1 - p) ** 2, 2 * p * (1 - p), p**2])), missing]
        codes = rng.choice(np.array([3, 2, 0, 1], np.uint8), (4, _POOL + width), p=shares)
        pools.append(codes[0] | codes[1] << 2 | codes[2] << 4 | codes[3] << 6)
    stretches = np.lib.stride_tricks.sliding_window_view(np.array(pools), width, axis=1)
    with open(folder / "g.bed", "wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for start in range(0, variants, step := 1 + 4_000_000 // width):
            block = np.empty((min(step, variants - start), width), np.uint8)
            common = rng.integers(0, 57, len(block))
            for own in (slice(first, None, populations) for first in range(populations)):
                pool = common + rng.integers(0, 8, len(block))
                block[:, own] = stretches[pool, rng.integers(0, _POOL, len(block))][:, own]
            bed.write(block.data)
    each = -(-variants // 22)
    places = (f"{1 + j // each}\trs{j}\t0\t{1 + j % each * (10**8 // each)}\tA\tG\n" for j in range(variants))
    (folder / "g.bim").write_text("".join(places))
    ids = [f"S{row}" for row in range(subjects)]
    (folder / "g.fam").write_text("".join(f"0 {name} 0 0 0 -9\n" for name in ids))
    tables = {
        "covariates.csv": [f"x{j}" for j in range(COVARIATES)],
        "measures.csv": [f"{side}_region{j}_thickness" for side in ("lh", "rh") for j in range(MEASURES // 2)],
    }
    for file, names in tables.items():
        columns = {name: rng.normal(2.5, 0.2, subjects).round(4) for name in names}
        csv.write_csv(pa.table({"IID": ids, **columns}), folder / file)
    return folder


def tables_of(folder: Path) -> tuple[object, ...]:
    return "--phenotypes", folder / "measures.csv", "--covariates", folder / "covariates.csv"


def pass_seconds(subjects: int, variants: int, columns: int = MEASURES + COVARIATES + 1) -> float:
    """One bare float32 X'[Y, covariates] in memory on both cores, in its faster layout, timed on up to 400 MB of X."""
    rng, width = np.random.default_rng(0), min(variants, 10**8 // subjects)
    values, others = rng.random(subjects * width, np.float32), rng.random((subjects, columns), np.float32)
    medians = []
    with threadpool_limits(WORKERS):
        for turned in (values.reshape(width, subjects), values.reshape(subjects, width).T):
            times = []
            for _ in range(5):
                start = time.perf_counter()
                turned @ others
                times.append(time.perf_counter() - start)
            medians.append(float(np.median(times)))
    return min(medians) * variants / width


def shape_of(subjects: int, variants: int) -> str:
    return f"{subjects:,} × {variants:,}"
