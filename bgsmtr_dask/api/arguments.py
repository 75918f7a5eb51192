"""Arguments that take one value or several."""

import os
from collections.abc import Sequence
from typing import Any

from bgsmtr_dask.store.location import PathLike

Files = PathLike | Sequence[PathLike]
Names = str | Sequence[str]


def several(given: Any) -> tuple[Any, ...]:
    if given is None:
        return ()
    return (
        (given,) if isinstance(given, str | int | float | os.PathLike) or hasattr(given, "data_vars") else tuple(given)
    )


def comma_separated(given: Names) -> tuple[str, ...]:
    """A string is split at commas. The items of a list are taken as they are."""
    return tuple(filter(None, map(str.strip, given.split(",")))) if isinstance(given, str) else several(given)
