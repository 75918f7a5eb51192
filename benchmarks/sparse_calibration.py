"""How often the sparse model is right, beside one regression per pair and the spatial model.

Effects are added to real cortical thickness, given to the example's genotypes in a new order in each replicate.

    python benchmarks/sparse_calibration.py [--replicates 100] [--seed 1] [--designs NAME ...] [--plot FILE.png]
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from measure import example_data
from scipy.stats import beta
from threadpoolctl import threadpool_limits

from bgsmtr_dask.cluster.workspace import in_memory
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.model import fit_model
from bgsmtr_dask.fitting.settings import FitSettings
from bgsmtr_dask.maths.shrinkage.modes import default_adjacency
from bgsmtr_dask.maths.sparse.noise import car_correlation
from bgsmtr_dask.models import MODELS
from bgsmtr_dask.store import sparse as names
from bgsmtr_dask.store.fit import P_VALUE

ALPHA = 0.05
CAUSAL = 8
PROXY = 0.7
# The spatial model takes longer than all else together, and is fitted to the first replicates only.
SPATIAL_REPLICATES = 10
# Each design's pattern, the SD of its non-zero effects, and the run of common variants that its causal ones share.
DESIGNS = {
    "none": ("independent", 0.0, None),
    "independent 0.1": ("independent", 0.1, None),
    "independent 0.04": ("independent", 0.04, None),
    "local 0.1": ("local", 0.1, None),
    "local 0.3": ("local", 0.3, None),
    "smooth 0.1": ("smooth", 0.1, None),
    "brain-wide 0.1": ("brain-wide", 0.1, None),
    "brain-wide 0.3": ("brain-wide", 0.3, None),
    "crowded 0.3": ("brain-wide", 0.3, 24),
}
BINS = np.array([0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.001])


def standardised(measures):
    return (measures - measures.mean(axis=0)) / measures.std(axis=0, ddof=1)


def example():
    """Centred genotypes, and standardised thickness with each region's sides adjacent."""
    genotypes = pd.read_csv(example_data() / "genotypes.csv", index_col=0).to_numpy(float)
    thickness = pd.read_csv(example_data() / "phenotypes_null56.csv", index_col=0)
    order = [f"{side}_{name[3:]}" for name in thickness if name.startswith("lh_") for side in ("lh", "rh")]
    return genotypes - genotypes.mean(axis=0), standardised(thickness[order].to_numpy())


def unit_effects(pattern, noise, rng):
    """Rows of W whose non-zero entries have SD 1."""
    c = noise.shape[1]
    if pattern == "local":  # one region, the same on both sides
        return rng.normal(size=(CAUSAL, 1)) * (np.arange(c) // 2 == rng.integers(c // 2, size=(CAUSAL, 1)))
    if pattern == "brain-wide":
        return rng.normal(size=(CAUSAL, 1)) * np.ones(c)
    values = rng.normal(size=(CAUSAL, c))
    if pattern == "smooth":
        return values @ np.linalg.cholesky(car_correlation(default_adjacency(noise.T @ noise), 0.95, 0.9, c)).T
    return values


def simulate(design, genotypes, noise, rng):
    """Standardised measures, and the true W on their scale."""
    pattern, sd, window = design
    common = np.flatnonzero(genotypes.std(axis=0) > 0.5)
    if window:
        common = common[rng.integers(len(common) - window + 1) :][:window]
    truth = np.zeros((genotypes.shape[1], noise.shape[1]))
    truth[rng.choice(common, CAUSAL, replace=False)] = sd * unit_effects(pattern, noise, rng)
    measures = rng.permutation(noise) + genotypes @ truth
    return standardised(measures), truth / measures.std(axis=0, ddof=1)


def fitted(name, data, method=None):
    """A model's fit with its defaults, and its default selection."""
    fit = fit_model(MODELS[name], data, MODELS[name].settled(data, FitSettings(name, method)), in_memory())
    return fit, fit.rule(None, ALPHA).mask(fit.posterior)


def replicate(genotypes, measures, truth, linked, with_spatial):
    """One replicate's outcomes, each a number or an array to be joined over replicates."""
    data = Data.in_memory(genotypes, np.zeros(len(truth)), measures.shape[1] // 2).with_measures(measures)
    (fit, selected), (alone, by_regressions) = fitted("sparse", data), fitted("marginal", data)
    causal, real = truth.any(axis=1), truth != 0
    mean, _, lower, upper = fit.posterior.estimates(...).values()
    pip, members, numbers = (fit.store.read(each) for each in (names.PIP, names.MEMBER_VARIANT, names.MEMBER_SET))
    sets = [members[numbers == number] for number in np.unique(numbers)]
    return {
        "sets": len(sets),
        "set holds": [causal[variants].any() for variants in sets],
        "purity": fit.store.read(names.PURITY),
        "size": [len(variants) for variants in sets],
        "found": np.isin(np.flatnonzero(causal), members),
        "pip": pip,
        "causal": causal,
        "covered": ((lower <= truth) & (truth <= upper))[real & (pip > 0.95)[:, None]],
        "wrong sign": (mean * truth <= 0)[selected],
        "warnings": len(fit.result.unfinished),
        "real": real,
        "near": linked @ real > 0,
        "p": alone.store.read(P_VALUE),
        "sparse": selected,
        "regressions": by_regressions,
        "spatial": fitted("spatial", data, "vb")[1] if with_spatial else np.zeros(0, bool),
    }


def replicates(name, options, genotypes, noise):
    linked = (np.abs(np.corrcoef(genotypes.T)) > PROXY).astype(float)
    outcomes = defaultdict(list)
    for number in range(options.replicates):
        rng = np.random.default_rng([options.seed, list(DESIGNS).index(name), number])
        measures, truth = simulate(DESIGNS[name], genotypes, noise, rng)
        for key, value in replicate(genotypes, measures, truth, linked, number < options.spatial).items():
            outcomes[key].append(np.ravel(value))
    return {key: np.concatenate(values) for key, values in outcomes.items()}


def share(flags):
    return flags.mean() if len(flags) else np.nan


def matched_baseline(runs, false):
    """The regressions' true pairs, at the best p-value threshold whose pooled FDR is at most the sparse model's."""
    order = np.argsort(runs["p"])
    rate = np.cumsum(false[order]) / np.arange(1, len(order) + 1)
    allowed = np.flatnonzero(rate <= share(false[runs["sparse"]]))
    return runs["real"][order[: allowed[-1] + 1]].sum() if len(allowed) else 0


def tables(runs, spatial):
    """The rows of a design in the tables of sets and of pairs. FDRs are pooled over the replicates."""
    count = len(runs["sets"])
    sets = {
        "no set": (runs["sets"] == 0).mean(),
        "sets": runs["sets"].sum(),
        "hold a causal": share(runs["set holds"]),
        "least purity": min(runs["purity"], default=np.nan),
        "mean size": share(runs["size"]),
        "causal in a set": share(runs["found"]),
        "interval coverage": share(runs["covered"]),
        "false signs": share(runs["wrong sign"]),
        "warnings": runs["warnings"].sum(),
    }
    pairs = {}
    for method in ("sparse", "regressions", "spatial"):
        fitted = max(min(count, spatial), 1) if method == "spatial" else count
        chosen = np.flatnonzero(runs[method][: fitted * len(runs["real"]) // count])
        pairs[method, "true"] = runs["real"][chosen].sum() / fitted
        pairs[method, "FDR"] = share(~runs["real"][chosen])
        pairs[method, "FDR, LD"] = share(~runs["near"][chosen])
    pairs["matched", "true"] = matched_baseline(runs, ~runs["real"]) / count
    pairs["matched", "true, LD"] = matched_baseline(runs, ~runs["near"]) / count
    return sets, pairs


def calibration(pip, causal, bins=BINS):
    """By bin of inclusion probability: its mean, the share that is causal, and that share's 95% interval."""
    frame = pd.DataFrame({"pip": pip, "causal": causal}).groupby(np.digitize(pip, bins))
    table, count, hits = frame.mean(), frame.size(), frame["causal"].sum()
    lower, upper = beta.ppf(0.025, hits, count - hits + 1), beta.ppf(0.975, hits + 1, count - hits)
    return table.assign(variants=count, lower=np.nan_to_num(lower), upper=np.nan_to_num(upper, nan=1))


def plot(curves, path, logarithmic=()):
    """A panel for each curve. Those whose numbers are in `logarithmic` have such axes."""
    rows, columns = -(-len(curves) // 4), min(len(curves), 4)
    figure = Figure(figsize=(1.5 * columns + 4, 2.6 * rows + 0.6), layout="constrained")
    for number, (name, table) in enumerate(curves.items()):
        axes = figure.add_subplot(rows, columns, number + 1, title=name)
        axes.plot(*[[table["pip"].min(), 1]] * 2, color="0.7", linewidth=1)
        errors = [table["causal"] - table["lower"], table["upper"] - table["causal"]]
        axes.errorbar(table["pip"], table["causal"], errors, fmt="o", markersize=4, color="#1f5f9f")
        if number in logarithmic:
            axes.set(xscale="log", yscale="log")
    figure.supxlabel("Inclusion probability")
    figure.supylabel("Share that is causal")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--spatial", type=int, default=SPATIAL_REPLICATES, help="replicates of the spatial model")
    parser.add_argument("--plot")
    parser.add_argument("--keep", type=Path, help="a folder in which finished designs are kept, and found again")
    options = parser.parse_args()
    genotypes, noise = example()
    sets, pairs, curves = {}, {}, {}
    for name in options.designs:
        kept = options.keep and options.keep / f"{name} {options.seed} {options.replicates}.npz"
        if kept and kept.exists():
            runs = dict(np.load(kept))
        else:
            runs = replicates(name, options, genotypes, noise)
            if kept:
                np.savez(kept, **runs)
        sets[name], pairs[name] = tables(runs, options.spatial)
        if runs["causal"].any():
            curves[name] = calibration(runs["pip"], runs["causal"])
            print(f"\n{name}\n{curves[name].round(3).to_string(index=False)}", flush=True)
    for table in (sets, pairs):
        print("\n" + pd.DataFrame(table).T.round(3).to_string())
    if options.plot:
        plot(curves, options.plot)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
