"""How often the genotypes alone give the warning of relatives, in cohorts of 1,100 with no family IDs.

    python benchmarks/warning.py [VARIANTS ...]

The related cohorts have 140 families with identical twins, 100 with fraternal twins and 126 of siblings, each of three.
In the unrelated ones, every variant has an effect, and together they explain half of each measure's variance.
"""

import sys

import numpy as np

from bgsmtr_dask.cohort.structure import check_structure
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.data.structure import Structure
from bgsmtr_dask.simulation.families import Families
from bgsmtr_dask.simulation.genotypes import default_genes, gene_layout, gene_places, parts_of, simulate_part
from bgsmtr_dask.store import cohort as names

SUBJECTS, MEASURES, COHORTS = 1100, 56, 100
DESIGNS = {"twins and siblings": Families(SUBJECTS, 140, 100, 126, 3), "unrelated": Families(SUBJECTS)}


def checked(families: Families, variants: int, seed: int) -> Structure:
    rng, genes = np.random.default_rng(seed), gene_layout(variants, default_genes(variants), seed)
    genotypes = np.concatenate([simulate_part(part, families, seed) for part in parts_of(genes, SUBJECTS)]).T
    measures = families.resembling(rng.normal(size=(SUBJECTS, MEASURES)), slice(0, SUBJECTS), seed)
    if not families.are_related:
        genetic = genotypes @ rng.normal(size=(variants, MEASURES))
        measures += genetic / genetic.std(axis=0)
    data = Data.in_memory(genotypes, genes, MEASURES // 2).with_measures(measures - measures.mean(axis=0))
    stored = {
        names.GENOTYPES: genotypes,
        names.GENOTYPE_MEAN: genotypes.mean(axis=0),
        names.CHROMOSOME: gene_places(genes, genes[-1] + 1)[0].astype(str),
        names.POSITION: 2000 * np.arange(1, variants + 1),
    }
    return check_structure(data.holding(stored), np.full(SUBJECTS, -1))


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or (486, 100, 75, 50)):
        for name, design in DESIGNS.items():
            found = [checked(design, count, seed) for seed in range(COHORTS)]
            scores = [each.structure_z for each in found if each.structure_z is not None]
            print(
                f"{count} variants, {name}: {sum(bool(each.structure_signs) for each in found)} of {COHORTS} warn, "
                f"{COHORTS - len(scores)} not checked; z {np.mean(scores):.2f} ± {np.std(scores):.2f}",
                flush=True,
            )
