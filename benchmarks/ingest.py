"""Time and memory of a scan of a .bed file on two workers: `ingest`, a marginal `fit`, `summary --by variant`.

    python benchmarks/ingest.py WORK [scan] [scaling] [flags]

scan: 20,000 × 100,000, beside one bare product of that shape. scaling: ten times the subjects, and the variants.
flags: ingest with filters, components, a list of subjects, and a cohort for its source. The files that it makes stay
in WORK, and take 2 GB.
"""

import argparse
import logging
import shutil
from functools import cache
from pathlib import Path
from statistics import median

import psutil
from bed_files import WORKERS, pass_seconds, shape_of, study, tables_of
from measure import Usage, _peak, announce, bgsmtr, row

import bgsmtr_dask
from bgsmtr_dask.cluster.local import local_client


def ingest(folder: Path, *flags: object, source: str = "g.bed", name: str = "cohort") -> Usage:
    shutil.rmtree(folder / name, ignore_errors=True)
    files = "--genotypes", folder / source, *tables_of(folder)
    return bgsmtr("ingest", folder / name, *files, "--workers", WORKERS, *flags)


def commands(folder: Path) -> list[Usage]:
    cohort, fit, table = folder / "cohort", folder / "fit", folder / "variants.parquet"
    shutil.rmtree(fit, ignore_errors=True)
    table.unlink(missing_ok=True)
    return [
        ingest(folder),
        bgsmtr("fit", cohort, fit, "--model", "marginal", "--workers", WORKERS),
        bgsmtr("summary", fit, "--by", "variant", "-o", table),
    ]


def gigabytes(*usages: Usage) -> str:
    return f"{max(max(usage.client, usage.worker) for usage in usages) / 1e9:.2f} GB"


def scan(work: Path, n: int, d: int, runs: int) -> None:
    folder = study(work, n, d)
    unit = pass_seconds(n, d)
    turns = [commands(folder) for _ in range(runs)]
    title = f"{shape_of(n, d)}, median of {runs}; a pass takes {unit:.2f} s"
    row(title, "time", "passes", "largest process", heading=True)
    for name, usages in zip(("`ingest`", "`fit`", "`summary`"), zip(*turns, strict=True), strict=True):
        seconds = median(usage.seconds for usage in usages)
        row(name, f"{seconds:.1f} s", f"{seconds / unit:.1f}", gigabytes(*usages))
    seconds = median(sum(usage.seconds for usage in turn) for turn in turns)
    row("all three", f"{seconds:.1f} s", f"{seconds / unit:.1f}", gigabytes(*turns[0]))


def worker_peak(folder: Path) -> int:
    """A short ingest runs on threads of the command's own process, so this one is given worker processes."""
    shutil.rmtree(folder / "cohort")
    tables = {"phenotypes": folder / "measures.csv", "covariates": folder / "covariates.csv"}
    with local_client(WORKERS, 4 * 10**9, dashboard=False) as client, client.as_current():
        bgsmtr_dask.ingest(folder / "cohort", genotypes=folder / "g.bed", **tables)
        return max(_peak(psutil.Process(pid)) for pid in client.run(lambda: psutil.Process().pid).values())


def scaling(work: Path, n: int, d: int, runs: int) -> None:
    @cache
    def measured(*shape: int) -> tuple[float, str, str]:
        usages = commands(folder := study(work, *shape))
        found = sum(usage.seconds for usage in usages), f"{worker_peak(folder) / 1e9:.2f} GB", gigabytes(*usages)
        shutil.rmtree(folder / "cohort")
        return found

    row("from", "to", "all three commands", "ratio", "a worker of `ingest`", "largest process", heading=True)
    few_subjects, few_variants, whole = (n // 10, d), (n, d // 10), (n, d)
    steps = [(few_subjects, whole), (few_variants, (10 * n, d // 10))]
    steps += [(few_variants, whole), (few_subjects, (n // 10, 10 * d))]
    for small, large in steps:
        (before, *less), (after, *more) = measured(*small), measured(*large)
        times = f"{before:.1f} s to {after:.1f} s", f"{after / before:.1f}"
        row(shape_of(*small), shape_of(*large), *times, *map(" to ".join, zip(less, more, strict=True)))


def flags(work: Path, n: int, d: int, runs: int) -> None:
    large, small = (n, d), (n // 4, d // 5)
    plain, mixed = study(work, *large), study(work, *small, populations=5)
    (plain / "some.txt").write_text("".join(f"S{number}\n" for number in range(0, n, 20)))
    cases = {
        "no flag": (large, lambda: ingest(plain)),
        "`--genotypes` that cohort": (large, lambda: ingest(plain, source="cohort", name="second")),
        "`--remove` 5% of the subjects": (large, lambda: ingest(plain, "--remove", plain / "some.txt", name="second")),
        "`--qc --king-cutoff 0.5`": (large, lambda: ingest(plain, "--qc", "--king-cutoff", 0.5, name="second")),
        "`--qc`": (small, lambda: ingest(mixed, "--qc")),
        "`--pcs 4`": (small, lambda: ingest(mixed, "--pcs", 4)),
    }
    units = {shape: pass_seconds(*shape) for shape in (large, small)}
    row("`ingest` with", "shape", "time", "passes", "largest process", heading=True)
    for name, (shape, run) in cases.items():
        usage = run()
        row(name, shape_of(*shape), f"{usage.seconds:.1f} s", f"{usage.seconds / units[shape]:.1f}", gigabytes(usage))
    shutil.rmtree(plain / "second")


def main() -> None:
    parts = {part.__name__: part for part in (scan, scaling, flags)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--shape", type=int, nargs=2, default=(20_000, 100_000), help="subjects, a multiple of 80")
    parser.add_argument("--runs", type=int, default=3, help="of the part `scan`")
    options = parser.parse_args()
    logging.getLogger("bgsmtr_dask").setLevel(logging.ERROR)
    announce()
    for name in options.parts:
        parts[name](options.work.resolve(), *options.shape, options.runs)


if __name__ == "__main__":
    main()
