"""The commands that a release is pinned by. Each release's fixtures keep the list as it was when they were made."""

_FILES = "--genotypes inputs/genotypes.csv --phenotypes inputs/phenotypes.csv --genes inputs/genes.csv"
_COHORTS = {
    "cohort": f"{_FILES} --adjacency inputs/adjacency.csv --covariates inputs/covariates.csv --adjust age,site --pcs 1",
    "weighted": f"{_FILES} --covariates inputs/covariates.csv --adjust age --weights weight",
    "wide": "--genotypes inputs/wide/genotypes.bed --phenotypes inputs/wide/phenotypes.csv "
    "--genes inputs/wide/genes.csv",
}

_CHAINS = "--chains 2 --draws 60 --warmup 20 --seed 1"
_PENALTIES = "--lambda2 2 --lambda2-gene 3"
_FITS = {
    "gibbs-dense-spectral": ("cohort", f"{_CHAINS} --update spectral"),
    "gibbs-dense-joint": ("cohort", f"{_CHAINS} --update joint --thin 2 --rho 0.6 --lambda2 20 --sigma-dof 3"),
    "gibbs-kernel-spectral": ("wide", f"{_CHAINS} --update spectral"),
    "gibbs-kernel-joint": ("wide", f"{_CHAINS} --update joint"),
    "gibbs-thinned": ("cohort", "--chains 2 --draws 120 --warmup 20 --seed 1 --disk-budget 45kB"),
    "gibbs-weighted": ("weighted", _CHAINS),
    "vb-dense": ("cohort", "--method vb --waic"),
    "vb-kernel": ("wide", "--method vb --route kernel"),
    "vb-iterative": ("wide", "--method vb --route iterative"),
    "vb-moment": ("cohort", "--method vb --lambda2 moment --sigma-scale 1,0.3,2"),
    "vb-weighted": ("weighted", "--method vb"),
    "mean-field": ("cohort", "--method mean-field"),
    "nonspatial-gibbs": ("cohort", f"--model nonspatial {_CHAINS} {_PENALTIES}"),
    "nonspatial-gibbs-kernel": ("wide", f"--model nonspatial {_CHAINS} {_PENALTIES}"),
    "nonspatial-vb": ("cohort", "--model nonspatial --method vb --seed 1"),
    "nonspatial-vb-kernel": ("wide", f"--model nonspatial --method vb {_PENALTIES}"),
    "wang": ("cohort", "--model wang --seed 1"),
    "wang-wide": ("wide", f"--model wang {_PENALTIES}"),
    "sparse": ("cohort", "--model sparse"),
    "sparse-wide": ("wide", "--model sparse"),
    "marginal": ("cohort", "--model marginal"),
}

_GRID = "--rho 0.5,0.8 --lambda2 10,100 --draws 40 --warmup 10 --seed 2"
_GRIDS = {f"grid-{method}": f"{_GRID} --method {method}" for method in ("vb", "gibbs", "mean-field")}

_STUDY = "--replicates 3 --draws 40 --warmup 10 --seed 3"
_ALL_METHODS = "--methods gibbs,vb,mean-field,nonspatial,sparse,marginal"
_SIZE = "--subjects 50 --variants 10 --regions 2"
_STUDIES = {
    "study-estimation": ("estimation", f"{_SIZE} {_ALL_METHODS}"),
    "study-fdr": ("fdr", f"{_SIZE} {_ALL_METHODS}"),
    "study-fdr-sparse": ("fdr", "--subjects 50 --variants 40 --regions 2 --effects sparse --methods vb,marginal"),
    "study-estimation-cohort": ("estimation", "--cohort cohort.zarr --effects estimate --methods gibbs,vb"),
    "study-fdr-cohort": ("fdr", "--cohort cohort.zarr --noise residuals --methods vb,sparse,marginal"),
}

_CALIBRATIONS = {
    "calibration-vb": ("vb-dense", "--permutations 20"),
    "calibration-within": ("vb-dense", "--permutations 20 --within site --scope phenotype --alpha 0.1"),
    "calibration-gibbs": ("gibbs-dense-spectral", "--permutations 4 --alpha 0.25 --method gibbs"),
    "calibration-nonspatial": ("nonspatial-vb", "--permutations 10 --alpha 0.1"),
    "calibration-sparse": ("sparse", "--permutations 5 --alpha 0.2"),
}

# Killed while it samples. The case of this name is the same command, undisturbed.
INTERRUPTED = "gibbs-long"
_FITS[INTERRUPTED] = ("cohort", "--chains 1 --draws 600 --warmup 20 --seed 5")


def _tables(name, cohort, flags):
    """The commands that make a table of a fit, less their output, by the table's name."""
    fit = f"{name}.zarr"
    tables = {"pairs": f"summary {fit}", "genes": f"summary {fit} --by gene", "selected": f"select {fit}"}
    if name in ("gibbs-dense-spectral", "vb-dense", "wang", "sparse", "marginal"):
        tables["raw"] = f"summary {fit} --units raw"
    if name in ("gibbs-dense-spectral", "gibbs-thinned", "vb-dense", "nonspatial-vb"):
        tables["interval"] = f"select {fit} --rule interval --alpha 0.1 --units raw"
        tables["least"] = f"select {fit} --c-star min"
    if name in ("gibbs-dense-spectral", "vb-dense", "sparse"):
        tables["fdr"] = f"select {fit} --rule fdr --c-star 0.1 --scope phenotype"
    if name in ("gibbs-dense-spectral", "vb-dense", "marginal"):
        tables["bfdp"] = f"select {fit} --rule bfdp --prior-null 0.5"
    if "sparse" in flags:
        tables |= {"sets": f"summary {fit} --by set", "lfsr": f"select {fit} --rule lfsr --alpha 0.2"}
    if cohort == "wide":
        if "wang" not in flags and "sparse" not in flags:  # of so few subjects, the default selects nothing
            tables["selected"] += " --c-star 0.05 --alpha 0.4"
        tables["predicted"] = f"predict {fit} --genotypes inputs/wide/genotypes.bed"
    elif "marginal" not in flags:
        tables["predicted"] = f"predict {fit} --genotypes inputs/genotypes.csv --covariates inputs/covariates.csv"
    return tables


def cases():
    """In the order of making: `command` writes `output` from the stores `needs`, and `tables` are made of that."""
    found = {}

    def add(name, command, needs=(), tables=None, ending="zarr"):
        output = f"{name}.{ending}"
        found[name] = {
            "command": command.format(output),
            "output": output,
            "needs": [f"{each}.zarr" for each in needs],
            "tables": {f"{name}.{key}.csv": value for key, value in (tables or {}).items()},
        }

    for name, flags in _COHORTS.items():
        add(name, f"ingest {{}} {flags}")
    for name, (cohort, flags) in _FITS.items():
        add(name, f"fit {cohort}.zarr {{}} {flags}", [cohort], _tables(name, cohort, flags))
    for name, flags in _GRIDS.items():
        add(name, f"tune cohort.zarr {{}} {flags}", ["cohort"])
    for name, (study, flags) in _STUDIES.items():
        add(name, f"study {study} {{}} {_STUDY} {flags}", ["cohort"] if "--cohort" in flags else [])
    for name, (fit, flags) in _CALIBRATIONS.items():
        selected = {"selected": f"select {fit}.zarr --calibration {name}.csv"}
        add(name, f"calibrate {fit}.zarr -o {{}} --seed 4 {flags}", ["cohort", fit], selected, "csv")
    compared = ["gibbs-dense-spectral", "gibbs-dense-joint", "vb-dense", "sparse"]
    fits = " ".join(f"{name}.zarr" for name in compared)
    add("comparison", f"compare {fits} -o {{}}", ["cohort", *compared], ending="csv")
    return found
