"""A synthetic cohort as the files that a user would bring, streamed at any size."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from bed_reader import open_bed

from bgsmtr_dask.cluster.connection import Cluster
from bgsmtr_dask.maths import Array
from bgsmtr_dask.simulation.design import GENOTYPE_FILES, CohortDesign, numbered
from bgsmtr_dask.simulation.families import Families
from bgsmtr_dask.simulation.genotypes import (
    Part,
    default_genes,
    gene_layout,
    gene_places,
    parts_of,
    simulate_part,
)
from bgsmtr_dask.simulation.measures import write_measures
from bgsmtr_dask.store import lock
from bgsmtr_dask.store.location import Location, explained
from bgsmtr_dask.store.room import require_disk
from bgsmtr_dask.store.schema import spans
from bgsmtr_dask.store.tables import check_output, write_table

# The files that only some designs have, and how the last of each set begins.
_SIGNATURES = {
    GENOTYPE_FILES["csv"]: rb"subject,snp",
    GENOTYPE_FILES["plink"]: rb"(0|family\d+)\tsubject",
    ("pedigree.csv",): rb"subject,family,mother,father,zygosity,population\s+subject\d",
}
_BED_HEADER = b"\x6c\x1b\x01"


class Measures(NamedTuple):
    """What writes a cohort's measures and their truth, given a folder, the design, the genotypes and the labels of
    the subjects and variants; and the tables that it writes."""

    write: Callable[[Path, CohortDesign, open_bed, Array, Array], None] = write_measures
    tables: tuple[str, ...] = ("phenotypes.csv", "adjacency.csv", "truth.csv")


def write_cohort_files(
    folder: Path, design: CohortDesign, measures: Measures, cluster: Cluster, *, force: bool
) -> dict[str, Path]:
    """Write the files, which appear in `folder` only once all are whole, and return them by what they hold."""
    tables = (*measures.tables, "genes.csv", *["pedigree.csv"] * design.families.are_related)
    files = (*GENOTYPE_FILES[design.format], *tables)
    paths = {name.partition(".")[0]: folder / name for name in (files[0], *tables)}
    scratch = Location(str(folder / ".unfinished"))
    if _move_in(scratch, folder) == repr(design):  # this command was stopped as it did so
        return paths
    # An earlier pedigree, or genotypes in the other format, would look as if they went with the new measures.
    stale = [name for names in _SIGNATURES if names[0] not in files for name in _simulated(folder, names)]
    for name in (*files, *stale):
        check_output(folder / name, force=force)
    n, d = design.subjects, design.variants
    needed = n * d * (2.25 if design.format == "csv" else 0.25) + 16 * n * design.regions
    require_disk(Location(str(folder.absolute())), needed, "use --format plink" if design.format == "csv" else "")
    with explained(str(folder)):
        folder.mkdir(parents=True, exist_ok=True)
        with lock.holding(scratch):
            try:
                scratch.remove("files")
                _write_files(Path(scratch.path("files")), design, measures, cluster)
            except BaseException:
                scratch.remove("")
                raise
            scratch.write_json("whole.json", {"design": repr(design), "files": files, "stale": stale})
    _move_in(scratch, folder)
    return paths


def _simulated(folder: Path, names: tuple[str, ...]) -> tuple[str, ...]:
    """A set of files, if `simulate` wrote them."""
    with suppress(OSError), open(folder / names[-1], "rb") as file:
        return names if re.match(_SIGNATURES[names], file.read(100)) else ()
    return ()


def _move_in(scratch: Location, folder: Path) -> str | None:
    """Put a whole set of files in place, if there is one, and return its design. Old and new are never mixed."""
    if (whole := scratch.read_json("whole.json")) is None:
        return None
    waiting = [name for name in whole["files"] if scratch.exists(f"files/{name}")]
    with explained(str(folder)):
        for name in (*whole["stale"], *waiting):
            (folder / name).unlink(missing_ok=True)
        for name in waiting:
            os.replace(scratch.path(f"files/{name}"), folder / name)
    scratch.remove("")
    return str(whole["design"])


def _write_files(work: Path, design: CohortDesign, measures: Measures, cluster: Cluster) -> None:
    n, d = design.subjects, design.variants
    genes = gene_layout(d, design.genes or default_genes(d), design.seed)
    subjects, variants = numbered("subject", n), numbered("snp", d)
    work.mkdir()
    with open(work / "genotypes.bed", "wb") as file:
        file.write(_BED_HEADER)
        runner = cluster.runner(n * d * 1e-8 + d * 3e-5)
        file.writelines(
            runner.stream(_packed_part, parts_of(genes, n), design.families, design.seed, label="Genotypes")
        )
    with open_bed(work / "genotypes.bed", iid_count=n, sid_count=d) as bed:
        measures.write(work, design, bed, subjects, variants)
        if design.format == "csv":
            _write_genotype_table(work / "genotypes.csv", bed, subjects, variants)
    _write_labels(work, genes, variants)
    _write_pedigree(work, design.families, subjects)


def _packed_part(part: Part, families: Families, seed: int) -> bytes:
    """PLINK 1's two-bit codes, counting its first allele."""
    codes = np.array([3, 2, 0], np.uint8)[simulate_part(part, families, seed)]
    quads = np.pad(codes, ((0, 0), (0, -families.subjects % 4))).view("<u4")
    return bytes((quads | quads >> 6 | quads >> 12 | quads >> 18).astype(np.uint8))


def _write_labels(work: Path, genes: Array, variants: Array) -> None:
    gene_names = numbered("GENE", genes[-1] + 1)[genes]
    write_table(pd.DataFrame({"variant": variants, "gene": gene_names}), work / "genes.csv", force=False)
    chromosomes = gene_places(genes, genes[-1] + 1)[0]
    along = 2000 * np.arange(len(genes)) + 50_000 * genes
    positions = 1_000_000 + along - along[np.searchsorted(chromosomes, chromosomes)]
    rows = zip(chromosomes, variants, positions, strict=True)
    (work / "genotypes.bim").write_text("".join(f"{c}\t{name}\t0\t{at}\tA\tG\n" for c, name, at in rows))


def _write_pedigree(work: Path, families: Families, subjects: Array) -> None:
    pedigree = families.pedigree(subjects)
    rows = pedigree[["family", "subject", "father", "mother"]].to_numpy()
    (work / "genotypes.fam").write_text("".join("\t".join(row) + "\t0\t-9\n" for row in rows))
    if families.are_related:
        write_table(pedigree, work / "pedigree.csv", force=False)


def _write_genotype_table(path: Path, bed: open_bed, subjects: Array, variants: Array) -> None:
    with open(path, "wb") as file:
        file.write(",".join(["subject", *variants]).encode() + b"\n")
        for rows in spans(len(subjects), max(1, 50_000_000 // len(variants))):
            counts = bed.read(np.s_[rows, :], dtype="int8", order="C")
            cells = np.full((len(counts), 2 * len(variants)), ord(","), np.uint8)
            cells[:, 1::2] = counts + ord("0")
            file.writelines(
                name.encode() + row.tobytes() + b"\n" for name, row in zip(subjects[rows], cells, strict=True)
            )
