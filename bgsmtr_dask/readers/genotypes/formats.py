"""Telling a genotype file's format, and opening it."""

from collections.abc import Collection

from bgsmtr_dask.readers.files import existing
from bgsmtr_dask.readers.genotypes.plink1 import open_plink1
from bgsmtr_dask.readers.genotypes.source import Source
from bgsmtr_dask.readers.genotypes.table import open_table
from bgsmtr_dask.store.location import PathLike


def open_genotypes(place: PathLike, subjects: Collection[str] = (), vcf_field: str | None = None) -> Source:
    path = existing(place)
    return open_plink1(path[:-4]) if path.endswith(".bed") else open_table(path, subjects)
