"""The sparse model's fit: all variants together in one task, or locus by locus on the cluster."""

from dataclasses import replace

import numpy as np

from bgsmtr_dask.cluster.runner import Runner
from bgsmtr_dask.cluster.workspace import Stage, Workspace
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.fitting.outputs import put_labelled
from bgsmtr_dask.inference.sparse_outputs import create_slabs, slab_blocks, write_slabs
from bgsmtr_dask.inference.sparse_rounds import Rounds, fitted_values
from bgsmtr_dask.inference.sparse_tasks import LEAST_ACTIVE, Group, Residual, carriers_noise
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.genetics.mixed_model import covering
from bgsmtr_dask.maths.sparse.fit import SparseFit, either, fit_together
from bgsmtr_dask.maths.sparse.mixture import EffectRows, effect_mixture
from bgsmtr_dask.maths.sparse.noise import MANY_CARRIERS, noise_prior, subject_distances
from bgsmtr_dask.maths.sparse.prior import SparseModel, expected_effects
from bgsmtr_dask.maths.sparse.single_effect import Regression, Variants
from bgsmtr_dask.store import sparse as names
from bgsmtr_dask.store.cohort import has_gram
from bgsmtr_dask.store.memory import AnyStore
from bgsmtr_dask.store.schema import Variable

# So few variants are fitted together even if the cohort does not keep their G.
FEW_VARIANTS = 1500
# A row of W is kept if its variant is this many times as probable as the prior says, or at least this probable.
_STANDS_OUT, _ALWAYS_ACTIVE = 4, 0.025


def by_loci(data: Data) -> bool:
    return data.by_chromosome or not (data.variants <= FEW_VARIANTS or has_gram(data.subjects, data.variants))


def fit_sparse(data: Data, workspace: Workspace[AnyStore], runner: Runner) -> SparseFit:
    """It writes the noise inflation and the slabs."""
    variants = int(data.informed().sum())
    if not by_loci(data):
        return runner.call(_fit_together, data, workspace.store, _model(data, variants))
    places, parts = (
        zip(*data.chromosomes(), strict=True) if data.by_chromosome else ([np.arange(data.variants)], [data])
    )
    groups = [
        Group(number, part, _model(replace(part), variants), workspace.store) for number, part in enumerate(parts)
    ]
    rounds = Rounds(groups, workspace, runner)
    rounds.run()
    return _conclude(rounds, list(places), data)


def _model(data: Data, variants: int) -> SparseModel:
    # With relatives, T alone would understate the noise in the rows of H of a measure that is more heritable than most.
    total = covering(data.total(), data.null_total()) if data.kinship else data.total()
    return SparseModel.of(total, data.dof, data.adjacency(), variants)


def _fit_together(data: Data, store: AnyStore, model: SparseModel) -> SparseFit:
    inflation, squares = np.ones(data.variants), data.squares()
    if squares.min() < MANY_CARRIERS:
        each = np.concatenate([subject_distances(data.adjusted(rows), model.noise.scale) for rows in data.rows])
        inflation = carriers_noise(data, slice(0, data.variants), each / each.mean())
    put_labelled(store, names.INFLATION, inflation)
    fit, pairs = fit_together(model, data.gram(), Variants(data.cross(), squares, inflation))
    create_slabs(store, len(fit.active), model)
    for block in slab_blocks(len(fit.active)):
        write_slabs(store, block, pairs[block])
    return fit


def _conclude(rounds: Rounds, places: list[Array], data: Data) -> SparseFit:
    """Join the groups, whose variants stand at `places` among all."""
    weak, inflation = np.empty((2, data.variants))
    group_of, within = np.empty((2, data.variants), int)
    sets, stored = [], []
    for each, at in zip(rounds.progress, places, strict=True):
        weak[at], inflation[at], group_of[at], within[at] = each.weak, each.inflation, each.group.number, range(len(at))
        for batch, fitted in each.batches:
            sets += [replace(found, variants=at[found.variants]) for found in fitted.sets]
            stored.append((names.fitted_slabs(rounds.step, batch.number), at[fitted.slabs]))
    pip = weak.copy()
    for each, at in zip(rounds.progress, places, strict=True):
        for effect in each.effects:
            pip[at[effect.support]] = either(pip[at[effect.support]], effect.probability)
    store, model = rounds.workspace.store, rounds.model
    prior = np.exp(model.weights(rounds.counts).log_odds)
    active = np.flatnonzero(pip >= np.clip(_STANDS_OUT * prior, LEAST_ACTIVE, _ALWAYS_ACTIVE))
    put_labelled(store, names.INFLATION, inflation)
    create_slabs(store, len(active), model)
    items = []
    for block in slab_blocks(len(active)):
        own = active[block]
        near = [(variable, at) for variable, at in stored if len(at) and at.min() <= own[-1] and at.max() >= own[0]]
        items.append((block, own, group_of[own], within[own], weak[own], inflation[own], near))
    shared = rounds.groups, rounds.runner.share([each.residual for each in rounds.progress]), rounds.counts
    Stage(store, "slabs", rounds.runner).map(_write_slabs, items, *shared, label="Effects")
    return SparseFit(
        pip,
        active,
        sorted(sets, key=lambda found: found.variants.min()),
        _noise(rounds, places, data),
        expected_effects(rounds.found),
        model.weights(rounds.found).patterns,
        rounds.warnings,
        rounds.scans,
        len(rounds.loci),
    )


def _noise(rounds: Rounds, places: list[Array], data: Data) -> Array:
    """The covariance of what all effects together leave, under one K if there is any."""
    whole, first = data.jointly(), rounds.progress[0]
    if data.by_chromosome:
        own = zip(rounds.progress, places, strict=True)
        effects = [effect.moved(at[effect.support]) for each, at in own for effect in each.effects]
        residual = whole.adjusted() - fitted_values(effects, whole, rounds.runner)
    else:
        residual = first.measures - first.fitted
    # With relatives, the model's own prior is of a T that was widened.
    prior = noise_prior(whole.total(), whole.dof, whole.adjacency()) if data.kinship else rounds.model.prior
    scatter = prior.scale + residual.T @ residual + sum(each.uncertainty for each in rounds.progress)
    return scatter / (prior.dof + whole.dof)


def _write_slabs(
    task: tuple[slice, Array, Array, Array, Array, Array, list[tuple[Variable, Array]]],
    groups: list[Group],
    residuals: list[Residual],
    counts: Array,
) -> None:
    """The posterior of some active rows: a weak effect's, plus those of the fitted effects, which lie in the store."""
    block, active, group_of, within, weak, inflation, stored = task
    store, model = groups[0].store, groups[0].model
    pairs = EffectRows.at_zero(len(active), model.measures, model.pairs)
    for number in np.unique(group_of).tolist():
        group, at, residual = groups[number], np.flatnonzero(group_of == number), residuals[number]
        variants = Variants(group.cross(within[at], residual), group.shared.squares(within[at]), inflation[at])
        regression = Regression(group.model, residual.scatter, group.model.weights(counts))
        pairs[at] = effect_mixture(regression, variants, weak[at])
    for variable, variants_of in stored:
        slabs, waiting = store.read(variable), np.flatnonzero(np.isin(variants_of, active))
        while len(waiting):  # a variant may be in several loci
            rows, first = np.unique(variants_of[waiting], return_index=True)
            pairs.add(np.searchsorted(active, rows), EffectRows.of(slabs[waiting[first]], model.measures))
            waiting = np.delete(waiting, first)
    write_slabs(store, block, pairs)
