"""VCF Zarr, as bio2zarr writes it. It is read as the VCF that it was made from is."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from bgsmtr_dask.messages import log
from bgsmtr_dask.readers.files import InputError, damaged, reading
from bgsmtr_dask.readers.genotypes.source import (
    BLOCK_VALUES,
    Block,
    Indices,
    Source,
    Variant,
    Wanted,
    blocks_of_variants,
)
from bgsmtr_dask.readers.genotypes.vcf import alt_values, alt_variants, field_in_use
from bgsmtr_dask.store.schema import spans

_FORM = "VCF Zarr"
_SITES = ("variant_id", "variant_contig", "variant_position", "variant_allele")
_WITNESSES = {"call_genotype": "call_genotype_mask", "call_DS": "call_genotype"}


def _open(path: str) -> Any:
    with reading(path, _FORM):
        return zarr.open_group(zarr.storage.LocalStore(path, read_only=True), mode="r")


@dataclass(frozen=True)
class Vcz:
    path: str
    dosages: bool

    def blocks(self, rows: Indices, wanted: Wanted) -> Iterator[Block]:
        return blocks_of_variants(self._columns(rows, wanted), len(rows))

    def _columns(self, rows: Indices, wanted: Wanted) -> Iterator[tuple[Variant, NDArray[Any]]]:
        group = _open(self.path)
        with reading(self.path, _FORM):
            calls: Any = group.get("call_genotype")
            doses: Any = group["call_DS"] if self.dosages else None
            contigs, count = group["contig_id"][:].tolist(), group["variant_position"].shape[0]
            step = min((doses if calls is None else calls).chunks[0], max(4 * BLOCK_VALUES // len(rows), 1))
            for span in spans(count, step):
                ids, *sites = (group[name][span].tolist() if name in group else [""] * step for name in _SITES)
                picked = [
                    (index, allele, variant)
                    for index, (contig, position, alleles) in enumerate(zip(*sites, strict=True))
                    for allele, variant in enumerate(
                        alt_variants(ids[index], contigs[contig], position, [alleles[0], *filter(None, alleles[1:])]), 1
                    )
                    if wanted(variant)
                ]
                if not picked:
                    continue
                box = np.s_[span, rows[0] : rows[-1] + 1]
                gt, ds = (None if array is None else array[box][:, rows - rows[0]] for array in (calls, doses))
                for index, allele, variant in picked:
                    dose = None if ds is None else ds[index].reshape(len(rows), -1)[:, allele - 1]
                    yield variant, alt_values(self.path, variant, allele, None if gt is None else gt[index].T, dose)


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


def open_vcz(path: str, vcf_field: str | None) -> Source:
    group = _open(path)
    with reading(path, _FORM):
        if "sample_id" not in group or not ("call_genotype" in group or "call_DS" in group):
            raise InputError(f"{path} is a folder, but not VCF Zarr with samples and calls. Check --genotypes.")
        dosages, words = field_in_use(path, "call_DS" in group, vcf_field)
        for name in ("call_genotype", "sample_id", "variant_allele", "variant_position", *(["call_DS"] * dosages)):
            if name in group:
                _check_chunks(path, group, name)
        subjects = group["sample_id"][:].tolist()
    return Source(path, f"VCF Zarr {words}", (path,), subjects, stream=Vcz(path, dosages))
