"""Synthetic genotypes with linkage disequilibrium.

A gene is a run of haplotype blocks. In a block, a few common haplotypes descend from one random tree, which makes
strong LD and some perfect proxies, and each has rare copies that differ at a few sites. A chromosome tends to keep
its haplotype's number from one block of a gene to the next. Genes are independent, but for what relatives and
populations share: children take their parents' haplotypes, with crossovers between genes.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bgsmtr_dask.maths import Array
from bgsmtr_dask.maths.normals import generator
from bgsmtr_dask.simulation.families import Families
from bgsmtr_dask.store.schema import spans

# A variant whose genotypes have an SD above this is common enough to be given an effect.
COMMON_SD = 0.5
_FOUNDERS = 8
_COPIES = 4
_RARE_SHARE = 0.2
_DIFFERING_SITES = 0.15
_BLOCK = 12
_KEEP_HAPLOTYPE = 0.7
_LEAST_FREQUENCY = 0.06
_PART_GENOTYPES = 8_000_000
_TICKETS = (np.arange(4096) + 0.5) / 4096


@dataclass(frozen=True)
class Part:
    """Consecutive variants that one task makes, with their genes' numbers, and how many genes there are in all."""

    index: int
    genes: Array
    all_genes: int


def default_genes(variants: int) -> int:
    """In the paper's proportion of 33 genes to 486 variants."""
    return max(1, round(variants * 33 / 486))


def gene_layout(variants: int, genes: int, seed: int) -> Array:
    """Each variant's gene. Sizes are skewed, as real ones are, and at least 1."""
    rng = generator(seed, 0)
    weights = rng.lognormal(0, 0.9, genes)
    return np.repeat(np.arange(genes), 1 + rng.multinomial(variants - genes, weights / weights.sum()))


def gene_places(genes: Array, all_genes: int) -> tuple[Array, Array]:
    """Each gene's chromosome, and how far along it lies, from 0 to 1."""
    chromosomes, rest = np.divmod(genes * min(22, all_genes), all_genes)
    return 1 + chromosomes, rest / all_genes


def parts_of(genes: Array, subjects: int) -> list[Part]:
    width = max(4 * _BLOCK, _PART_GENOTYPES // subjects)
    return [Part(index, genes[span], genes[-1] + 1) for index, span in enumerate(spans(len(genes), width))]


def simulate_part(part: Part, families: Families, seed: int) -> Array:
    """Allele counts (variants, subjects), int8. Every variant varies."""
    rng = generator(seed, 1, part.index)
    subjects, first_ticket, blocks = families.subjects, families.population * len(_TICKETS), []
    genes, sizes = np.unique(part.genes, return_counts=True)
    meioses = lru_cache(1)(families.meioses)
    for size, chromosome, along in zip(sizes, *gene_places(genes, part.all_genes), strict=True):
        founders = rng.dirichlet(np.full(_FOUNDERS, 3.0))
        frequencies = np.outer([1 - _RARE_SHARE] + [_RARE_SHARE / _COPIES] * _COPIES, founders).ravel()
        bounds = families.drifted(frequencies, rng).cumsum(axis=1)
        lottery = np.concatenate([np.searchsorted(own, _TICKETS) for own in bounds]).astype(np.uint8)
        carried = lottery[first_ticket + rng.integers(0, len(_TICKETS), (2, subjects), np.uint16)]
        inherited = families.inherited(meioses(seed, chromosome), along)
        for span in spans(size, _BLOCK):
            if span.start:
                fresh = lottery[first_ticket + rng.integers(0, len(_TICKETS), (2, subjects), np.uint16)]
                carried = np.where(rng.random((2, subjects), np.float32) < _KEEP_HAPLOTYPE, carried, fresh)
            alleles, held = _haplotypes(founders, span.stop - span.start, rng), carried.copy()
            held[:, : families.relatives] = np.take_along_axis(carried, inherited, axis=1)
            blocks.append(alleles.take(held[0], axis=1) + alleles.take(held[1], axis=1))
    counts = np.concatenate(blocks)
    for constant in np.flatnonzero(counts.min(axis=1) == counts.max(axis=1)):  # by chance, among few subjects
        alike = families.genome == families.genome[rng.integers(subjects)]
        counts[constant, alike] = 0 if counts[constant, 0] == 1 else 1
    return counts


def _haplotypes(founders: Array, sites: int, rng: np.random.Generator) -> Array:
    """Alleles (sites, haplotypes): the founders', then their rare copies'. A site marks one clade of the tree."""
    lineages = list(np.eye(len(founders), dtype=np.int8))
    clades = lineages.copy()
    for first, second in rng.random((len(founders) - 2, 2)):
        merged = lineages.pop(int(first * len(lineages))) + lineages.pop(int(second * len(lineages)))
        lineages.append(merged)
        clades.append(merged)
    candidates = np.array(clades)
    share = candidates @ founders
    # Rare and common alike would make most sites rare; arrays are designed to favour the common.
    weight = (np.minimum(share, 1 - share) >= _LEAST_FREQUENCY) * share * (1 - share) + 1e-9
    alleles = np.tile(candidates[rng.choice(len(candidates), sites, p=weight / weight.sum())], 1 + _COPIES)
    alleles[:, len(founders) :] ^= rng.random((sites, len(founders) * _COPIES)) < _DIFFERING_SITES
    return alleles


def simulate_genotypes(subjects: int, genes: Array, seed: int) -> Array:
    """Allele counts (subjects, variants), in memory."""
    return np.concatenate([simulate_part(part, Families(subjects), seed) for part in parts_of(genes, subjects)]).T
