"""VCF Zarr, as bio2zarr writes it. It is read as the VCF that it was made from is."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import zarr

from bgsmtr_dask.messages import log
from bgsmtr_dask.readers.files import InputError, damaged, reading
from bgsmtr_dask.readers.genotypes.fields import (
    DOSAGE_FIELDS,
    SCORE_KEYS,
    alt_variants,
    fields_in_use,
    score_in_words,
    site_columns,
)
from bgsmtr_dask.readers.genotypes.source import (
    BLOCK_VALUES,
    MOST_PARTS,
    PART_VALUES,
    Block,
    Column,
    Indices,
    Part,
    Source,
    Variant,
    Wanted,
    blocks_of_variants,
)
from bgsmtr_dask.store.schema import spans

_FORM = "VCF Zarr"
_CALLS = "call_genotype"
_WITNESSES = {_CALLS: "call_genotype_mask"} | {f"call_{field}": _CALLS for field in DOSAGE_FIELDS}


def _open(path: str) -> Any:
    with reading(path, _FORM):
        return zarr.open_group(zarr.storage.LocalStore(path, read_only=True), mode="r")


@dataclass(frozen=True)
class Vcz:
    """Dosages come from one of `fields`, and scores from one of `scores`. A part is a stretch of sites."""

    path: str
    fields: tuple[str, ...]
    scores: tuple[str, ...]

    def parts(self) -> list[Part]:
        with reading(self.path, _FORM):
            array = self._largest(_open(self.path))
            (count, subjects), height = array.shape[:2], array.chunks[0]
            step = height * -(-max(PART_VALUES // subjects, count // MOST_PARTS, 1) // height)
        return [Part(span.start, span.stop) for span in spans(count, step)]

    def blocks(self, rows: Indices, wanted: Wanted, part: Part, resume: int | None = None) -> Iterator[Block]:
        return blocks_of_variants(self.path, self._sites(resume or part.start or 0, part.stop, rows, wanted), len(rows))

    def _largest(self, group: Any) -> Any:
        return group[f"call_{self.fields[0]}" if self.fields else _CALLS]

    def _sites(self, start: int, stop: int | None, rows: Indices, wanted: Wanted) -> Iterator[tuple[list[Column], int]]:
        group = _open(self.path)
        with reading(self.path, _FORM):
            stop = group["variant_position"].shape[0] if stop is None else stop
            step = min(self._largest(group).chunks[0], max(4 * BLOCK_VALUES // len(rows), 1))
            for first in range(start, stop, step):
                span = slice(first, min(first + step, stop))
                values = cache(partial(_values, group, span, rows))
                for index, variants in enumerate(self._variants(group, span)):
                    if not (picked := [alt for alt, variant in enumerate(variants) if wanted(variant)]):
                        continue
                    alleles = values(_CALLS)[index].T if values(_CALLS) is not None else None
                    # Every site has every array, so a field that it lacked shows as nothing but missing values.
                    given = ((field, values(f"call_{field}")[index].T) for field in self.fields)
                    field, numbers = next((item for item in given if not np.isnan(item[1]).all()), (None, None))
                    if field is None and self.fields:
                        field = self.fields[0]
                        numbers = values(f"call_{field}")[index].T if alleles is None else None
                    yield site_columns(self.path, variants, picked, alleles, field, numbers), first + index + 1

    def _variants(self, group: Any, span: slice) -> list[list[Variant]]:
        contigs, count = group["contig_id"][:].tolist(), span.stop - span.start
        ids = group["variant_id"][span].tolist() if "variant_id" in group else [""] * count
        sites = (group[f"variant_{name}"][span].tolist() for name in ("contig", "position", "allele"))
        scores = [group[f"variant_{key}"][span].reshape(count, -1).tolist() for key in self.scores]
        return [
            alt_variants(name, contigs[contig], position, [alleles[0], *filter(None, alleles[1:])], _first_given(given))
            for name, contig, position, alleles, *given in zip(ids, *sites, *scores, strict=True)
        ]


def _first_given(scores: list[list[float]]) -> list[float]:
    """Without the padding that makes the sites' lists equally long."""
    given = next((values for values in scores if not all(map(math.isnan, values))), [])
    return given[:1] if all(map(math.isnan, given[1:])) else given


def _values(group: Any, span: slice, rows: Indices, name: str) -> Any:
    """(sites, subjects, values), if the folder has that array."""
    if name not in group:
        return None
    values = group[name][span, rows[0] : rows[-1] + 1][:, rows - rows[0]]
    if values.dtype.kind == "f":  # the marks of missing values are NaN of a kind that arithmetic complains of
        values[np.isnan(values)] = np.nan
    return values.reshape(len(values), len(rows), -1)


def _absent_chunks(path: str, array: Any) -> set[tuple[int, ...]]:
    folder, key = os.path.join(path, array.path), array.metadata.encode_chunk_key
    return {index for index in np.ndindex(array.cdata_shape) if not os.path.exists(os.path.join(folder, key(index)))}


def _check_chunks(path: str, group: Any, name: str) -> None:
    """Writers leave out a chunk that is all zeros, and Zarr reads one that was lost as zeros too.

    It was lost if its witness has a chunk for the same calls: some were then not 0/0, or the writer leaves none out.
    """
    array, witness = group[name], group.get(_WITNESSES[name]) if name in _WITNESSES else None
    if not (absent := _absent_chunks(path, array)):
        return
    lost = name in ("sample_id", "variant_allele")
    if witness is not None and witness.chunks[:2] == array.chunks[:2] and not array.fill_value:
        lost = not {index[:2] for index in absent} <= {index[:2] for index in _absent_chunks(path, witness)}
    if lost:
        raise damaged(path, _FORM, f"chunks of {name} are missing")
    log.warning(
        "%s stores %d of the %d chunks of %s, and the rest are read as %s. That is right unless a copy lost them.",
        *(path, array.nchunks - len(absent), array.nchunks, name, array.fill_value or 0),
    )


def _has_numbers(group: Any, name: str) -> bool:
    """Some variant callers write GP on the Phred scale. Those are not probabilities."""
    array = group.get(name)
    return array is not None and array.dtype.kind == "f" and "phred" not in array.attrs.get("description", "").lower()


def open_vcz(path: str, vcf_field: str | None) -> Source:
    group = _open(path)
    with reading(path, _FORM):
        present = [field for field in DOSAGE_FIELDS if _has_numbers(group, f"call_{field}")]
        if "sample_id" not in group or not (_CALLS in group or present):
            raise InputError(f"{path} is a folder, but not VCF Zarr with samples and calls. Check --genotypes.")
        fields, words = fields_in_use(path, present, vcf_field)
        if not fields and _CALLS not in group:
            raise InputError(f"{path} has no calls (GT). Leave --vcf-field out to read its {present[0]}.")
        for name in (_CALLS, "sample_id", "variant_allele", "variant_position", *(f"call_{f}" for f in fields[:1])):
            if name in group:
                _check_chunks(path, group, name)
        subjects = group["sample_id"][:].tolist()
        scores = tuple(key for key in SCORE_KEYS if _has_numbers(group, f"variant_{key}"))
    description = f"VCF Zarr {words}{score_in_words(scores)}"
    return Source(path, description, (path,), subjects, stream=Vcz(path, fields, scores))
