"""The noise covariance that a fit assumes, beside that of its residuals."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cohort.design import Tiling, batches, read_design
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.sparse import NOISE

_TASKS = 16


def correlation(covariance: Array) -> Array:
    scale = np.sqrt(np.diag(covariance))
    return covariance / np.outer(scale, scale)


@dataclass(frozen=True)
class NoiseCheck:
    """Two covariances (c, c): the model's, and (Y − XŴ)'(Y − XŴ)/ν at the fit's estimate Ŵ."""

    fitted: Array
    residual: Array
    dof: int

    def correlations(self) -> tuple[Array, Array]:
        """The model's and the residuals', once for each two measures."""
        upper = np.triu_indices(len(self.fitted), 1)
        return correlation(self.fitted)[upper], correlation(self.residual)[upper]

    def deviations(self) -> tuple[Array, Array]:
        """Each measure's SD, the model's and the residuals'."""
        return np.sqrt(np.diag(self.fitted)), np.sqrt(np.diag(self.residual))

    def gaps(self) -> tuple[float, float]:
        """The root mean square of their difference, and what sampling alone would make it if the model held."""
        fitted, residual = self.correlations()
        return float(np.sqrt(np.mean((fitted - residual) ** 2))), float(
            np.sqrt(np.mean((1 - fitted**2) ** 2) / self.dof)
        )


def has_noise_model(fit: Fitted) -> bool:
    return bool(fit.record["model"] != "marginal" and fit.record["phenotypes"] > 1)


def check_noise(fit: Fitted, cluster: Cluster) -> NoiseCheck:
    """One pass over the cohort's genotypes."""
    if not has_noise_model(fit):
        raise BgsmtrError(f"{fit.store.url} takes one measure at a time, so it has no covariance to check.")
    problem = fit.problem()
    tiling = Tiling.of(problem.cohort)
    runner = cluster.runner(problem.subjects * problem.variants * 2e-8)
    columns = batches(tiling.columns, -(-_TASKS // len(tiling.rows)))
    stripes = [
        runner.submit(_squares, rows, problem, *(runner.submit(_genetic, rows, part, fit, problem) for part in columns))
        for rows in tiling.rows
    ]
    residual = np.sum(runner.gather(stripes, "Residuals"), axis=0) / problem.dof
    return NoiseCheck(_fitted_covariance(fit, problem), residual, problem.dof)


def _fitted_covariance(fit: Fitted, problem: Problem) -> Array:
    if fit.record["model"] == "sparse":
        return fit.store.read(NOISE)
    if fit.record["model"] != "spatial":
        return fit.record["sigma2"] * np.eye(problem.measures)
    return problem.model_of(fit.record).modes.noise_covariance(np.array(fit.record["Sigma"]))


def _genetic(rows: slice, columns: list[slice], fit: Fitted, problem: Problem) -> Array:
    """These variants' share of XŴ."""
    return np.sum([read_design(problem.cohort, rows, span) @ fit.store.read(names.MEAN, span) for span in columns], 0)


def _squares(rows: slice, problem: Problem, *shares: Array) -> Array:
    residuals = problem.adjusted(rows) - sum(shares)
    return residuals.T @ residuals
