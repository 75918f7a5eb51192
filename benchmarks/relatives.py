"""What --kinship must achieve: each figure, with its Monte Carlo error, beside its target.

    python benchmarks/relatives.py {twins,power,populations,mice,large,dense} [--replicates N]

twins, power: 1,100 twins and siblings, without and with effects. populations, mice: real genotypes, and for the mice
real traits and GEMMA. large, dense: time and memory, with family blocks and with a dense K.
"""

import argparse
import logging
import os
import re
import shutil
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed, to_bed
from scipy.special import chdtri
from threadpoolctl import threadpool_limits

import bgsmtr_dask as bg
from bgsmtr_dask.cluster import connection

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # the tests import this file as part of a package
from benchmarks.measure import SHARED, announce, bgsmtr, example_data, timed

SUBJECTS, MEASURES, PANEL = 1100, 56, 1000
FAMILIES = {"mz_twins": 140, "dz_twins": 110, "siblings": 116, "family_size": 3}
HERITABILITY, HOME = 0.5, 0.1
CAUSAL, EFFECT_SD = 5, 0.08
GENOME_WIDE = -np.log10(5e-8)
MICE = SHARED / "data" / "mice"
# A locus: its chromosome, and the megabases that the long LD of these mice spreads it over.
LOCI = {"Alpl": ("4", 133, 143), "Apoa2": ("1", 166, 177)}


def show(name, value, low=-np.inf, high=np.inf, error=None):
    """Print a figure, and whether it is within its target, if it has one."""
    bounds = [f"{word} {bound:g}" for word, bound in (("at least", low), ("at most", high)) if np.isfinite(bound)]
    figure = f"{value:,.{0 if isinstance(value, int) else 3}f}" + ("" if error is None else f" ± {error:.3f}")
    verdict = f"{', '.join(bounds)}: {'met' if low <= value <= high else 'MISSED'}" if bounds else ""
    print(f"  {name:<58}{figure:<19}{verdict}".rstrip(), flush=True)


def show_mean(name, values, *target):
    values = pd.Series(values, dtype=float)
    show(name, values.mean(), *target, error=values.sem() if len(values) > 1 else None)


def show_share(name, flags, *target):
    """The error is Agresti and Coull's, which is not 0 when all agree."""
    count, hits = len(flags), int(np.sum(flags))
    share = (hits + 2) / (count + 4)
    error = np.sqrt(share * (1 - share) / (count + 4))
    show(f"{name} ({hits} of {count})", hits / count if count else np.nan, *target, error=error)


def show_calibration(runs, omnibus=(), each=()):
    """In fewer than 50 replicates the extremes of 56 measures are mostly chance, so they are held to no target."""
    measures = np.stack(runs["each"])
    show_mean("omnibus χ² over its degrees of freedom", runs["omnibus"], *omnibus)
    show_mean("a measure's χ², the mean", measures.mean(axis=1), *each)
    for name, pick in (("lowest", np.argmin), ("highest", np.argmax)):
        extreme = measures[:, pick(measures.mean(axis=0))]
        show_mean(f"a measure's χ², the {name} of {MEASURES}", extreme, *each * (len(runs) >= 50))


def quiet():
    logging.getLogger("bgsmtr_dask").setLevel(logging.ERROR)
    threadpool_limits(1)


def side_by_side(function, count, work, **options):
    """A row for each replicate, from a process on each core."""
    with ProcessPoolExecutor(min(count, os.cpu_count()), get_context("spawn"), quiet) as pool:
        return pd.DataFrame(pool.map(partial(_replicate, function, work, options), range(1, count + 1)))


def _replicate(function, work, options, seed):
    connection._WORTH_A_CLUSTER_SECONDS = np.inf  # the cores are taken, so a replicate starts no workers
    with tempfile.TemporaryDirectory(dir=work) as folder:
        return function(Path(folder), seed, **options)


@cache
def thickness():
    """The names of 56 real measures, and a root of their correlation."""
    table = pd.read_csv(example_data() / "phenotypes_null56.csv", index_col=0)
    return table.columns, np.linalg.cholesky(table.corr()).T


def correlated(rng, rows):
    return rng.standard_normal((rows, MEASURES)) @ thickness()[1]


def write_measures(path, subjects, values):
    pd.DataFrame(values.round(5), pd.Index(subjects, name="subject"), thickness()[0]).to_csv(path)


def twin_cohort(folder, seed, variants=PANEL, families=FAMILIES, causal=0):
    """Simulated genotypes, with measures of the real correlation. Returns the inputs, and the causal variants."""
    files = bg.simulate(folder, subjects=SUBJECTS, variants=variants, causal=0, seed=seed, format="plink", **families)
    rng, bed = np.random.default_rng(seed), open_bed(files["genotypes"])
    values = correlated(rng, SUBJECTS)
    if families:
        pedigree = pd.read_csv(files["pedigree"])
        family = pd.factorize(pedigree.family)[0]
        genome = pd.factorize(pedigree.family.where(pedigree.zygosity == "MZ", pedigree.subject))[0]
        values *= np.sqrt(1 - HERITABILITY - HOME)
        values += np.sqrt(HERITABILITY / 2 + HOME) * correlated(rng, SUBJECTS)[family]
        values += np.sqrt(HERITABILITY / 2) * correlated(rng, SUBJECTS)[genome]
    counts = bed.read(np.s_[:, :PANEL])
    chosen = rng.choice(np.flatnonzero(counts.std(axis=0) > 0.5), causal, replace=False)
    write_measures(files["phenotypes"], bed.iid, values + counts[:, chosen] @ correlated(rng, causal) * EFFECT_SD)
    return {name: files[name] for name in ("genotypes", "phenotypes", "genes")}, set(bed.sid[chosen])


def genome(work, variants):
    """The rest of the same families' genomes, as unlinked variants."""
    size = {"subjects": SUBJECTS, "variants": variants, "genes": variants}
    return bg.simulate(work / "genome", **size, causal=0, seed=0, format="plink", **FAMILIES)


def calibration(cohort, folder, chromosomes=None):
    fit = bg.fit(cohort, folder / "marginal", model="marginal")
    variants, pairs = bg.summary(fit, by="variant"), bg.summary(fit)
    if chromosomes is not None:
        variants = variants[variants.chromosome.isin(chromosomes)]
        pairs = pairs[pairs.variant.isin(variants.variant)]
    each = pd.Series(chdtri(1, pairs.p_value.to_numpy())).groupby(pairs.phenotype.to_numpy()).mean()
    return {"omnibus": variants.chi2.mean() / MEASURES, "each": each.to_numpy()}


def credible_sets(cohort, store):
    table = bg.summary(bg.fit(cohort, store, model="sparse"), by="set")
    return [set(members) for _, members in table.groupby("credible_set").variant]


def null_replicate(folder, seed, kinship=None, families=FAMILIES, fitted=np.inf):
    """What ingest warns of; and in the first `fitted` replicates, what the models find."""
    cohort = bg.ingest(folder / "cohort", **twin_cohort(folder, seed, families=families)[0], kinship=kinship)
    facts = bg.info(cohort)
    found = {
        "warned": any("--kinship" in warning for warning in facts.get("warnings", [])),
        "by genotypes": any("family ID" not in sign for sign in facts.get("structure_signs", [])),
    }
    if seed <= fitted:
        found |= calibration(cohort, folder) | {"sets": len(credible_sets(cohort, folder / "sparse"))}
        found["selected"] = len(bg.select(bg.fit(cohort, folder / "spatial", method="vb")))
    return found


def twins(work, options):
    count = options.replicates or 100
    few, rest = min(count, max(2, count // 10)), genome(work, options.variants or 30_000)
    for title, kinship, replicates, fitted in (
        ("K from the pedigree", rest["pedigree"], count, count),
        (f"K from {options.variants or 30_000:,} unlinked variants elsewhere", rest["genotypes"], few, few),
        (f"K from the {PANEL:,} tested variants, which are too few", "genotypes", 2, 2),
        ("Without --kinship", None, count, min(count, 2)),
    ):
        print(f"{title}: {fitted} replicates with no effects")
        runs = side_by_side(null_replicate, replicates, work, kinship=kinship, fitted=fitted)
        fits, has_target = runs[:fitted], isinstance(kinship, Path)
        show_share("no credible set", fits["sets"] == 0, *[0.95] * has_target)
        show_mean("credible sets", fits["sets"])
        show_share("no spatial selection", fits["selected"] == 0, *[0.95] * has_target)
        show_calibration(fits, (0.97, 1.03) * has_target, (0.95, 1.05) * has_target)
        show_share("the warning", runs["warned"], *[0.95] * (kinship is None))
    show_share("the warning, on the genotypes' evidence", runs["by genotypes"], 0.95)
    print("Unrelated subjects, without --kinship")
    show_share("the warning", side_by_side(null_replicate, count, work, families={}, fitted=0)["warned"], -np.inf, 0.05)


def power_replicate(folder, seed, **choice):
    inputs, causal = twin_cohort(folder, seed, causal=CAUSAL)
    sets = credible_sets(bg.ingest(folder / "cohort", **inputs, **choice), folder / "sparse")
    return {"found": len(causal & set().union(*sets)), "right": [bool(causal & members) for members in sets]}


def power(work, options):
    """--king-cutoff is given a genome, since the tested variants are too few for it to choose well."""
    count, rest = options.replicates or 20, genome(work, options.variants or 5000)
    inputs = {name: rest[name] for name in ("genotypes", "phenotypes")}
    unrelated = bg.ingest(work / "unrelated", **inputs, king_cutoff=0.0884)["subject"]
    (work / "keep.txt").write_text("\n".join(unrelated.values))
    runs = {}
    for title, choice, target in (
        ("--kinship", {"kinship": rest["pedigree"]}, [0.9]),
        (f"--king-cutoff 0.0884, which keeps {len(unrelated)}", {"keep": work / "keep.txt"}, []),
    ):
        print(f"{title}: {count} replicates with {CAUSAL} causal variants")
        runs[title] = side_by_side(power_replicate, count, work, **choice)
        show_mean("causal variants in a credible set", runs[title]["found"])
        show_share("sets that hold a causal variant", runs[title]["right"].sum(), *target)
    show_mean("more found with --kinship", np.subtract(*(each["found"] for each in runs.values())), 1 / count)


def population_replicate(folder, seed, kinship="genotypes"):
    """Odd chromosomes make the measures heritable, from 0.05 to 0.7, and even ones are tested; or the reverse."""
    path, rng = SHARED / "data" / "populations" / "1000g.bed", np.random.default_rng(seed)
    bed = open_bed(path)
    is_causal = bed.chromosome.astype(int) % 2 == seed % 2
    scaled = bed.read(np.s_[:, is_causal], dtype="float64")
    scaled = np.nan_to_num((scaled - np.nanmean(scaled, axis=0)) / np.nanstd(scaled, axis=0))
    shares, polygenic = np.linspace(0.05, 0.7, MEASURES), scaled @ correlated(rng, is_causal.sum())
    values = np.sqrt(shares / is_causal.sum()) * polygenic + np.sqrt(1 - shares) * correlated(rng, len(scaled))
    write_measures(folder / "measures.csv", bed.iid, values)
    cohort = bg.ingest(folder / "cohort", genotypes=path, phenotypes=folder / "measures.csv", kinship=kinship)
    return calibration(cohort, folder, set(bed.chromosome[~is_causal]))


def populations(work, options):
    count = options.replicates or 4
    for kinship, target in (("genotypes", (0.95, 1.05)), (None, ())):
        print(f"{'--kinship genotypes' if kinship else 'Without --kinship'}, no components: {count} replicates")
        show_calibration(side_by_side(population_replicate, count, work, kinship=kinship), target, target)


def mice_findings(cohort, marginal, sparse):
    """The variants that pass 5e-8; the two leading loci, by name if they are known; and the credible sets."""
    table = bg.summary(marginal, by="variant").sort_values("neg_log10_p", ascending=False)
    rest, leading = table, []
    for _ in range(2):
        chromosome, at = str(rest.chromosome.iloc[0]), rest.position.iloc[0] / 1e6
        known = [name for name, (own, start, end) in LOCI.items() if own == chromosome and start <= at <= end]
        leading.append(known[0] if known else f"{chromosome}:{at:.0f} Mb")
        rest = rest[(rest.chromosome.astype(str) != chromosome) | (abs(rest.position / 1e6 - at) > 20)]
    return int((table.neg_log10_p > GENOME_WIDE).sum()), leading, len(credible_sets(cohort, sparse))


def gemma(work):
    """GEMMA's commands for K and for HDL, on the mice that have every trait. Its inputs are ready beforehand."""
    bed, traits = open_bed(MICE / "mice.bed"), pd.read_csv(MICE / "traits.csv", index_col=0)
    labels = {name: getattr(bed, name) for name in ("sid", "chromosome", "bp_position")}
    rows = pd.Index(bed.iid).get_indexer(traits.index)
    to_bed(work / "mice.bed", bed.read(np.s_[rows, :]), labels | {"iid": traits.index, "pheno": traits["HDL"]})
    covariates = pd.get_dummies(pd.read_csv(MICE / "covariates.csv", index_col=0).loc[traits.index], drop_first=True)
    np.savetxt(work / "covariates.txt", covariates.assign(intercept=1).to_numpy(float))
    start = "gemma", "-bfile", work / "mice", "-outdir", work, "-o", "gemma"
    return (*start, "-gk", 2), (*start, "-k", work / "gemma.sXX.txt", "-c", work / "covariates.txt", "-lmm", 1)


def gemma_heritabilities(work, command):
    """Each trait's, from a run of one variant."""
    traits = pd.read_csv(MICE / "traits.csv", index_col=0)
    np.savetxt(work / "traits.txt", traits)
    (work / "one.txt").write_text(open_bed(MICE / "mice.bed").sid[0])
    flags = "-p", work / "traits.txt", "-snps", work / "one.txt", "-n"
    logs = [timed(*command, *flags, number + 1).messages for number in range(traits.shape[1])]
    return pd.Series([float(re.search(r"pve estimate =\s*(\S+)", log)[1]) for log in logs], traits.columns)


def mice(work, options):
    if not shutil.which("gemma"):
        sys.exit("This benchmark needs GEMMA. Install Debian's package gemma.")
    inputs = {"genotypes": "mice.bed", "phenotypes": "traits.csv", "covariates": "covariates.csv"}
    flags = [word for name, file in inputs.items() for word in (f"--{name}", MICE / file)]
    commands, times = gemma(work), []
    for number in range(options.replicates or 3):
        cohort, marginal = work / f"cohort{number}", work / f"marginal{number}"
        ours = (
            bgsmtr("ingest", cohort, *flags, "--kinship", "genotypes"),
            bgsmtr("fit", cohort, marginal, "--model", "marginal"),
        )
        times.append([usage.seconds for usage in (*ours, *(timed(*command) for command in commands))])
    times = pd.DataFrame(times, columns=["ingest", "marginal fit of 13 traits", "GEMMA's K", "GEMMA's fit of one"])
    passing, leading, sets = mice_findings(cohort, marginal, work / "sparse")
    print(f"The leading loci are {' and '.join(leading)}")
    show("of Alpl and Apoa2", len(set(leading) & set(LOCI)), 2)
    show("variants that pass 5e-8", passing, high=249)
    show("credible sets", sets, high=20)
    gaps = bg.heritability(cohort).set_index("phenotype")["h2"] - gemma_heritabilities(work, commands[1])
    show(
        f"the largest gap from GEMMA's heritabilities ({gaps.abs().idxmax()})", gaps.abs().max(skipna=False), high=0.04
    )
    for name, seconds in times.items():
        show_mean(f"{name}, seconds", seconds)
    show_mean("our time over GEMMA's", times.iloc[:, :2].sum(axis=1) / times.iloc[:, 2:].sum(axis=1), -np.inf, 1)


def costs(work, files, kinship, models):
    """The seconds of each command, and the GB at the peak of its largest process."""
    inputs = [word for name in ("genotypes", "phenotypes", "genes") for word in (f"--{name}", files[name])]
    with tempfile.TemporaryDirectory(dir=work) as folder:
        cohort = Path(folder, "cohort")
        usages = {"ingest": bgsmtr("ingest", cohort, *inputs, *(["--kinship", kinship] if kinship else []))}
        for model, flags in models.items():
            usages[f"{model} fit"] = bgsmtr("fit", cohort, Path(folder, model), "--model", model, *flags)
    return {f"{name}, seconds": usage.seconds for name, usage in usages.items()} | {
        f"{name}, GB": max(usage.client, usage.worker) / 1e9 for name, usage in usages.items()
    }


def related_pairs(folder, subjects, variants, seed=0):
    """A pair for every ten subjects."""
    families = {"mz_twins": subjects // 50, "siblings": subjects // 10 - subjects // 50}
    return bg.simulate(folder, subjects=subjects, variants=variants, seed=seed, format="plink", **families)


def large(work, options):
    subjects, variants = options.subjects or 50_000, options.variants or 4000
    files, runs = related_pairs(work / "files", subjects, variants), ([], [])
    for _ in range(options.replicates or 3):
        for own, kinship in zip(runs, (None, files["pedigree"]), strict=True):
            own.append(costs(work, files, kinship, {"marginal": [], "spatial": ["--method", "vb"]}))
    print(f"{subjects:,} subjects with {subjects // 10:,} related pairs, and {variants:,} variants")
    without, related = map(pd.DataFrame, runs)
    for name in without:
        change = f"{name}: {related[name].mean():.2f} over {without[name].mean():.2f}"
        show_mean(change, related[name] / without[name], -np.inf, 1.3)


def dense(work, options):
    subjects, variants = options.subjects or 10_000, options.variants or 10_000
    files, rest = (related_pairs(work / f"files{seed}", subjects, variants, seed) for seed in range(2))
    for title, kinship in (("another file", rest["genotypes"]), ("its own, leaving out each chromosome", "genotypes")):
        print(f"{subjects:,} subjects and {variants:,} variants, with a dense K from {title}")
        runs = [costs(work, files, kinship, {"marginal": []}) for _ in range(options.replicates or 1)]
        for name, values in pd.DataFrame(runs).items():
            show_mean(name, values)


def main():
    benchmarks = {each.__name__: each for each in (twins, power, populations, mice, large, dense)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("benchmarks", nargs="+", choices=benchmarks)
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--subjects", type=int, help="of large and dense")
    parser.add_argument("--variants", type=int, help="of large and dense; or of the genome, in twins and power")
    parser.add_argument("--work", type=Path, help="where to keep the data meanwhile")
    options = parser.parse_args()
    example_data()
    quiet()
    announce()
    if options.work:
        options.work.mkdir(parents=True, exist_ok=True)
    for name in options.benchmarks:
        with tempfile.TemporaryDirectory(dir=options.work) as work:
            benchmarks[name](Path(work), options)


if __name__ == "__main__":
    main()
