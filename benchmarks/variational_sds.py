"""The spatial model's variational SDs over the sampler's, by the number of measures.

The data are the R package's example genotypes with real cortical thickness, fitted at ρ = 0.8 and λ² = 10,000.
"""

import pandas as pd
from measure import example_data, row

import bgsmtr_dask
from bgsmtr_dask.messages import silenced

METHODS = {
    "gibbs": {"chains": 2, "draws": 500, "warmup": 100, "waic": False},
    "vb": {},
    "mean-field": {},
}


def main() -> None:
    files = "genotypes.csv", "phenotypes_null56.csv"
    counts, thickness = (pd.read_csv(example_data() / name, index_col=0) for name in files)
    regions = [name.removeprefix("lh_") for name in thickness if name.startswith("lh_")]
    row("measures", "structured", "mean-field", heading=True)
    for pairs in (28, 12, 4, 2):
        measures = thickness[[f"{side}_{region}" for region in regions[:pairs] for side in ("lh", "rh")]]
        with silenced():
            cohort = bgsmtr_dask.from_arrays(counts, measures)
            sampled, *approximate = (
                bgsmtr_dask.summary(bgsmtr_dask.fit(cohort, method=method, rho=0.8, lambda2=1e4, **chains))["sd"]
                for method, chains in METHODS.items()
            )
        row(2 * pairs, *(f"{(sds / sampled).median():.2f}" for sds in approximate))


if __name__ == "__main__":
    main()
