"""Speed at the paper's size, 632 × 486 × 56, as Markdown rows. Each command runs in a new process, on 2 workers."""

import argparse
import logging
import tempfile
from pathlib import Path

import numpy as np
import row_by_row
from measure import announce, bgsmtr, example_data, product_seconds, row, warm_up
from threadpoolctl import threadpool_limits

import bgsmtr_dask
from bgsmtr_dask.analysis.fitted import Fitted

FIXED = ("--rho", 0.8, "--lambda2", 1e4)
OTHER_FITS = {
    "mean-field": ("`fit --method mean-field`, by the paper's rule", "--method mean-field --lambda2 moment --rho 0.95"),
    "nonspatial": (
        "`fit --model nonspatial`, both λ² at 1,000",
        "--model nonspatial --lambda2 1000 --lambda2-gene 1000",
    ),
    "wang": ("`fit --model wang`, with 8 × 8 × 5 cross-validation", "--model wang"),
}
PARTS = ("gibbs", "row-by-row", "auto", "vb", *OTHER_FITS, "tune", "calibrate")


def run(label: str, *command: object, repeats: int = 1, target: str = "", sampled: Path | None = None) -> None:
    """A shared machine's speed drifts, so each run has its own product, from just before and just after it."""
    units, seconds, sampling, peak = [product_seconds()], [], [], 0
    for _ in range(repeats):
        usage = bgsmtr(*command, "--force", "--workers", 2)
        units.append(product_seconds())
        seconds.append(usage.seconds)
        peak = max(peak, usage.client, usage.worker)
        if sampled:
            ess = np.percentile(bgsmtr_dask.open_fit(sampled).summary["ess_bulk"], 1)
            sampling.append(Fitted.open(sampled).result.seconds["sampling"] / ess)
    unit = np.convolve(units, [0.5, 0.5], "valid")
    row(label, f"{np.median(seconds):.1f} s", f"{np.median(seconds / unit):,.0f}", f"{peak / 1e6:,.0f} MB", target)
    if sampled:
        label = f"sampling time for each effective draw (ESS {ess:,.0f})"
        row(label, f"{1e3 * np.median(sampling):.1f} ms", f"{np.median(sampling / unit):.2f}", "", "4, 2")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each spatial fit; the median is shown")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    arguments, data = parser.parse_args(), example_data()
    logging.getLogger("bgsmtr_dask").setLevel(logging.ERROR)
    warm_up()
    announce()
    row("", "time", "products", "largest process", "limit, aim", heading=True)
    with tempfile.TemporaryDirectory() as folder:
        cohort, fit, repeats, only = Path(folder, "cohort"), Path(folder, "fit"), arguments.repeats, arguments.only
        files = {"genotypes": "genotypes.csv", "phenotypes": "phenotypes_null56.csv", "genes": "genes.csv"}
        bgsmtr_dask.ingest(cohort, **{name: data / file for name, file in files.items()})
        structured = Path(folder, "vb")
        bgsmtr_dask.fit(cohort, structured, method="vb", rho=FIXED[1], lambda2=FIXED[3])
        if "gibbs" in only:
            label = "`fit`: 4 × 1,000 draws, stored, with WAIC and all diagnostics"
            run(label, "fit", cohort, fit, *FIXED, repeats=repeats, target="14,000, 9,000", sampled=fit)
        if "row-by-row" in only:
            with threadpool_limits(1):
                seconds, ess = row_by_row.sample(Fitted.open(structured), 2, 1000, 200)
            each = seconds / ess
            row(
                "the same, for a plain row-by-row sampler",
                f"{1e3 * each:.0f} ms",
                f"{each / product_seconds():.0f}",
                "",
                "",
            )
        if "auto" in only:
            run("`fit`, with `auto` for ρ and λ²", "fit", cohort, fit, repeats=repeats)
        if "vb" in only:
            run("`fit --method vb`", "fit", cohort, fit, *FIXED, "--method", "vb", repeats=repeats)
        for name, (label, flags) in OTHER_FITS.items():
            if name in only:
                run(label, "fit", cohort, fit, *flags.split())
        if "tune" in only:
            run("`tune`, 5 × 5 by VB, with WAIC and LOO", "tune", cohort, Path(folder, "grid"))
        if "calibrate" in only:
            run("`calibrate`, 100 permutations by VB", "calibrate", structured, "-o", Path(folder, "fdr.csv"))


if __name__ == "__main__":
    main()
