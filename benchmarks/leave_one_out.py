"""LOO against real refits, at the paper's size: 632 × 486 × 56. Errors are in −2 elpd, for each subject.

A sample of subjects is left out in turn, and predicted from a Gibbs refit and from a variational one. All subjects are
also checked against importance sampling over the chains' Ω, with one decomposition for each draw.
"""

import argparse
import logging
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from measure import example_data
from scipy import stats
from scipy.special import logsumexp
from threadpoolctl import threadpool_limits

import bgsmtr_dask
from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.diagnostics.leave_one_out import held_out
from bgsmtr_dask.maths.linear.statistics import Statistics
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.maths.shrinkage.anchor import Anchor
from bgsmtr_dask.maths.shrinkage.evidence import Learned
from bgsmtr_dask.maths.shrinkage.gibbs import Sampler, choose_schedule, dispersed_start
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.maths.shrinkage.variational import DenseSolver, advance, dense_coordinates


def predicted(rest: Statistics, prior: Prior, draws: Iterable[Array], x: Array, y: Array, subjects: int) -> float:
    """−2 log density of a new subject, whose x and y are centred at the others' means, over draws of Ω and Σ."""
    values, rng, modes = [], generator(1), prior.modes
    for scales in draws:
        posterior, basis = dense_coordinates(rest, prior, scales)
        along = x @ basis
        errors = modes.rotate(y[None])[..., 0] - posterior.mean @ along
        sds = np.sqrt((1 + 1 / subjects) / modes.precision + posterior.sd**2 @ along**2)
        sigmas = stats.invwishart(posterior.noise.dof, posterior.noise.scale).rvs(20_000, rng)
        squares = np.einsum("sab,ab->s", np.linalg.inv(sigmas), (errors / sds) @ (errors / sds).T)
        logs = modes.count * np.linalg.slogdet(2 * np.pi * sigmas)[1] + 4 * np.log(sds).sum()
        values.append(-(squares + logs) / 2)
    return float(-2 * (logsumexp(values) - np.log(np.size(values))))


def refitted(design: Array, measures: Array, prior: Prior, subject: int, draws: int) -> float:
    """By a Gibbs refit, or with no `draws` by a variational one."""
    others = np.arange(len(design)) != subject
    design, measures = design - design[others].mean(axis=0), measures - measures[others].mean(axis=0)
    rest = Statistics.of(design[others], measures[others], len(design) - 2)
    iterate = None
    while iterate is None or not iterate.finished:
        iterate = advance(DenseSolver(rest), prior, Learned(), iterate)
    scales = [iterate.scales]
    if draws:
        anchor = Anchor.at(rest, prior, scales[0])
        sampler, rng = Sampler.at(anchor, choose_schedule(anchor)), generator(subject)
        state = sampler.advance(dispersed_start(anchor, rng), 97, rng)
        scales = [(state := sampler.advance(state, 4, rng)).scales for _ in range(draws)]
    return predicted(rest, prior, scales, design[subject], measures[subject], len(design) - 1)


def check(cohort: Path, store: Path, settings: dict[str, float], arguments: argparse.Namespace) -> None:
    tree = bgsmtr_dask.fit(cohort, store, chains=1, draws=arguments.chain, waic=True, force=True, workers=1, **settings)
    fitted, rows = Fitted.open(store), tree.criteria["pointwise"].to_pandas().T
    data = fitted.data()
    prior, design, measures, n = fitted.model.prior(fitted, data), data.design(), data.adjusted(), data.subjects
    scores = {"LOO": rows["loo"], "no penalty": rows["loo"] - 2 * rows["loo_penalty"], "PSIS over W": rows["psis_loo"]}
    print(
        f"\n{cohort.name}, rho {prior.rho:.3g}, lambda2 {prior.shrinkage.lambda2:.3g}: LOO {rows['loo'].sum():,.1f}; "
        f"penalty > 1 for {(rows['loo_penalty'] > 1).sum()}, Pareto k > 0.7 for {(rows['pareto_k'] > 0.7).sum()}"
    )
    print(f"{'mean error (root mean square) against':42}" + "".join(f"{name:>18}" for name in scores))

    def show(label: str, subjects: Array, truth: object) -> None:
        errors = [score.to_numpy()[subjects] - truth for score in scores.values()]
        cells = (f"{error.mean():+.3f} ({np.sqrt((error**2).mean()):.3f})" for error in errors)
        print(f"{f'{label}, {len(subjects)} subjects':42}" + "".join(f"{cell:>18}" for cell in cells), flush=True)

    sample, whole, weights = generator(0).permutation(n), data.statistics(), []
    for label, count, draws in (("Gibbs", arguments.gibbs, arguments.draws), ("variational", arguments.vb, 0)):
        if count:
            show(
                f"{label} refits", sample[:count], [refitted(design, measures, prior, i, draws) for i in sample[:count]]
            )
    for scales in tree.posterior["omega2"].values[0, :: max(1, arguments.chain // (2 * arguments.draws))]:
        posterior, basis = dense_coordinates(whole, prior, scales.astype(float))
        weights.append(-held_out(posterior, design @ basis, measures, np.full((n, 1), n**-0.5)).log_density)
    show("importance sampling over Ω", np.arange(n), 2 * (logsumexp(weights, axis=0) - np.log(len(weights))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gibbs", type=int, default=6, help="subjects to refit without, by Gibbs sampling")
    parser.add_argument("--vb", type=int, default=20, help="and by variational Bayes")
    parser.add_argument("--draws", type=int, default=50, help="draws of Ω from each Gibbs refit")
    parser.add_argument("--chain", type=int, default=4000, help="draws of the fit to all subjects")
    arguments, example = parser.parse_args(), example_data()
    logging.getLogger("bgsmtr_dask").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        files = bgsmtr_dask.simulate(folder / "files", format="plink")
        bgsmtr_dask.ingest(folder / "demo", **{key: files[key] for key in ("genotypes", "phenotypes", "adjacency")})
        check(folder / "demo", folder / "fit", {}, arguments)
        real = {"genotypes": example / "genotypes.csv", "phenotypes": example / "phenotypes_null56.csv"}
        bgsmtr_dask.ingest(folder / "thickness", **real)
        check(folder / "thickness", folder / "fit", {"rho": 0.95, "lambda2": 1e3}, arguments)


if __name__ == "__main__":
    main()
