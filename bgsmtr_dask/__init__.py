"""Bayesian spatial regression of brain measures on genotypes, out of core and distributed.

The names in `__all__` are the public API. Sub-packages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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
    "heritability": "api.heritability",
    "predict": "api.predict",
    "report": "api.report",
    "simulate": "api.simulate",
    "run": "pipeline.run",
    "demo": "pipeline.demo",
    "open_cohort": "api.stores",
    "open_fit": "api.stores",
    "info": "api.stores",
}

# Spelled out, as type checkers and editors read this file without running it.
__all__ = [
    "BgsmtrError", "calibrate", "compare", "demo", "fit", "from_arrays", "heritability", "info", "ingest",
    "open_cohort", "open_fit", "plots", "predict", "report", "run", "select", "simulate", "study", "summary", "tune",
]  # fmt: skip

if TYPE_CHECKING:
    from bgsmtr_dask import plots
    from bgsmtr_dask.api.fit import fit
    from bgsmtr_dask.api.heritability import heritability
    from bgsmtr_dask.api.ingest import from_arrays, ingest
    from bgsmtr_dask.api.predict import predict
    from bgsmtr_dask.api.report import report
    from bgsmtr_dask.api.results import select, summary
    from bgsmtr_dask.api.simulate import simulate
    from bgsmtr_dask.api.stores import info, open_cohort, open_fit
    from bgsmtr_dask.api.study import calibrate, study
    from bgsmtr_dask.api.tune import compare, tune
    from bgsmtr_dask.pipeline.demo import demo
    from bgsmtr_dask.pipeline.run import run

    __version__: str
else:  # a checker that saw this would take any name for an attribute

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
