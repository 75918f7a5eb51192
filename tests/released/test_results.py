"""A seeded command gives what it gave in each release, up to rounding.

Each case starts from the released stores that it needs, so that one change fails only the cases that it bears on.
"""

import json

import numpy as np
import pandas as pd
import pytest

import bgsmtr_dask
from tests.released.commands import run
from tests.released.likeness import (
    COMPUTED,
    DRIFTING,
    arrays,
    assert_gives_the_tables,
    assert_keeps,
    assert_same_arrays,
    assert_same_table,
    without_loo,
)
from tests.released.releases import each_case

pytestmark = pytest.mark.usefixtures("worker")

# Where, when and by what it was made; and sentences, whose rounded figures the other keys hold.
_INCIDENTAL = ("cohort", "seconds", "package_version", "format_version", "account", "warnings")
_QUICK = (
    *("cohort", "weighted", "wide", "gibbs-dense-spectral", "gibbs-kernel-joint", "vb-kernel", "mean-field"),
    *("nonspatial-gibbs", "wang", "marginal", "grid-vb", "study-estimation", "calibration-vb"),
)

# Grids and studies of the first release judged chains in their own way: by an R-hat of 1.1, and with intervals at
# ranks p(N + 1). They now do as `fit` does. Nothing else may differ, and nothing at all for other estimators.
_SAMPLERS = ("gibbs", "nonspatial")
_JUDGED_AS_BY_FIT = ("converged", "unconverged", "coverage", "coverage_se")


# The sparse model's inclusion probabilities were too low, and its prior is now learned. Its findings must stay.
_CORRECTED = "sparse"


def _changed_values(path, stored):
    if "estimator" not in stored:
        return [...] * (path in _JUDGED_AS_BY_FIT)
    dims = stored[path].dims
    changed = [_CORRECTED, *_SAMPLERS * (path in _JUDGED_AS_BY_FIT)]
    if "estimator" not in dims or path == "estimator":
        return []
    return [(*(slice(None),) * dims.index("estimator"), np.isin(stored["estimator"], changed))]


def _changed_cells(table):
    if "method" not in table:
        return [(table.index, [name for name in table if name in _JUDGED_AS_BY_FIT])]
    judged = table["method"].isin(_SAMPLERS), [name for name in table if name in _JUDGED_AS_BY_FIT]
    return [judged, (table["method"] == _CORRECTED, list(table))]


def _is_corrected(case):
    return f"--model {_CORRECTED}" in case.command


@each_case(_is_corrected, quick=["sparse"])
def test_a_sparse_fit_run_afresh_has_the_released_layout_and_findings(case, released, copied):
    folder, then = copied(case.release, *case.needs), released[case.release]
    run(case.command, folder)
    new, old = arrays(folder / case.output), arrays(then / case.output)
    assert {path: (new[path].dims, new[path].dtype) for path in old} == {
        path: (values.dims, values.dtype) for path, values in old.items()
    }
    np.testing.assert_array_equal(new["credible_sets/lead"], old["credible_sets/lead"])
    assert (abs(new["credible_sets/mean"] - old["credible_sets/mean"]) < old["credible_sets/sd"] / 2).all()
    for table, command in case.tables.items():
        run(f"{command} -o {table}", folder)
        assert list(pd.read_csv(folder / table)) == list(pd.read_csv(then / "tables" / table))


@each_case(lambda case: case.verb != "compare" and not _is_corrected(case), quick=_QUICK)
def test_a_command_run_afresh_gives_the_released_result(case, released, copied):
    folder, then = copied(case.release, *case.needs), released[case.release]
    run(case.command, folder)
    tolerance = DRIFTING if case.name == "gibbs-kernel-spectral" else COMPUTED
    new, old = folder / case.output, then / case.output
    if case.is_store:
        rejudged = case.verb == "study" or (case.verb == "tune" and "--method gibbs" in case.command)
        assert_same_arrays(new, old, tolerance, _changed_values if rejudged else None, rescored=True)
        record = json.loads((then / "info" / f"{case.name}.json").read_text())
        lasting = {key: value for key, value in record.items() if key not in _INCIDENTAL}
        assert_keeps(bgsmtr_dask.info(new), without_loo(lasting), tolerance)
        for table in old.glob("*.csv"):
            assert_same_table(new / table.name, table, tolerance, _changed_cells if rejudged else None, rescored=True)
    else:
        assert_same_table(new, old, tolerance)
    assert_gives_the_tables(case, folder, then, tolerance)
