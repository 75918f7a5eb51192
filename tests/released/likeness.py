"""Whether today's tables, arrays and records hold what a release's did. They may hold more."""

import hashlib
import re

import numpy as np
import pandas as pd
import xarray as xr

import bgsmtr_dask
from tests.released.commands import run

# Of figures that are read from a store or summed from it, some in float32.
READ = {"rtol": 1e-5, "atol": 1e-7}
# Of figures that are computed anew. With other BLAS kernels a draw moves by up to 2e-5.
COMPUTED = {"rtol": 1e-4, "atol": 1e-4}
# With more variants than subjects, a spectral chain can magnify its rounding: from 1e-6 to 2e-4 within 60 draws.
DRIFTING = {"rtol": 1e-3, "atol": 1e-3}
# Figures that magnify that. The first pattern that is found in a figure's name applies.
_SENSITIVE = {
    # These rank the draws, and rounding swaps neighbours. R-hat moves by up to 2e-3, and may cross its threshold.
    "rhat_good_share": {"atol": 0.05},
    "rhat": {"atol": 5e-3},
    "ess_(bulk|tail)": {"rtol": 0.01},
    # It moves by up to 4e-4 of itself.
    "prior_ratio": {"rtol": 2e-3},
}


# LOO was importance sampling over draws of W, and now has W integrated out. Made afresh, only these figures differ.
RESCORED = ("loo", "loo_se", "loo_unreliable")


def without_loo(record):
    """A record, or a grid's `best` within it, less the figures that differ on purpose."""
    return {key: without_loo(value) if key == "best" else value for key, value in record.items() if key not in RESCORED}


def assert_same_values(found, wanted, what, tolerance):
    found, wanted = np.asarray(found), np.asarray(wanted)
    assert found.shape == wanted.shape, what
    if tolerance in (COMPUTED, DRIFTING):
        tolerance = tolerance | next((wider for name, wider in _SENSITIVE.items() if re.search(name, what)), {})
    if wanted.dtype.kind == "f":
        np.testing.assert_allclose(found, wanted, err_msg=what, **tolerance)
    else:
        assert found.tolist() == wanted.tolist(), what


def assert_same_table(found, wanted, tolerance, changed=None, *, rescored=False):
    """The two files have the same columns in the same order, and the same rows.

    `changed(table)` lists the rows and the columns of the cells that may differ.
    """
    new, old = pd.read_csv(found), pd.read_csv(wanted)
    assert list(new) == list(old), wanted.name
    if changed:
        for cells in changed(old):
            new.loc[cells] = old.loc[cells]
    for name in old.columns.difference(RESCORED if rescored else ()):
        numeric = pd.api.types.is_numeric_dtype(old[name])
        columns = (table[name].astype(float) if numeric else table[name].fillna("") for table in (new, old))
        assert_same_values(*columns, f"{name} in {wanted.name}", tolerance)


def assert_gives_the_tables(case, folder, release_folder, tolerance):
    for table, command in case.tables.items():
        run(f"{command} -o {table}", folder)
        assert_same_table(folder / table, release_folder / "tables" / table, tolerance)


def assert_keeps(found, wanted, tolerance, where="the record"):
    """Every key of `wanted` is in `found`, at any depth, with the same value."""
    if isinstance(wanted, dict):
        assert not wanted.keys() - found.keys(), f"{where} has lost keys"
        for key, value in wanted.items():
            assert_keeps(found[key], value, tolerance, f"{key} in {where}")
    elif isinstance(wanted, list):
        assert len(found) == len(wanted), where
        for new, old in zip(found, wanted, strict=True):
            assert_keeps(new, old, tolerance, where)
    elif isinstance(wanted, float):
        assert_same_values(found, wanted, where, tolerance)
    else:
        assert found == wanted, where


def arrays(store):
    """Every array by its path, loaded as the documentation says to open that kind of store."""
    kind = bgsmtr_dask.info(store)["kind"]
    if kind == "fit":
        groups = bgsmtr_dask.open_fit(store).to_dict()
    else:
        groups = xr.open_datatree(store, engine="zarr").to_dict()
    if kind == "cohort":
        groups["/"] = bgsmtr_dask.open_cohort(store)
    return {
        f"{group}/{name}".lstrip("/"): variable
        for group, dataset in groups.items()
        for name, variable in dataset.compute(scheduler="synchronous").variables.items()
    }


def assert_same_arrays(found, wanted, tolerance, changed=None, *, rescored=False):
    """`changed(path, arrays)` lists the indices of the values that may differ.

    A fit that is `rescored` must still have each subject's released LOO, as `psis_loo`.
    """
    new, olds = arrays(found), arrays(wanted)
    if rescored and "criteria/pointwise" in new:
        labels, values = new["criteria/criterion"], new["criteria/pointwise"]
        rows = [0, 1, labels.values.tolist().index("psis_loo"), 3]
        new |= {"criteria/criterion": labels[:4], "criteria/pointwise": values[rows]}
    for path, old in olds.items():
        assert path in new
        assert (new[path].dims, new[path].dtype) == (old.dims, old.dtype), path
        values = np.array(new[path])
        for index in changed(path, olds) if changed else ():
            values[index] = old.values[index]
        if not (rescored and path in RESCORED):
            assert_same_values(values, old, path, tolerance)


def digests(folder):
    """Of every file's bytes, by its path."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
