"""Tables of several visits, long and transposed ones, those of statistical packages, and other files in their place."""

import numpy as np
import pandas as pd
import pytest

from bgsmtr_dask import BgsmtrError
from tests.cohort.study import Study, details, planned_measures, said, warned


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study.of(tmp_path_factory.mktemp("layouts"))


def read(study, frame, **options):
    return planned_measures(study.plan(phenotypes=study.file("t.csv", frame, index=False), **options))


def assert_values(found, study, columns):
    """`columns` stand for lh_a, rh_a, lh_b and rh_b."""
    assert sorted(found.columns) == sorted(columns)
    assert (found.index.tolist(), found[columns].to_numpy().tolist()) == (study.ids, study.measures.to_numpy().tolist())


@pytest.fixture(scope="module")
def visits(study):
    first, second = study.measures.assign(wave=1.0, arm="x"), (study.measures[:15] + 1).assign(wave=2.0, arm="y")
    return pd.concat([second, first]).reset_index()


@pytest.mark.parametrize("where", [("wave=1",), ("ARM=X",), ("wave<2",), ("arm!=y", "wave>=1"), ("arm=x", "arm=z")])
def test_where_picks_a_visit(study, visits, where):
    assert_values(read(study, visits, where=where), study, list(study.measures))


def test_where_applies_to_each_table_with_the_column_and_accounts_for_who_goes(study, visits):
    ages = visits.set_index("subject")[["wave"]].assign(age=range(39))
    plan = study.plan(phenotypes=visits.set_index("subject"), covariates=ages, adjust=("age",), where=("wave=2",))
    assert (plan.covariates["age"].tolist(), details(plan)["subjects"]["where"]) == (list(range(15)), study.ids[15:])
    assert "9 of 24 subjects (38%) were dropped" in warned(plan)


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ((), "--where 'wave=1.0'"),
        (("wave=3",), "wave has 1.0, 2.0"),
        (("visit=1",), "No table has the column visit"),
        (("wave",), "COLUMN=VALUE"),
        (("wave>x",), "not a number"),
    ],
)
def test_visits_that_are_not_told_apart_are_refused_with_the_cure(study, visits, where, cause):
    with pytest.raises(BgsmtrError, match=cause):
        read(study, visits, where=where)


@pytest.fixture(scope="module")
def long(study):
    frame = study.measures.reset_index().melt("subject", var_name="name").sample(frac=1, random_state=0)
    return frame.assign(
        hemi=frame["name"].str[:2], roi=frame["name"].str[3:], age=frame.subject.str[1:].astype(int) + 20
    )


@pytest.mark.parametrize(
    ("columns", "template"),
    [
        ({"name": "variable", "value": "value"}, "{}_{}"),
        ({"name": "anything", "value": "volume"}, "{}_{}_volume"),
        ({"hemi": "hemi", "roi": "label", "value": "value", "age": "age"}, "{}_{}"),
        ({"roi": "what", "value": "Mean", "hemi": "side"}, "{1}_{0}"),
        ({"hemi": "hemi", "name": "StructName", "roi": "region", "value": "ThickAvg"}, "{}_{}_ThickAvg"),
    ],
)
def test_a_long_table_is_spread(study, long, columns, template):
    found = read(study, long[["subject", *columns]].rename(columns=columns))
    assert_values(found, study, [template.format(*name.split("_")) for name in study.measures])


def test_a_table_with_a_row_for_each_side_is_spread(study, long):
    frame = long.pivot(index=["subject", "hemi"], columns="roi", values="value").reset_index()
    assert_values(read(study, frame), study, list(study.measures))


def test_a_long_table_keeps_its_covariates_gaps_visits_and_places(study, long):
    frame = long[["subject", "name", "value", "age"]]
    plan = study.plan(phenotypes=study.file("t.csv", pd.concat([frame[1:], frame[5:8]]), index=False), adjust=("age",))
    assert details(plan)["subjects"]["missing_measure"] == [frame.subject.iloc[0]]
    assert plan.covariates["age"].tolist() == [20 + int(name[1:]) for name in plan.subjects]
    twice = pd.concat([frame.assign(session="A"), frame.assign(session="B", value=frame.value + 1)])
    assert_values(read(study, twice, where=("session=A",)), study, list(study.measures))
    for table, cause in (
        (twice, "--where 'session=A'"),
        (twice.assign(session=twice.session.map({"A": "bl", "B": "m12"})).rename(columns={"session": "x1"}), "x1=bl"),
        (twice.drop(columns="session"), "repeats the ID"),
        (frame.assign(value=[*frame.value[:6], "failed", *frame.value[7:]]), "line 8, column value: 'failed'"),
    ):
        with pytest.raises(BgsmtrError, match=cause):
            read(study, table)


@pytest.mark.parametrize("prefix", ["", "sub-"])
def test_a_transposed_table_is_turned(study, prefix):
    frame = study.measures[::-1].T.add_prefix(prefix).assign(stranger=1.5).rename_axis("Measure:volume").reset_index()
    assert_values(read(study, frame), study, list(study.measures))
    assert_values(read(study, frame.iloc[:, ::-1]), study, list(study.measures))
    with pytest.raises(BgsmtrError, match=f"line 4, column {prefix}S7: 'x'"):
        read(study, frame.assign(**{f"{prefix}S7": [1, 2, "x", 4]}))


@pytest.mark.parametrize("form", ["dta", "old.dta", "sav", "xpt"])
def test_files_of_stata_spss_and_sas(study, form):
    path, labels = study.folder / f"t.{form}", {"arm": {1: "drug", 2: "sham", 3: "none"}, "age": {99: "refused"}}
    dates = pd.date_range("2020-01-01", periods=24)
    frame = study.measures.astype(np.float32 if "dta" in form else float).reset_index()
    frame = frame.assign(arm=[1, 2] * 12, age=[99, *range(30, 53)], scanned=dates)
    if "dta" in form:
        version = 114 if "old" in form else 118
        frame.to_stata(path, write_index=False, value_labels=labels, convert_dates={"scanned": "td"}, version=version)
    elif form == "sav":
        pytest.importorskip("pyreadstat").write_sav(frame, path, variable_value_labels=labels)
    else:
        pytest.importorskip("pyreadstat").write_xport(frame, path)
    plan = study.plan(phenotypes=path, adjust=("arm", "age", "scanned"))
    pd.testing.assert_frame_equal(planned_measures(plan), study.measures, rtol=1e-14)
    assert plan.covariates["scanned"].tolist() == list(range(18262, 18286))
    if form != "xpt":
        assert plan.covariates["arm"].tolist() == ["drug", "sham"] * 12
        assert "99 (refused) has a label" in said(plan)
    with pytest.raises(BgsmtrError, match="cut short"):
        study.plan(phenotypes=study.file(f"cut.{form}", path.read_bytes()[:200]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("# Title Segmentation Statistics\n# ColHeaders  Index SegId Volume_mm3\n1 4 7.5\n", "asegstats2table"),
        ("# Table of parcellation statistics\n# ColHeaders StructName NumVert\ncuneus 9\n", "aparcstats2table"),
        ('<?xml version="1.0"?>\n<S></S>', "an XML file"),
        ('{"S1": {"lh_a": 2}}', "a JSON file"),
        (b"\x5c\x01\0\0" + bytes(340) + b"n+1\0", "a NIfTI image"),
    ],
    ids=lambda value: value[-12:] if isinstance(value, str) else "",
)
def test_a_file_that_is_no_table_is_named_for_what_it_is(study, content, cause):
    with pytest.raises(BgsmtrError, match=cause):
        study.plan(phenotypes=study.file("other", content))


@pytest.mark.parametrize(
    ("encoding", "label"), [("gbk", "北京"), ("gbk", "男"), ("cp1251", "Казань"), ("sjis", "東京")]
)
def test_a_guessed_encoding_is_a_warning_and_the_flag_settles_it(study, encoding, label):
    path = study.file("c.csv", pd.DataFrame({"site": [label, "Oslo"] * 12}, study.measures.index), encoding=encoding)
    assert "--encoding" in warned(study.plan(covariates=path))
    plan = study.plan(covariates=path, encoding=encoding)
    assert (plan.covariates["site"][0], warned(plan)) == (label, "")
    for wrong, cause in (("ascii", "is not in the encoding ascii"), ("klingon", "not known"), ("hex", "not known")):
        with pytest.raises(BgsmtrError, match=cause):
            study.plan(covariates=path, encoding=wrong)
