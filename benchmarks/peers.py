"""The same work by bgsmtr and by PLINK 2, bio2zarr and GEMMA, each on two cores, with the results compared.

    python benchmarks/peers.py WORK [glm] [conversion] [mixed] [--shrink 10]

A pass is one bare float32 product X'[Y, covariates] of the row's shape. Times are of whole commands, start-up included.
"""

import argparse
import logging
import shutil
import sys
import tempfile
from pathlib import Path

import formats
import numpy as np
import pandas as pd
import zarr
from bed_files import MEASURES, WORKERS, pass_seconds, shape_of, study, tables_of
from measure import announce, bgsmtr, row, timed

import bgsmtr_dask

PLINK = "plink2", "--threads", WORKERS, "--memory", 4000


def compared(work: str, shape: tuple[int, int], ours: float, peer: str, theirs: float, unit: float, found: str) -> None:
    times = f"{ours:.1f} s", f"{ours / unit:.1f}", peer, f"{theirs:.1f} s", f"{theirs / unit:.1f}"
    row(work, shape_of(*shape), *times, f"{ours / theirs:.2f}", found)


def require(holds: bool, found: str) -> str:
    if not holds:
        sys.exit(f"The results do not agree: {found}.")
    return found


def scan(scratch: Path, genotypes: Path, *flags: object) -> tuple[float, pd.DataFrame]:
    """The time to a table of every variant and measure, and that table."""
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        cohort, fit, table = (Path(name, part) for part in ("cohort", "fit", "pairs.parquet"))
        usages = (
            bgsmtr("ingest", cohort, "--genotypes", genotypes, *flags, "--workers", WORKERS),
            bgsmtr("fit", cohort, fit, "--model", "marginal", "--workers", WORKERS),
            bgsmtr("summary", fit, "-o", table),
        )
        pairs = pd.read_parquet(table).set_index(["phenotype", "variant"])
    return sum(usage.seconds for usage in usages), pairs["mean"] / pairs["sd"]


def glm(work: Path, scratch: Path, shrink: int) -> None:
    """With no missing calls: PLINK drops their subjects, which is another test and takes it far longer."""
    shape = 10_000 // shrink, 40_000 // shrink
    folder = study(work, *shape, missing=0)
    for name in ("measures", "covariates"):
        pd.read_csv(folder / f"{name}.csv").rename(columns={"IID": "#IID"}).to_csv(
            scratch / name, sep="\t", index=False
        )
    ours, t = scan(scratch, folder / "g.bed", *tables_of(folder))
    tables = "--pheno", scratch / "measures", "--covar", scratch / "covariates", "--covar-variance-standardize"
    flags = "--glm", "hide-covar", "omit-ref", "--out", scratch / "plink"
    theirs = timed(*PLINK, "--bfile", folder / "g", *tables, *flags).seconds
    files = {path.name.split(".")[1]: path for path in scratch.glob("plink.*.glm.linear")}
    expected = pd.concat({name: pd.read_csv(path, sep="\t", index_col="ID")["T_STAT"] for name, path in files.items()})
    gap = (t.reindex(expected.index) - expected).abs().max(skipna=False)
    found = require(len(expected) == MEASURES * shape[1] and gap < 1e-4, f"t differs by at most {gap:.0e}")
    compared(
        f".bed to t tests of {MEASURES} measures", shape, ours, "`plink2 --glm`", theirs, pass_seconds(*shape), found
    )


def calls_of(converted: Path, cohort: zarr.Group) -> str:
    """bio2zarr keeps each call's two alleles, and the variants that do not vary."""
    theirs = zarr.open_group(converted, mode="r")
    places = pd.Index(theirs["variant_id"][:].tolist()).get_indexer(cohort["variant"][:].tolist())
    is_counted = theirs["variant_allele"][:][places, 1] == cohort["effect_allele"][:]
    alleles = theirs["call_genotype"][:][places]
    calls = np.maximum(alleles[..., 0] + alleles[..., 1], -1)
    differing = int((calls != cohort["genotypes"][:].T).sum())
    return require(is_counted.all() and not differing, f"{differing} calls differ")


def conversion(work: Path, scratch: Path, shrink: int) -> None:
    """`ingest` also reduces the genotypes with the measures, which neither peer does."""
    shape = 5000 // shrink, 10_000 // shrink
    formats.write_study(scratch, *shape)
    unit, bgen = pass_seconds(*shape, MEASURES + 1), formats.FORMATS["bgen"][3]
    for flags in (formats.FORMATS["vcf"][2], "--make-bed"):
        formats.plink(scratch, f"{bgen} --hard-call-threshold 0.4 {flags} --out calls")
    timed("tabix", scratch / "calls.vcf.gz")
    for key, converter in (("bgen", None), ("vcf", "vcf2zarr"), ("bed", "plink2zarr")):
        title, name, _, given = formats.FORMATS.get(key, (".bed", "calls.bed", "", ""))
        ours = formats.ingest(scratch, name, WORKERS)
        cohort = zarr.open_group(scratch / f"cohort{WORKERS}", mode="r")
        if given:
            theirs, gap = formats.plink(scratch, f"{given} --make-pgen --out peer"), formats.pgen_gap(scratch, cohort)
            found = require(gap < 1e-4, f"dosages differ by at most {gap:.0e}")
            compared(f"ingest of {title}", shape, ours, "`plink2 --make-pgen`", theirs, unit, found)
        if converter:
            source, converted = scratch / name.removesuffix(".bed"), scratch / f"{key}.vcz"
            command = sys.executable, "-m", "bio2zarr", converter, "convert", "-Q", "-p", WORKERS
            theirs = timed(*command, source, converted).seconds
            compared(f"ingest of {title}", shape, ours, f"`{converter}`", theirs, unit, calls_of(converted, cohort))


def mixed(work: Path, scratch: Path, shrink: int) -> None:
    """GEMMA fits one measure at a time, and estimates its heritability anew for each variant."""
    n, d = shape = 1500 // min(shrink, 3), 9000 // min(shrink, 3)
    design = {"subjects": n, "variants": d, "siblings": n // 4, "heritability": 0.5, "causal": 0}
    files = bgsmtr_dask.simulate(work / f"families-{n}-{d}", format="plink", force=True, **design)
    measures = pd.read_csv(files["phenotypes"], index_col=0)
    measures.iloc[:, :1].to_csv(scratch / "one.csv")
    np.savetxt(scratch / "one.txt", measures.iloc[:, 0])
    gemma = "env", f"OPENBLAS_NUM_THREADS={WORKERS}", "gemma", "-bfile", files["genotypes"].with_suffix("")
    gemma += "-p", scratch / "one.txt", "-outdir", scratch, "-o", "gemma"
    relating = timed(*gemma, "-gk", 2).seconds
    testing = timed(*gemma, "-k", scratch / "gemma.sXX.txt", "-lmm", 1).seconds
    table = pd.read_csv(scratch / "gemma.assoc.txt", sep="\t", index_col="rs")
    for title, given, kinship, theirs, columns, least in (
        ("GEMMA's K, 1 measure", scratch / "one.csv", scratch / "gemma.sXX.txt", testing, 2, 0.999),
        (f"K from the .bed, {MEASURES} measures", files["phenotypes"], "genotypes", relating + testing, 57, 0.95),
    ):
        ours, t = scan(scratch, files["genotypes"], "--phenotypes", given, "--kinship", kinship)
        r = np.corrcoef(t[measures.columns[0]].reindex(table.index), table["beta"] / table["se"])[0, 1]
        found = require(r > least, f"t has r = {r:.4f}")
        compared(f"mixed model: {title}", shape, ours, "GEMMA, 1 measure", theirs, pass_seconds(n, d, columns), found)


def main() -> None:
    parts = {"glm": (glm, ["plink2"]), "conversion": (conversion, ["plink2", "tabix"]), "mixed": (mixed, ["gemma"])}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("work", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--shrink", type=int, default=1, help="divide the subjects and the variants by this")
    options = parser.parse_args()
    if lacking := sorted({tool for name in options.parts for tool in parts[name][1] if not shutil.which(tool)}):
        sys.exit(f"This benchmark needs {' and '.join(lacking)}. Debian has packages of those names.")
    (work := options.work.resolve()).mkdir(parents=True, exist_ok=True)
    logging.getLogger("bgsmtr_dask").setLevel(logging.ERROR)
    announce()
    times = "bgsmtr", "passes", "peer", "its time", "its passes", "ours over its"
    row("work", "shape", *times, "agreement", heading=True)
    for name in options.parts:
        with tempfile.TemporaryDirectory(dir=work) as scratch:
            parts[name][0](work, Path(scratch), options.shrink)


if __name__ == "__main__":
    main()
