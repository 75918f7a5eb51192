"""`bgsmtr ingest`."""

from typing import Annotated, Any

import typer

from bgsmtr_dask.cli import options

_FILES, _TABLES, COVARIATES = "Files", "Reading tables", "Covariates"
_PICKING, _QUALITY = "Picking what to use", "Quality control"


def _option(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _switch(panel: str, flag: str, text: str) -> Any:
    return typer.Option(flag, help=text, rich_help_panel=panel)


Atlas = Annotated[
    list[str] | None,
    _option(
        _FILES,
        "NAME|FILE",
        "desikan-killiany, none, or an atlas's files: .annot, GIFTI, or NIfTI and its labels. May be repeated. "
        "Default: recognised from the measures' names.",
    ),
]
Measures = Annotated[list[str] | None, _option(_PICKING, "GLOB", "The measures to use. May be repeated.")]
Extract = Annotated[list[str] | None, _option(_PICKING, "FILE", "A list of variants to use. May be repeated.")]
ExtractRegion = Annotated[
    list[str] | None, _option(_PICKING, "CHR[:FROM-TO]", "Use the variants here. May be repeated.")
]
ExtractGene = Annotated[list[str] | None, _option(_PICKING, "A,B", "Use the variants of these genes.")]


def ingest(
    cohort: Annotated[str, typer.Argument(metavar="COHORT", help="The store to write: a folder or a URL.")],
    genotypes: Annotated[
        list[str],
        _option(
            _FILES, "FILE", "PLINK, VCF, BCF, BGEN, VCF Zarr, .RData, a table or a cohort. Repeat it, or quote a glob."
        ),
    ],
    phenotypes: Annotated[list[str], _option(_FILES, "FILE", "A table of measures. May be repeated.")],
    genes: Annotated[str | None, _option(_FILES, "FILE", "A table of variant and gene, or gene ranges.")] = None,
    atlas: Atlas = None,
    adjacency: Annotated[
        str | None,
        _option(_FILES, "anatomical|FILE", "The regions' neighbours: by the atlas's borders, or a table of them."),
    ] = None,
    pairs: Annotated[str | None, _option(_FILES, "FILE", "A table of region, left and right.")] = None,
    vcf_field: Annotated[
        str | None, _option(_FILES, "GT|DS|HDS|GP", "The field of a VCF to read. Default: dosages, if there.")
    ] = None,
    sample: Annotated[str | None, _option(_FILES, "FILE", "One .sample file for all BGEN files.")] = None,
    measures: Measures = None,
    missing_measures: Annotated[
        str | None,
        _option(_TABLES, "drop|mean|conditional", "Drop a subject with a gap (the default), or fill the gap."),
    ] = None,
    impute_measures: Annotated[
        bool, _switch(_TABLES, "--impute-measures", "The same as --missing-measures mean.")
    ] = False,
    rank_normal: Annotated[
        bool, _switch(_TABLES, "--rank-normal", "Turn each adjusted measure into normal scores.")
    ] = False,
    id_column: Annotated[list[str] | None, _option(_TABLES, "NAME", "The column of IDs. May be repeated.")] = None,
    id_map: Annotated[
        str | None, _option(_TABLES, "FILE", "A table of the genotypes' IDs and the tables' IDs.")
    ] = None,
    where: Annotated[
        list[str] | None, _option(_TABLES, "COLUMN=VALUE", "Keep these rows, such as one visit's. May be repeated.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        _option(_TABLES, "CODE|GLOB=CODE", "A code for missing, in all columns or some. May be repeated."),
    ] = None,
    encoding: Annotated[str | None, _option(_TABLES, "NAME", "That of tables which are not Unicode, as gbk.")] = None,
    decimal: Annotated[str | None, _option(_TABLES, "point|comma", "The decimal mark, if it is unclear.")] = None,
    covariates: Annotated[list[str] | None, _option(COVARIATES, "FILE", "A table of them. May be repeated.")] = None,
    adjust: Annotated[
        list[str] | None,
        _option(COVARIATES, "A,B", "Columns, or terms: age^2, age*sex, factor(site). Default: all of --covariates."),
    ] = None,
    categorical: Annotated[
        list[str] | None, _option(COVARIATES, "A,B", "Covariates whose numbers are categories.")
    ] = None,
    weights: Annotated[str | None, _option(COVARIATES, "COLUMN", "Weights for least squares.")] = None,
    adjust_phenotypes_only: Annotated[
        bool, _switch(COVARIATES, "--adjust-phenotypes-only", "Leave the genotypes unadjusted, as the paper does.")
    ] = False,
    pcs: Annotated[int, _option(COVARIATES, "K", "Add this many ancestry components.")] = 0,
    kinship: Annotated[
        list[str] | None,
        _option(
            COVARIATES,
            "genotypes|FILE",
            "Allow for relatives, from these or other genotypes, a .kin0, a GRM or a pedigree.",
        ),
    ] = None,
    keep: Annotated[
        list[str] | None, _option(_PICKING, "FILE", "A list of the subjects to use. May be repeated.")
    ] = None,
    remove: Annotated[
        list[str] | None, _option(_PICKING, "FILE", "A list of subjects to leave out. May be repeated.")
    ] = None,
    extract: Extract = None,
    extract_region: ExtractRegion = None,
    extract_gene: ExtractGene = None,
    exclude: Annotated[
        list[str] | None, _option(_PICKING, "FILE", "A list of variants to leave out. May be repeated.")
    ] = None,
    qc: Annotated[
        bool,
        _switch(
            _QUALITY, "--qc", "--mind 0.1 --geno 0.05 --hwe 1e-6 --maf 0.05; without --kinship, --king-cutoff 0.177"
        ),
    ] = False,
    mind: Annotated[float | None, _option(_QUALITY, "RATE", "Drop subjects with more missing calls.")] = None,
    geno: Annotated[float | None, _option(_QUALITY, "RATE", "Drop variants with more missing calls.")] = None,
    hwe: Annotated[float | None, _option(_QUALITY, "P", "Drop variants with a smaller Hardy–Weinberg p.")] = None,
    maf: Annotated[float | None, _option(_QUALITY, "FREQ", "Drop variants with a rarer minor allele.")] = None,
    min_r2: Annotated[float | None, _option(_QUALITY, "X", "Drop variants that are imputed less well.")] = None,
    king_cutoff: Annotated[float | None, _option(_QUALITY, "KINSHIP", "Drop one of each closer pair.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print how every file and column would be read, and write nothing.")
    ] = False,
    force: options.Force = False,
    scheduler: options.Scheduler = None,
    workers: options.Workers = None,
    memory_limit: options.MemoryLimit = None,
    dashboard: options.Dashboard = False,
) -> None:
    """Join genotypes, brain measures and covariates by subject ID into a cohort."""
    given = dict(locals())
    from bgsmtr_dask.api.ingestion import write_ingest

    write_ingest(cohort, options.cluster(scheduler, workers, memory_limit, dashboard), as_keywords(given))


def as_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags' values as the Python function takes them."""
    joined = {name: ",".join(flags[name] or ()) for name in ("adjust", "categorical", "extract_gene")}
    return flags | joined | {"kinship": flags["kinship"] or None}
