import numpy as np
import pandas as pd
import pytest

from bgsmtr_dask import BgsmtrError
from tests.cohort.study import Study, details, planned_measures, said, warned

NUMBERS = range(95, 107)


def joined(tmp_path, genotyped, listed, families=None):
    """The plan of a study whose table calls the subjects `listed`, in reverse order."""
    study = Study.of(tmp_path, list(genotyped), families=families)
    frame = study.measures.set_axis(pd.Index(list(listed), name="subject"))
    return study, study.plan(phenotypes=frame[::-1])


@pytest.mark.parametrize(
    ("genotyped", "listed", "family", "change"),
    [
        ("A{}", "sub-A{}", "0", "without the prefix sub-"),
        ("sub-A{}", "A{}", "0", "without the prefix sub-"),
        ("A{}", "F_A{}", "F", "as FID_IID"),
        ("A_{0}_A_{0}", "A_{}", "0", "ID_ID"),
        ("F{0}_A{0}", "A{}", "0", "FID_IID taken as IID"),
        ("{:07}", "{}", "0", "without leading zeros"),
        ("{:03}", "{}", "0", "without leading zeros"),
        ("{}", "{}.0", "0", "without a final .0"),
        ("{0}_002_S_{0:04}", "002_S_{:04}", "0", "FID_IID taken as IID"),
        ("fam_{0}_site_A{0}", "site_A{}", "0", "FID_IID taken as IID"),
        ("002_S_{:04}", "{0}_002_S_{0:04}", "0", "the table's FID_IID"),
        ("NDAR_INV{}X", "sub-NDARINV{}X", "0", "without punctuation"),
        ("ab-{}", "sub-AB{}_ses-01_T1w", "0", "ses- of BIDS"),
        ("002_S_{:04}", "sub-ADNI002S{:04}", "0", "without punctuation"),
        ("{}", "002_S_{:04}", "0", "RID"),
    ],
)
def test_one_evident_change_is_made_and_said(tmp_path, genotyped, listed, family, change):
    study, plan = joined(tmp_path, map(genotyped.format, NUMBERS), map(listed.format, NUMBERS), [family] * 12)
    pd.testing.assert_frame_equal(planned_measures(plan), study.measures)
    assert change in said(plan)


def test_007_is_not_7(tmp_path):
    study, plan = joined(tmp_path, ["007", "7", "A", "B"], ["007", "7", "A", "B"])
    pd.testing.assert_frame_equal(planned_measures(plan), study.measures)
    _, plan = joined(tmp_path, ["007", "A", "B", "C"], ["7", "A", "B", "C"])
    assert plan.subjects.tolist() == ["A", "B", "C"]
    assert details(plan)["subjects"] == {"not_genotyped": ["7"], "not_in_table": ["007"]}


def test_a_change_that_merges_two_subjects_is_not_made(tmp_path):
    with pytest.raises(BgsmtrError, match="shares no subject ID"):
        joined(tmp_path, ["007", "07", "008", "009"], ["7", "6", "8", "9"])


def test_lists_add_up(tmp_path):
    study = Study.of(tmp_path)
    lists = [study.file("a", "S1"), study.file("b", "S4\nS7")]
    assert (
        study.plan(keep=lists).subjects.tolist()
        == details(study.plan(remove=lists))["subjects"]["remove"]
        == ["S1", "S4", "S7"]
    )


def test_no_match_shows_ids_of_both_sides(tmp_path):
    with pytest.raises(BgsmtrError, match=r"has Z, Y, X; the genotypes have A, B, C.*--id-column"):
        joined(tmp_path, "ABC", "XYZ")


def test_na_can_be_an_id(tmp_path):
    assert joined(tmp_path, ["NA", "nan", "1e3"], ["NA", "nan", "1e3"])[1].subjects.tolist() == ["NA", "nan", "1e3"]


def test_the_id_column_is_found_by_overlap_and_not_by_place(tmp_path):
    study = Study.of(tmp_path)
    frame = study.measures.rename_axis("scan").reset_index().assign(subject=range(24))[::-1]
    pd.testing.assert_frame_equal(planned_measures(study.plan(phenotypes=frame)), study.measures)


def test_row_numbers_are_not_taken_for_numeric_ids(tmp_path):
    study = Study.of(tmp_path, [str(row) for row in range(24)])
    frame = study.measures[::-1].reset_index()
    pd.testing.assert_frame_equal(planned_measures(study.plan(phenotypes=frame)), study.measures)
    with pytest.raises(BgsmtrError, match="shares no subject ID"):
        study.plan(phenotypes=frame.assign(subject="other" + frame.subject))


def test_two_id_columns_that_disagree_need_the_flag(tmp_path):
    study = Study.of(tmp_path)
    frame = study.measures.assign(twin_id=np.roll(study.ids, 1))
    with pytest.raises(BgsmtrError, match=r"subject and twin_id.*--id-column"):
        study.plan(phenotypes=frame)
    found = planned_measures(study.plan(phenotypes=frame, id_column=("twin_id",)))
    assert found.loc["S0"].tolist() == study.measures.loc["S1"].tolist()
    with pytest.raises(BgsmtrError, match="No table has the column twin"):
        study.plan(id_column=("twin",))


def test_a_repeated_id_is_an_error_only_if_it_conflicts_and_is_in_use(tmp_path):
    study = Study.of(tmp_path)
    clean, other = study.measures, study.measures + 1
    strangers = other[:2].set_axis(pd.Index(["nobody"] * 2, name="subject"))
    plan = study.plan(phenotypes=pd.concat([clean, clean[3:4], strangers]))
    pd.testing.assert_frame_equal(planned_measures(plan), clean)
    assert details(plan)["subjects"]["repeated"] == ["S3"]
    with pytest.raises(BgsmtrError, match="repeats the ID S3 on lines 5 and 26"):
        study.plan(phenotypes=pd.concat([clean, other[3:4]]))
    with pytest.raises(BgsmtrError, match=r"ID S3 .* Other such IDs: S4, S5\. --remove"):
        study.plan(phenotypes=pd.concat([clean, other[3:6]]))
    assert len(study.plan(phenotypes=pd.concat([clean, other[3:4]]), remove=study.file("r", "S3")).subjects) == 23


def test_families_tell_subjects_with_one_iid_apart(tmp_path):
    study = Study.of(tmp_path, ["1", "2", "1", "3"], families=["A", "A", "B", "B"])
    frame = study.measures.rename_axis("IID").assign(FID=["A", "A", "B", "B"])
    found = planned_measures(study.plan(phenotypes=frame[::-1]))
    assert found.index.tolist() == ["A_1", "2", "B_1", "3"]
    assert found.to_numpy().tolist() == study.measures.to_numpy().tolist()
    with pytest.raises(BgsmtrError, match="more than one subject with the ID 1"):
        study.plan(phenotypes=study.measures[1:])
    assert study.plan(remove=study.file("r", "1\n")).subjects.tolist() == ["2", "3"]


@pytest.mark.parametrize(
    "content",
    [
        "S1\nS2\nS5\n",
        "#FID IID\nS1 S1\nS2 S2\nS5 S5\nX X",
        "id\r\nS5\r\nS2\r\nS1",
        "S1,S2,S5",
        "id,why\nS1,motion\nS2,motion\nS5,left",
    ],
)
def test_subjects_are_picked_by_list(tmp_path, content):
    study = Study.of(tmp_path)
    assert study.plan(keep=study.file("list", content)).subjects.tolist() == ["S1", "S2", "S5"]
    assert details(study.plan(remove=study.file("list", content)))["subjects"]["remove"] == ["S1", "S2", "S5"]


def test_adnis_rid_matches_and_no_other_number_does(tmp_path):
    study = Study.of(tmp_path, [f"0{row % 3}2_S_{row:04}" for row in NUMBERS])
    frame = study.measures.reset_index(drop=True).assign(COLPROT="ADNI2", IMAGEUID=NUMBERS[::-1], RID=NUMBERS)
    pd.testing.assert_frame_equal(planned_measures(study.plan(phenotypes=frame[::-1])), study.measures)
    with pytest.raises(BgsmtrError, match=r"column IMAGEUID has 106.*--id-map"):
        study.plan(phenotypes=frame.drop(columns="RID"))


def test_a_change_that_matches_few_is_a_warning(tmp_path):
    _, plan = joined(tmp_path, [f"A-{row}" for row in range(12)], [f"a{row}" for row in range(8, 20)])
    assert "match 4 of the genotyped subjects without punctuation" in warned(plan)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("order", [["scan", "sample"], ["sample", "scan"]])
def test_a_table_maps_ids_for_the_tables_and_lists_that_need_it(tmp_path, header, order):
    study = Study.of(tmp_path, [str(row) for row in range(100, 124)])
    scans = [str(row) for row in range(144, 120, -1)]  # three are other subjects' IDs in the genotypes
    mapping = pd.DataFrame({"scan": scans, "sample": study.ids})[order]
    plan = study.plan(
        phenotypes=study.measures.set_axis(pd.Index(scans, name="subject")),
        covariates=study.measures[[]].assign(age=np.arange(24) / 2),
        id_map=study.file("map.csv", pd.concat([mapping, mapping[:2]]), index=False, header=header),
        remove=study.file("r", "144\n143"),
    )
    pd.testing.assert_frame_equal(planned_measures(plan), study.measures[2:])
    assert plan.covariates["age"].tolist() == (np.arange(2, 24) / 2).tolist()
    assert said(plan).count("through --id-map") == 1


def test_a_map_may_hold_only_the_ids_that_differ(tmp_path):
    study = Study.of(tmp_path)
    frame = study.measures.rename({"S3": "three"})
    plan = study.plan(phenotypes=frame, id_map=study.file("map.csv", "old,new\nthree,S3\n"))
    pd.testing.assert_frame_equal(planned_measures(plan), study.measures)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,S1\na,S2\nb,S3", "gives a to more than one subject"),
        ("a,x\nb,y", "No column of .* holds the genotypes' IDs"),
        ("S1,S2\nS2,S1", "the heading IID"),
        ("S1\nS2", "one column"),
    ],
)
def test_a_wrong_map_is_refused(tmp_path, content, cause):
    study = Study.of(tmp_path)
    with pytest.raises(BgsmtrError, match=cause):
        study.plan(id_map=study.file("map.csv", content))
