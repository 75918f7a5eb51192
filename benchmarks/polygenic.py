"""The sparse model on a polygenic genome: what it finds, how well its probabilities are calibrated, and its cost.

    python benchmarks/polygenic.py [WORK] [--parts fit workers peers scaling] [--plot FILE.png]

`fit` times 2 workers on 5,000 × 150,000 × 56 and scores the result. `workers` compares 1 worker with that, and
`scaling` ten times the variants. `peers` needs plink1.9, and R with susieR.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed
from measure import announce, bgsmtr, warm_up
from polygenic_world import world
from scipy.stats import chi2
from sparse_calibration import calibration, plot

import bgsmtr_dask

VARIANTS, THRESHOLD, TAGS, WINDOW = 150_000, 5e-8, 0.1, 250_000
BINS = np.array([0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.001])
SUSIE = """
con <- file(commandArgs(TRUE)[1], "rb")
while (length(head <- readBin(con, "double", 3))) {
  v <- head[1]; numbers <- readBin(con, "double", v); gram <- matrix(readBin(con, "double", v * v), v)
  fit <- susieR::susie_suff_stat(gram, readBin(con, "double", v), head[2], head[3], L = 10)
  for (set in fit$sets$cs) cat(as.integer(numbers[set]), "\\n")
}
"""


class Truth:
    """The genotypes, the standardised measures, and the causal variants with their effects."""

    def __init__(self, folder):
        self.bed = open_bed(folder / "genotypes.bed")
        self.names = pd.Index(self.bed.sid)
        measures = pd.read_csv(folder / "phenotypes.csv", index_col=0)
        self.measures = (measures - measures.mean()) / measures.std()
        effects = pd.read_csv(folder / "truth.csv").pivot(index="variant", columns="phenotype", values="effect")
        self.causal, self.effects = self.names.get_indexer(effects.index), effects[measures.columns].to_numpy()

    def design(self, variants):
        counts = self.bed.read(np.s_[:, np.asarray(variants)], dtype="float64")
        return counts - counts.mean(axis=0)

    def passing(self):
        """The causal variants that pass the threshold in one regression on them all; and with the others known."""
        design, measures = self.design(self.causal), self.measures.to_numpy()
        (n, k), squares = design.shape, (design**2).sum(axis=0)
        inverse = np.linalg.inv(design.T @ design + 1e-6 * np.eye(k))  # some are copies
        joint = inverse @ design.T @ measures
        residual, noise = measures - design @ joint, measures - design @ self.effects
        alone = self.effects + design.T @ noise / squares[:, None]
        tests = (joint, np.diag(inverse), residual.T @ residual / (n - 1 - k)), (alone, 1 / squares, np.cov(noise.T))
        limit = chi2.isf(THRESHOLD, measures.shape[1])
        return [int(((w @ np.linalg.inv(s) * w).sum(axis=1) / v > limit).sum()) for w, v, s in tests]

    def tagging(self, leads):
        """The number of leads in LD with a causal variant."""
        one, other = (x / np.linalg.norm(x, axis=0) for x in (self.design(leads), self.design(self.causal)))
        return int((((one.T @ other) ** 2).max(axis=1) >= TAGS).sum())

    def scores(self, sets):
        right = sum(np.isin(variants, self.causal).any() for variants in sets)
        found = np.isin(self.causal, np.concatenate(sets)).sum()
        return f"{len(sets):,} | {right / len(sets):.1%} | {found:,} | {np.mean([len(each) for each in sets]):.1f}"


def timed_fit(folder, workers):
    store, unit = folder / f"sparse-{workers}.zarr", announce()
    flags = "--model", "sparse", "--workers", workers, "--memory-limit", "2GB", "--force"
    usage = bgsmtr("fit", folder / "cohort.zarr", store, *flags)
    record = bgsmtr_dask.info(store)
    print(
        f"| {record['variants']:,} | {workers} | {usage.seconds:.0f} s | {usage.seconds / unit:,.0f} | "
        f"{usage.worker / 1e6:.0f} MB | {usage.client / 1e6:.0f} MB | {record['passes']} | "
        f"{record['credible_sets']:,} |\nconverged: {record['converged']}; {record['expected_effects']:.0f} effects",
        flush=True,
    )


def sets_of(store, truth):
    table = bgsmtr_dask.summary(store, by="set")
    return [truth.names.get_indexer(variants) for _, variants in table.groupby("credible_set")["variant"]]


def score(folder, picture=None):
    truth, store = Truth(folder), folder / "sparse-2.zarr"
    print(f"sets | right | causal variants in one | mean size: {truth.scores(sets_of(store, truth))}")
    pip = bgsmtr_dask.open_fit(store)["summary"]["pip"].to_numpy()
    curve = calibration(pip, np.isin(np.arange(len(pip)), truth.causal), BINS)
    print(curve.round(4).to_string(index=False), flush=True)
    if picture:
        plot({"on a linear scale": curve, "on a logarithmic scale": curve}, picture, logarithmic=[1])
    return truth


def per_measure_leads(folder, least, scratch):
    """PLINK's clumps of each variant's least p-value, with the settings of `summary --by locus`."""
    least.clip(upper=1).rename_axis("SNP").rename("P").to_csv(scratch / "least", sep="\t")
    flags = f"--clump-p1 {THRESHOLD} --clump-p2 {THRESHOLD} --clump-r2 {TAGS} --clump-kb 1000".split()
    files = "--bfile", folder / "genotypes", "--clump", scratch / "least", "--out", scratch / "out"
    subprocess.run(["plink1.9", *files, *flags], check=True, capture_output=True)
    return pd.read_csv(scratch / "out.clumped", sep=r"\s+")["SNP"]


def susie_sets(truth, loci, scratch):
    """On each locus's best measure, near its lead. A set that shares a variant with an earlier one counts once."""
    chromosome, position = truth.bed.chromosome, truth.bed.bp_position
    with open(scratch / "loci", "wb") as file:
        for lead, best in zip(truth.names.get_indexer(loci["lead_variant"]), loci["top_phenotype"], strict=True):
            near = np.flatnonzero((chromosome == chromosome[lead]) & (np.abs(position - position[lead]) <= WINDOW))
            x, y = truth.design(near), truth.measures[best].to_numpy()
            np.concatenate([[len(near), y @ y, len(y)], near, (x.T @ x).ravel(), x.T @ y]).tofile(file)
    (scratch / "susie.R").write_text(SUSIE)
    lines = subprocess.run(["Rscript", scratch / "susie.R", scratch / "loci"], check=True, capture_output=True).stdout
    sets, seen = [], set()
    for variants in (list(map(int, line.split())) for line in lines.splitlines()):
        if seen.isdisjoint(variants):
            sets.append(variants)
        seen.update(variants)
    return sets


def peers(folder):
    truth, marginal = Truth(folder), folder / "marginal.zarr"
    bgsmtr("fit", folder / "cohort.zarr", marginal, "--model", "marginal", "--force")
    loci = bgsmtr_dask.summary(marginal, by="locus")
    least = pd.Series(bgsmtr_dask.open_fit(marginal)["summary"]["p_value"].min("phenotype").to_numpy(), truth.names)
    with tempfile.TemporaryDirectory() as scratch:
        for name, leads in (
            ("one test for each measure", per_measure_leads(folder, least, Path(scratch))),
            ("the same, Bonferroni", per_measure_leads(folder, least * truth.measures.shape[1], Path(scratch))),
            ("the omnibus test", loci["lead_variant"]),
        ):
            print(f"| {name} | {len(leads):,} | {truth.tagging(truth.names.get_indexer(leads)):,} |", flush=True)
        print(f"| susieR | {truth.scores(susie_sets(truth, loci, Path(scratch)))} |")
    print(f"| the sparse model | {truth.scores(sets_of(folder / 'sparse-2.zarr', truth))} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("work", type=Path, nargs="?", default=Path("build/benchmarks"))
    parser.add_argument("--parts", nargs="+", default=(parts := ["fit", "workers", "peers", "scaling"]), choices=parts)
    parser.add_argument("--plot")
    options = parser.parse_args()
    warm_up()
    folder = world(options.work, VARIANTS)
    print("| variants | workers | time | products | a worker | the client | rounds | sets |")
    if "fit" in options.parts:
        timed_fit(folder, 2)
        joint, known = score(folder, options.plot).passing()
        print(f"{joint} causal variants pass in one regression on all, and {known} with the others' effects known")
    if "workers" in options.parts:
        timed_fit(folder, 1)
        one, two = (bgsmtr_dask.open_fit(folder / f"sparse-{workers}.zarr") for workers in (1, 2))
        print("The fits on 1 and 2 workers are", "the same." if one.equals(two) else "NOT the same.")
    if "peers" in options.parts:
        peers(folder)
    if "scaling" in options.parts:
        for other in (world(options.work, VARIANTS // 10, 0.025), world(options.work, 10 * VARIANTS)):
            timed_fit(other, 2)
            score(other)


if __name__ == "__main__":
    main()
