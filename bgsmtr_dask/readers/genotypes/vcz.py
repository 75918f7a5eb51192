"""VCF Zarr, as bio2zarr writes it. It is read as the VCF that it was made from is."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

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


def _lost_a_chunk(path: str, array: Any) -> bool:
    """Zarr reads an absent chunk as zeros, and writers leave such chunks out. Only a sliver can truly be all zeros."""
    for index in np.ndindex(array.cdata_shape):
        share = np.minimum(np.divide(array.shape, array.chunks) - index, 1).prod()
        if share > 0.1 and not os.path.exists(os.path.join(path, array.path, array.metadata.encode_chunk_key(index))):
            return True
    return False


def open_vcz(path: str, vcf_field: str | None) -> Source:
    group = _open(path)
    with reading(path, _FORM):
        if "sample_id" not in group or not ("call_genotype" in group or "call_DS" in group):
            raise InputError(f"{path} is a folder, but not VCF Zarr with samples and calls. Check --genotypes.")
        dosages, words = field_in_use(path, "call_DS" in group, vcf_field)
        for name in ("call_genotype", "sample_id", "variant_allele", "variant_position", *(["call_DS"] * dosages)):
            if name in group and _lost_a_chunk(path, group[name]):
                raise damaged(path, _FORM, f"chunks of {name} are missing")
        subjects = group["sample_id"][:].tolist()
    return Source(path, f"VCF Zarr {words}", (path,), subjects, stream=Vcz(path, dosages))
