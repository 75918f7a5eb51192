"""A polygenic cohort with the LD of a coalescent: msprime's genotypes, and the measures of `simulate --polygenic`.

A few stretches of 3 Mb are simulated. Each stretch of the genome takes 1,000 of one's common variants, and deals its
haplotypes to the subjects in an order of its own, so stretches are independent. With 1.5% of the variants causal,
there are 5 causal variants a megabase.
"""

import msprime
import numpy as np
from bed_reader import open_bed
from measure import bgsmtr

from bgsmtr_dask.simulation.design import EFFECT_SD, CohortDesign, numbered
from bgsmtr_dask.simulation.families import Families
from bgsmtr_dask.simulation.measures import write_measures

SUBJECTS, REGIONS, EXPLAINED = 5000, 28, 0.25
LENGTH, PER_STRETCH, SIMULATED, CHROMOSOMES = 3_000_000, 1000, 10, 15
LEAST_FREQUENCY = 0.01


def stretch(work, number):
    """The common variants' positions, and their alleles as (variants, haplotypes)."""
    kept = work / f"stretch-{number}.npz"
    if not kept.exists():
        trees = msprime.sim_ancestry(
            SUBJECTS, population_size=10_000, sequence_length=LENGTH, recombination_rate=1e-8, random_seed=number + 1
        )
        trees = msprime.sim_mutations(trees, 1.25e-8, model="binary", random_seed=number + 1)
        common = [
            (variant.position, variant.genotypes.astype(np.uint8))
            for variant in trees.variants()
            if LEAST_FREQUENCY <= variant.genotypes.mean() <= 1 - LEAST_FREQUENCY
        ]
        positions, alleles = zip(*common, strict=True)
        np.savez(kept, positions=np.array(positions, int), alleles=np.packbits(alleles, axis=1))
    with np.load(kept) as arrays:
        return arrays["positions"], arrays["alleles"]


def write_genotypes(work, folder, subjects, names):
    rng, count = np.random.default_rng(1), len(names) // PER_STRETCH
    stretches, each = [stretch(work, number) for number in range(SIMULATED)], -(-count // CHROMOSOMES)
    with open(folder / "genotypes.bed", "wb") as bed, open(folder / "genotypes.bim", "w") as bim:
        bed.write(b"\x6c\x1b\x01")
        for number, own in enumerate(names.reshape(count, -1)):
            positions, packed = stretches[number % SIMULATED]
            chosen = np.sort(rng.choice(len(positions), PER_STRETCH, replace=False))
            alleles = np.unpackbits(packed[chosen], axis=1).take(rng.permutation(2 * SUBJECTS), axis=1)
            first, second = alleles[:, :SUBJECTS], alleles[:, SUBJECTS:]
            quads = np.ascontiguousarray(3 - (first | second) - 2 * (first & second)).view("<u4")
            bed.write((quads | quads >> 6 | quads >> 12 | quads >> 18).astype(np.uint8).tobytes())
            chromosome, along = divmod(number, each)
            places = along * LENGTH + positions[chosen] + 1
            bim.writelines(f"{chromosome + 1}\t{name}\t0\t{at}\tA\tG\n" for name, at in zip(own, places, strict=True))
    (folder / "genotypes.fam").write_text("".join(f"0\t{name}\t0\t0\t0\t-9\n" for name in subjects))


def world(work, variants, explained=EXPLAINED, seed=1):
    """The folder with the files, the truth and cohort.zarr. It is made unless it is there."""
    folder = work / f"polygenic-{variants}-{explained}-{seed}"
    if not (folder / "truth.csv").exists():
        folder.mkdir(parents=True, exist_ok=True)
        subjects, names = numbered("subject", SUBJECTS), numbered("snp", variants)
        write_genotypes(work, folder, subjects, names)
        design = CohortDesign(
            SUBJECTS, variants, REGIONS, None, None, EFFECT_SD, seed, "plink", Families(SUBJECTS), explained
        )
        with open_bed(folder / "genotypes.bed") as bed:
            write_measures(folder, design, bed, subjects, names)
    files = "--genotypes", folder / "genotypes.bed", "--phenotypes", folder / "phenotypes.csv"
    if not (folder / "cohort.zarr").exists():
        bgsmtr("ingest", folder / "cohort.zarr", *files)
    return folder
