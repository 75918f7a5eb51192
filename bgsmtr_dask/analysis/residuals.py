"""The noise covariance that a fit assumes, beside that of its residuals."""

from dataclasses import dataclass

import numpy as np

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.maths import Array
from bgsmtr_dask.store.schema import batches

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


def noise_model(fit: Fitted) -> Array | None:
    """The covariance that there is to check, if there is one."""
    return fit.model.noise(fit) if fit.record.phenotypes > 1 else None


def check_noise(fit: Fitted, cluster: Cluster) -> NoiseCheck:
    """One pass over the cohort's genotypes."""
    if (fitted := noise_model(fit)) is None:
        raise BgsmtrError(f"{fit.store.url} takes one measure at a time, so it has no covariance to check.")
    data = fit.data()
    runner, columns = (
        cluster.runner(data.subjects * data.variants * 2e-8),
        batches(data.columns, -(-_TASKS // len(data.rows))),
    )
    stripes = [
        runner.submit(_squares, rows, data, *(runner.submit(_genetic, rows, part, fit, data) for part in columns))
        for rows in data.rows
    ]
    return NoiseCheck(fitted, np.sum(runner.gather(stripes, "Residuals"), axis=0) / data.dof, data.dof)


def _genetic(rows: slice, columns: list[slice], fit: Fitted, data: Data) -> Array:
    """These variants' share of XŴ."""
    return np.sum([data.design(rows, span) @ fit.posterior.mean(span) for span in columns], 0)


def _squares(rows: slice, data: Data, *shares: Array) -> Array:
    residuals = data.adjusted(rows) - sum(shares)
    return residuals.T @ residuals
