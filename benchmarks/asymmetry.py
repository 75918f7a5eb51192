"""How often the interval of left minus right covers the truth, finds a one-sided effect, or calls an equal one unequal.

    python benchmarks/asymmetry.py [--parts prior equal many left] [--replicates 100] [--fits NAME ...]

`prior` draws effects and noise from the spatial model. The other parts add effects to ABIDE's cortical thickness, which
is given to real genotypes in a new order in each replicate. Each share is pooled over the replicates, and its standard
error is that between them. `many` takes a quarter as many.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed
from threadpoolctl import threadpool_limits

from bgsmtr_dask.cluster.workspace import in_memory
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import fit_model
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths.linear.sides import SideSums
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.priors import spatial_prior
from bgsmtr_dask.messages import silenced
from bgsmtr_dask.models import MODELS
from bgsmtr_dask.simulation.genotypes import gene_layout, simulate_genotypes
from bgsmtr_dask.simulation.noise import synthetic_adjacency
from bgsmtr_dask.simulation.prior import draw_effects
from bgsmtr_dask.store.cohort import ADJACENCY
from bgsmtr_dask.store.sparse import LEAD

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CHAINS = {"chains": 1, "draws": 1000, "warmup": 50}
PAPER_PENALTIES = {"lambda2": 1000.0, "lambda2_gene": 1000.0}
FITS = {
    "gibbs": FitSettings("spatial", "gibbs", **CHAINS),
    "vb": FitSettings("spatial", "vb"),
    "mean-field": FitSettings("spatial", "mean-field"),
    "nonspatial-gibbs": FitSettings("nonspatial", "gibbs", **CHAINS, **PAPER_PENALTIES),
    "nonspatial-vb": FitSettings("nonspatial", "vb", **PAPER_PENALTIES),
    "sparse": FitSettings("sparse", "single-effects"),
    "marginal": FitSettings("marginal", "least-squares"),
}
# Σ has a mean of 1 on each side, and of 0.6 between them.
PRIOR = {"rho": 0.8, "lambda2": 2000.0, "sigma_dof": 13.0, "sigma_scale": (10.0, 6.0, 10.0)}
TEMPORAL = "temporal|bankssts|entorhinal|fusiform|parahippocampal"
MANY, MANY_SD = 30, 0.15
EQUAL_SIZE, LEFT_SIZES = 0.3, (0.1, 0.15, 0.3)


def asymmetries(settings, data, rng):
    """The fit, its estimates of left minus right (variants, pairs), and those of the average.

    A credible set's lead is taken to have the set's effect.
    """
    with silenced():
        fit = fit_model(MODELS[settings.model], data, settings, in_memory(rng))
    sums = SideSums.average_and_difference(np.ones(data.measures))
    estimates = fit.posterior.given_effect().side_estimates(slice(0, data.variants), sums)
    return fit, *({name: values[row] for name, values in estimates.items()} for row in (1, 0))


def covers(found, truth):
    return (found["lower"] <= truth) & (truth <= found["upper"])


def prior_replicates(name, replicates, regions, subjects=200, variants=40):
    """The settings are the true ones. The measures are not centred or scaled, so the model holds exactly."""
    left, between, right = PRIOR["sigma_scale"]
    scale, adjacency = np.array([[left, between], [between, right]]), synthetic_adjacency(regions)
    prior = spatial_prior(adjacency, PRIOR["rho"], PRIOR["lambda2"], PRIOR["sigma_dof"], scale)
    counts = simulate_genotypes(subjects, gene_layout(variants, 4, 0), 0)
    data = replace(Data.in_memory(counts, np.zeros(variants), regions), dof=subjects).holding({ADJACENCY: adjacency})
    for number in range(replicates):
        rng = generator(1, regions, number)
        root = prior.noise.draw_root(rng)
        truth = draw_effects(prior.shrinkage, root, (variants, 2 * regions), rng)
        noise = rng.multivariate_normal(np.zeros(2 * regions), prior.modes.noise_covariance(root @ root.T), subjects)
        unequal, equal = (
            asymmetries(replace(FITS[name], **PRIOR), data.with_measures(data.design() @ effects + noise), rng)[1]
            for effects in (truth, truth[:, ::2].repeat(2, axis=1))
        )
        yield {"covered": covers(unequal, truth[:, ::2] - truth[:, 1::2]), "equal, but called": ~covers(equal, 0)}


def thickness():
    """ABIDE's 34 regions a side, less age, sex and site, with SD 1; and which regions are temporal."""
    sides = [
        pd.read_csv(DATA / f"abide/{side}.aparc_table_thickness.tsv", sep="\t", index_col=0) for side in ("lh", "rh")
    ]
    regions = pd.Index([name[3:] for name in sides[0] if "Mean" not in name])
    table = pd.concat(sides, axis=1)[[f"{side}_{region}" for region in regions for side in ("lh", "rh")]]
    people = pd.read_csv(DATA / "abide/Phenotypic_V1_0b_preprocessed1.csv", index_col="FILE_ID")
    table = table[(table > 0).all(axis=1) & table.index.isin(people.index)]
    design = pd.get_dummies(people.loc[table.index, ["AGE_AT_SCAN", "SEX", "SITE_ID"]]).to_numpy(float)
    residuals = table.to_numpy() - design @ np.linalg.lstsq(design, table.to_numpy())[0]
    return residuals / residuals.std(axis=0), regions.str.contains(TEMPORAL)


def with_effects(data, noise, effects, rng):
    """The data with these rows of W on common variants; those variants; and the rows, in SDs of the new measures."""
    design = data.design()
    causal = rng.choice(np.flatnonzero(design.std(axis=0) > 0.5), len(effects), replace=False)
    measures = rng.permutation(noise)[: data.subjects] + design[:, causal] @ effects
    sd = measures.std(axis=0, ddof=1)
    return data.with_measures((measures - measures.mean(axis=0)) / sd), causal, effects / sd


def panel(pairs, variants=100):
    """The first variants of the R package's example, which are in strong LD."""
    counts = pd.read_csv(DATA / "bgsmtr-r/genotypes.csv", index_col=0).to_numpy(float)[:, :variants]
    return Data.in_memory(counts, np.arange(variants) // 10, pairs)


def equal_replicates(name, replicates, many=False):
    """Effects that are equal on both sides: on four variants, each of another kind, or `many` that vary by region."""
    noise, temporal = thickness()
    data = panel(m := len(temporal))
    for number in range(replicates):
        rng = generator(2, number)
        few = np.arange(m) == rng.integers(m), temporal, np.ones(m), rng.normal(size=m) / 2
        effects = MANY_SD * rng.normal(size=(MANY, m)) if many else EQUAL_SIZE * np.array(few)
        own, causal, truth = with_effects(data, noise, effects.repeat(2, axis=1), rng)
        called, found = (~covers(estimates, 0) for estimates in asymmetries(FITS[name], own, rng)[1:])
        real = truth[:, ::2] != 0
        yield {"called": called[causal][real], "of all pairs": called, "average found": found[causal][real]}


def left_replicates(name, replicates, size):
    """One variant of chromosome 1 in the 1000 Genomes raises the left temporal regions."""
    noise, temporal = thickness()
    with open_bed(DATA / "populations/1000g.bed") as bed:
        counts = bed.read(np.s_[: len(noise), bed.chromosome == "1"], "float64")
    counts = np.where(np.isnan(counts), np.nanmean(counts, axis=0), counts)
    data = Data.in_memory(counts, np.zeros(counts.shape[1]), len(temporal))
    for number in range(replicates):
        rng = generator(3, number)
        own, (causal,), truth = with_effects(data, noise, size * np.kron([temporal], [1, 0]), rng)
        fit, found, average = asymmetries(FITS[name], own, rng)
        found, left = {key: values[causal] for key, values in found.items()}, truth[0, ::2]
        effect = fit.posterior.given_effect().estimates(causal)
        yield {
            "leads a set": [causal in fit.store.read(LEAD)] if fit.store.has(LEAD) else [],
            "called left": found["lower"][temporal] > 0,
            "larger on the left": ((found["lower"] > 0) & (average["lower"][causal] > 0))[temporal],
            "called right": found["upper"][temporal] < 0,
            "others called": ~covers(found, 0)[~temporal],
            "covered": covers(found, left)[temporal],
            "estimate / truth": found["mean"][temporal] / left[temporal],
            "right side called": ~covers(effect, 0)[1::2][temporal],
        }


def shares(replicates):
    """Each outcome's mean, and the standard error of that."""
    means = defaultdict(list)
    for outcomes in replicates:
        for name, values in outcomes.items():
            means[name] += [np.mean(values)] if np.size(values) else []
    return {name: (np.mean(all_), np.std(all_, ddof=1) / len(all_) ** 0.5) for name, all_ in means.items() if all_}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--parts", nargs="+", default=(parts := ["prior", "equal", "many", "left"]), choices=parts)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--fits", nargs="+", default=list(FITS), choices=FITS)
    options = parser.parse_args()
    count = options.replicates
    cases = {
        "prior": [(name, f"{m} regions", prior_replicates(name, count, m)) for m in (28, 4) for name in list(FITS)[:3]],
        "equal": [(name, "4 effects", equal_replicates(name, count)) for name in FITS],
        "many": [(name, f"{MANY} effects", equal_replicates(name, max(count // 4, 2), many=True)) for name in FITS],
        "left": [(name, f"{sd} SD", left_replicates(name, count, sd)) for sd in LEFT_SIZES for name in list(FITS)[-2:]],
    }
    for part in options.parts:
        for name, design, replicates in (case for case in cases[part] if case[0] in options.fits):
            found = (
                f"{key} {100 * mean:.1f} ± {100 * error:.1f}%" for key, (mean, error) in shares(replicates).items()
            )
            print(f"{part}, {name}, {design}: {'; '.join(found)}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
