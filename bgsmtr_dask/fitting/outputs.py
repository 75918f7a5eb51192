"""What every kind of fit writes in the same way: labels, and the columns of its summary."""

import numpy as np

from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.discovery.selection import NORMAL_975
from bgsmtr_dask.maths.linear.sides import side_blocks
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import Variable, spans

SUMMARY_WIDTH = 8192


def put_labelled(store: AnyStore, variable: Variable, values: Array) -> None:
    """A value for each variant, measure or subject."""
    store.put(variable, values, (min(len(values), SUMMARY_WIDTH),))


def copy_from_cohort(store: AnyStore, data: Data, variables: tuple[Variable, ...], group: str) -> None:
    for variable in variables:
        if variable.dims != ("variant",):
            put_labelled(store, variable.within(group), data.read(variable))
            continue
        store.create(copy := variable.within(group), (data.variants,), (min(data.variants, SUMMARY_WIDTH),))
        for part in spans(data.variants, 16 * SUMMARY_WIDTH):  # a genome's labels are too many to hold
            store.write(copy, part, data.read(variable, part))


def create_summary(store: AnyStore, data: Data, variables: tuple[Variable, ...], width: int | None = None) -> None:
    """Lay out columns of the summary in chunks of `width` variants, which tables and selections then follow."""
    chunks = min(width or SUMMARY_WIDTH, data.variants), data.measures
    for variable in variables:
        store.create(variable, (data.variants, data.measures), chunks)


def side_totals(data: Data) -> tuple[Array, Array]:
    """The pairs' entries of T and T̃ under each whitening (2, 3, whitenings, m), and which of those a variant has."""
    used, totals = np.zeros(data.variants, np.int32), []
    for number, (places, part) in enumerate(data.chromosomes() if data.by_chromosome else [(used[:0], data)]):
        used[places] = number
        totals.append([side_blocks(total, data.pairs) for total in (part.total(), part.null_total())])
    return np.stack(totals, axis=2), used


def normal_estimates(mean: Array, sd: Array) -> tuple[Array, ...]:
    return mean, sd, mean - NORMAL_975 * sd, mean + NORMAL_975 * sd


def write_normal_summary(store: AnyStore, variants: slice, mean: Array, sd: Array) -> None:
    """The summary of a posterior whose margins are taken as normal."""
    for variable, values in zip(names.ESTIMATES, normal_estimates(mean, sd), strict=True):
        store.write(variable, variants, values)
