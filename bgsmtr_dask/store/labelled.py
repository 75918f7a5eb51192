"""Stores as lazy xarray objects, and the way back from such an object to its store."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any, ForwardRef

from bgsmtr_dask.errors import BgsmtrError
from bgsmtr_dask.store.arrays import Store
from bgsmtr_dask.store.lifecycle import Record, open_store
from bgsmtr_dask.store.location import PathLike

if TYPE_CHECKING:
    import xarray as xr

    Source = PathLike | xr.Dataset | xr.DataTree
else:

    class _Xarray:
        """Imported on first use, which may be by `typing.get_type_hints`: it takes half a second."""

        def __getattr__(self, name: str) -> Any:
            return getattr(import_module("xarray"), name)

    xr, Source = _Xarray(), ForwardRef("PathLike | xr.Dataset | xr.DataTree", module=__name__)


def as_dataset(store: Store) -> xr.Dataset:
    """The store's root group, backed by Dask arrays."""
    with store.reading(""):
        dataset = _with_text_labels(xr.open_dataset(store.backend(), engine="zarr", chunks={}, consolidated=True))
    dataset.attrs["source"] = store.url
    return dataset


def as_tree(store: Store) -> xr.DataTree:
    """All of the store's groups, backed by Dask arrays."""
    with store.reading(""):
        groups = xr.open_groups(store.backend(), engine="zarr", chunks={}, consolidated=True)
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
            unchanged = all(node.path in fresh and node.dataset.equals(fresh[node.path]) for node in source.subtree)
        if unchanged and source.attrs["bgsmtr"]["fingerprint"] == record["fingerprint"]:
            return store, record
    raise BgsmtrError(
        "This object is not a store as bgsmtr opened it: it was sliced or edited, or the store has changed "
        "since. Pass the store's path, or make a cohort of changed data with `from_arrays`."
    )
