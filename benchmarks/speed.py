"""Speed at the paper's size, 632 × 486 × 56, in products. Each command runs in a new process, on 2 workers."""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import row_by_row
from measure import Usage, announce, bgsmtr, example_data
from threadpoolctl import threadpool_limits

import bgsmtr_dask
from bgsmtr_dask.analysis.fitted import Fitted

FIXED = ("--rho", 0.8, "--lambda2", 1e4)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each spatial fit; the median is shown")
    parser.add_argument("--spatial-only", action="store_true", help="leave out the other models and commands")
    arguments, data, unit = parser.parse_args(), example_data(), announce()
    logging.getLogger("bgsmtr_dask").setLevel(logging.ERROR)
    print(f"{'':48}{'seconds':>9}{'products':>10}{'limit':>9}{'aim':>8}{'peak MB':>9}")

    def show(label: str, seconds: float, limit: object = "", aim: object = "", peak: object = "") -> None:
        products = f"{seconds / unit:,.{1 if seconds < 1 else 0}f}"
        print(f"{label:48}{seconds:9.{4 if seconds < 1 else 1}f}{products:>10}{limit:>9}{aim:>8}{peak:>9}", flush=True)

    def run(label: str, *command: object, limit: str, aim: str = "", repeats: int = 1) -> None:
        runs: list[Usage] = [bgsmtr(*command, "--force", "--workers", 2) for _ in range(repeats)]
        peak = max(max(usage.client, usage.worker) for usage in runs) // 10**6
        show(label, float(np.median([usage.seconds for usage in runs])), limit, aim, peak)

    with tempfile.TemporaryDirectory() as folder:
        cohort, fit, repeats = Path(folder, "cohort"), Path(folder, "fit"), arguments.repeats
        files = {"genotypes": "genotypes.csv", "phenotypes": "phenotypes_null56.csv", "genes": "genes.csv"}
        bgsmtr_dask.ingest(cohort, **{name: data / file for name, file in files.items()})
        run("fit, 4 × 1,000 draws", "fit", cohort, fit, *FIXED, limit="40,000", aim="14,000", repeats=repeats)
        fitted, ess = Fitted.open(fit), np.percentile(bgsmtr_dask.open_fit(fit).summary["ess_bulk"], 1)
        show(f"  each effective draw (ESS {ess:,.0f})", fitted.result.seconds["sampling"] / ess, 8, 4)
        with threadpool_limits(1):
            seconds, ess = row_by_row.sample(fitted, 2, 1000, 200)
        show(f"  the same, row by row (2 chains, ESS {ess:,.0f})", seconds / ess)
        run("fit, with auto for both settings", "fit", cohort, fit, limit="40,000", repeats=repeats)
        run(
            "fit --method vb", "fit", cohort, fit, *FIXED, "--method", "vb", limit="8,000", aim="3,000", repeats=repeats
        )
        if arguments.spatial_only:
            return
        run("calibrate, 100 permutations", "calibrate", fit, "-o", Path(folder, "fdr.csv"), limit="120,000")
        paper = ("--method", "mean-field", "--lambda2", "moment", "--rho", 0.95)
        run("fit --method mean-field", "fit", cohort, fit, *paper, limit="10,000")
        given = ("--model", "nonspatial", "--lambda2", 1000, "--lambda2-gene", 1000)
        run("fit --model nonspatial, given λ's", "fit", cohort, fit, *given, limit="40,000")
        run("fit --model wang, 8 × 8 × 5 cross-validation", "fit", cohort, fit, "--model", "wang", limit="120,000")
        run("tune, 5 × 5 by VB", "tune", cohort, Path(folder, "grid"), limit="20,000")


if __name__ == "__main__":
    main()
