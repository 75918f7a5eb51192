"""What runs each kind of fit."""

from collections.abc import Callable
from dataclasses import dataclass

from bgsmtr_dask.analysis.account import chains_converged
from bgsmtr_dask.analysis.draws import summarise_chains
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.inference.chain_plan import check_chains, stored_bytes
from bgsmtr_dask.inference.chains import run_chains
from bgsmtr_dask.inference.marginal import check_marginal, run_marginal
from bgsmtr_dask.inference.mean_field import check_mean_field, run_mean_field
from bgsmtr_dask.inference.outputs import summary_bytes
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.inference.sparse import check_sparse, run_sparse, sparse_route
from bgsmtr_dask.inference.variational import check_route, choose_route, fit_variational, variational_disk
from bgsmtr_dask.inference.wang import check_wang, run_wang
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record


@dataclass(frozen=True)
class Engine:
    """`check` refuses what cannot run, before anything is written. `run` writes the group `summary` and whatever
    else it has, and returns its part of the record, with `converged`. `disk` estimates the store's bytes, and
    `route` names how the data will be read."""

    check: Callable[[Problem, Cluster], None]
    run: Callable[[Store, Problem, Cluster], Record]
    disk: Callable[[Problem], float] = summary_bytes
    route: Callable[[Problem], str] = choose_route


def _run_gibbs(store: Store, problem: Problem, cluster: Cluster) -> Record:
    record, chains = run_chains(store, problem, cluster)
    record |= summarise_chains(chains, problem, cluster)
    return record | {"converged": chains_converged(record)}


# By method.
ENGINES = {
    "gibbs": Engine(check_chains, _run_gibbs, stored_bytes),
    "vb": Engine(check_route, fit_variational, variational_disk),
    "mean-field": Engine(check_mean_field, run_mean_field),
    "optimisation": Engine(check_wang, run_wang),
    "single-effects": Engine(
        check_sparse, run_sparse, lambda problem: 200.0 * problem.variants + 5e5 * problem.measures, sparse_route
    ),
    "least-squares": Engine(
        check_marginal, run_marginal, lambda problem: 1.5 * summary_bytes(problem), lambda problem: "streamed"
    ),
}
