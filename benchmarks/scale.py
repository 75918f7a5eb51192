"""Time and peak memory at the large shapes, each with 56 measures, on workers of one thread, as Markdown rows.

Simulated files are kept in the work folder, and are used again by later runs. Each part can be run alone, but for
`refits`, which takes the fits that it finds there.
"""

import argparse
import itertools
import logging
import re
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measure import Usage, announce, bgsmtr, product_seconds, row, warm_up
from threadpoolctl import threadpool_limits

import bgsmtr_dask
from bgsmtr_dask.cluster.connection import Cluster, connect
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.statistics import reduce_cohort
from bgsmtr_dask.inference.gibbs import KERNELS
from bgsmtr_dask.store.lifecycle import amending, open_store


class Bench:
    def __init__(self, work: Path) -> None:
        warm_up()
        self.work, self.unit = work, announce()
        row("", "time", "products", "the client", "a worker", "limit, aim", heading=True)

    def run(self, label: str, *command: object, memory: str = "2GB", workers: int = 2, target: str = "") -> Usage:
        """A shared machine's speed drifts, so each run has its own product, from just before and just after it."""
        usage = bgsmtr(*command, "--force", "--workers", workers, "--memory-limit", memory)
        before, self.unit = self.unit, product_seconds()
        sizes = (f"{size / 1e6:,.0f} MB" for size in (usage.client, usage.worker))
        row(label, f"{usage.seconds:.1f} s", f"{2 * usage.seconds / (before + self.unit):,.0f}", *sizes, target)
        return usage

    def ingest(self, name: str, subjects: int, variants: int, memory: str = "2GB") -> Usage:
        files, shape = self.work / name, f"{subjects:,} × {variants:,}"
        if not (files / "truth.csv").exists():
            bgsmtr("simulate", files, "--subjects", subjects, "--variants", variants, "--format", "plink", "--force")
        inputs = "--genotypes", files / "genotypes.bed", "--phenotypes", files / "phenotypes.csv"
        return self.run(
            f"{shape}: ingest", "ingest", self.store(name), *inputs, "--genes", files / "genes.csv", memory=memory
        )

    def store(self, name: str) -> Path:
        return self.work / f"{name}.zarr"

    def fit(self, name: str, *flags: object, **options: object) -> Usage:
        fit = self.store(f"{name}-fit")
        usage = self.run(" ".join(map(str, ("fit", *flags))), "fit", self.store(name), fit, *flags, **options)
        record = bgsmtr_dask.info(fit)
        size = sum(file.stat().st_size for file in fit.rglob("*")) / 1e6
        passes = "".join(f", {count} passes" for count in re.findall(r"took (\d+) passes", usage.messages))
        facts = "{route} route, λ² = {lambda2:.3g}, {iterations} iterations".format_map(record)
        row(f"({facts}{passes}; {size:,.0f} MB on disk)", *[""] * 5)
        return usage

    def tables(self, name: str) -> None:
        for command in ("summary", "select"):
            output = self.work / f"{command}.parquet"
            self.run(f"{command}, to Parquet", command, self.store(f"{name}-fit"), "-o", output)
            output.unlink()


def bare_gram_seconds(subjects: int, variants: int) -> float:
    """X'X in float64 on 2 threads, of numbers that are in memory already."""
    stripe = np.random.default_rng(0).random((subjects // 20, variants))
    with threadpool_limits(2):
        began = time.perf_counter()
        for _ in range(20):
            stripe.T @ stripe
    return time.perf_counter() - began


def tall(bench: Bench) -> None:
    seconds = [
        bench.ingest(name, subjects, 2000, "1.5GB").seconds + bench.fit(name, "--method", "vb", memory="1.5GB").seconds
        for name, subjects in (("tall-tenth", 50_000), ("tall", 500_000))
    ]
    bench.tables("tall")
    bare = bare_gram_seconds(500_000, 2000)
    print(
        f"Ingest and fit take {seconds[1] / bare:.2f} times a bare X'X of {bare:.1f} s (target: 3; 1,500 MB a worker)."
    )
    print(f"10 times the subjects take {seconds[1] / seconds[0]:.1f} times as long.")


def wide(bench: Bench) -> None:
    bench.ingest("wide", 632, 20_000)
    bench.fit("wide")
    record = bgsmtr_dask.info(bench.store("wide-fit"))
    print(
        "    R-hat ≤ 1.01 for {rhat_good_share:.3%} of W (target: 99%); Σ's is {noise_max_rhat:.4f}".format_map(record)
    )
    bench.tables("wide")


def genome(bench: Bench) -> None:
    """Few causal variants leave `auto` little to do, so a weak prior is timed as well."""
    seconds = []
    for name, variants in (("genome-tenth", 50_000), ("genome", 500_000)):
        bench.ingest(name, 632, variants)
        seconds.append(bench.fit(name, "--method", "vb", "--lambda2", 100 * variants).seconds)
    bench.fit("genome")
    bench.tables("genome")
    print(f"10 times the variants take {seconds[1] / seconds[0]:.1f} times as long.")


def biobank(bench: Bench) -> None:
    bench.ingest("biobank", 20_000, 50_000, "4GB")
    bench.fit("biobank", memory="4GB", target="500,000, 200,000")
    bench.tables("biobank")


def tenfold(bench: Bench) -> None:
    """The iterative route with ten times the subjects, and with ten times the variants."""
    seconds = []
    for subjects, variants in ((2000, 5000), (20_000, 5000), (2000, 50_000)):
        bench.ingest(name := f"tenfold-{subjects}-{variants}", subjects, variants)
        seconds.append(bench.fit(name, "--method", "vb", "--route", "iterative").seconds)
    subjects, variants = (f"{value / seconds[0]:.1f}" for value in seconds[1:])
    print(f"10 times the subjects take {subjects} times as long, and 10 times the variants {variants} (limit: 11).")


def refits(bench: Bench) -> None:
    """Two permutations of each fit that is there, so one for each worker; and a short study of the tall cohort."""
    for name, memory in (("tall", "3GB"), ("wide", "2GB"), ("genome", "2GB"), ("biobank", "4GB")):
        if bench.store(f"{name}-fit").exists():
            command = "calibrate", bench.store(f"{name}-fit"), "-o", bench.work / f"{name}-calibration.csv"
            bench.run(f"{name}: calibrate, 2 permutations", *command, "--permutations", 2, memory=memory)
    if bench.store("tall").exists():
        study = "study", "fdr", bench.store("tall-study"), "--cohort", bench.store("tall"), "--effects", "sparse"
        bench.run("tall: study fdr, 4 replicates by VB", *study, "--methods", "vb", "--replicates", 4, memory="4GB")


def blocks(bench: Bench) -> None:
    """The iterative route against the exact one, with the biobank's ratio of variants to subjects."""
    size = {"subjects": 1600, "variants": 4000, "causal": 100, "effect_sd": 0.1, "format": "plink"}
    files = bgsmtr_dask.simulate(bench.work / "blocks", **size, force=True)
    cohort = bgsmtr_dask.ingest(
        bench.store("blocks"), genotypes=files["genotypes"], phenotypes=files["phenotypes"], force=True
    )
    for lambda2 in ("auto", 1e5):
        fits = [bgsmtr_dask.fit(cohort, method="vb", route=route, lambda2=lambda2) for route in ("dense", "iterative")]
        exact, approximate = (fit.summary.dataset.load() for fit in fits)
        error, shift = abs(approximate["sd"] / exact["sd"] - 1), abs(approximate["mean"] - exact["mean"]) / exact["sd"]
        sds = ", ".join(f"{value:.2%}" for value in np.percentile(error, [50, 99, 100]))
        chosen = " and ".join(f"{bgsmtr_dask.info(fit)['lambda2']:.4g}" for fit in fits)
        print(f"λ² {lambda2} ({chosen}): SDs differ by {sds} (median, 99%, most); means by {shift.max():.3f} SD.")


def speed_up(label: str, work: Callable[[Cluster], object]) -> None:
    """On workers that have started already, as a scheduler's have. One worker and two take turns, three times."""
    seconds = np.empty((3, 2))
    for turn, count in itertools.product(range(3), (1, 2)):
        with connect({"workers": count}) as cluster:
            cluster.prepare(np.inf, "bgsmtr_dask.api.fit", *KERNELS)
            cluster.runner()
            began = time.perf_counter()
            work(cluster)
            seconds[turn, count - 1] = time.perf_counter() - began
    one, two = np.median(seconds, axis=0)
    ratios = ", ".join(f"{ratio:.2f}" for ratio in seconds[:, 0] / seconds[:, 1])
    print(f"{label}: {one:.1f} s on 1 worker, {two:.1f} s on 2: {one / two:.2f} (want 1.7). By turn: {ratios}.")


def chains(bench: Bench) -> None:
    bench.ingest("paper", 632, 486)
    bgsmtr_dask.fit(bench.store("paper"), method="vb")  # or the first turn would pay for the client's imports
    speed_up("A whole Gibbs fit", lambda _: bgsmtr_dask.fit(bench.store("paper"), lambda2=1e4, rho=0.8, thin=3))


def reduction(bench: Bench) -> None:
    def again(cluster: Cluster) -> None:
        with amending(open_store(bench.store("tall"))[0]) as (store, _):
            store.forget("gram")
            store.remove("_work/done/once/products.json")
            reduce_cohort(Workspace(store, cluster), adjust_genotypes=True)

    if not bench.store("tall").exists():
        bench.ingest("tall", 500_000, 2000, "1.5GB")
    speed_up("The tall reduction", again)


def main() -> None:
    parts = {part.__name__: part for part in (tall, wide, genome, biobank, tenfold, refits, blocks, chains, reduction)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    arguments = parser.parse_args()
    logging.getLogger("bgsmtr_dask").setLevel(logging.ERROR)
    bench = Bench(arguments.work)
    for name in arguments.only:
        parts[name](bench)


if __name__ == "__main__":
    main()
