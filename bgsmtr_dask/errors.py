"""The one exception that stands for a mistake the user can mend."""

import platform
from importlib import import_module
from types import ModuleType

# The platforms on which the markers of pyproject.toml leave a reader out.
_NO_WHEELS = {"pgenlib": "Windows"}


class BgsmtrError(ValueError):
    """Bad input, settings or surroundings. The message names the place, the cause and the cure."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        if f"{platform.system()} {platform.machine()}".startswith(_NO_WHEELS.get(module, ())):
            raise BgsmtrError(
                f"{purpose} needs the package {module}, which has no wheel for this platform, so the extra `all` "
                "leaves it out. Convert the file with plink2 --make-bed (which keeps calls, not dosages), ingest it "
                f"on Linux, or build the package from source with: pip install {module}"
            ) from error
        raise BgsmtrError(
            f"{purpose} needs the package {module}, which is not installed. Install it with: pip install {module} "
            f'(or, in a clone of bgsmtr-dask: pip install ".[{extra}]")'
        ) from error
