import numpy as np
import pandas as pd
import pytest

from bgsmtr_dask import BgsmtrError
from tests.cohort.study import Study, details, measures_for, planned_measures, said


@pytest.fixture
def study(tmp_path):
    return Study.of(tmp_path)


def test_hemisphere_files_are_joined_and_a_repeated_column_counts_once(study):
    whole = study.measures.assign(eTIV=np.arange(24) * 1e4 + 1234567.891)
    left, right = whole[["lh_a", "lh_b", "eTIV"]], whole[["rh_b", "rh_a", "eTIV"]].round({"eTIV": 0})[:1:-1]
    plan = study.plan(phenotypes=[study.file("lh.csv", left), study.file("rh.csv", right)], measures=("*",))
    assert plan.measures.names() == ["lh_a", "rh_a", "lh_b", "rh_b", "eTIV"]
    pd.testing.assert_frame_equal(planned_measures(plan), whole[2:], check_like=True)
    assert details(plan)["subjects"]["not_in_table"] == ["S0", "S1"]
    with pytest.raises(BgsmtrError, match=r"eTIV is in .*lh.csv and again in .*rh.csv, with different values"):
        study.plan(
            phenotypes=[study.folder / "lh.csv", study.file("rh.csv", right.assign(eTIV=right.eTIV + 100))],
            measures=("*",),
        )


def test_totals_are_left_out_unless_picked(study):
    totals = ["lh_MeanThickness_thickness", "rh_MeanThickness_thickness", "LSurfArea", "RSurfArea"]
    regions = [f"Mean thickness of cuneus ({side} hemisphere)" for side in ("left", "right")]
    frame = measures_for(study.ids, totals + regions)
    plan = study.plan(phenotypes=frame)
    assert plan.measures.names() == regions
    assert details(plan)["measures"]["hemisphere_total"] == totals
    assert study.plan(phenotypes=frame, measures=("?surf*", regions[0])).measures.names() == totals[2:] + regions[:1]
    with pytest.raises(BgsmtrError, match="matches none"):
        study.plan(measures=("*volume",))


def test_a_table_with_no_pairs_is_accepted(study):
    cohort = study.ingest(phenotypes=study.measures[["lh_a", "lh_b"]])
    assert cohort.attrs["bgsmtr"]["pairs"] == 0
    assert details(cohort)["measures"]["unpaired"] == ["lh_a", "lh_b"]


@pytest.mark.parametrize("value", [0.0, 2.5, np.nan])
def test_a_constant_measure_goes_with_its_partner(study, value):
    plan = study.plan(phenotypes=study.measures.assign(rh_a=value))
    assert (plan.measures.names(), len(plan.subjects)) == (["lh_b", "rh_b"], 24)
    assert details(plan)["measures"] == {"constant": ["rh_a"], "partner_of_constant": ["lh_a"]}


def test_a_thickness_of_0_is_missing_but_a_volume_or_a_residual_of_0_is_kept(study):
    frame = measures_for(study.ids, ["lh_a_thickness", "Left-vessel", "residual_thickness"])
    frame["residual_thickness"] -= 2.5
    frame.iloc[0, 0] = frame.iloc[1, 1] = frame.iloc[2, 2] = 0
    plan = study.plan(phenotypes=frame)
    pd.testing.assert_frame_equal(planned_measures(plan), frame[1:])
    assert details(plan)["measures"] == {"zero_thickness": {"lh_a_thickness": 1}, "zeros": {"Left-vessel": 1}}


@pytest.mark.parametrize("cell", ["", "NA", "NaN", "n/a", "-9", "-999", "-9999.0"])
def test_subjects_with_a_missing_measure_are_dropped_and_counted(study, cell):
    frame = study.measures.astype(object)
    frame.iloc[[3, 4], 2] = frame.iloc[4, 0] = cell
    plan = study.plan(phenotypes=frame)
    pd.testing.assert_frame_equal(planned_measures(plan), study.measures.drop(["S3", "S4"]))
    assert "2 dropped, with a missing measure: S3, S4" in said(plan)
    assert "cost the most subjects: lh_b (2), lh_a (1)" in said(plan)


def test_minus_9_is_a_value_where_it_is_in_range(study):
    frame = study.measures.assign(score=[-999, *range(-12, 11)])
    assert planned_measures(study.plan(phenotypes=frame)).score.tolist() == list(range(-12, 11))
    plan = study.plan(phenotypes=frame, missing=("-9", "10"))
    assert planned_measures(plan).score.tolist() == [value for value in range(-12, 10) if value != -9]


def test_missing_measures_can_be_imputed(study):
    frame = study.measures.copy()
    frame.iloc[3, 1] = frame.iloc[7] = np.nan
    cohort = study.ingest(phenotypes=frame, impute_measures=True)
    np.testing.assert_allclose(cohort.phenotypes, frame.drop("S7").fillna(frame.mean()), rtol=1e-14)
    assert details(cohort)["measures"]["imputed"] == {"rh_a": 1}


def test_names_stay_text(study):
    names = ["=SUM(A1) (left)", "=SUM(A1) (right)", "<script>ü", "$x^2$", "-1+@a"]
    assert study.ingest(phenotypes=measures_for(study.ids, names)).phenotype.values.tolist() == names
