"""Telling a genotype file's format, and opening it."""

import os
from collections.abc import Collection

from bgsmtr_dask.readers.files import existing, reading
from bgsmtr_dask.readers.genotypes.bgen import open_bgen
from bgsmtr_dask.readers.genotypes.plink1 import open_plink1
from bgsmtr_dask.readers.genotypes.plink2 import open_plink2
from bgsmtr_dask.readers.genotypes.source import Source
from bgsmtr_dask.readers.genotypes.table import open_table
from bgsmtr_dask.readers.genotypes.vcf import open_vcf
from bgsmtr_dask.readers.genotypes.vcz import open_vcz
from bgsmtr_dask.readers.rdata import RData, is_rdata
from bgsmtr_dask.readers.text import open_bytes
from bgsmtr_dask.store.location import PathLike


def open_genotypes(place: PathLike, subjects: Collection[str] = (), vcf_field: str | None = None) -> Source:
    """Open a file, or a PLINK set by any of its files or by their common name.

    `subjects` are IDs from other inputs. They tell a table's orientation where its labels do not.
    """
    name = os.fspath(place)
    if not os.path.isfile(name):
        name = next((name + ending for ending in (".pgen", ".bed") if os.path.isfile(name + ending)), name)
    path = existing(name, "Check --genotypes.")
    prefix, ending = os.path.splitext(path.removesuffix(".zst"))
    if os.path.isdir(path):
        return open_vcz(path, vcf_field)
    if ending in (".bed", ".bim", ".fam"):
        return open_plink1(prefix)
    if ending in (".pgen", ".pvar", ".psam"):
        return open_plink2(prefix)
    if ending == ".bgen":
        return open_bgen(path)
    if is_rdata(path):
        return RData.read(path).genotypes()
    with reading(path, "a genotype file"), open_bytes(path) as file:
        start = file.read(16)
    if start.startswith((b"##fileformat=VCF", b"BCF\x02")) or path.endswith((".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")):
        return open_vcf(path, vcf_field)
    return open_table(path, subjects)
