"""The paper's mean-field fit of a cohort."""

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cohort.design import ALL
from bgsmtr_dask.inference.outputs import create_summary, noise_record, write_normal_summary
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.inference.variational import dense_runner, fit_dense_route, record_variational
from bgsmtr_dask.maths.shrinkage.mean_field import fit_mean_field
from bgsmtr_dask.maths.shrinkage.priors import Prior
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record


def check_mean_field(problem: Problem, cluster: Cluster) -> None:
    needed = problem.dense_bytes + 8 * problem.variants**2
    cluster.require_memory(needed, f"The mean-field fit of {problem.variants:,} variants", "use --method vb")


def run_mean_field(store: Store, problem: Problem, cluster: Cluster) -> Record:
    """The structured fit comes first: it settles `auto`, and its bound shows what the factorisation costs."""
    structured = fit_dense_route(store, problem, cluster)
    record = record_variational(store, problem, structured)
    create_summary(store, problem, names.ESTIMATES)
    own = dense_runner(problem, cluster).call(_fit, store, problem, structured.model)
    # `elbo_gain` stays the structured bound's: it judges the prior, and not this approximation.
    return record | {"structured_elbo": record["elbo"]} | own


def _fit(store: Store, problem: Problem, model: Prior) -> Record:
    fit = fit_mean_field(problem.statistics(), model)
    write_normal_summary(store, ALL, *fit.moments())
    store.put(names.ELBO, fit.bounds)
    store.put(names.SCALES, fit.scales)
    return noise_record(fit.noise) | {"elbo": fit.bounds[-1], "iterations": len(fit.bounds), "converged": fit.converged}
