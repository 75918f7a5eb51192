"""The three ways of --missing-measures: null tests, power and bias with a fifth of the cells missing at random.

With the argument `mice`, it compares them on the real traits and gaps of ../shared/data/mice instead.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chi2

import bgsmtr_dask
from bgsmtr_dask.maths import Array
from bgsmtr_dask.messages import silenced

WAYS = ("drop", "mean", "conditional")
SUBJECTS, NULL, CAUSAL, MEASURES, REPLICATES = 2000, 4000, 100, 12, 4
MISSING, EFFECT, LEVEL = 0.2, 0.13, 1e-3
MICE = Path(__file__).resolve().parents[2] / "shared" / "data" / "mice"


def replicate(seed: int) -> dict[str, list[float]]:
    """Each causal variant moves one measure. Partners correlate at 0.8, and other measures at 0.5."""
    rng = np.random.default_rng(seed)
    genotypes = rng.binomial(2, rng.uniform(0.1, 0.5, CAUSAL + NULL), (SUBJECTS, CAUSAL + NULL)).astype(np.int8)
    moved = np.arange(CAUSAL)[:, None] % MEASURES == np.arange(MEASURES)
    covariance = 0.5 + 0.3 * np.kron(np.eye(MEASURES // 2), np.ones((2, 2))) + 0.2 * np.eye(MEASURES)
    covariates = rng.normal(size=(SUBJECTS, 3))
    complete = rng.multivariate_normal(np.zeros(MEASURES), covariance, SUBJECTS)
    complete += genotypes[:, :CAUSAL] @ (EFFECT * moved) + covariates @ rng.normal(0, 0.3, (3, MEASURES))
    gappy = np.where(rng.random(complete.shape) < MISSING, np.nan, complete)
    cases: dict[str, tuple[Array, str]] = {way: (gappy, way) for way in WAYS} | {"(no gaps)": (complete, "drop")}
    rows = {}
    for name, (measures, way) in cases.items():
        with tempfile.TemporaryDirectory() as folder:
            cohort = bgsmtr_dask.from_arrays(
                genotypes, measures, covariates=covariates, missing_measures=way, store=f"{folder}/cohort"
            )
            fit = bgsmtr_dask.fit(cohort, f"{folder}/fit", model="marginal")
            omnibus = bgsmtr_dask.summary(fit, by="variant")["chi2"].to_numpy()
            pairs = bgsmtr_dask.summary(fit, units="raw")
        slope, error = (pairs[column].to_numpy().reshape(-1, MEASURES) for column in ("mean", "sd"))
        squares = (slope / error) ** 2
        rows[name] = [
            cohort.sizes["subject"],
            omnibus[CAUSAL:].mean() / MEASURES,
            (omnibus[:CAUSAL] > chi2.isf(LEVEL, MEASURES)).sum(),
            (squares[:CAUSAL][moved] > chi2.isf(LEVEL, 1)).sum(),
            slope[:CAUSAL][moved].mean() / EFFECT,
            squares[:CAUSAL][~moved].mean(),
            *squares[CAUSAL:].mean(axis=0),
        ]
    return rows


def simulated() -> None:
    runs = [replicate(seed) for seed in range(REPLICATES)]
    print("| way | subjects | null χ²/df, omnibus | null χ², by measure | found, omnibus | found, by measure "
          "| estimate / truth | χ² of the unmoved measures |\n" + "|---" * 8 + "|")  # fmt: skip
    for name in runs[0]:
        n, null, by_omnibus, by_pair, ratio, leak, *each = np.mean([run[name] for run in runs], axis=0)
        print(
            f"| {name} | {n:,.0f} | {null:.3f} | {min(each):.3f} to {max(each):.3f} | {by_omnibus / CAUSAL:.0%} "
            f"| {by_pair / CAUSAL:.0%} | {ratio:.2f} | {leak:.2f} |"
        )


def mice() -> None:
    files = {"genotypes": "mice.bed", "phenotypes": "traits_with_gaps.csv", "covariates": "covariates.csv"}
    print("| way | mice | variants at 5e-8 | chromosomes | HDL at rs13476237 | h² of HDL |\n" + "|---" * 6 + "|")
    for way in WAYS:
        with tempfile.TemporaryDirectory() as folder:
            given = {flag: MICE / name for flag, name in files.items()}
            cohort = bgsmtr_dask.ingest(f"{folder}/cohort", **given, kinship="genotypes", missing_measures=way)
            fit = bgsmtr_dask.fit(cohort, f"{folder}/fit", model="marginal")
            variants, pairs = bgsmtr_dask.summary(fit, by="variant"), bgsmtr_dask.summary(fit, units="raw")
            h2 = bgsmtr_dask.heritability(cohort).set_index("phenotype").loc["HDL"]
        found: pd.DataFrame = variants[variants["neg_log10_p"] > -np.log10(5e-8)]
        hdl = pairs[pairs["variant"].str.startswith("rs13476237") & (pairs["phenotype"] == "HDL")].iloc[0]
        print(
            f"| {way} | {cohort.sizes['subject']:,} | {len(found):,} | {found['chromosome'].nunique()} "
            f"| {hdl['mean']:.3f} ± {hdl['sd']:.3f} | {h2['h2']:.2f} ± {h2['h2_se']:.2f} |"
        )


if __name__ == "__main__":
    with silenced():
        mice() if sys.argv[1:] == ["mice"] else simulated()
