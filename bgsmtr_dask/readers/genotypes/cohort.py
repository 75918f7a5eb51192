"""A cohort as a source of genotypes. They are copied from it, so neither cohort depends on the other afterwards."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.readers.genotypes.source import Indices, Source, Variants
from bgsmtr_dask.store import cohort as names
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import open_store
from bgsmtr_dask.store.location import PathLike, absolute_url, explained
from bgsmtr_dask.store.replacement import current
from bgsmtr_dask.store.schema import WORK

_FILE = re.compile(r"\.(bed|bim|fam|pgen|pvar|psam|bgen|vcf|bcf|vcz|b?gz|zst|t?raw|[ct]sv|txt|rda(ta)?)$", re.I)
_LABELS = (names.VARIANT, names.CHROMOSOME, names.POSITION, names.OTHER_ALLELE, names.EFFECT_ALLELE)


@dataclass(frozen=True)
class Stored:
    """`state` is that of the file with the cohort's record, which had this `fingerprint`."""

    store: Store
    height: int
    fingerprint: str
    state: str | None

    def read(self, rows: Indices, columns: Indices) -> NDArray[Any]:
        try:
            return self._read(rows, columns)
        finally:  # a replacement writes its record first, so what was read before the record changed is the old
            self._check_unchanged()

    def _read(self, rows: Indices, columns: Indices) -> NDArray[Any]:
        across = slice(columns[0], columns[-1] + 1) if columns[-1] - columns[0] < len(columns) else columns
        if (np.diff(rows) == 1).all():
            return self.store.read(names.GENOTYPES, (slice(rows[0], rows[-1] + 1), across))
        order, parts = np.argsort(rows // self.height, kind="stable"), []
        for own in np.split(rows[order], np.flatnonzero(np.diff(rows[order] // self.height)) + 1):
            stripe = self.store.read(names.GENOTYPES, (slice(own.min(), own.max() + 1), across))
            parts.append(stripe.T.take(own - own.min(), axis=1))
        values = np.hstack(parts)
        return (values if (np.diff(order) == 1).all() else values.take(np.argsort(order), axis=1)).T

    def _check_unchanged(self) -> None:
        if self.state is not None and _state(self.store) == self.state:
            return
        store, record = current(Store(self.store.url))
        if not (record and record["complete"] and record["fingerprint"] == self.fingerprint and store == self.store):
            raise BgsmtrError(
                f"{self.store.url} was deleted or replaced while its genotypes were being read, or a worker cannot "
                "see it. Start over, with --force, once it stays as it is."
            )


def _state(store: Store) -> str | None:
    with suppress(BgsmtrError), explained(store.url):
        return str(store.filesystem.ukey(f"{store.url}/zarr.json"))
    return None


def is_store(place: PathLike) -> bool:
    """Whether bgsmtr wrote it, or, at a URL, may have: of all inputs, only a store can be read there."""
    store = Store(absolute_url(place))
    if not store.is_local:
        return not _FILE.search(store.url)
    return os.path.isdir(store.url) and (store.exists(WORK) or current(store)[1] is not None)


def open_cohort_genotypes(place: PathLike) -> Source:
    state = _state(Store(absolute_url(place)))
    store, record = open_store(place, names.KIND)
    labels = [store.read(variable) for variable in _LABELS] + [np.full(record["variants"], np.nan)]
    matrix = Stored(store, store.array(names.GENOTYPES).chunks[0], record["fingerprint"], state)
    return Source(
        store.url,
        "a cohort, with the subjects and variants that its own ingest kept, counting its effect alleles",
        (store.url,),
        store.read(names.SUBJECT).tolist(),
        matrix=matrix,
        variants=Variants(*labels),
    )
