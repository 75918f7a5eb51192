"""Both of the paper's simulation studies, in full, on the R package's example genotypes; and their time.

Each is first run with a tenth of the replicates, to show that memory does not grow with them.
"""

import argparse
from pathlib import Path

from measure import announce, bgsmtr, example_data


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--replicates", type=int, default=100)
    arguments, data, unit = parser.parse_args(), example_data(), announce()
    cohort, total = arguments.work / "example.zarr", 0.0
    files = "--genotypes", data / "genotypes.csv", "--phenotypes", data / "phenotypes_null56.csv"
    bgsmtr("ingest", cohort, *files, "--genes", data / "genes.csv", "--force")
    for study in ("estimation", "fdr"):
        store = arguments.work / f"study-{study}.zarr"
        for replicates in (max(3, arguments.replicates // 10), arguments.replicates):
            design = "--cohort", cohort, "--rho", 0.8, "--replicates", replicates
            usage = bgsmtr("study", study, store, *design, "--workers", 2, "--force")
            sizes = f"client {usage.client / 1e6:.0f} MB, worker {usage.worker / 1e6:.0f} MB"
            print(f"{study}, {replicates} replicates: {usage.seconds:.0f} s; {sizes}")
        total += usage.seconds
        print((store / "results.csv").read_text(), flush=True)
    print(f"Both: {total / unit:,.0f} products (limit 3,000,000; aim 1,000,000).")


if __name__ == "__main__":
    main()
