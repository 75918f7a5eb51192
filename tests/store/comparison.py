"""Whether two stores hold the same result, to the last bit."""

import numpy as np
import zarr

import bgsmtr_dask
from bgsmtr_dask.store.lifecycle import open_store

# These say where and how fast a store was made.
_INCIDENTAL = ("seconds", "cohort", "account", "details")


def _arrays(place):
    root = zarr.open_group(open_store(place)[0].backend(), mode="r")
    return {path: node[...] for path, node in root.members(max_depth=None) if isinstance(node, zarr.Array)}


def _record(place):
    return {key: value for key, value in bgsmtr_dask.info(place).items() if not key.startswith(_INCIDENTAL)}


def assert_same_store(found, wanted):
    assert _record(found) == _record(wanted)
    arrays, expected = _arrays(found), _arrays(wanted)
    assert arrays.keys() == expected.keys()
    assert len(arrays) > 5
    for path, values in expected.items():
        np.testing.assert_array_equal(arrays[path], values, path, strict=True)
