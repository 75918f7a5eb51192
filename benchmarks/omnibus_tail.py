"""How often the omnibus test gives a small p-value when real measures are given at random to real genomes.

Each cohort is ingested with 10 ancestry components. Its measures, or their normal scores, are then dealt to the
subjects anew many times, and tested in memory by the code that `fit` runs. That is checked against a real fit.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import SHARED, row
from scipy.stats import beta

import bgsmtr_dask
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.maths.discovery.permutation import prepared
from bgsmtr_dask.messages import silenced
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.measures import MODELLED

DATA = SHARED / "data"
CASES = {
    "populations": ("populations/1000g", "ABIDE thickness"),
    "hapmap": ("hapmap/chr1", "ABIDE thickness"),
    "mice": ("populations/1000g", "mouse traits"),
}
LEVELS = 1e-4, 1e-5


def thickness():
    """Of 68 regions, adjusted for age, sex and site."""
    sides = (pd.read_csv(DATA / f"abide/{side}h.aparc_table_thickness.tsv", sep="\t", index_col=0) for side in "lr")
    table = pd.concat([side.iloc[:, :34] for side in sides], axis=1)
    table = table[(table > 0).all(axis=1)]
    people = pd.read_csv(DATA / "abide/Phenotypic_V1_0b_preprocessed1.csv", index_col="FILE_ID").loc[table.index]
    design = pd.get_dummies(people[["AGE_AT_SCAN", "SEX", "SITE_ID"]]).to_numpy(float)
    return table.to_numpy() - design @ np.linalg.lstsq(design, table)[0]


MEASURES = {
    "ABIDE thickness": thickness,
    "mouse traits": lambda: pd.read_csv(DATA / "mice/traits.csv", index_col=0).to_numpy(),
}


def ingested(work, genomes, measures, rank_normal):
    """The cohort's data, its measures before the adjustment, and its fit's −log₁₀ p."""
    subjects = pd.read_csv(DATA / f"{genomes}.fam", sep=r"\s+", header=None)[1][: len(measures)]
    table = pd.DataFrame(measures[: len(subjects)], pd.Index(subjects, name="IID")).add_prefix("m")
    table.to_csv(work / "measures.csv")
    files = {"genotypes": DATA / f"{genomes}.bed", "phenotypes": work / "measures.csv"}
    with silenced():
        bgsmtr_dask.ingest(work / "cohort", **files, pcs=10, maf=0.01, rank_normal=rank_normal)
        scores = bgsmtr_dask.summary(bgsmtr_dask.fit(work / "cohort", model="marginal"), by="variant")["neg_log10_p"]
    data = open_data(work / "cohort")
    return data, data.read(MODELLED if rank_normal else names.PHENOTYPES), scores.to_numpy()


def scores_of(data, measures, allowance, variants=slice(None)):
    """−log₁₀ p with the allowance, and without."""
    return data.with_measures(prepared(measures, data.read(names.BASIS))[0]).omnibus(variants, allowance)[1:]


def deal(data, measures, allowance, deals, rng):
    """For each deal and level, the variants that pass with the allowance, and without."""
    axes, basis = np.linalg.qr(measures - measures.mean(axis=0))[0].astype(np.float32), data.read(names.BASIS)
    units = np.vstack([basis.T, (data.design() / np.sqrt(data.squares())).T], dtype=np.float32)
    critical = beta.isf(1.01 * max(LEVELS), data.measures / 2, (data.dof - data.measures) / 2)
    counts, q = np.zeros((deals, len(LEVELS), 2)), basis.shape[1]
    for number in range(deals):
        # The allowance only raises p-values, so only the variants whose R² passes need more than this.
        products = units @ axes.take(order := rng.permutation(len(axes)), axis=0)
        fitted, cross = products[:q], products[q:]
        along = fitted @ cross.T
        gain = along * (np.linalg.inv(np.eye(q) - fitted @ fitted.T) @ along)
        if len(hits := np.flatnonzero((cross**2).sum(axis=1) + gain.sum(axis=0) > critical)):
            scores = scores_of(data, measures[order], allowance, hits)
            counts[number] = (scores > -np.log10(LEVELS)[:, None, None]).sum(axis=2)
    return counts


def run(genomes, source, rank_normal, tests):
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as work:
        data, measures, fitted = ingested(Path(work), genomes, rng.permutation(MEASURES[source]()), rank_normal)
        allowance = data.allowance()  # a deal would change it only through the adjustment
        is_rarer = np.abs(data.read(names.GENOTYPE_MEAN) / 2 - 0.5) >= 0.45
        for frequency, among in (("0.01 to 0.05", is_rarer), ("above 0.05", ~is_rarer)):
            part = data.part(np.flatnonzero(among), np.arange(data.measures)).held()
            part = part.holding({name: part.read(name) for name in (names.LOADINGS, names.GENOTYPE_MEAN)})
            np.testing.assert_allclose(scores_of(part, measures, allowance)[0], fitted[among], atol=1e-4)
            deals = round(tests / part.variants)
            ratios = deal(part, measures, allowance, deals, rng) / (part.variants * np.array(LEVELS)[:, None])
            mean, error = ratios.mean(axis=0), ratios.std(axis=0) / np.sqrt(deals)
            cells = [f"{mean[at]:.2f} ± {error[at]:.2f}" for at in ((0, 1), (0, 0), (1, 0))]
            kind = f"{source}{', rank-normal' * rank_normal}"
            row(genomes.partition("/")[0], kind, frequency, f"{part.variants:,} × {deals:,}", *cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--tests", type=float, default=2e6, help="For each row.")
    arguments = parser.parse_args()
    rates = "MANOVA, 1e-4", "omnibus, 1e-4", "omnibus, 1e-5"
    row("genomes", "measures", "frequency", "variants × permutations", *rates, heading=True)
    for genomes, source in map(CASES.get, arguments.cases):
        for rank_normal in (False, True):
            run(genomes, source, rank_normal, arguments.tests)


if __name__ == "__main__":
    main()
