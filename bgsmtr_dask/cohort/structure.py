"""The check for relatives and ancestry that nothing allows for, on a sample of the cohort whose size is bounded."""

from dataclasses import replace
from typing import Any

import numpy as np

from bgsmtr_dask.cohort.plan import Plan
from bgsmtr_dask.data.genotypes import imputed
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.data.structure import Structure
from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.genetics.similarity import Similarity, linked, similarity, standardised
from bgsmtr_dask.maths.linear.adjustment import covariate_basis
from bgsmtr_dask.maths.linear.omnibus import inflation
from bgsmtr_dask.readers.subjects import Subjects, positions
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.record import Record
from bgsmtr_dask.store.typed import flattened

_SUBJECTS, _VARIANTS, _FEWEST_SUBJECTS = 1200, 1000, 50
# From this many genotypes on, ingest takes long enough to afford twice the subjects, and more chunks.
_LARGE = 2e8
_LEAST_FREQUENCY = 0.05
_UNLINKED_BASES = 1e7
# Independent variants: too few to clear a cohort, and too few to be told from one locus if their places are unknown.
_FEW, _ONE_LOCUS = 20, 30
# What is enough to matter: close relatives for each subject, the load, and the inflation of the omnibus test.
_RELATED, _LOAD, _INFLATED = 0.1, 0.05, 1.05
_CLEAR_Z, _SUGGESTIVE_Z, _CLEAR_P = 4, 3, 1e-4


def structure_facts(store: Store, counts: Record, plan: Plan) -> Record:
    """For the record of a cohort that has been reduced. A dense K allows for ancestry too, so it needs none."""
    data = Data.stored(store, counts)
    if data.kinship and data.kinship.dense_kinship:
        return {}
    families = np.full(data.subjects, -1) if data.kinship else plan.families
    if len(families) > data.subjects:  # quality control dropped some
        families = families[positions(*(Subjects.of(ids).ids for ids in (store.read(names.SUBJECT), plan.subjects)))]
    structure = check_structure(data, families)
    return flattened(structure) | {"warnings": replace(data, structure=structure).concerns()}


def check_structure(data: Data, families: Array) -> Structure:
    """`families` numbers those that the IDs give, with −1 for a subject in none."""
    members = int((np.bincount(families + 1)[families + 1] > 1)[families >= 0].sum())
    by_id = [f"{members:,} of the {data.subjects:,} subjects share a family ID"] * (members >= _RELATED * data.subjects)
    stripes, rows, share = _subjects(data)
    covariates = np.empty((len(rows), 0))
    if data.has(names.COVARIATES):
        covariates = _gathered([data.read(names.COVARIATES, stripe) for stripe in stripes], stripes, rows)
    basis = covariate_basis(covariates, np.ones(len(rows)))
    if len(rows) < max(_FEWEST_SUBJECTS, 4 * basis.shape[1]):
        return Structure(by_id, "There are too few subjects to tell from their genotypes.")
    too_few = Structure(by_id, "There are too few unlinked, common variants to tell from the genotypes.")
    if (sample := _variants(data, stripes, rows)) is None:
        return too_few
    variants, is_first, genotypes, is_placed = sample
    sets = _halves(genotypes, is_first, basis, is_placed)
    if sets is None or (found := similarity(*sets, basis, families[rows])).independent < _ONE_LOCUS * (not is_placed):
        return too_few
    signs = _signs(found, len(rows), share, data, variants)
    # Components of these very variants tie the two sets together, so the signs must be there without them too.
    if signs and basis.shape[1] > 1:
        mean = np.full((len(rows), 1), len(rows) ** -0.5)
        first, second = (standardised(genotypes[:, part], mean) for part in (is_first, ~is_first))
        plain = similarity(first, second, mean, families[rows])
        signs = signs if plain.z > _SUGGESTIVE_Z or plain.close_p < _CLEAR_P else []
    # Spouses share an ID, and so do the people of a small site.
    signs = by_id * (found.within > _RELATED) + signs
    if not signs and found.independent < _FEW:
        return Structure([], too_few.structure_check)
    check = (
        f"{len(rows):,} subjects were compared at two unlinked sets of {len(variants):,} variants in all, which tell "
        f"as much as {found.independent:,.0f} independent ones."
    )
    return Structure(signs, check, len(rows), round(float(found.z), 2))


def _signs(found: Similarity, subjects: int, share: float, data: Data, variants: Array) -> list[str]:
    """Those of the genotypes. A sample holds only the `share` of each subject's relatives."""
    signs = []
    if found.close_p < _CLEAR_P and 2 * found.close_pairs / subjects >= _RELATED * share:
        signs.append(f"about {found.close_pairs:,.0f} pairs among {subjects:,} subjects look like close relatives")
    alike = f"subjects alike at one set of variants are alike at an unlinked set (z = {found.z:.1f})"
    if found.z > _CLEAR_Z and found.load >= _LOAD * share:
        signs.append(alike)
    elif found.z > _SUGGESTIVE_Z and not signs:
        # Polygenic signal inflates the test too, so it only lowers the bar for the genotypes.
        ratios = inflation(data.omnibus(variants)[0], data.measures)
        if ratios and min(ratios) > max(_INFLATED, 1 + 3 * np.sqrt(2 / data.measures / found.independent)):
            signs += [alike, f"the omnibus test is inflated {ratios[0]:.2f} times"]
    return signs


def _spread(items: Any, most: int) -> Any:
    """At most that many, evenly spaced from the first to the last."""
    return np.asarray(items)[np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def _subjects(data: Data) -> tuple[list[slice], Array, float]:
    """The stripes to read, a sample of their subjects, and its share of them. With K, one subject of each family."""
    is_large = data.subjects * data.variants > _LARGE
    stripes = list(_spread(data.rows, max(2, 2 * 8192 // data.chunks[0])))
    rows = np.concatenate([np.arange(stripe.start, stripe.stop) for stripe in stripes])
    if data.kinship:
        rows = rows[np.minimum.reduceat(data.whitening.indices, data.whitening.indptr[:-1])[rows] == rows]
    rows = rows if len(rows) else np.zeros(1, int)
    sample = np.sort(np.random.default_rng(0).permutation(rows)[: _SUBJECTS * (1 + is_large)])
    return stripes, sample, len(sample) / len(rows)


def _gathered(blocks: Any, stripes: list[slice], rows: Array) -> Array:
    parts = (rows[(rows >= stripe.start) & (rows < stripe.stop)] - stripe.start for stripe in stripes)
    return np.concatenate([block[part] for block, part in zip(blocks, parts, strict=True)])


def _variants(data: Data, stripes: list[slice], rows: Array) -> tuple[Array, Array, Array, bool] | None:
    """Common variants of the autosomes in two sets: their places, which are of the first set, and their genotypes;
    and whether their positions show that the sets are unlinked."""
    most = 6 if data.subjects * data.variants > _LARGE else 2
    # The last chunks of a genome are those of X.
    chunks = data.columns[: len(data.columns) - len(data.columns) // 10]
    chunks = list(_spread(chunks, max(most, _VARIANTS // data.chunks[1])))
    places = np.concatenate([np.arange(chunk.start, chunk.stop) for chunk in chunks])
    labels = (names.GENOTYPE_MEAN, names.CHROMOSOME, names.POSITION)
    means, chromosomes, bases = (np.concatenate([data.read(label, at) for at in chunks]) for label in labels)
    usable = (np.abs(means - 1) <= 1 - 2 * _LEAST_FREQUENCY) & ~np.isin(chromosomes, ("X", "Y", "XY", "MT"))
    taken = _spread(np.flatnonzero(usable), _VARIANTS)
    if len(taken) < 2:
        return None
    sides, is_placed = _sides(chromosomes[taken], bases[taken])
    if not is_placed:  # a gene stays whole, on the side that has more of it
        genes = np.concatenate([data.read(names.GENE, at) for at in chunks])[taken].astype(str)
        numbers = np.unique(genes, return_inverse=True)[1]
        sides = np.where(genes == "", sides, np.sign(np.bincount(numbers, sides))[numbers])
    if not len(taken := taken[sides != 0]):
        return None
    variants = places[taken]
    own = [(chunk, variants[(variants >= chunk.start) & (variants < chunk.stop)] - chunk.start) for chunk in chunks]
    raw = [
        _gathered((data.read(names.GENOTYPES, (stripe, chunk)).take(at, axis=1) for stripe in stripes), stripes, rows)
        for chunk, at in own
    ]
    genotypes = imputed(np.hstack(raw), means[taken], np.float32)
    return variants, sides[sides != 0] < 0, genotypes, is_placed


def _sides(chromosomes: Array, bases: Array) -> tuple[Array, bool]:
    """−1 and 1 for two sets, and 0 for the variants that keep them apart; and whether their places are known."""
    if (chromosomes == "").any() or not bases.any():
        order = np.linspace(-1, 1, len(bases))
        return np.sign(order) * (np.abs(order) > 0.05), False
    # Chromosomes are laid end to end, and the gap goes where it leaves the most pairs of variants across it.
    along = np.unique(chromosomes, return_inverse=True)[1] * 1e12 + bases
    ranked = np.sort(along)
    beyond = len(ranked) - np.searchsorted(ranked, ranked + _UNLINKED_BASES)
    last = ranked[np.argmax(np.arange(1, len(ranked) + 1) * beyond)]
    return (along >= last + _UNLINKED_BASES).astype(int) - (along <= last), True


def _halves(genotypes: Array, is_first: Array, basis: Array, is_placed: bool) -> tuple[Array, Array] | None:
    """The two sets, standardised. Without positions, a little LD between them is taken out; with more they are None."""
    first, second = (standardised(genotypes[:, part], basis) for part in (is_first, ~is_first))
    if not is_placed:
        ties = linked(first, second)
        if sum(map(np.sum, ties)) > 0.02 * len(is_first):
            return None
        first, second = first[:, ~ties[0]], second[:, ~ties[1]]
    return (first, second) if first.any() and second.any() else None
