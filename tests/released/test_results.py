"""A seeded command gives what it gave in each release, up to rounding.

Each case starts from the released stores that it needs, so that one change fails only the cases that it bears on.
"""

import json

import numpy as np
import pytest

import bgsmtr_dask
from tests.released.commands import run
from tests.released.likeness import (
    COMPUTED,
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
    *("nonspatial-gibbs", "wang", "sparse-wide", "marginal", "grid-vb", "study-estimation", "calibration-vb"),
)

# Grids and studies of the first release judged chains in their own way: by an R-hat of 1.1, and with intervals at
# ranks p(N + 1). They now do as `fit` does. Nothing else may differ, and nothing at all for other estimators.
_SAMPLERS = ("gibbs", "nonspatial")
_JUDGED_AS_BY_FIT = ("converged", "unconverged", "coverage", "coverage_se")


def _changed_values(path, arrays):
    if path not in _JUDGED_AS_BY_FIT:
        return None
    return (..., np.isin(arrays["estimator"], _SAMPLERS)) if "estimator" in arrays else ...


def _changed_cells(table):
    rows = table["method"].isin(_SAMPLERS) if "method" in table else table.index
    return rows, [name for name in table if name in _JUDGED_AS_BY_FIT]


@each_case(lambda case: case.verb != "compare", quick=_QUICK)
def test_a_command_run_afresh_gives_the_released_result(case, released, copied):
    folder, then = copied(case.release, *case.needs), released[case.release]
    run(case.command, folder)
    new, old = folder / case.output, then / case.output
    if case.is_store:
        rejudged = case.verb == "study" or (case.verb == "tune" and "--method gibbs" in case.command)
        assert_same_arrays(new, old, COMPUTED, _changed_values if rejudged else None, rescored=True)
        record = json.loads((then / "info" / f"{case.name}.json").read_text())
        lasting = {key: value for key, value in record.items() if key not in _INCIDENTAL}
        assert_keeps(bgsmtr_dask.info(new), without_loo(lasting), COMPUTED)
        for table in old.glob("*.csv"):
            assert_same_table(new / table.name, table, COMPUTED, _changed_cells if rejudged else None, rescored=True)
    else:
        assert_same_table(new, old, COMPUTED)
    assert_gives_the_tables(case, folder, then, COMPUTED)
