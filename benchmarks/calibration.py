"""Whether the calibrated selection holds its FDR, on real measures with known effects added.

Each replicate deals the measures out to the subjects anew, and gives 8 common variants an effect on every measure.
"""

import argparse
import logging

import numpy as np
import pandas as pd
from measure import example_data

import bgsmtr_dask
from bgsmtr_dask.cluster.local import local_client
from bgsmtr_dask.simulation.genotypes import COMMON_SD
from bgsmtr_dask.simulation.world import IN_LD


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--permutations", type=int, default=40)
    parser.add_argument("--effect-sd", type=float, default=0.3)
    parser.add_argument("--weight-sd", type=float, help="give subjects weights, unrelated to the data, of this log SD")
    parser.add_argument("--lambda2", default="auto")
    parser.add_argument("--rho", default="auto")
    arguments, data = parser.parse_args(), example_data()
    logging.getLogger("bgsmtr_dask").setLevel(logging.ERROR)
    counts, null = (pd.read_csv(data / name, index_col=0) for name in ("genotypes.csv", "phenotypes_null56.csv"))
    strength, rows = counts.corr().abs(), []
    with local_client(2, 4 * 10**9, dashboard=False) as client, client.as_current():
        for replicate in range(arguments.replicates):
            rng = np.random.default_rng(replicate)
            causal = rng.choice(counts.columns[counts.std() > COMMON_SD], 8, replace=False)
            genetic = counts[causal].to_numpy() @ rng.normal(0, arguments.effect_sd, (8, null.shape[1]))
            measures = pd.DataFrame(rng.permutation((null / null.std()).to_numpy()) + genetic, null.index, null.columns)
            weights = rng.lognormal(0, arguments.weight_sd, len(null)) if arguments.weight_sd else None
            cohort = bgsmtr_dask.from_arrays(counts, measures, weights=weights)
            fit = bgsmtr_dask.fit(cohort, method="vb", lambda2=arguments.lambda2, rho=arguments.rho)
            table = bgsmtr_dask.calibrate(fit, permutations=arguments.permutations)
            least = table.c_star[table.estimated_fdr <= 0.05].min()
            rules = {"default c*": {}, "calibrated": {"calibration": table}}
            rules["least c* with an estimate below α"] = {"c_star": 1e9 if np.isnan(least) else least}
            for rule, options in rules.items():
                selected = bgsmtr_dask.select(fit, **options).variant
                false, far = ~selected.isin(causal), strength[causal].max(axis=1)[selected].to_numpy() <= IN_LD
                false, far = false | (arguments.effect_sd == 0), far | (arguments.effect_sd == 0)
                shares = false.sum() / max(len(selected), 1), far.sum() / max(len(selected), 1)
                rows.append((rule, len(selected), (~false).sum(), *shares))
    columns = ["rule", "selected", "true pairs", "FDR, LD partners false", "FDR, LD partners true"]
    print(pd.DataFrame(rows, columns=columns).groupby("rule").agg(["mean", "sem"]).round(3).to_string())


if __name__ == "__main__":
    main()
