"""The one exception that stands for a mistake the user can mend."""

from importlib import import_module
from types import ModuleType


class BgsmtrError(ValueError):
    """Bad input, settings or surroundings. The message names the place, the cause and the cure."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise BgsmtrError(
            f"{purpose} needs the package {module}, which is not installed. Install it with: pip install {module} "
            f'(or, in a clone of bgsmtr-dask: pip install ".[{extra}]")'
        ) from error
