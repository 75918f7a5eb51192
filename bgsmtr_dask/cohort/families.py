"""The families that the family IDs of the genotype files and the tables give."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bgsmtr_dask.cohort.joined import Joined
from bgsmtr_dask.maths import Array
from bgsmtr_dask.readers.genotypes.source import Source
from bgsmtr_dask.readers.subjects import FAMILY_NAME

_NONE = ("", "0", "-9", ".", "NA", "NaN", "nan")
# A label that more subjects share is a site's or a population's. If it is a family's, the genotypes show that.
_LARGEST_FAMILY = 12


def stated_families(sources: Sequence[Source], rows: list[Array], tables: list[Joined], kept: Array) -> Array:
    """The family of each `kept` subject, or −1 if nobody shares it, by the column that relates the most subjects."""
    columns = [
        pa.array(source.families, pa.string()).take(found[kept])
        for source, found in zip(sources[:1], rows, strict=False)
        if source.families is not None
    ] + [
        joined.table.text(column).take(joined.first_row[kept])
        for joined in tables
        if (column := joined.table.find(f"{FAMILY_NAME}|(.*[ _.])?fam(ily)?[ _.]?id|family")) is not None
    ]
    return max(map(_numbered, columns), key=lambda numbers: (numbers >= 0).sum(), default=np.full(len(kept), -1))


def _numbered(labels: Any) -> Array:
    numbers = pc.index_in(labels, labels).to_numpy()
    sizes = np.bincount(numbers)[numbers] * ~pc.is_in(labels, pa.array(_NONE)).to_numpy(zero_copy_only=False)
    small = (sizes > 1) & (sizes <= _LARGEST_FAMILY)
    # Among large groups, the small ones are small sites; and one label for everybody is no family.
    are_families = small.sum() > (sizes > _LARGEST_FAMILY).sum() and sizes.max() < len(sizes)
    return np.where(small & are_families, numbers, -1)
