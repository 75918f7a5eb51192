"""How well the spatial model's noise describes real cortical thickness, with the default adjacency and the anatomical.

Each is fitted to half of ABIDE's subjects, with one variant of no effect, and is judged on the other half.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from measure import row
from scipy.stats import multivariate_normal

import bgsmtr_dask
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.maths import Array
from bgsmtr_dask.messages import silenced

ABIDE = Path(__file__).resolve().parents[2] / "shared" / "data" / "abide"


def adjusted_thickness() -> pd.DataFrame:
    """Of the 68 regions, for age, sex and site, with an SD of 1."""
    sides = [pd.read_csv(ABIDE / f"{side}.aparc_table_thickness.tsv", sep="\t", index_col=0) for side in ("lh", "rh")]
    thickness = pd.concat(sides, axis=1).filter(regex="^[lr]h_[a-z]+_thickness")
    thickness = thickness[(thickness > 0).all(axis=1)]
    people = pd.read_csv(ABIDE / "Phenotypic_V1_0b_preprocessed1.csv", index_col="FILE_ID").drop("no_filename")
    design = pd.get_dummies(people.loc[thickness.index, ["AGE_AT_SCAN", "SEX", "SITE_ID"]]).to_numpy(float)
    residuals = thickness - design @ np.linalg.lstsq(design, thickness)[0]
    return (residuals / residuals.std()).reset_index(drop=True)


def noise(thickness: pd.DataFrame, adjacency: str | None) -> tuple[pd.DataFrame, float]:
    """The fitted covariance of the measures, and ρ."""
    counts = np.random.default_rng(0).binomial(2, 0.3, (len(thickness), 1))
    cohort = bgsmtr_dask.from_arrays(counts, thickness.to_numpy(), phenotype_names=[*thickness], adjacency=adjacency)
    fit, names = Fitted.open(bgsmtr_dask.fit(cohort, method="vb")), cohort["phenotype"].to_numpy()
    sds = thickness[names].std().to_numpy()
    return pd.DataFrame(fit.model.noise(fit) * np.outer(sds, sds), names, names), fit.result.rho


def log_densities(held_out: pd.DataFrame, covariance: pd.DataFrame) -> Array:
    return multivariate_normal(cov=covariance).logpdf(held_out[covariance.index])


def main() -> None:
    if not ABIDE.is_dir():
        sys.exit("This benchmark needs the ABIDE tables at ../shared/data/abide.")
    thickness = adjusted_thickness()
    order = np.random.default_rng(0).permutation(len(thickness))
    halves = [thickness.iloc[order[first::2]] for first in (0, 1)]
    independent = np.concatenate([multivariate_normal(np.zeros(68)).logpdf(half) for half in halves[::-1]])
    print(f"{len(thickness):,} subjects")
    row("noise", "ρ", "gain in log density over independent regions", "model's SD / real SD", heading=True)
    gains = {}
    for name, adjacency in (("default", None), ("anatomical", "anatomical"), ("unconstrained", "")):
        with silenced():
            fits = [(half.cov(), np.nan) if adjacency == "" else noise(half, adjacency) for half in halves]
        scores = [log_densities(half, covariance) for half, (covariance, _) in zip(halves[::-1], fits, strict=True)]
        gain = gains[name] = np.concatenate(scores) - independent
        ratios = np.sqrt(np.mean([np.diag(covariance) for covariance, _ in fits], axis=0))
        rho = np.mean([rho for _, rho in fits])
        row(name, f"{rho:.3f}", f"{gain.mean():.1f}", f"{ratios.min():.2f} to {ratios.max():.2f}")
    lead = gains["anatomical"] - gains["default"]
    print(f"\nAnatomical minus default: {lead.mean():.2f} ± {lead.std() / np.sqrt(len(lead)):.2f} for each subject.")


if __name__ == "__main__":
    main()
