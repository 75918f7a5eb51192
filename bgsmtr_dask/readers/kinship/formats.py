"""Telling the format of --kinship, and opening it."""

from collections.abc import Collection, Sequence

from bgsmtr_dask.readers.files import expanded
from bgsmtr_dask.readers.genotypes.formats import open_genotypes
from bgsmtr_dask.readers.genotypes.source import Source
from bgsmtr_dask.store.location import PathLike


def open_kinship(
    places: Sequence[PathLike], subjects: Collection[str], field: str | None
) -> tuple[list[Source], list[str]]:
    sources = [open_genotypes(path, subjects, field) for place in places for path in expanded(place)]
    return sources, [path for source in sources for path in source.files]
