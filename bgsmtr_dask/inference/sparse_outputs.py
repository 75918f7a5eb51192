"""Writing a fit of the sparse model: its summary, its slabs and its credible sets."""

from dataclasses import replace

import numpy as np

from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cluster.workspace import Stage
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.outputs import create_summary, put_labelled
from bgsmtr_dask.fitting.posteriors import SpikeAndSlab
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.sparse.credible_sets import CredibleSet
from bgsmtr_dask.maths.sparse.fit import SparseFit
from bgsmtr_dask.maths.sparse.mixture import EffectRows, Mixture
from bgsmtr_dask.maths.sparse.patterns import PATTERNS
from bgsmtr_dask.maths.sparse.prior import SparseModel
from bgsmtr_dask.maths.sparse.sides import PARTS, SLABS
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import sparse as names
from bgsmtr_dask.store.fit import ESTIMATES
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import ALL, spans

_COLUMNS = (*ESTIMATES, names.LFSR)
_SLAB_WIDTH = 256


def create_slabs(store: AnyStore, active: int, model: SparseModel) -> None:
    c, m = model.measures, model.pairs
    for variable in names.SLABS:
        store.create(variable, (len(PATTERNS), active, c), (len(PATTERNS), _SLAB_WIDTH, c))
    if m:
        store.create(names.SLAB_SIDES, (len(PARTS), SLABS, active, m), (len(PARTS), SLABS, _SLAB_WIDTH, m))


def slab_blocks(active: int) -> list[slice]:
    return spans(active, 4 * _SLAB_WIDTH)


def write_slabs(store: AnyStore, block: slice, pairs: EffectRows) -> None:
    for variable, values in zip(names.SLABS, (pairs.weight, pairs.location, pairs.scale), strict=True):
        store.write(variable, (ALL, block), values)
    if pairs.sides.values.size:
        store.write(names.SLAB_SIDES, (ALL, ALL, block), pairs.sides.condensed().values)


def write_sparse_fit(store: AnyStore, data: Data, fit: SparseFit, runner: Runner) -> None:
    put_labelled(store, names.PIP, fit.pip)
    store.put(names.NOISE, fit.noise)
    store.put(names.ACTIVE, fit.active)
    store.put(names.PATTERN.within("slabs"), np.array(PATTERNS, object))
    _write_sets(store, data, fit.sets)
    # Most rows of a large fit are zero, and so worth compressing.
    create_summary(store, data, tuple(replace(column, compression="zstd") for column in _COLUMNS))
    Stage(store, "summary", runner).map(_write_block, SpikeAndSlab(store).blocks, store, label="Summary")


def _columns(posterior: Mixture) -> tuple[Array, ...]:
    return *posterior.estimates(), posterior.lfsr


def _write_block(block: slice, store: AnyStore) -> None:
    rows, posterior = SpikeAndSlab(store).slabs(block)
    for variable, values in zip(_COLUMNS, _columns(posterior), strict=True):
        column = np.full((block.stop - block.start, values.shape[1]), variable is names.LFSR, np.float32)
        column[rows] = values
        store.write(variable, block, column)


def _write_sets(store: AnyStore, data: Data, sets: list[CredibleSet]) -> None:
    numbers = np.arange(1, len(sets) + 1)
    store.put(names.SET, numbers)
    store.put(names.PATTERN, np.array(PATTERNS, object))
    store.put(cohort_names.PHENOTYPE.within("credible_sets"), data.read(cohort_names.PHENOTYPE))
    store.put(names.PURITY, [found.purity for found in sets])
    store.put(names.LEAD, [found.variants[0] for found in sets])
    store.put(names.PATTERN_PROBABILITY, np.reshape([found.patterns for found in sets], (-1, len(PATTERNS))))
    effects = EffectRows.at_zero(len(sets), data.measures, data.pairs)
    for place, found in enumerate(sets):
        effects[place : place + 1] = found.effect
    for variable, values in zip(names.SET_EFFECTS, _columns(effects), strict=True):
        store.put(variable, values)
    if data.pairs:
        store.put(names.SET_SIDES, effects.sides.condensed().values)
    member_set = np.repeat(numbers, [len(found.variants) for found in sets])
    variants = np.array([variant for found in sets for variant in found.variants], int)
    probability = np.array([value for found in sets for value in found.probability])
    store.put(names.MEMBER_SET, member_set)
    store.put(names.MEMBER_VARIANT, variants)
    store.put(names.MEMBER_PROBABILITY, probability)
    labels = np.zeros(data.variants, int)
    for member in np.argsort(probability, kind="stable"):
        labels[variants[member]] = member_set[member]
    put_labelled(store, names.CREDIBLE_SET, labels)
