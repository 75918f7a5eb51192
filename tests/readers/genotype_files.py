"""Reading a genotype file whole, and writing VCFs with any fields."""

import struct
import zlib

import numpy as np
import pandas as pd

from bgsmtr_dask.cluster.workspace import Workspace
from bgsmtr_dask.cohort.account import Account
from bgsmtr_dask.cohort.staging import open_panel
from bgsmtr_dask.readers.genotypes.formats import open_genotypes
from bgsmtr_dask.readers.genotypes.source import as_dosages
from bgsmtr_dask.store.lifecycle import Job, write_store

FIELDS = {
    "GT": "1,Type=String",
    "DS": "A,Type=Float",
    "HDS": "2,Type=Float",
    "GP": "G,Type=Float",
    "DP": "1,Type=Integer",
}


def blocks_of(source, rows):
    stream = source.stream
    return [block for part in stream.parts() for block in stream.blocks(rows, lambda variant: True, part)]


def read(path, subjects=(), vcf_field=None, rows=None, sample=None):
    """A file's genotypes as a frame with NaN for missing, and its variants."""
    source = open_genotypes(path, subjects, vcf_field, sample)
    rows = np.arange(len(source.subjects)) if rows is None else np.array(rows)
    if source.matrix is not None:
        values, variants = source.matrix.read(rows, np.arange(len(source.variants))), list(source.variants)
    else:
        blocks = blocks_of(source, rows)
        values = np.hstack([as_dosages(block.values) for block in blocks])
        variants = [variant for block in blocks for variant in block.variants]
    frame = pd.DataFrame(as_dosages(values), np.array(source.subjects)[rows], [variant.id for variant in variants])
    return frame, variants


def staged(place, path, wanted=None, rows=None, **options):
    """The genotypes and the variants as an ingest into `place` would see them, and its account."""
    source, account, found = open_genotypes(path), Account(), []
    rows = np.arange(len(source.subjects)) if rows is None else rows

    def fill(store):
        panel, variants, _ = open_panel([source], [rows], wanted, Workspace(store), account=account, **options)
        found.extend([as_dosages(panel.read(slice(None), slice(0, len(variants)))), list(variants), account])
        return {}

    write_store(place, Job("cohort", {}, {}), fill, force=False)
    return found


def vcf_with(path, ids, *records, info=(), header=()):
    """Each record is `CHROM POS ID REF ALT INFO FORMAT` and then the cells. `info` is as R2=1, with the number."""
    rows = [record.split() for record in records]
    lines = ["##fileformat=VCFv4.2", *(f"##contig=<ID={name}>" for name in dict.fromkeys(row[0] for row in rows))]
    lines += [f'##INFO=<ID={key.replace("=", ",Number=")},Type=Float,Description="">' for key in info]
    used = {name for row in rows for name in row[6].split(":")}
    used -= {name for name in FIELDS for line in header if f"ID={name}," in line}
    lines += [f'##FORMAT=<ID={name},Number={FIELDS[name]},Description="">' for name in FIELDS if name in used]
    lines += [*header, "\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *ids])]
    lines += ["\t".join([*row[:5], ".", ".", *row[5:]]) for row in rows]
    path.write_text("\n".join(lines) + "\n")
    return path


def bgzip(content, size):
    """In blocks of `size` bytes, from the format's definition."""
    blocks = []
    for piece in [*(content[start : start + size] for start in range(0, len(content), size)), b""]:
        packed = zlib.compress(piece, wbits=-15)
        blocks.append(struct.pack("<4sIBBH2sHH", b"\x1f\x8b\x08\x04", 0, 0, 255, 6, b"BC", 2, len(packed) + 25))
        blocks.append(packed + struct.pack("<II", zlib.crc32(piece), len(piece)))
    return b"".join(blocks)
