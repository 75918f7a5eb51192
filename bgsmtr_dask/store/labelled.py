"""Stores as lazy xarray objects, and the way back from such an object to its store."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any, ForwardRef

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record, open_store
from bgsmtr_dask.store.location import PathLike

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    Source = PathLike | xr.Dataset | xr.DataTree
else:

    class _Library:
        """Imported on first use, which may be by `typing.get_type_hints`: each takes up to half a second."""

        def __init__(self, name: str) -> None:
            self._name = name

        def __getattr__(self, name: str) -> Any:
            return getattr(import_module(self._name), name)

    pd, xr = _Library("pandas"), _Library("xarray")
    Source = ForwardRef("PathLike | xr.Dataset | xr.DataTree", module=__name__)

# ArviZ computes on these groups, and refuses Dask arrays. It would load them whole, so larger ones than the default
# disk budget allows stay with Dask, and a reduction over them stays out of core.
_DRAWS = {"/posterior", "/sample_stats", "/log_likelihood"}
_MOST_WITHOUT_DASK = 4.1e9


def as_dataset(store: Store) -> xr.Dataset:
    """The store's root group, backed by Dask arrays."""
    with store.reading(""):
        dataset = _with_text_labels(xr.open_dataset(store.backend(), engine="zarr", chunks={}, consolidated=True))
    dataset.attrs["source"] = store.url
    return dataset


def as_tree(store: Store) -> xr.DataTree:
    """All of the store's groups, backed by Dask arrays; but draws that may fit in memory are read by xarray itself."""
    with store.reading(""):
        groups = xr.open_groups(store.backend(), engine="zarr", chunks={}, consolidated=True)
        for path in _DRAWS & groups.keys():
            if groups[path].nbytes <= _MOST_WITHOUT_DASK:
                groups[path] = xr.open_dataset(
                    store.backend(), engine="zarr", group=path, cache=False, consolidated=True
                )
        tree = xr.DataTree.from_dict({path: _with_text_labels(group) for path, group in groups.items()})
    tree.attrs["source"] = store.url
    return tree


def _with_text_labels(dataset: xr.Dataset) -> xr.Dataset:
    """Load text labels as Python strings: pandas and Dask handle NumPy's StringDType only in part."""
    # In this process, since the current client may have no workers yet.
    text = {
        name: (
            label.dims,
            label.variable.to_base_variable().compute(scheduler="synchronous").values.astype(object),
            label.attrs,
        )
        for name, label in dataset.coords.items()
        if label.dtype.kind == "T"
    }
    return dataset.assign_coords(text)


def _same(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether they are equal. `equals` alone would read every draw to find out."""
    from dask.base import tokenize

    sources = [{name: tokenize(data[name].variable._data) for name in data.data_vars} for data in (one, other)]
    unread = [name for name, _ in sources[0].items() & sources[1].items()]
    return one.drop_vars(unread).equals(other.drop_vars(unread))


def locate(source: Source, *kinds: str) -> tuple[Store, Record]:
    """The complete store behind a path, or behind an object that this package returned.

    Tasks read the store and not the object, so an object that was sliced or edited since is refused.
    """
    if not hasattr(source, "attrs"):
        return open_store(source, *kinds)
    if isinstance(source, xr.Dataset | xr.DataTree) and "source" in source.attrs:
        store, record = open_store(source.attrs["source"], *kinds)
        if isinstance(source, xr.Dataset):
            unchanged = source.equals(as_dataset(store))
        else:
            fresh = {node.path: node.dataset for node in as_tree(store).subtree}
            unchanged = all(node.path in fresh and _same(node.dataset, fresh[node.path]) for node in source.subtree)
        if unchanged and source.attrs["bgsmtr"]["fingerprint"] == record["fingerprint"]:
            return store, record
    raise BgsmtrError(
        "This object is not a store as bgsmtr opened it: it was sliced or edited, or the store has changed "
        "since. Pass the store's path, or make a cohort of changed data with `from_arrays`."
    )
