"""Time and peak memory of `fit --model sparse` and `--model marginal`, and what the sparse model finds.

    python benchmarks/sparse_scale.py [--shapes NAME ...] [--cohorts FOLDER] [--null WORK]

`paper`, `tall` and `genome` are simulated with 8 causal variants. `rare` has none: it gives real cortical thickness
to 500,000 independent variants, with allele frequencies from 0.001 to 0.5, evenly on a log scale.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bed_files import pass_seconds, study, tables_of
from measure import announce, bgsmtr, example_data, warm_up

import bgsmtr_dask
from bgsmtr_dask.analysis.credible_sets import set_table
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.store.sparse import PIP

# Subjects, variants, and the sparse model's target in products.
SHAPES = {
    "paper": (632, 486, 20_000),
    "tall": (500_000, 2_000, None),
    "genome": (632, 500_000, 600_000),
    "rare": (632, 500_000, 600_000),
}


def make_rare(cohort, subjects, variants):
    rng = np.random.default_rng(0)
    thickness = pd.read_csv(example_data() / "phenotypes_null56.csv", index_col=0)
    frequency = np.exp(rng.uniform(np.log(0.001), np.log(0.5), variants))
    counts = np.empty((subjects, variants), np.int8)
    for row in counts:
        row[:] = (rng.random((2, variants), np.float32) < frequency).sum(axis=0)
    bgsmtr_dask.from_arrays(counts, thickness.to_numpy(), phenotype_names=list(thickness), store=cohort)


def cohort_of(name, folders):
    """The cohort NAME.zarr from the first folder that has it, or else made in the last; and its causal variants."""
    folder = next((folder for folder in folders if (folder / f"{name}.zarr").exists()), folders[-1])
    cohort, files, (subjects, variants, _) = folder / f"{name}.zarr", folder / name, SHAPES[name]
    if name == "rare":
        if not cohort.exists():
            make_rare(cohort, subjects, variants)
        return cohort, set()
    if not cohort.exists():
        bgsmtr("simulate", files, "--subjects", subjects, "--variants", variants, "--causal", 8, "--format", "plink")
        bgsmtr("ingest", cohort, "--genotypes", files / "genotypes.bed", "--phenotypes", files / "phenotypes.csv")
    return cohort, set(pd.read_csv(files / "truth.csv")["variant"])


def findings(store, causal):
    fit = Fitted.open(store)
    table = set_table(fit)
    holding = table["credible_set"][table["variant"].isin(causal)].nunique()
    return (
        f"{fit.result.credible_sets} sets, {holding} with one of the {len(causal)} causal variants; largest "
        f"inclusion probability {fit.store.read(PIP).max():.3f}; {fit.result.passes} passes"
    )


def null_scan(work):
    """The sparse fit of the 20,000 × 100,000 cohort of benchmarks/ingest.py, in passes."""
    folder, unit = study(work, 20_000, 100_000), pass_seconds(20_000, 100_000)
    bgsmtr("ingest", folder / "cohort", "--genotypes", folder / "g.bed", *tables_of(folder))
    flags = "--model", "sparse", "--workers", 2, "--force"
    usages = [bgsmtr("fit", folder / "cohort", folder / "sparse", *flags) for _ in range(3)]
    seconds = np.median([usage.seconds for usage in usages])
    print(f"null sparse: {seconds:.1f} s, {seconds / unit:.1f} passes of {unit:.2f} s; {usages[0].worker / 1e6:.0f} MB")
    print(f"  {findings(folder / 'sparse', set())}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--cohorts", type=Path, nargs="*", default=[], help="folders with NAME.zarr and NAME/")
    parser.add_argument("--null", type=Path, metavar="WORK", help="time 20,000 × 100,000 with no effects instead")
    options = parser.parse_args()
    warm_up()
    if options.null:
        return null_scan(options.null.resolve())
    for name in options.shapes:
        with tempfile.TemporaryDirectory() as scratch:
            cohort, causal = cohort_of(name, [*options.cohorts, Path(scratch)])
            unit, target = announce(), SHAPES[name][2]
            for model in ("sparse", "marginal"):
                store = Path(scratch) / model
                usage = bgsmtr("fit", cohort, store, "--model", model, "--workers", 2, "--memory-limit", "2GB")
                print(
                    f"{name} {model}: {usage.seconds:.1f} s, {usage.seconds / unit:,.0f} products; client "
                    f"{usage.client / 1e6:.0f} MB, worker {usage.worker / 1e6:.0f} MB"
                )
                if model == "sparse":
                    print(f"  target {f'{target:,}' if target else 'none'}; {findings(store, causal)}", flush=True)


if __name__ == "__main__":
    main()
