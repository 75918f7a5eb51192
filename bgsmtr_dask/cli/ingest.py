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
Measures = Annotated[
    list[str] | None,
    _option(_PICKING, "GLOB", "Use the measures whose names match, such as '*_thickness'. May be repeated."),
]
Extract = Annotated[
    list[str] | None, _option(_PICKING, "FILE", "Use the variants that this file lists. May be repeated.")
]
ExtractRegion = Annotated[
    list[str] | None,
    _option(_PICKING, "CHR[:FROM-TO]", "Use the variants in this range, both ends included. May be repeated."),
]
ExtractGene = Annotated[list[str] | None, _option(_PICKING, "A,B", "Use the variants of these genes.")]


def ingest(
    cohort: Annotated[str, typer.Argument(metavar="COHORT", help="The store to write: a folder or a URL.")],
    genotypes: Annotated[
        list[str],
        _option(
            _FILES,
            "FILE",
            "The genotypes: PLINK, VCF, BCF, BGEN, VCF Zarr, .RData, a table, or an earlier cohort. "
            "For several files, repeat the flag or quote a glob.",
        ),
    ],
    phenotypes: Annotated[
        list[str], _option(_FILES, "FILE", "A table of brain measures, with subject IDs. May be repeated.")
    ],
    genes: Annotated[
        str | None, _option(_FILES, "FILE", "A table of each variant's gene, or of the genes' ranges.")
    ] = None,
    atlas: Atlas = None,
    adjacency: Annotated[
        str | None,
        _option(
            _FILES,
            "anatomical|FILE",
            "The regions' neighbours: those that share a border in the atlas, or a table of them. "
            "Default: all regions, weighted by the correlations of their measures.",
        ),
    ] = None,
    pairs: Annotated[
        str | None,
        _option(
            _FILES, "FILE", "A table that pairs the measures: region, left and right. Default: paired by their names."
        ),
    ] = None,
    vcf_field: Annotated[
        str | None,
        _option(_FILES, "GT|DS|HDS|GP", "The field of a VCF to read. Default: dosages if it has them, or else GT."),
    ] = None,
    sample: Annotated[str | None, _option(_FILES, "FILE", "One .sample file for all BGEN files.")] = None,
    measures: Measures = None,
    missing_measures: Annotated[
        str | None,
        _option(
            _TABLES,
            "drop|mean|conditional",
            "Drop a subject who lacks a measure (the default), or fill it in: with its mean, "
            "or with its prediction from the subject's other measures.",
        ),
    ] = None,
    impute_measures: Annotated[
        bool, _switch(_TABLES, "--impute-measures", "The same as --missing-measures mean.")
    ] = False,
    rank_normal: Annotated[
        bool, _switch(_TABLES, "--rank-normal", "Turn each adjusted measure into normal scores.")
    ] = False,
    id_column: Annotated[
        list[str] | None,
        _option(_TABLES, "NAME", "The column of subject IDs, if it is not recognised. May be repeated."),
    ] = None,
    id_map: Annotated[
        str | None, _option(_TABLES, "FILE", "A table that links each ID in the genotypes to the ID in the tables.")
    ] = None,
    where: Annotated[
        list[str] | None, _option(_TABLES, "COLUMN=VALUE", "Keep these rows, such as one visit's. May be repeated.")
    ] = None,
    missing: Annotated[
        list[str] | None,
        _option(
            _TABLES,
            "CODE|GLOB=CODE",
            "A code that means a missing value, in all columns or in those that match. May be repeated.",
        ),
    ] = None,
    encoding: Annotated[
        str | None, _option(_TABLES, "NAME", "The encoding of tables that are not Unicode, such as gbk.")
    ] = None,
    decimal: Annotated[str | None, _option(_TABLES, "point|comma", "The decimal mark, if it is unclear.")] = None,
    covariates: Annotated[
        list[str] | None, _option(COVARIATES, "FILE", "A table of covariates, with subject IDs. May be repeated.")
    ] = None,
    adjust: Annotated[
        list[str] | None,
        _option(
            COVARIATES,
            "A,B",
            "What to adjust for: columns, or terms such as age^2, age*sex and factor(site). "
            "Default: every column of --covariates.",
        ),
    ] = None,
    categorical: Annotated[
        list[str] | None, _option(COVARIATES, "A,B", "Covariates whose numbers are categories.")
    ] = None,
    weights: Annotated[
        str | None, _option(COVARIATES, "COLUMN", "The column of each subject's weight, for weighted least squares.")
    ] = None,
    adjust_phenotypes_only: Annotated[
        bool, _switch(COVARIATES, "--adjust-phenotypes-only", "Leave the genotypes unadjusted, as the paper does.")
    ] = False,
    pcs: Annotated[int, _option(COVARIATES, "K", "Also adjust for this many principal components of ancestry.")] = 0,
    kinship: Annotated[
        list[str] | None,
        _option(
            COVARIATES,
            "genotypes|FILE",
            "Allow for relatives and ancestry, by a mixed model. Kinship comes from these genotypes, or from a file: "
            "other genotypes, a .kin0, a relationship matrix (GRM) or a pedigree.",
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
            _QUALITY,
            "--qc",
            "The usual filters: --mind 0.1, --geno 0.05, --hwe 1e-6 and --maf 0.05. "
            "Without --kinship, also --king-cutoff 0.177.",
        ),
    ] = False,
    mind: Annotated[
        float | None, _option(_QUALITY, "RATE", "Drop subjects whose share of missing calls is above this.")
    ] = None,
    geno: Annotated[
        float | None, _option(_QUALITY, "RATE", "Drop variants whose share of missing calls is above this.")
    ] = None,
    hwe: Annotated[
        float | None, _option(_QUALITY, "P", "Drop variants whose Hardy–Weinberg p-value is below this.")
    ] = None,
    maf: Annotated[
        float | None, _option(_QUALITY, "FREQ", "Drop variants whose minor allele frequency is below this.")
    ] = None,
    min_r2: Annotated[
        float | None, _option(_QUALITY, "X", "Drop variants whose imputation quality is below this.")
    ] = None,
    king_cutoff: Annotated[
        float | None, _option(_QUALITY, "KINSHIP", "Drop one of each two subjects whose kinship is above this.")
    ] = None,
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
