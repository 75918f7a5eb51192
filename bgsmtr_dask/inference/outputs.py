"""What every kind of fit writes in the same way: labels, and the columns of its summary."""

import shutil
from pathlib import Path

import numpy as np

from bgsmtr_dask.cohort.design import Tiling
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.inference.problem import Problem
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery.selection import NORMAL_975
from bgsmtr_dask.maths.linear.statistics import varying
from bgsmtr_dask.maths.shrinkage.priors import InverseWishart
from bgsmtr_dask.messages import size_in_words
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record
from bgsmtr_dask.store.location import Location
from bgsmtr_dask.store.schema import Variable

SUMMARY_WIDTH = 8192


def copy_from_cohort(store: Store, problem: Problem, variables: tuple[Variable, ...], group: str) -> None:
    for variable in variables:
        values = problem.cohort.read(variable)
        values = values[: problem.measures] if variable.dims == ("phenotype",) else values
        store.put(variable.within(group), values, (min(len(values), SUMMARY_WIDTH),))


def mark_determined_variants(store: Store, problem: Problem) -> Record:
    """Those of which nothing is left after adjustment, as when the covariates hold a lead variant."""
    informed = varying(problem.cohort.read(cohort_names.GRAM_DIAGONAL))
    store.put(names.INFORMED, informed, (min(len(informed), SUMMARY_WIDTH),))
    return {"determined_variants": [] if informed.all() else list(problem.cohort.read(cohort_names.VARIANT)[~informed])}


def weight_inflation(problem: Problem) -> Record:
    """By what factor X'Y varies more than the fit expects, because the subjects of large weight have large noise.

    It is about 1 if the weights are inverse variances, as the models take them to be.
    """
    weights = problem.cohort.read(cohort_names.ROW_SCALE) ** 2
    if (weights == 1).all():
        return {}
    squares = np.concatenate([(problem.adjusted(rows) ** 2).sum(axis=1) for rows in Tiling.of(problem.cohort).rows])
    return {"weight_inflation": float(np.average(squares, weights=weights) / squares.mean())}


def summary_bytes(problem: Problem) -> float:
    return 16.0 * problem.variants * problem.measures


def create_summary(store: Store, problem: Problem, variables: tuple[Variable, ...], width: int = SUMMARY_WIDTH) -> None:
    """Lay out columns of the summary in chunks of `width` variants, which tables and selections then follow."""
    for variable in variables:
        store.create(variable, (problem.variants, problem.measures), (min(width, problem.variants), problem.measures))


def write_normal_summary(store: Store, variants: slice, mean: Array, sd: Array) -> None:
    """The summary of a variational posterior, whose margins are taken as normal."""
    columns = mean, sd, mean - NORMAL_975 * sd, mean + NORMAL_975 * sd
    for variable, values in zip(names.ESTIMATES, columns, strict=True):
        store.write(variable, variants, values)


def noise_record(noise: InverseWishart | Array) -> Record:
    """Σ's posterior mean and κ, or σ², from its distribution or its draws (draws, h, h)."""
    draws = noise.mean[None] if isinstance(noise, InverseWishart) else noise
    if draws.shape[1] == 1:
        return {"sigma2": float(draws.mean())}
    return {"Sigma": draws.mean(axis=0).tolist(), "kappa": float(hemisphere_correlation(draws).mean())}


def hemisphere_correlation(sigma: Array) -> Array:
    """κ of each Σ in (..., 2, 2)."""
    return sigma[..., 0, 1] / np.sqrt(sigma[..., 0, 0] * sigma[..., 1, 1])


def require_disk(location: Location, needed: float, way_out: str) -> None:
    """Refuse a local store that its file system has no room for. What it holds already counts toward it."""
    if not location.is_local:
        return
    path = Path(location.url)
    free = shutil.disk_usage(next(folder for folder in (path, *path.parents) if folder.exists())).free
    if needed > free and needed > free + sum(file.stat().st_size for file in path.rglob("*")):
        raise BgsmtrError(
            f"{location.url} needs about {size_in_words(needed)} of disk, and {size_in_words(free)} is free there. "
            f"Free some space{', or ' + way_out if way_out else ''}."
        )
