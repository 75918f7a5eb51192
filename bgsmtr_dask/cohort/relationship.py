"""Putting K into the store, for the subjects that quality control kept: a given K, or one from genotypes."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.ancestry import components_memory, standardised
from bgsmtr_dask.cohort.counts import count_variants
from bgsmtr_dask.cohort.kinship_plan import CUTS, TOPIC, KinshipPlan, family_blocks, symmetric
from bgsmtr_dask.cohort.panel import Panel
from bgsmtr_dask.cohort.plan import Plan
from bgsmtr_dask.cohort.quality import NOT_AUTOSOMES, Screening
from bgsmtr_dask.cohort.relatives import kinship_memory, related_pairs
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.cohort.staging import open_panel
from bgsmtr_dask.cohort.whitening import whitening_bytes
from bgsmtr_dask.maths.genetics.mixed_model import blocks_of
from bgsmtr_dask.readers.files import InputError
from bgsmtr_dask.readers.genotypes.source import Indices, Variants
from bgsmtr_dask.store import cohort
from bgsmtr_dask.store import kinship as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.schema import spans
from bgsmtr_dask.words import counted, some

_STAGES = _COUNTS, _TERMS, _SUM, _PAIRS = ("kinship-counts", "kinship-terms", "kinship-sum", "kinship-pairs")
RUNS = 22
_COMPONENTS = 10
_LEAST_FREQUENCY, _MOST_MISSING = 0.01, 0.1
_FLANK = 1_000_000
_MOST_CHROMOSOMES = 50  # more are scaffolds, and each would cost a decomposition
_FEW_VARIANTS, _ENOUGH_VARIANTS, _CHEAP_FLOPS = 5000, 100_000, 1e12
_SLAB_VALUES = 1 << 24


def require_kinship_memory(kinship: KinshipPlan, subjects: int, cluster: Cluster) -> None:
    if kinship.is_dense:
        way_out = "give --kinship a list of the related pairs"
        cluster.require_memory(whitening_bytes(subjects), f"A dense --kinship of {subjects:,} subjects", way_out)
    elif kinship.matrix is None:
        needed = max(kinship_memory(subjects), components_memory(subjects, subjects, _COMPONENTS))
        cluster.require_memory(needed, "--kinship")


def discard_work(store: Store) -> None:
    """Once K is written for good. Its terms stay while chromosomes are still to be left out."""
    for stage in _STAGES:
        store.forget(stage)
    if not store.has(names.LEFT_OUT):
        store.remove(names.WORK_FOLDER)


def screen_with_kinship(
    plan: Plan, kept: Screening, variants: Variants, settings: IngestSettings, workspace: Workspace[Store]
) -> None:
    """Run quality control, and write K. This may put the subjects in another order."""
    kinship, account = plan.kinship, plan.account
    assert kinship is not None
    if kinship.matrix is None and not kinship.is_dense and not settings.pcs:
        settings = replace(settings, pcs=_COMPONENTS)
        account.say(TOPIC, f"Family blocks do not allow for ancestry, so --pcs {_COMPONENTS} was added.")
    kept.run(replace(settings, pcs=0) if kinship.sources else settings, workspace)
    if kinship.matrix is None:
        matrix = _from_genotypes(kinship, kept, variants.take(kept.variants), settings.pcs, account, workspace)
    else:
        is_whole = len(kept.subjects) == len(plan.subjects)
        matrix = kinship.matrix if is_whole else kinship.matrix[np.ix_(kept.subjects, kept.subjects)]
    if kinship.is_dense:
        account.say(TOPIC, f"K is dense, as it is for up to {names.MOST_DENSE_SUBJECTS:,} subjects.")
    else:
        matrix = _arranged(matrix, kept, settings, account)
    if matrix is not None:
        names.RELATIONSHIP.put(workspace.store, matrix)


def _arranged(matrix: Any, kept: Screening, settings: IngestSettings, account: Account) -> Any:
    """With the families first, if that lets whole chunks of subjects go without whitening."""
    n, family = matrix.shape[0], blocks_of(matrix)
    sizes = np.bincount(family)
    alone = sizes[family] == 1
    account.say(
        TOPIC,
        f"K has family blocks: {counted((matrix.nnz - n) // 2, 'related pair')}, among {(~alone).sum():,} subjects in "
        f"{(sizes > 1).sum():,} families of up to {sizes.max():,}."
        + ("" if settings.pcs else " They do not allow for ancestry, which --pcs does."),
    )
    if n <= (settings.chunks or cohort.genotype_chunks(*kept.panel.shape))[0]:
        return matrix
    account.say(TOPIC, "The subjects were reordered: family by family, and then those without relatives.")
    if (matrix.diagonal()[alone] != 1).any():
        matrix.setdiag(np.where(alone, 1, matrix.diagonal()))
        account.say(TOPIC, "For those without relatives, K's diagonal was set to 1.")
    order = np.lexsort((family, alone))
    kept.reorder(order)
    return matrix[order][:, order]


def _from_genotypes(
    kinship: KinshipPlan, kept: Screening, tested: Variants, pcs: int, account: Account, workspace: Workspace[Store]
) -> Any:
    """Family blocks; or None, after tasks have written a dense K."""
    panel, variants, counts, origin = kept.panel, tested, kept.counts, "the cohort's genotypes"
    if kinship.sources:
        rows, origin = [each[kept.subjects] for each in kinship.rows], some([s.origin for s in kinship.sources], 3)
        panel, variants, _ = open_panel(kinship.sources, rows, None, workspace, for_kinship=True)
        counts = count_variants(panel, workspace, _COUNTS)
    n, is_tested = panel.shape[0], True
    used = ~np.isin(variants.chromosome, NOT_AUTOSOMES) & (np.abs(counts.mean - 1) <= 1 - 2 * _LEAST_FREQUENCY)
    used &= counts.varies
    if kinship.sources:
        used &= counts.observed >= (1 - _MOST_MISSING) * n
        near = used & _near(variants, tested)
        if not (is_tested := 2 * near.sum() > used.sum()):
            used &= ~near
            account.say(TOPIC, f"{near.sum():,} variants that are tested, or within 1 Mb of one, were left out of K.")
    if (count := int(used.sum())) < 2:
        raise InputError(
            f"K needs common variants on the autosomes, and there are {count} in {origin}. "
            "Give --kinship genotypes of the whole genome, or a file of kinship."
        )
    if count > 2 * _ENOUGH_VARIANTS and n * n * count > _CHEAP_FLOPS:
        used[used] = np.arange(count) % (count // _ENOUGH_VARIANTS) == 0
    account.say(
        TOPIC,
        f"K is from {origin}: {'the standardised relationship' if kinship.is_dense else 'twice KING-robust kinship'} "
        f"over {f'{used.sum():,}, evenly spaced, of the ' if used.sum() < count else ''}{count:,} variants on the "
        f"autosomes with a minor allele frequency of {_LEAST_FREQUENCY:.0%} or more.",
    )
    if count < _FEW_VARIANTS:
        account.warn(
            f"A relationship matrix from only {count:,} variants has noise of {count**-0.5:.2g} or more, and may "
            "describe local LD and not relatives. Unless they span the genome, give --kinship a file of whole-genome "
            "genotypes."
        )
    panel, means = panel.of_variants(used), counts.mean[used]
    if kinship.sources and pcs:
        kept.find_components(panel, means, pcs, workspace)
        account.say("Covariates", "The components are from the variants of K.")
    if not kinship.is_dense:
        return _close_relatives(panel, account, workspace)
    groups, left_out, what = _groups(variants, used, tested if kinship.sources else None)
    _write_dense(panel, means, groups, account, workspace)
    if is_tested:
        workspace.store.put(names.LEFT_OUT, left_out)
        account.say(TOPIC, f"K holds the tested variants, so each of {groups.max() + 1} {what} is left out in turn.")
    return None


def _same_id(variants: Variants, others: Variants) -> Indices:
    """Where each of `variants` is among `others`, or -1."""
    known = {name: place for place, name in enumerate(others.id.tolist()) if name not in ("", ".")}
    return np.array([known.get(name, -1) for name in variants.id.tolist()])


def _near(variants: Variants, tested: Variants) -> NDArray[np.bool_]:
    """Which are tested, or close to one that is. An ID that both have gives a position even in another build."""
    near = _same_id(variants, tested) >= 0
    chromosomes = np.r_[tested.chromosome, variants.chromosome[near]]
    sites = np.r_[tested.position, variants.position[near]]
    for name in set(chromosomes[sites > 0]):
        here, marks = variants.chromosome == name, np.sort(sites[(chromosomes == name) & (sites > 0)])
        at = variants.position[here]
        near[here] |= np.searchsorted(marks, at - _FLANK) < np.searchsorted(marks, at + _FLANK, "right")
    return near


def _groups(variants: Variants, used: NDArray[np.bool_], tested: Variants | None) -> tuple[Indices, Indices, str]:
    """The number of the chromosome of each used variant, and of each tested one, which are `variants` if None."""
    numbers = {name: number for number, name in enumerate(dict.fromkeys(variants.chromosome[used]))}
    groups, left_out = (np.array([numbers.get(c, -1) for c in v.chromosome]) for v in (variants, tested or variants))
    unplaced = tested is not None and bool((tested.chromosome == "").any())
    what = "chromosomes"
    if has_runs := not 1 < len(numbers) <= _MOST_CHROMOSOMES:
        runs = (np.cumsum(used) - 1).clip(0) * min(RUNS, used.sum()) // used.sum()
        groups, what = np.where(groups < 0, -1, runs), "runs of consecutive variants, in place of chromosomes,"
    if tested is None:
        left_out = groups
    elif has_runs or unplaced:  # by the same variant, else by position, else by the variant before
        places = _same_id(tested, variants)
        for name in numbers.keys() - {""}:
            here, lost = np.flatnonzero(variants.chromosome == name), (tested.chromosome == name) & (places < 0)
            places[lost] = here[np.searchsorted(variants.position[here], tested.position[lost]).clip(0, len(here) - 1)]
        places = places[np.maximum.accumulate(np.where(places < 0, 0, np.arange(len(places))))].clip(0)
        left_out = np.where((left_out < 0) & (tested.chromosome != "") & ("" not in numbers), -1, groups[places])
    return groups[used], left_out, what


def _write_dense(
    panel: Panel, means: NDArray[Any], groups: Indices, account: Account, workspace: Workspace[Store]
) -> None:
    n, count = panel.shape
    sample = np.arange(count) % (1 + count // 512) == 0
    values = standardised(panel.of_variants(sample).read(slice(0, n), slice(0, count)), means[sample], np.float32)
    size = float(np.square(values).mean(dtype=float))
    if is_odd := not 0.8 <= size <= 1.25:  # inbred lines, or uncertain dosages
        account.say(TOPIC, f"K was divided by {size:.3g}, for a mean diagonal of about 1.")
    tasks = [(number, panel.of_variants(groups == number), means[groups == number]) for number in np.unique(groups)]
    workspace.run(_TERMS, "Relationship matrix", _write_terms, tasks, count * (size if is_odd else 1), workspace.store)
    workspace.run(_SUM, "Relationship matrix, sum", _write_sum, [len(tasks)], n, workspace.store)


def _write_terms(task: tuple[int, Panel, NDArray[Any]], divisor: float, store: Store) -> None:
    number, panel, means = task
    n = panel.shape[0]
    total = np.zeros((n, n), np.float32)
    for span in spans(panel.shape[1], min(max(_SLAB_VALUES // n, 1), 4096)):
        block = standardised(panel.read(slice(0, n), span), means[span], np.float32)
        total += block @ block.T
    total /= np.float32(divisor)
    names.own_relationship(number).put(store, total)


def _write_sum(count: int, subjects: int, store: Store) -> None:
    total = np.zeros((subjects, subjects))
    for number in range(count):
        total += names.own_relationship(number).read(store, subjects)
    names.RELATIONSHIP.put(store, total)


def _close_relatives(panel: Panel, account: Account, workspace: Workspace[Store]) -> Any:
    n, count = panel.shape
    cut = float(np.clip(7 / np.sqrt(count), CUTS[0], CUTS[-1]))  # about five standard errors
    if cut > CUTS[0]:
        account.say(TOPIC, f"With {count:,} variants, only a relationship above {cut:.2g} can be told from chance.")
    found = related_pairs(panel, cut / 2, workspace, _PAIRS, "Give --kinship more variants, or a file of kinship.")
    first, second, kinship = np.array([*found, *((row, row, 0.5) for row in range(n))]).T
    return family_blocks(symmetric(first.astype(int), second.astype(int), 2 * kinship, n), account)
