"""Telling a genotype file's format, and opening it."""

import os
import re
import shlex
from codecs import BOM_UTF8
from collections.abc import Collection

from bgsmtr_dask.readers.files import InputError, existing, reading
from bgsmtr_dask.readers.genotypes.bgen import open_bgen
from bgsmtr_dask.readers.genotypes.cohort import is_store, open_cohort_genotypes
from bgsmtr_dask.readers.genotypes.plink1 import open_plink1
from bgsmtr_dask.readers.genotypes.plink2 import open_plink2
from bgsmtr_dask.readers.genotypes.source import Source
from bgsmtr_dask.readers.genotypes.table import open_table
from bgsmtr_dask.readers.genotypes.vcf import open_vcf
from bgsmtr_dask.readers.genotypes.vcz import open_vcz
from bgsmtr_dask.readers.rdata import RData, is_rdata
from bgsmtr_dask.readers.text import open_bytes
from bgsmtr_dask.store.location import PathLike

_COMPLETIONS = (".pgen", ".bed", ".ped", ".tped", ".gen")
# Text formats that are not read, and the flags with which PLINK converts them.
_UNREAD = {
    (".ped", ".map"): ("PLINK's text format (.ped and .map)", "plink2 --pedmap {} --make-pgen"),
    (".tped", ".tfam"): ("PLINK's transposed text format (.tped and .tfam)", "plink2 --tfile {} --make-pgen"),
    (".gen", ".sample"): ("Oxford's text format (.gen and .sample)", "plink2 --data {} ref-first --make-pgen"),
    (".haps",): (
        "Oxford's haplotype format (.haps)",
        "plink2 --haps {0}.haps ref-first --sample {0}.sample --make-pgen",
    ),
}


def open_genotypes(
    place: PathLike, subjects: Collection[str] = (), vcf_field: str | None = None, sample: str | None = None
) -> Source:
    """Open a file, a cohort, or a PLINK set by any of its files or by their common name.

    `subjects` are IDs from other inputs. They tell a table's orientation where its labels do not. `sample`
    is the .sample file of a BGEN.
    """
    if is_store(place):
        return open_cohort_genotypes(place)
    name = os.fspath(place)
    if not os.path.isfile(name):
        name = next((name + ending for ending in _COMPLETIONS if os.path.isfile(name + ending)), name)
    path = existing(name, "Check --genotypes.")
    prefix, ending = os.path.splitext(path.removesuffix(".zst"))
    if os.path.isdir(path):
        return open_vcz(path, vcf_field)
    if ending in (".bed", ".bim", ".fam"):
        return open_plink1(prefix)
    if ending in (".pgen", ".pvar", ".psam"):
        return open_plink2(prefix)
    if ending == ".bgen":
        return open_bgen(path, sample)
    if is_rdata(path):
        return RData.read(path).genotypes()
    with reading(path, "a genotype file"), open_bytes(path) as file:
        start = file.read(20)
    if start.removeprefix(BOM_UTF8).startswith((b"##fileformat=VCF", b"BCF\x02")) or path.endswith(
        (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")
    ):
        return open_vcf(path, vcf_field)
    _refuse_unread(path)
    return open_table(path, subjects)


def _refuse_unread(path: str) -> None:
    prefix, ending = os.path.splitext(unpacked := re.sub(r"\.(gz|zst|bz2|xz)$", "", path))
    if ending == ".sample" and os.path.exists(prefix + ".bgen"):
        raise InputError(f"{path} only lists subjects. Give --genotypes {prefix}.bgen, and this file as --sample.")
    for endings, (form, command) in _UNREAD.items():
        if ending in endings:
            first = "Unpack it, convert" if unpacked != path else "Convert"
            raise InputError(
                f"{path} is in {form}, which is not read. {first} it with `{command.format(shlex.quote(prefix))} --out "
                "converted`, and give --genotypes converted.pgen."
            )
