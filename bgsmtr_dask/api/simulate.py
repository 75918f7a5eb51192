"""Synthetic cohorts."""

from pathlib import Path
from typing import Unpack

from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.simulation.design import EFFECT_SD, CohortDesign
from bgsmtr_dask.simulation.families import Families
from bgsmtr_dask.simulation.files import Measures, write_cohort_files
from bgsmtr_dask.store.location import Location, PathLike, absolute_url


def simulate(
    directory: PathLike,
    *,
    subjects: int = 632,
    variants: int = 486,
    regions: int = 28,
    genes: int | None = None,
    causal: int | None = None,
    effect_sd: float = EFFECT_SD,
    polygenic: float | None = None,
    mz_twins: int = 0,
    dz_twins: int = 0,
    siblings: int = 0,
    family_size: int = 2,
    populations: int = 1,
    fst: float | None = None,
    heritability: float | None = None,
    shared_home: float = 0.0,
    seed: int = 0,
    format: str = "csv",
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> dict[str, Path]:
    """Write the files of a synthetic cohort: genotypes with LD, measures from the spatial model, and the truth.

    Parameters
    ----------
    directory : path
        The local folder to write to.
    subjects, variants, regions : int
        The cohort's size. Each region has a left and a right measure.
    genes : int, optional
        The number of genes. By default, one for about 15 variants.
    causal : int, optional
        The number of variants with effects. By default 8, or fewer in a small cohort; with `polygenic`, 1.5% of all.
    effect_sd : float
        The SD of the effects per allele, relative to the noise's.
    polygenic : float, optional
        Make a polygenic cohort, in which the causal variants together explain this share of each measure's variance.
        Any variant may be causal, and the variance that each explains is the square of an exponential.
    mz_twins, dz_twins, siblings : int
        The numbers of families with identical twins, with fraternal twins, and with siblings alone. Their members count
        among the `subjects`, and the other subjects have no relatives.
    family_size : int
        The subjects in each of those families. Beyond two twins, they are the twins' siblings.
    populations : int
        The number of populations, among which the families and the other subjects are divided equally.
    fst : float, optional
        How far the populations' allele frequencies have drifted apart, as F_ST. By default 0.1.
    heritability : float, optional
        The share of each measure's noise that is polygenic, and so is alike in relatives and within a population. It is
        no simulated variant's effect. By default 0.5.
    shared_home : float
        The share of each measure's noise that all of a family have in common.
    seed : int
        The seed of the random numbers.
    format : {"csv", "plink"}
        The format of the genotypes.
    force : bool
        Replace the files if they exist.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    dict of pathlib.Path
        The files "genotypes", "phenotypes", "genes", "adjacency" and "truth"; with families or populations, "pedigree".

    Examples
    --------
    >>> import bgsmtr_dask as bg
    >>> files = bg.simulate("data", subjects=200, variants=30, regions=3, causal=2, effect_sd=1.0, format="plink")
    >>> files["genotypes"].name
    'genotypes.bed'
    >>> twins = bg.simulate("twins", subjects=200, variants=30, regions=3, mz_twins=40, dz_twins=40, shared_home=0.1)
    >>> twins["pedigree"].name
    'pedigree.csv'
    """
    families = Families(
        subjects, mz_twins, dz_twins, siblings, family_size, populations, fst, heritability, shared_home
    )
    design = CohortDesign(subjects, variants, regions, genes, causal, effect_sd, seed, format, families, polygenic)
    with connect(cluster) as workers:
        files = write_cohort_files(local_folder(directory), design, Measures(), workers, force=force)
    log.info("Simulated %s subjects, %s variants and %d measures.", f"{subjects:,}", f"{variants:,}", 2 * regions)
    return files


def local_folder(directory: PathLike) -> Path:
    url = absolute_url(directory)
    if not Location(url).is_local:
        raise BgsmtrError(f"Simulated files go to a local folder, not to {url}. Name a folder.")
    return Path(url)
