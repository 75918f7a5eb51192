"""Making a cohort, from files or from arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

from bgsmtr_dask.api.arguments import Files, Names, several
from bgsmtr_dask.api.ingestion import make_cohort, write_ingest
from bgsmtr_dask.cluster.connection import ClusterOptions
from bgsmtr_dask.cohort.inputs import (
    WEIGHT_COLUMN,
    Arrays,
    Fingerprints,
    open_arrays,
    with_atlas,
    with_kinship,
)
from bgsmtr_dask.cohort.plan import Inputs
from bgsmtr_dask.cohort.settings import IngestSettings
from bgsmtr_dask.store.labelled import as_dataset, xr
from bgsmtr_dask.store.lifecycle import open_store, temporary_url
from bgsmtr_dask.store.location import PathLike


def ingest(
    cohort: PathLike,
    *,
    genotypes: Files,
    phenotypes: Files,
    genes: PathLike | None = None,
    atlas: Files | None = None,
    adjacency: PathLike | None = None,
    pairs: PathLike | None = None,
    measures: Names = (),
    missing_measures: str | None = None,
    impute_measures: bool = False,
    rank_normal: bool = False,
    covariates: Files | None = None,
    adjust: Names = (),
    categorical: Names = (),
    weights: str | None = None,
    adjust_phenotypes_only: bool = False,
    id_column: Names = (),
    id_map: PathLike | None = None,
    where: Names = (),
    missing: Names = (),
    encoding: str | None = None,
    decimal: str | None = None,
    vcf_field: str | None = None,
    sample: PathLike | None = None,
    min_r2: float | None = None,
    keep: Files | None = None,
    remove: Files | None = None,
    extract: Files | None = None,
    exclude: Files | None = None,
    extract_region: Names = (),
    extract_gene: Names = (),
    qc: bool = False,
    mind: float | None = None,
    geno: float | None = None,
    hwe: float | None = None,
    maf: float | None = None,
    king_cutoff: float | None = None,
    pcs: int = 0,
    kinship: Files | None = None,
    dry_run: bool = False,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Join genotype files and tables of measures by subject ID, and write them as a cohort.

    The same call again resumes an unfinished cohort, and only opens a finished one.

    Parameters
    ----------
    cohort : path
        Where to write the cohort: a folder or a URL.
    genotypes : path or list of paths
        PLINK, VCF, BCF, BGEN, VCF Zarr, .RData, a table or a cohort. A pattern such as "chr*.bed" names
        several files.
    phenotypes : path or list of paths
        Tables of brain measures: with a row for each subject, a column for each, or a row for each value. A pattern may
        name several.
    genes : path, optional
        A table of variant and gene, or of the genes' ranges.
    atlas : str, path or list of paths, optional
        Where the regions lie: "desikan-killiany" (with FreeSurfer's aseg), "none", or the files of another atlas, which
        are .annot, GIFTI, or a NIfTI with its table of labels. By default, Desikan–Killiany if the names are its own.
    adjacency : "anatomical" or path, optional
        Which regions are neighbours: those that share a border in the atlas, or a square table or a list of edges. By
        default `fit` derives it from the measures' correlations.
    pairs : path, optional
        A table of `region`, `left` and `right`. By default, left and right are paired by their names.
    measures : str or list of str
        The measures to use, as patterns such as "*_thickness". By default, all columns but those whose names say
        that they are something else, such as age, a count of image quality or a total of the brain.
    missing_measures : {"drop", "mean", "conditional"}, optional
        Drop the subjects who lack a measure, which is the default; fill a gap with the measure's mean; or fill it from
        the subject's other measures and covariates, and allow for that in the estimates and their errors.
    impute_measures : bool
        The same as `missing_measures="mean"`.
    rank_normal : bool
        Turn each adjusted measure into normal scores. Effects and predictions are then in those scores.
    covariates : path or list of paths, optional
        Tables of covariates, such as age, sex and site.
    adjust : str or list of str
        The columns to adjust for, from any table, and terms such as "age^2", "age*sex" and "factor(site)". By default,
        all the columns of `covariates` that are no IDs.
    categorical : str or list of str
        The covariates whose numbers stand for categories.
    weights : str, optional
        A column of weights for the subjects, which are taken as inverse variances.
    adjust_phenotypes_only : bool
        Adjust the measures and only centre the genotypes, as the paper does. By default both are adjusted.
    id_column : str or list of str
        The tables' column of subject IDs. By default, the one that best matches the genotypes' IDs.
    id_map : path, optional
        A table of the genotypes' IDs and the IDs that the same subjects have in the other tables.
    where : str or list of str
        Conditions such as "visit=baseline" or "age>=18". They pick the rows of each table that has the column.
    missing : str or list of str
        Further codes for a missing value: "999" for all measures and covariates, or "demo_*=999" for some columns.
    encoding : str, optional
        The encoding of the tables that are not Unicode, such as "gbk". By default it is guessed.
    decimal : {"point", "comma"}, optional
        The tables' decimal mark, where their numbers do not show it.
    vcf_field : {"GT", "DS", "HDS", "GP"}, optional
        Read a VCF's calls, its dosages, its haplotypes' dosages or its genotype probabilities. By default, dosages
        from the first of the last three that it has.
    sample : path, optional
        One .sample file that names the subjects of all the BGEN files.
    min_r2 : float, optional
        Drop the variants whose imputation quality is lower: the file's own score, or else that of the dosages.
    keep, remove : path or list of paths, optional
        Files that list the subjects to use, or to leave out.
    extract : path or list of paths, optional
        Use the variants that these files list. A variant is used if this or either of the next two names it.
    exclude : path or list of paths, optional
        Leave out the variants that these files list.
    extract_region : str or list of str
        Use the variants in these regions, each as "19" or "19:44900000-45000000".
    extract_gene : str or list of str
        Use the variants of these genes.
    qc : bool
        Apply the paper's filters: mind=0.1, geno=0.05, hwe=1e-6, maf=0.05 and king_cutoff=0.177. Any of these that you
        give takes precedence.
    mind, geno : float, optional
        Drop the subjects (`mind`) or variants (`geno`) with a larger share of missing calls.
    hwe : float, optional
        Drop the variants with a smaller p-value in the exact Hardy–Weinberg test.
    maf : float, optional
        Drop the variants whose minor allele is rarer.
    king_cutoff : float, optional
        Drop one of each two subjects whose KING kinship is higher.
    pcs : int
        The number of ancestry components to add to the covariates.
    kinship : "genotypes" or path, optional
        Allow for relatives and ancestry by a mixed model. The relationship matrix comes from the cohort's own
        genotypes, from another genotype file, or from a file of kinship or a pedigree.
    dry_run : bool
        Only print how every file and column would be read, and who would be dropped. No genotype call is read, and
        nothing is written. The dataset that is returned has the labels and the account, and no arrays.
    force : bool
        Replace a store that was made from other data or settings.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    xarray.Dataset
        The cohort, over `subject`, `variant` and `phenotype`. Its arrays are read only when they are used.

    Examples
    --------
    After the example of `bgsmtr_dask.simulate`:

    >>> import bgsmtr_dask as bg
    >>> cohort = bg.ingest(
    ...     "cohort.zarr", genotypes="data/genotypes.bed", phenotypes="data/phenotypes.csv", genes="data/genes.csv"
    ... )
    >>> cohort.sizes["subject"], cohort.sizes["phenotype"]
    (200, 6)
    """
    given = dict(locals())
    if rehearsal := write_ingest(given.pop("cohort"), given.pop("cluster"), given):
        labels = {"subject": rehearsal.subjects, "phenotype": rehearsal.measures}
        return xr.Dataset(coords=labels, attrs={"bgsmtr": rehearsal.record})
    return as_dataset(open_store(cohort)[0])


def from_arrays(
    genotypes: Any,
    phenotypes: Any,
    *,
    store: PathLike | None = None,
    subjects: Sequence[str] | None = None,
    variants: Sequence[str] | None = None,
    phenotype_names: Sequence[str] | None = None,
    genes: Any = None,
    atlas: Files | None = None,
    adjacency: Any = None,
    covariates: Any = None,
    weights: Any = None,
    kinship: Any = None,
    measures: Names = (),
    missing_measures: str | None = None,
    rank_normal: bool = False,
    chunks: tuple[int, int] | None = None,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Make a cohort of data in memory: NumPy arrays, data frames or DataArrays, with a row for each subject.

    Labelled data are joined to the genotypes by their index, and others by position.

    Parameters
    ----------
    genotypes : array_like, subjects × variants
        Allele counts or dosages, from 0 to 2. NaN, -1 and -9 are missing.
    phenotypes : array_like, subjects × measures
        The brain measures. They are paired by name; unnamed ones are taken as left, right, left, right, and so on.
    store : path, optional
        Where to write the cohort: a folder or a URL. By default, a folder that lasts as long as this process.
    subjects, variants, phenotype_names : list of str, optional
        Labels for the genotypes' rows and columns, and for the measures.
    genes : list or dict, optional
        A gene for each variant, or a mapping from variant to gene.
    atlas : str, path or list of paths, optional
        Where the regions lie, as in `ingest`.
    adjacency : "anatomical" or array_like, optional
        Which regions are neighbours: those that share a border in the atlas, a frame labelled by region, or a matrix in
        the order of the pairs.
    covariates : array_like, optional
        The covariates to adjust for.
    weights : array_like, optional
        A weight for each subject, which is taken as an inverse variance.
    kinship : "genotypes", path or array_like, optional
        Allow for relatives and ancestry, as in `ingest`; or by a matrix of kinship or relationship: a frame labelled
        by subject, or an array, dense or sparse, in the order of the genotypes.
    measures : str or list of str
        The measures to use, as patterns. By default, all but those whose names say that they are something else.
    missing_measures : {"drop", "mean", "conditional"}, optional
        What to do about a NaN among the measures, as in `ingest`.
    rank_normal : bool
        Turn each adjusted measure into normal scores, as in `ingest`.
    chunks : (int, int), optional
        The numbers of subjects and variants in a chunk of the stored genotypes.
    force : bool
        Replace a store that was made from other data or settings.
    scheduler, workers, memory_limit, dashboard : optional
        Where the work runs: a Dask scheduler's address or file; or the number of local workers, the memory of each (as
        "4GB"), and whether to serve their dashboard. By default, the current `Client` or this machine.

    Returns
    -------
    xarray.Dataset
        The cohort, as from `ingest`.

    Examples
    --------
    >>> import bgsmtr_dask as bg
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> cohort = bg.from_arrays(rng.binomial(2, 0.3, (100, 20)), rng.normal(size=(100, 4)))
    >>> cohort.sizes["variant"]
    20
    """
    given = Arrays(genotypes, phenotypes, subjects, variants, phenotype_names, genes, adjacency, covariates, weights)
    settings = IngestSettings(
        measures=several(measures),
        missing_measures=missing_measures,
        rank_normal=rank_normal,
        weights=None if weights is None else WEIGHT_COLUMN,
        chunks=None if chunks is None else tuple(map(int, chunks)),
    )
    place = temporary_url("cohort") if store is None else store

    def open_inputs() -> tuple[Inputs, Fingerprints]:
        return with_kinship(*with_atlas(*open_arrays(given), several(atlas)), kinship, None)

    make_cohort(place, open_inputs, settings, force, cluster)
    return as_dataset(open_store(place)[0])
