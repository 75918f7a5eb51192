"""The study that the manual's commands are run on. Its names are real, and its numbers are made up."""

import numpy as np
import pandas as pd
from bed_reader import to_bed

import bgsmtr_dask
from tests import synthetic

REGIONS = """bankssts caudalanteriorcingulate caudalmiddlefrontal cuneus entorhinal fusiform inferiorparietal
inferiortemporal isthmuscingulate lateraloccipital lateralorbitofrontal lingual medialorbitofrontal middletemporal
parahippocampal paracentral parsopercularis parsorbitalis parstriangularis pericalcarine postcentral posteriorcingulate
precentral precuneus rostralanteriorcingulate rostralmiddlefrontal superiorfrontal superiorparietal superiortemporal
supramarginal frontalpole temporalpole transversetemporal insula""".split()  # noqa: SIM905
# Each gene's chromosome, and the position of its first variant.
GENES = {
    "CR1": (1, 207_500_000),
    "BIN1": (2, 127_050_000),
    "CLU": (8, 27_600_000),
    "BDNF": (11, 27_650_000),
    "PICALM": (11, 85_960_000),
    "MAPT": (17, 45_900_000),
    "TOMM40": (19, 44_890_000),
    "APOE": (19, 44_906_000),
}
# What a page may read without making it, and the keywords of the fit that it then gets.
FITS = {
    "fit.zarr": {"chains": 2, "draws": 200, "warmup": 50},
    "marginal.zarr": {"model": "marginal"},
    "sparse.zarr": {"model": "sparse"},
}


def write_study(folder, subjects=400, variants=96, twins=0):
    """Write study.bed, .bim and .fam, lh.aparc.tsv, rh.aparc.tsv, demographics.csv and genes.csv.

    rs429358, in APOE, thins the left temporal regions. rs6265, in BDNF, thickens the frontal regions of both sides.
    The first subjects are `twins` pairs of identical twins, who share half of the variance of each measure's noise.
    """
    rng = np.random.default_rng(0)
    ids = [f"sub-{number:04d}" for number in range(1, subjects + 1)]
    table = _variants(variants)
    sizes = table["gene"].value_counts(sort=False)
    counts = np.hstack([synthetic.genotypes(rng, subjects + 2, size)[2:] for size in sizes])  # two are not random
    counts[1 : 2 * twins : 2] = counts[: 2 * twins : 2]
    properties = {name: table[name].to_numpy() for name in ("sid", "chromosome", "bp_position")}
    properties |= {"fid": ids, "iid": ids, "allele_1": ["C"] * variants, "allele_2": ["T"] * variants}
    to_bed(folder / "study.bed", counts.astype("int8"), properties=properties)
    table.rename(columns={"sid": "variant"})[["variant", "gene"]].to_csv(folder / "genes.csv", index=False)

    people = pd.DataFrame({"subject": ids, "age": rng.uniform(20, 80, subjects).round(1)})
    people = people.assign(sex=rng.choice(["F", "M"], subjects), site=rng.choice(["north", "south", "west"], subjects))
    people.to_csv(folder / "demographics.csv", index=False)

    shape = subjects, len(REGIONS)
    noise = rng.normal(0, 0.08, (2, *shape)) + rng.normal(0, 0.06, shape) + rng.normal(0, 0.05, (subjects, 1))
    noise[:, 1 : 2 * twins : 2] = noise[:, : 2 * twins : 2] / 2 + noise[:, 1 : 2 * twins : 2] * np.sqrt(3) / 2
    calls = pd.DataFrame(counts, columns=table["sid"])
    temporal, frontal = ([lobe in region for region in REGIONS] for lobe in ("temporal", "frontal"))
    both = 2.7 - 0.004 * people[["age"]].to_numpy() + 0.1 * np.outer(calls["rs6265"], frontal)
    sides = {"lh": both + noise[0] - 0.14 * np.outer(calls["rs429358"], temporal), "rh": both + noise[1]}
    for side, values in sides.items():
        columns = [f"{side}_{region}_thickness" for region in REGIONS]
        thickness = pd.DataFrame(values, pd.Index(ids, name=f"{side}.aparc.thickness"), columns)
        thickness.round(3).to_csv(folder / f"{side}.aparc.tsv", sep="\t")


def _variants(count):
    table = pd.DataFrame({"gene": [list(GENES)[index * len(GENES) // count] for index in range(count)]})
    table["sid"] = [f"rs{1001 + index}" for index in range(count)]
    table["chromosome"] = [str(GENES[gene][0]) for gene in table["gene"]]
    table["bp_position"] = [GENES[gene][1] for gene in table["gene"]] + table.groupby("gene").cumcount() * 10
    for gene, name in (("APOE", "rs429358"), ("BDNF", "rs6265")):
        rows = table.index[table["gene"] == gene]
        table.loc[rows[len(rows) // 2], "sid"] = name
    return table


def provide(name, folder):
    """Make `cohort.zarr` or one of `FITS`, if it is not there."""
    if name not in ("cohort.zarr", *FITS) or (folder / name).exists():
        return
    if name in FITS:
        provide("cohort.zarr", folder)
        bgsmtr_dask.fit(folder / "cohort.zarr", folder / name, **FITS[name])
    else:
        bgsmtr_dask.ingest(
            folder / name,
            genotypes=folder / "study.bed",
            phenotypes=[folder / "lh.aparc.tsv", folder / "rh.aparc.tsv"],
            covariates=folder / "demographics.csv",
            adjust="age,sex,site",
            genes=folder / "genes.csv",
        )
