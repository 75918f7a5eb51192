"""Whether a disk has room for what is to be written."""

import shutil
from pathlib import Path

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.messages import size_in_words
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.location import Location
from bgsmtr_dask.store.record import read_record
from bgsmtr_dask.store.schema import STAGING


def require_disk(location: object, needed: float, way_out: str) -> None:
    """Refuse a local folder that its file system has no room for. What a stopped run has written counts toward it,
    and a complete store does not: it stays until its replacement is whole."""
    if not (isinstance(location, Location) and location.is_local):
        return
    path = Path(location.url)
    free = shutil.disk_usage(next(folder for folder in (path, *path.parents) if folder.exists())).free
    record = read_record(Store(location.url)) if needed > free else None
    begun = path / STAGING if record and record["complete"] else path
    if needed > free and needed > free + sum(file.stat().st_size for file in begun.rglob("*")):
        raise BgsmtrError(
            f"{location.url} needs about {size_in_words(needed)} of disk, and {size_in_words(free)} is free there. "
            f"Free some space{', or ' + way_out if way_out else ''}."
        )
