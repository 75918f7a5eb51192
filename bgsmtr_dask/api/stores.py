"""Opening and describing stores."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bgsmtr_dask.messages import log
from bgsmtr_dask.store import cohort as cohort_names
from bgsmtr_dask.store import fit as fit_names
from bgsmtr_dask.store import lock
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.labelled import Source, as_dataset, as_tree, locate, xr
from bgsmtr_dask.store.lifecycle import open_store, read_record
from bgsmtr_dask.store.location import PathLike
from bgsmtr_dask.store.replacement import staging
from bgsmtr_dask.store.study import RESULTS
from bgsmtr_dask.store.tables import write_table

if TYPE_CHECKING:
    import pandas as pd


def open_cohort(store: PathLike) -> xr.Dataset:
    """Open a finished cohort.

    Parameters
    ----------
    store : path
        The folder or URL that `ingest` or `from_arrays` wrote.

    Returns
    -------
    xarray.Dataset
        The cohort, over `subject`, `variant` and `phenotype`. Its arrays are read only when they are used.

    Examples
    --------
    After the example of `bgsmtr_dask.ingest`:

    >>> import bgsmtr_dask as bg
    >>> bg.open_cohort("cohort.zarr").sizes["subject"]
    200
    """
    return as_dataset(open_store(store, cohort_names.KIND)[0])


def open_fit(store: PathLike) -> xr.DataTree:
    """Open a finished fit.

    Parameters
    ----------
    store : path
        The folder or URL that `fit` wrote.

    Returns
    -------
    xarray.DataTree
        The fit, in ArviZ's layout. Its arrays are read only when they are used.

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> draws = bg.open_fit("gibbs.zarr")["posterior"]["W"]
    >>> draws.mean(["chain", "draw"]).to_pandas().shape
    (10, 6)
    """
    return as_tree(open_store(store, fit_names.KIND)[0])


def info(store: Source) -> dict[str, Any]:
    """Describe a store, finished or not.

    Parameters
    ----------
    store : path or xarray object
        A cohort, a fit, a tuning grid or a study.

    Returns
    -------
    dict
        Its `kind`, size, `settings` and results; or, if it is not `complete`, its `progress`.

    Examples
    --------
    After the example of `bgsmtr_dask.fit`:

    >>> import bgsmtr_dask as bg
    >>> record = bg.info("fit.zarr")
    >>> record["kind"], record["method"], record["complete"]
    ('fit', 'vb', True)
    """
    handle, record = locate(store) if hasattr(store, "attrs") else open_store(store, partial=True)
    record = {"subjects": None, "variants": None, "phenotypes": None} | record
    if not record["complete"]:
        record |= _progress(handle)
    elif record["kind"] == fit_names.KIND:
        from bgsmtr_dask.analysis.fitted import Fitted
        from bgsmtr_dask.fitting.account import account, concerns

        fitted = Fitted.of(handle, record)
        record |= {"account": account(fitted), "warnings": concerns(fitted)}
    if not handle.inside and (staged := read_record(staging(handle))):
        record["replacement"] = {"settings": staged["settings"]} | _progress(staging(handle))
    return record


def _progress(store: Store) -> dict[str, Any]:
    place = Store(store.url)
    return {"progress": store.progress(), "running": lock.live_owner(place, lock.latest_claim(place)) is not None}


def write_results(store: Store, table: pd.DataFrame, name: str = RESULTS) -> None:
    """A table that a study or a tuning grid keeps beside its arrays."""
    store.check_claim()
    write_table(table, store.path(name), force=True, private=True)


def announce(place: PathLike) -> Store:
    """Say what a complete store's record has to say."""
    store, record = open_store(place)
    for line in record["account"]:
        log.info("%s", line)
    for line in record["warnings"]:
        log.warning("%s", line)
    return store
