"""Telling the format of --kinship, by a file's companions and content, and opening it."""

import os
import re
from collections.abc import Collection, Sequence

from bgsmtr_dask.readers.files import InputError, existing, expanded
from bgsmtr_dask.readers.genotypes.bgen import own_sample_file
from bgsmtr_dask.readers.genotypes.formats import open_genotypes
from bgsmtr_dask.readers.genotypes.source import Source
from bgsmtr_dask.readers.kinship.matrices import is_square, labels_first, open_square, open_with_ids
from bgsmtr_dask.readers.kinship.pairs import pair_columns, read_pairs
from bgsmtr_dask.readers.kinship.pedigree import is_pedigree, read_pedigree
from bgsmtr_dask.readers.kinship.source import Cells, Relatedness
from bgsmtr_dask.readers.rdata import is_rdata
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.words import some

_PACKED = ("", ".gz", ".zst", ".bz2", ".xz")
_GENOTYPES = r"\.(bed|bim|pgen|pvar|bgen|bcf|vcf|vcf\.bgz|t?raw)$"
_COMPLETIONS = (".pgen", ".bed", ".grm.bin", ".grm", ".grm.sp", ".rel", ".rel.bin", ".king", ".king.bin", ".kin0")
_FORMS = "genotypes, a .kin0, a GRM or .rel with its .id file, a square matrix, a table of pairs, or a pedigree"


def open_kinship(
    places: Sequence[PathLike], subjects: Collection[str], vcf_field: str | None, sample: str | None = None
) -> tuple[Relatedness | list[Source], list[str]]:
    """The relatedness, or the genotypes that it is to come from; and all the files that are read.

    `sample` serves a BGEN that has no .sample file of its own.
    """
    paths = list(dict.fromkeys(_main_file(path) for place in places for path in expanded(place)))
    opened = [_open(path, subjects, vcf_field, sample) for path in paths]
    if len(sources := [item for item in opened if isinstance(item, Source)]) == len(opened):
        sources = list({source.origin: source for source in sources}.values())
        return sources, [path for source in sources for path in source.files]
    if len(lists := [item for item in opened if isinstance(item, Cells)]) == len(opened):
        # KING writes the pairs within families to .kin, and the others to .kin0.
        stems = [re.sub(r"0$", "", name) for name in map(_unpacked, paths) if re.search(r"\.kin0?$", name)]
        beside = {_found(stem, [end]) or "" for stem in stems for end in ("", "0")} - {"", *paths}
        opened = [read_pairs(lists + [Cells.of(path) for path in sorted(beside) if os.path.getsize(path)])]
    if len(opened) > 1 or not isinstance(opened[0], Relatedness):
        raise InputError(f"--kinship names {some(paths)}. Give one file, or several of genotypes, or of pairs.")
    return opened[0], list(opened[0].files)


def _unpacked(path: str) -> str:
    return re.sub(r"\.(gz|zst|bz2|xz)$", "", path)


def _found(stem: str, endings: Sequence[str]) -> str | None:
    return next(filter(os.path.isfile, (stem + ending + packed for ending in endings for packed in _PACKED)), None)


def _main_file(path: str) -> str:
    """A set of files may be named by any of them, or by what their names share."""
    path = os.path.expanduser(path)
    if (stem := re.sub(r"\.(id|N\.bin)$", "", _unpacked(path))) != _unpacked(path):
        path = _found(stem, (".bin", "", ".sp")) or stem
    elif not os.path.exists(path):
        path = _found(path, _COMPLETIONS) or path
    return existing(path, f"Give --kinship the word genotypes, or a file: {_FORMS}.")


def _open(
    path: str, subjects: Collection[str], vcf_field: str | None, sample: str | None
) -> Relatedness | Source | Cells:
    """A list of pairs is left as cells, to be read with the others."""
    name = _unpacked(path)
    if os.path.isdir(path) or re.search(_GENOTYPES, name) or is_rdata(path):
        return open_genotypes(path, subjects, vcf_field, None if os.path.exists(own_sample_file(path)) else sample)
    stem = re.sub(r"\.(bin|sp)$", "", name)
    if ids := _found(stem, [".id"]):
        return open_with_ids(path, name, ids)
    lacks_ids = InputError(f"{path} does not name its subjects, and {stem}.id does not exist. Put that file beside it.")
    if stem != name:
        raise lacks_ids
    cells = Cells.of(path)
    if re.search(r"\.(grm|rel|king)$", name) and re.fullmatch(r"[-\d.e+]+", "".join(cells.header)):
        raise lacks_ids
    if cells.header[0] == "#CHROM" or cells.header[0].startswith("##"):
        return open_genotypes(path, subjects, vcf_field)
    if (is_fam := name.lower().endswith(".fam")) or is_pedigree(cells.header):
        return read_pedigree(path, subjects, is_fam=is_fam)
    if is_square(square := labels_first(cells), subjects):
        return open_square(square, subjects)
    if pair_columns(cells.header):
        return cells
    if len(cells.header) < 10:
        raise InputError(
            f"{path} has the columns {some(cells.header, 9)}, which do not say who is related. Give {_FORMS}."
        )
    return open_genotypes(path, subjects, vcf_field)
