"""The loci of the polygenic world beside PLINK 1.9's --clump, and the cost of its tables and its report."""

import argparse
import re
import shutil
from pathlib import Path

import pandas as pd
from bed_files import WORKERS
from measure import bgsmtr, row, timed
from polygenic_world import world

import bgsmtr_dask

SETTINGS = {"p1": 5e-8, "p2": 5e-8, "r2": 0.1, "kb": 1000}, {"p1": 0.01, "p2": 0.05, "r2": 0.5, "kb": 250}


def beside_plink(files, fit, work, settings):
    flags = [word for name, value in settings.items() for word in (f"--clump-{name}", value)]
    ours = bgsmtr("summary", fit, "--by", "locus", "-o", work / "loci.csv", "--force", "--workers", WORKERS, *flags)
    table = bgsmtr_dask.summary(fit, by="variant", **{f"clump_{name}": value for name, value in settings.items()})
    # PLINK holds p-values as floats, so the least are raised, in their order.
    scores = table["neg_log10_p"].where(table["neg_log10_p"] < 20, 20 + table["neg_log10_p"] / 100)
    pd.DataFrame({"SNP": table["variant"], "P": 10**-scores}).to_csv(work / "tests.txt", sep=" ", index=False)
    plink = "plink1.9", "--bfile", files / "genotypes", "--memory", 1000, "--out", work / "plink"
    theirs = timed(*plink, "--clump", work / "tests.txt", *flags)
    clumps = pd.read_csv(work / "plink.clumped", sep=r"\s+")[["SNP", "SP2"]].to_numpy()
    wanted = {frozenset([lead, *re.findall(r"([^,]+)\(1\)", rest)]) for lead, rest in clumps}
    found = set(table.groupby("locus")["variant"].agg(frozenset))
    counts = (f"{len(each):,}" for each in (found, wanted, found & wanted))
    row(
        ", ".join(f"{value:g}" for value in settings.values()),
        *counts,
        *(f"{run.seconds:.1f} s" for run in (ours, theirs)),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", type=Path, help="The folder in which polygenic worlds are kept.")
    parser.add_argument("work", type=Path, help="A folder for the results.")
    parser.add_argument("--variants", type=int, default=150_000)
    arguments = parser.parse_args()
    files, work, fit = world(arguments.worlds, arguments.variants), arguments.work, arguments.work / "marginal.zarr"
    work.mkdir(parents=True, exist_ok=True)
    shutil.rmtree(fit, ignore_errors=True)
    row("command", "time", "memory", heading=True)
    commands = {
        "fit --model marginal": ("fit", files / "cohort.zarr", fit, "--model", "marginal"),
        "summary --by variant": ("summary", fit, "--by", "variant", "-o", work / "variants.csv"),
        "summary --format gwas-ssf": ("summary", fit, "--format", "gwas-ssf", "-o", work / "ssf"),
        "report": ("report", fit, "-o", work / "report.html"),
    }
    for name, words in commands.items():
        usage = bgsmtr(*words, "--force", "--workers", WORKERS)
        row(f"`{name}`", f"{usage.seconds:.1f} s", f"{max(usage.client, usage.worker) / 1e9:.2f} GB")
    row("p1, p2, r², kb", "loci", "PLINK's clumps", "with the same variants", "time", "PLINK's time", heading=True)
    for settings in SETTINGS:
        beside_plink(files, fit, work, settings)


if __name__ == "__main__":
    main()
