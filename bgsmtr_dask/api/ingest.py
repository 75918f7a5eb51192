"""Making a cohort, from files or from arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

from bgsmtr_dask.api.arguments import Files, Names, comma_separated, several
from bgsmtr_dask.cluster.connection import ClusterOptions, connect
from bgsmtr_dask.cohort.assembly import cohort_job, write_cohort
from bgsmtr_dask.cohort.inputs import WEIGHT_COLUMN, Arrays, Fingerprints, open_arrays, open_files, with_kinship
from bgsmtr_dask.cohort.plan import Inputs, make_plan
from bgsmtr_dask.cohort.settings import PAPER_FILTERS, IngestSettings
from bgsmtr_dask.store.labelled import as_dataset
from bgsmtr_dask.store.lifecycle import is_finished, open_store, temporary_url
from bgsmtr_dask.store.location import PathLike

if TYPE_CHECKING:
    from collections.abc import Callable

    import xarray as xr


def ingest(
    cohort: PathLike,
    *,
    genotypes: Files,
    phenotypes: Files,
    genes: PathLike | None = None,
    adjacency: PathLike | None = None,
    pairs: PathLike | None = None,
    measures: Names = (),
    impute_measures: bool = False,
    covariates: Files | None = None,
    adjust: Names = (),
    categorical: Names = (),
    weights: str | None = None,
    adjust_phenotypes_only: bool = False,
    id_column: Names = (),
    missing: Names = (),
    decimal: str | None = None,
    vcf_field: str | None = None,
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
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Join genotype files and tables of measures by subject ID, and write them as the cohort store `cohort`.

    Each keyword is the flag of `bgsmtr ingest` with that name; those that may be repeated take a list.
    The same call again resumes an unfinished store. Returns the cohort as a lazy dataset.
    """
    filters = {"mind": mind, "geno": geno, "hwe": hwe, "maf": maf, "king_cutoff": king_cutoff}
    stated: dict[str, Any] = {name: value for name, value in filters.items() if value is not None}
    implied = {name: value for name, value in PAPER_FILTERS.items() if name != "king_cutoff" or kinship is None}
    settings = IngestSettings(
        id_column=several(id_column),
        decimal=decimal,
        missing=tuple(map(str, several(missing))),
        measures=several(measures),
        impute_measures=impute_measures,
        adjust=comma_separated(adjust),
        categorical=comma_separated(categorical),
        weights=weights,
        adjust_phenotypes_only=adjust_phenotypes_only,
        vcf_field=vcf_field,
        extract_region=several(extract_region),
        extract_gene=comma_separated(extract_gene),
        pcs=pcs,
        **(implied | stated if qc else stated),
    )
    files = {"phenotypes": phenotypes, "covariates": covariates, "genes": genes, "adjacency": adjacency, "pairs": pairs}
    files |= {"keep": keep, "remove": remove, "extract": extract, "exclude": exclude}
    places: dict[str, Sequence[PathLike]] = {flag: several(given) for flag, given in files.items()}
    return _make(cohort, lambda: open_files(several(genotypes), places, settings), kinship, settings, force, cluster)


def from_arrays(
    genotypes: Any,
    phenotypes: Any,
    *,
    store: PathLike | None = None,
    subjects: Sequence[str] | None = None,
    variants: Sequence[str] | None = None,
    phenotype_names: Sequence[str] | None = None,
    genes: Any = None,
    adjacency: Any = None,
    covariates: Any = None,
    weights: Any = None,
    kinship: Any = None,
    chunks: tuple[int, int] | None = None,
    force: bool = False,
    **cluster: Unpack[ClusterOptions],
) -> xr.Dataset:
    """Make a cohort of data in memory: NumPy arrays, data frames or DataArrays, with a row for each subject.

    genotypes: allele counts or dosages from 0 to 2; NaN, -1 and -9 are missing.
    phenotypes, covariates, weights: joined to the genotypes by index, or by position if they have none.
        Measures are paired by name; unnamed ones are taken as left, right, left, right, and so on.
    store: where to write the cohort. By default, a folder that lasts as long as this process.
    subjects, variants, phenotype_names: labels for the genotypes' rows and columns, and for the measures.
    genes: a gene for each variant, or a mapping from variant to gene.
    adjacency: a frame labelled by region, or a matrix in the order of the pairs.
    kinship: "genotypes", a file as for `ingest`, or a matrix of kinship or relationship: a frame labelled by
        subject, or an array, dense or sparse, in the order of the genotypes.
    chunks: the subjects and variants in a chunk of the stored genotypes.
    """
    given = Arrays(genotypes, phenotypes, subjects, variants, phenotype_names, genes, adjacency, covariates, weights)
    settings = IngestSettings(
        weights=None if weights is None else WEIGHT_COLUMN, chunks=None if chunks is None else tuple(map(int, chunks))
    )
    place = temporary_url("cohort") if store is None else store
    return _make(place, lambda: open_arrays(given), kinship, settings, force, cluster)


def _make(
    place: PathLike,
    open_inputs: Callable[[], tuple[Inputs, Fingerprints]],
    kinship: Any,
    settings: IngestSettings,
    force: bool,
    options: ClusterOptions,
) -> xr.Dataset:
    with connect(options) as cluster:
        inputs, fingerprints = with_kinship(*open_inputs(), kinship, settings.vcf_field)
        job = cohort_job(settings, fingerprints)
        if not is_finished(place, job, force=force):
            plan = make_plan(inputs, settings)
            del inputs  # the tables' text is as large as the measures, and is no longer needed
            write_cohort(place, job, plan, settings, cluster, force=force)
    return as_dataset(open_store(place)[0])
