"""Codes for a missing value: those that the user states, those that are evident, and those in doubt."""

import pandas as pd
import pytest

from bgsmtr_dask import BgsmtrError
from tests.cohort.study import Study, details, said, warned


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study.of(tmp_path_factory.mktemp("codes"))


def column(study, name, first, rest):
    return pd.DataFrame({name: [*first, *(list(rest) * 24)[: 24 - len(first)]]}, study.measures.index)


def test_a_bare_code_warns_within_a_measures_range_and_a_glob_spares_the_measure(study):
    areas = study.measures.assign(lh_V1=range(770, 794))
    given = {"phenotypes": areas, "covariates": column(study, "demo_years", [777, "refused"], range(8, 20))}
    plan = study.plan(**given, missing=("777", "refused"))
    assert sorted(set(study.ids) - set(plan.subjects)) == ["S0", "S1", "S7"]
    assert details(plan)["measures"]["missing 777"] == {"lh_V1": 1}
    assert "--missing refused takes 1 cell as missing: demo_years (1)" in said(plan)
    (warning,) = plan.account.warnings
    assert "777 lies within the range of lh_V1 (1)" in warning
    plan = study.plan(**given, missing=("DEMO_*=777", "demo_years=refused"))
    assert (plan.subjects.tolist(), plan.measures.columns["lh_V1"][5], warned(plan)) == (study.ids[2:], 777, "")
    with pytest.raises(BgsmtrError, match=r"dem_\* matches none"):
        study.plan(**given, missing=("dem_*=777",))


def test_a_code_is_taken_from_categories_however_it_is_spelled(study):
    plan = study.plan(covariates=column(study, "site", ["99.0", "99"], "12"), missing=("site=99",))
    assert plan.subjects.tolist() == study.ids[2:]


@pytest.mark.parametrize("role", ["covariates", "phenotypes"])
@pytest.mark.parametrize(
    ("first", "rest"),
    [
        ([-1, -3, -7], range(12, 22)),
        ([-4], [2.1, 2.5, 2.9]),
        ([-818, -121], range(20)),
        ([-1], [900, 2e4, 9e4]),
        ([-2] * 14, range(15, 22)),
    ],
)
def test_negative_codes_among_values_well_above_0_are_missing(study, role, first, rest):
    plan = study.plan(**{role: column(study, "score", first, rest)})
    assert plan.subjects.tolist() == study.ids[len(first) :]
    assert "taken as missing, being evidently codes: score" in said(plan)


@pytest.mark.parametrize(
    ("name", "first", "rest", "named"),
    [
        ("score", [-1, -3], range(9), "-3 and -1 in score"),
        ("score", [999, 777], range(9), "777 and 999 in score"),
        ("score", [-98, -11], range(20, 40), "-98 and -11 in score"),
        ("temperature", [-1], range(11, 25), "-1 in temperature"),
        ("EHI", [-88], range(40, 101, 4), "-88 in EHI"),
        ("site", [-1], [11, 12], "-1 in site"),
        ("smokes", ["Prefer not to answer"] * 2, ["yes", "no"], "Prefer not to answer in smokes"),
    ],
)
def test_what_may_be_a_code_is_kept_with_a_warning(study, name, first, rest, named):
    plan = study.plan(covariates=column(study, name, first, rest))
    assert len(plan.subjects) == 24
    assert named in warned(plan)
    assert f"--missing '{name}=" in warned(plan)


@pytest.mark.parametrize(
    "values", [[-1, 1], [-1, 0, 1], range(-5, 7), [-1, -0.5, 3, 8], [60, 75, 88, 99], range(-5, 6, 2)]
)
def test_ordinary_values_are_no_codes(study, values):
    plan = study.plan(covariates=column(study, "score", [], values))
    assert (len(plan.subjects), warned(plan)) == (24, "")
