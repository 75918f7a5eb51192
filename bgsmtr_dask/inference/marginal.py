"""One regression for each pair, from the stored statistics, a block of variants at a time."""

import numpy as np

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.inference.outputs import SUMMARY_WIDTH, create_summary
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.maths.linear.regressions import Regressions, marginal_regressions
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.store.schema import spans

_STAGE = "regressions"
_COLUMNS = (*names.ESTIMATES, names.P_VALUE)


def block_regressions(problem: Problem, block: slice) -> Regressions:
    squares = problem.cohort.read(cohort_names.GRAM_DIAGONAL, block)
    return marginal_regressions(problem.cross(block), squares, np.diag(problem.total()), problem.dof)


def check_marginal(problem: Problem, cluster: Cluster) -> None:
    cluster.require_memory(80.0 * min(problem.variants, SUMMARY_WIDTH) * problem.measures, "A block of regressions")


def run_marginal(store: Store, problem: Problem, cluster: Cluster) -> Record:
    blocks = spans(problem.variants, SUMMARY_WIDTH)
    create_summary(store, problem, _COLUMNS)
    store.expect(_STAGE, len(blocks))
    done = store.finished(_STAGE)
    todo = [block for block in blocks if str(block.start) not in done]
    cluster.runner(problem.variants * problem.measures * 4e-7).map(_write, todo, store, problem, label="Regressions")
    return {"route": "streamed", "converged": True, "tests": sum(store.finished(_STAGE).values())}


def _write(block: slice, store: Store, problem: Problem) -> None:
    fit = block_regressions(problem, block)
    p_value = fit.p_value
    for variable, values in zip(_COLUMNS, (fit.slope, fit.error, *fit.interval(), p_value), strict=True):
        store.write(variable, block, values)
    store.mark(_STAGE, block.start, int(np.isfinite(p_value).sum()))
