"""The part of a cohort that --extract, --extract-region, --extract-gene and --measures pick."""

from collections.abc import Sequence

import numpy as np

from bgsmtr_dask.cohort.choice import matching
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import log
from bgsmtr_dask.readers.files import existing
from bgsmtr_dask.readers.genotypes.source import Variant
from bgsmtr_dask.readers.selection import select_variants
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.words import some

_FIELDS = (names.VARIANT, names.CHROMOSOME, names.POSITION, names.OTHER_ALLELE, names.EFFECT_ALLELE)


def picked(
    data: Data, lists: Sequence[PathLike], regions: Sequence[str], genes: Sequence[str], measures: Sequence[str]
) -> Data:
    """As at ingest, a variant is in if any of the first three names it."""
    own_genes, columns = data.read(names.GENE), data.read(names.PHENOTYPE)
    if unknown := sorted(set(genes) - (set(own_genes) - {""})):
        cure = "Check --extract-gene." if own_genes.any() else "Its variants have no genes: ingest it with --genes."
        raise BgsmtrError(f"{data.url} has no gene named {some(unknown)}. {cure}")
    wanted = np.isin(own_genes, genes) | (not (lists or regions or genes))
    if selection := select_variants([existing(path, "Check --extract.") for path in lists], (), regions, (), None):
        fields = (data.read(field).tolist() for field in _FIELDS)
        chosen, found = selection.among([Variant(*row) for row in zip(*fields, strict=True)])
        wanted |= chosen
        for own, missed, _ in selection.misses(found):
            log.info("%s named in %s (--extract), and not found: %s.", f"{len(missed):,}", own.path, some(missed))
    if not wanted.any():
        raise BgsmtrError(
            f"None of the {data.variants:,} variants of {data.url} is picked; they are "
            f"{some(data.read(names.VARIANT), 3)}. Check the --extract flags. A region needs variants with positions."
        )
    part = data.part(np.flatnonzero(wanted), np.flatnonzero(np.isin(columns, matching(list(columns), measures))))
    log.info("Picked %s of %s variants, and %d of %d measures.", *map("{:,}".format, (part.variants, data.variants)),
             part.measures, data.measures)  # fmt: skip
    return part
