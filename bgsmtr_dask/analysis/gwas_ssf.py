"""A marginal fit in the GWAS Catalog's format, GWAS-SSF 1.0: a table for each measure, with its metadata."""

import datetime
import gzip
import hashlib
import re
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bgsmtr_dask.analysis.fitted import Fitted
from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.fitting.posteriors import Regressions
from bgsmtr_dask.maths import Array
from bgsmtr_dask.messages import log
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as names
from bgsmtr_dask.store.location import Location, PathLike, absolute_url
from bgsmtr_dask.store.record import Record
from bgsmtr_dask.store.schema import spans
from bgsmtr_dask.store.tables import check_output, output_file
from bgsmtr_dask.words import counted, listed

# The pseudo-autosomal regions count as part of X.
_CHROMOSOMES = {str(number): number for number in range(1, 23)} | {"Y": 24, "MT": 25}
_CHROMOSOMES |= dict.fromkeys(("X", "XY", "PAR1", "PAR2"), 23)
_BUILDS = {"hg17": "NCBI35", "hg18": "NCBI36", "hg19": "GRCh37", "b37": "GRCh37", "hg38": "GRCh38", "b38": "GRCh38"}
_BUILDS |= {name.lower(): name for name in _BUILDS.values()}
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # no file can have these names on Windows
_COLUMNS = (
    *("chromosome", "base_pair_location", "effect_allele", "other_allele", "beta", "standard_error"),
    *("effect_allele_frequency", "p_value", "rsid", "n", "neg_log_10_p_value"),
)
_OPEN_FILES = 100
_CATALOG_ROWS = 100_000


@dataclass(frozen=True)
class _Export:
    """`scales` and `subjects` are each measure's."""

    fit: Fitted
    tests: Regressions
    scales: Array
    subjects: Array


def write_gwas_ssf(fit: Fitted, folder: PathLike, units: str, build: str | None, cluster: Cluster, force: bool) -> None:
    if not isinstance(tests := fit.posterior, Regressions):
        raise BgsmtrError(
            f"GWAS-SSF holds a test of each variant alone, and {fit.store.url} is a {fit.model.name} fit. "
            "Fit the cohort with --model marginal."
        )
    if build is not None and not re.fullmatch(r"[\w.-]{1,40}", build):
        raise BgsmtrError(f"--genome-build must name an assembly, such as GRCh37 or GRCh38, not {build!r}.")
    measures, place = fit.copied(cohort_names.PHENOTYPE).tolist(), Location(absolute_url(folder))
    if place.is_file():
        raise BgsmtrError(f"{place.url} is a file, and --format gwas-ssf writes a folder. Name a folder.")
    files = [f"{stem}.tsv.gz" for stem in file_stems(measures)]
    for name in files:
        check_output(place.path(name), force=force)
        check_output(place.path(f"{name}-meta.yaml"), force=force)
    rows, is_sorted = _survey(fit)
    cohort = _cohort_record(fit)
    gaps = cohort["details"].get("measures", {}).get("imputed", {}) if cohort else {}
    export = _Export(
        fit,
        tests if tests.dof else replace(tests, dof=fit.data().dof - 1),
        fit.copied(cohort_names.PHENOTYPE_SCALE) if units == "raw" else np.ones(len(measures)),
        np.array([fit.record.subjects - gaps.get(measure, 0) for measure in measures]),
    )
    if build is None:
        log.warning('The metadata give the genome assembly as "unknown". Name it with --genome-build, as GRCh38.')
    assembly = _BUILDS.get(build.lower(), build) if build else "unknown"
    shared = _shared_metadata(fit, cohort, units) | {"genome_assembly": assembly, "is_sorted": is_sorted}
    for group in spans(len(measures), _OPEN_FILES):
        sums = _write_tables(export, group, [place.path(name) for name in files[group]], cluster)
        for measure, name, subjects, md5 in zip(
            measures[group], files[group], export.subjects[group], sums, strict=True
        ):
            own = {"trait_description": [measure], "samples": [{"sample_size": int(subjects)}]}
            _write_metadata(
                place.path(f"{name}-meta.yaml"), own | {"data_file_name": name, "data_file_md5sum": md5} | shared
            )
    written = counted(len(files), "table")
    log.info("Wrote %s of %s, with their metadata, to %s.", written, counted(rows, "variant"), folder)


def file_stems(measures: list[str]) -> list[str]:
    """Names that are safe on any file system, and that differ even where case is ignored."""
    stems: dict[str, str] = {}
    for measure in measures:
        stem = base = re.sub(r"[^A-Za-z0-9_-]+", "_", measure).strip("_-")[:100] or "measure"
        repeat = 1
        while stem.lower() in stems or _DEVICES.fullmatch(stem):
            stem = f"{base}_{(repeat := repeat + 1)}"
        stems[stem.lower()] = stem
    return list(stems.values())


def _variants(fit: Fitted, block: slice) -> tuple[pd.DataFrame, dict[str, int]]:
    """The columns that all measures share, for the variants that the format can hold; and why it cannot hold others."""
    labels = pd.DataFrame({label.path: fit.copied(label, block) for label in cohort_names.VARIANT_LABELS})
    alleles = {name: labels[name].str.upper() for name in ("effect_allele", "other_allele")}
    chromosome = labels["chromosome"].map(_CHROMOSOMES)
    conditions = {
        "no position": (labels["position"] > 0) & (labels["chromosome"] != ""),
        "a chromosome other than 1 to 22, X, Y and MT": chromosome.notna(),
        "alleles that are not given as A, C, G and T": np.all(
            [a.str.fullmatch("[ACGT]+") for a in alleles.values()], 0
        ),
        "genotypes that the covariates determine": fit.store.read(names.INFORMED, block),
    }
    kept, left_out = np.ones(len(labels), bool), {}
    for reason, holds in conditions.items():
        left_out[reason] = int((kept & ~np.asarray(holds)).sum())
        kept &= np.asarray(holds)
    columns = alleles | {
        "chromosome": chromosome.fillna(0).astype(int),
        "base_pair_location": labels["position"],
        "effect_allele_frequency": (fit.copied(cohort_names.GENOTYPE_MEAN, block) / 2).clip(0, 1).astype(np.float32),
        "rsid": labels["variant"].where(labels["variant"].str.fullmatch("rs[0-9]+"), "#NA"),
    }
    return pd.DataFrame(columns)[kept], left_out


def _survey(fit: Fitted) -> tuple[int, bool]:
    """The number of rows, and whether they are in the genome's order. It warns of what is lacking."""
    left_out: Counter[str] = Counter()
    rows, is_sorted, last, chromosomes = 0, True, np.zeros(1, int), set()
    for block in fit.posterior.blocks:
        variants, reasons = _variants(fit, block)
        left_out.update(reasons)
        along = np.append(last, variants["chromosome"] * 2**40 + variants["base_pair_location"])
        rows, is_sorted, last = rows + len(variants), is_sorted and bool((np.diff(along) >= 0).all()), along[-1:]
        chromosomes.update(variants["chromosome"].unique().tolist())
    lacking = [f"{counted(count, 'variant')} with {reason}" for reason, count in left_out.items() if count]
    if not rows:
        raise BgsmtrError(
            f"GWAS-SSF can hold no variant of {fit.store.url}, which has {listed(lacking)}. Ingest genotypes in a "
            "format that has positions and alleles, such as PLINK or VCF, or leave --format out."
        )
    if lacking:
        log.warning("The format cannot hold %s. They are left out.", listed(lacking))
    if rows < _CATALOG_ROWS or not (chromosomes >= set(range(1, 23)) or chromosomes == {23}):
        log.warning(
            "The GWAS Catalog takes only whole genomes: %s variants or more, on all 22 autosomes. These files have %s "
            "on %s.", f"{_CATALOG_ROWS:,}", f"{rows:,}", counted(len(chromosomes), "chromosome"),
        )  # fmt: skip
    return rows, is_sorted


def _write_tables(export: _Export, measures: slice, paths: list[str], cluster: Cluster) -> list[str]:
    """Returns their MD5 sums."""
    seconds = export.fit.record.variants * len(paths) * 3e-6
    runner = cluster.threaded(seconds).runner(seconds)
    sums = [hashlib.md5(usedforsecurity=False) for _ in paths]
    with ExitStack() as stack:
        files = [stack.enter_context(output_file(path, force=True)) for path in paths]
        for pieces in runner.stream(_pieces, export.tests.blocks, runner.share(export), measures, label="Writing"):
            for piece, file, md5 in zip(pieces, files, sums, strict=True):
                file.write(piece)
                md5.update(piece)
    return [md5.hexdigest() for md5 in sums]


def _pieces(block: slice, export: _Export, measures: slice) -> list[bytes]:
    """A block's rows for each of these measures, compressed."""
    import pyarrow as pa
    from pyarrow import compute, csv

    variants = _variants(export.fit, block)[0]
    shared, kept = {name: pa.array(variants[name]) for name in variants}, variants.index.to_numpy()
    slopes, errors = (export.fit.store.read(column, block)[kept] * export.scales for column in (names.MEAN, names.SD))
    scores, pieces = np.abs(export.tests.log_p(block)[kept]) / np.log(10), []
    style = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    for measure in range(measures.start, measures.stop):
        # As text, a p-value has no least value. The small term keeps a mantissa from being rounded up to 10.
        exponent = np.floor(1e-6 - scores[:, measure])
        mantissa = (10 ** (-scores[:, measure] - exponent)).clip(1).round(5).astype(np.float32)
        parts = (pa.array(part).cast(pa.string()) for part in (mantissa, exponent.astype(int)))
        columns = shared | {
            "beta": slopes[:, measure].astype(np.float32),
            "standard_error": errors[:, measure].astype(np.float32),
            "p_value": compute.binary_join_element_wise(*parts, "e"),
            "n": np.full(len(kept), export.subjects[measure]),
            "neg_log_10_p_value": scores[:, measure].astype(np.float32),
        }
        text = pa.BufferOutputStream()
        text.write(("\t".join(_COLUMNS) + "\n").encode() * (block.start == 0))
        csv.write_csv(pa.table({name: columns[name] for name in _COLUMNS}), text, style)
        pieces.append(gzip.compress(text.getvalue(), compresslevel=2, mtime=0))
    return pieces


def _cohort_record(fit: Fitted) -> Record | None:
    try:
        return fit.data().record()
    except BgsmtrError as error:
        log.warning("The metadata will not say how the measures were prepared, or count their gaps. %s", error)
        return None


def _shared_metadata(fit: Fitted, cohort: Record | None, units: str) -> dict[str, Any]:
    settings = cohort["settings"] if cohort else {}
    unit = "standard deviations" if units == "sd" else "units"
    measure = "the rank-based normal scores of the measure" if settings.get("rank_normal") else "the measure"
    notes = [f"beta is in {unit} of {measure}, after adjustment, for each copy of the effect allele."]
    notes += [fit.record.kinship.in_words()] if fit.record.kinship else []
    notes += [] if cohort else ["Any transformation of the measure is not recorded here."]
    known = {
        "adjusted_covariates": [covariate["name"] for covariate in cohort["details"]["covariates"]] if cohort else None,
        "minor_allele_freq_lower_limit": settings.get("maf"),
    }
    return {
        "date_metadata_last_modified": datetime.date.today(),
        "author_notes": " ".join(notes),
        "file_type": "GWAS-SSF v1.0",
        "analysis_software": f"bgsmtr-dask {fit.origin.package_version}",
        "coordinate_system": "1-based",
        "is_harmonised": False,
    } | {name: value for name, value in known.items() if value}


def _write_metadata(path: str, content: dict[str, Any]) -> None:
    import yaml

    with output_file(path, force=True) as file:
        file.write(yaml.safe_dump(content, sort_keys=False).encode())
