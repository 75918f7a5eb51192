"""Keeping stores from being imported.

Python takes any folder beside a script or notebook for a package. Dask and xarray try to import optional packages,
`sparse` among them, and would fail on a store of that name.
"""

import os
import sys
from contextlib import suppress
from importlib import machinery
from types import ModuleType


class _Finder(machinery.FileFinder):
    def find_spec(self, name: str, target: ModuleType | None = None) -> machinery.ModuleSpec | None:
        spec = super().find_spec(name, target)
        is_bare_folder = spec is not None and spec.loader is None
        return None if is_bare_folder and os.path.exists(os.path.join(self.path, name, "zarr.json")) else spec


def ignore_stores() -> None:
    """In the script's folder, the working folder, and the clone that an editable install puts on the path."""
    loaders = (
        (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
        (machinery.SourceFileLoader, machinery.SOURCE_SUFFIXES),
        (machinery.SourcelessFileLoader, machinery.BYTECODE_SUFFIXES),
    )
    with suppress(OSError):  # the working folder may be gone
        for folder in filter(os.path.isdir, (*sys.path[:1], os.path.dirname(os.path.dirname(__file__)), os.getcwd())):
            sys.path_importer_cache[folder] = _Finder(folder, *loaders)
