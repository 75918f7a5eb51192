"""Bayesian spatial regression of brain measures on genotypes, out of core and distributed.

The names in `__all__` are the public API. Sub-packages are internal.
"""

from importlib import import_module
from typing import Any

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.import_path import ignore_stores

ignore_stores()

# Imported on first use: workers and `bgsmtr --help` need none of them, and xarray takes half a second.
_HOMES = {
    "ingest": "api.ingest",
    "from_arrays": "api.ingest",
    "fit": "api.fit",
    "summary": "api.results",
    "select": "api.results",
    "tune": "api.tune",
    "compare": "api.tune",
    "calibrate": "api.study",
    "study": "api.study",
    "predict": "api.predict",
    "report": "api.report",
    "simulate": "api.simulate",
    "demo": "api.simulate",
    "open_cohort": "api.stores",
    "open_fit": "api.stores",
    "info": "api.stores",
}

__all__ = ["BgsmtrError", "plots"]
__all__ += _HOMES


def __getattr__(name: str) -> Any:
    if name not in (*__all__, "__version__"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    # Taken as the code is first loaded, so that it describes that code even if the files change later.
    from bgsmtr_dask.version import VERSION

    if name == "__version__":
        return VERSION
    if name == "plots":
        return import_module(f"{__name__}.plots")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
