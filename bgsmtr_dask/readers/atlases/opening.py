"""Opening what --atlas gives: a name, files, or both."""

import os
import re
from collections.abc import Sequence

from bgsmtr_dask.readers.atlases.atlas import ASEG, DESIKAN, DESIKAN_CORTEX, NAMED, Atlas, Surface
from bgsmtr_dask.readers.atlases.surfaces import read_cortex
from bgsmtr_dask.readers.atlases.volumes import ENDING, read_volume
from bgsmtr_dask.readers.files import InputError, existing, expanded, leading_bytes
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.words import listed, some

_DESIKAN = re.compile(r"desikan(\W?killiany|_killiany)?|dk|aparc|aseg")
_CURE = "--atlas takes desikan-killiany, none, or files: .annot, GIFTI, or a NIfTI with its table of labels."


def open_atlas(given: Sequence[PathLike]) -> Atlas | None:
    """None if nothing is given. aseg completes an atlas of the cortex alone."""
    words = [str(place).lower() for place in given if _is_name(place)]
    paths = [existing(path, _CURE) for place in given if not _is_name(place) for path in expanded(place)]
    if "none" in words:
        if len(given) > 1:
            raise InputError("--atlas none cannot go with another atlas. Give one or the other.")
        return NAMED["none"]
    if not paths:
        return DESIKAN if words else None
    forms = {path: _form(path) for path in paths}
    volumes, tables = ([path for path in forms if forms[path] == form] for form in ("volume", "table"))
    if len(volumes) > 1 or len(tables) > len(volumes):
        raise InputError(f"{some(volumes + tables)} cannot be one atlas. {_CURE}")
    regions, titles = ([*DESIKAN_CORTEX], ["Desikan–Killiany"]) if words else ([], [])
    surfaces: tuple[Surface, ...] = ()
    if of_cortex := {path: form for path, form in forms.items() if path not in volumes + tables}:
        regions, surfaces, titles = read_cortex(of_cortex)
    titles = [os.path.basename(title) for title in titles + volumes]
    if not volumes:
        return Atlas(listed([*titles, "aseg"]), (*regions, *ASEG), surfaces)
    further, volume = read_volume(volumes[0], next(iter(tables), None), len(regions))
    return Atlas(listed(titles), (*regions, *further), surfaces, volume)


def is_word(given: object, word: str) -> bool:
    """Whether a flag's value is a word that it knows, and not a file of that name."""
    return isinstance(given, str) and bool(re.fullmatch(word, given, re.IGNORECASE)) and not os.path.isfile(given)


def _is_name(place: PathLike) -> bool:
    return is_word(place, f"none|{_DESIKAN.pattern}")


def _form(path: str) -> str:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. {_CURE}")
    if ENDING.search(path):
        return "volume"
    if found := re.search(r"(?i)\.(annot|gii(\.gz)?)$", path):
        return "annot" if found[1].lower() == "annot" else "gifti"
    return "mesh" if leading_bytes(path, 3) == b"\xff\xff\xfe" else "table"
