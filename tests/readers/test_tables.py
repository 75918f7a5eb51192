import bz2
import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.readers import table, text
from tests.cohort.study import Study, details, measures_for, planned_measures, said

quick = settings(max_examples=120, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study.of(tmp_path_factory.mktemp("tables"), ["007", "Zoë", "a-b", *(f"S{row}" for row in range(9))])


def read(study, content, name="t.csv", **options):
    return planned_measures(study.plan(phenotypes=study.file(name, content), **options))


def assert_clean(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_like=True, check_exact=True)
    assert list(found.index) == list(expected.index)


@quick
@given(
    separator=st.sampled_from([",", ";", "\t", " ", "   ", "|", ", "]),
    comma=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Thickness"], ["# made by a pipeline, version 2", ""], ["Visit 1", "", ""]]),
    quoted=st.booleans(),
    gaps=st.booleans(),
    pack=st.sampled_from([bytes, gzip.compress, bz2.compress]),
    order=st.randoms(use_true_random=False),
)
def test_the_way_a_table_is_saved_changes_no_value(
    study, separator, comma, encoding, end, title, quoted, gaps, pack, order
):
    frame = study.measures.reset_index()
    columns = order.sample(list(frame), frame.shape[1])
    rows = [columns, *order.sample(frame[columns].to_numpy().tolist(), len(frame))]
    cells = [[str(cell).replace(".", ",") if comma else str(cell) for cell in row] for row in rows]
    quoted |= comma and "," in separator
    lines = [separator.join(f'"{cell}"' if quoted else cell for cell in row) for row in cells]
    if gaps:
        lines[3:3] = ["", separator * 4]
    assert_clean(read(study, pack(end.join([*title, *lines, ""]).encode(encoding))), study.measures)


def test_a_large_table_is_read_as_a_small_one_is(study, monkeypatch):
    frame = study.measures.copy()
    frame.index = [name.replace("ë", "e") for name in frame.index]
    frame.iloc[4, 1] = np.nan
    content = "Title\n" + frame.to_csv().replace("S5,", "\nS5,")
    slow = read(study, content)
    monkeypatch.setattr(table, "_WORTH_ARROW", 0)
    assert table._read_regular(text.Delimited.of(str(study.folder / "t.csv"))) is not None
    assert_clean(read(study, content), slow)
    with pytest.raises(BgsmtrError, match=r"line 15, column lh_a: 'x'"):
        read(study, content.replace(f"S8,{frame.iloc[-1, 0]}", "S8,x"))


def test_a_workbook_with_notes_a_title_and_an_empty_column(study):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(study.folder / "t.xlsx") as book:
        pd.DataFrame({"notes": ["see", "next sheet"]}).to_excel(book, sheet_name="read me", index=False)
        pd.DataFrame([["Thickness"]]).to_excel(book, sheet_name="data", index=False, header=False, startcol=1)
        study.measures.to_excel(book, sheet_name="data", startrow=2, startcol=1)
    plan = study.plan(phenotypes=study.folder / "t.xlsx")
    assert_clean(planned_measures(plan), study.measures)
    assert "only 'data' was read" in said(plan)


def test_one_measure_beside_an_unnamed_index(study):
    assert_clean(read(study, study.measures[["lh_a"]].to_csv(index_label="")), study.measures[["lh_a"]])


def test_a_column_of_spaced_thousands_is_not_taken_for_text(study):
    assert read(study, volumes(study, *(f"1 {row:03}" for row in range(12))))["v"].tolist() == list(range(1000, 1012))


def test_parquet(study):
    study.measures.to_parquet(study.folder / "t.parquet")
    assert_clean(planned_measures(study.plan(phenotypes=study.folder / "t.parquet")), study.measures)


def test_r_leaves_out_the_heading_of_the_row_names(study):
    assert_clean(read(study, study.measures.to_csv(sep=" ", index_label=False)), study.measures)


def test_row_numbers_and_text_columns_are_no_measures(study):
    frame = study.measures.reset_index().assign(visit="baseline")
    plan = study.plan(phenotypes=frame)
    assert_clean(planned_measures(plan), study.measures)
    assert details(plan)["measures"]["text"] == ["visit"]


def test_a_second_row_of_descriptions_is_passed_over(study):
    header, *rows = study.measures.to_csv(sep="\t").splitlines()
    descriptions = "\t".join(["The subject's ID", *["Thickness in mm"] * 4])
    assert_clean(read(study, "\n".join([header, descriptions, *rows])), study.measures)


def volumes(study, *first):
    cells = [*first, *(str(500 + row) for row in range(len(study.ids) - len(first)))]
    return "id\tv\n" + "".join(f"{name}\t{cell}\n" for name, cell in zip(study.ids, cells, strict=True))


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (("1,234.5", "2,345"), {}, [1234.5, 2345]),
        (("1.234,5", "2.345"), {}, [1234.5, 2345]),
        (("1 234,5", "2\u00a0345"), {}, [1234.5, 2345]),
        (("1,234", "2,345"), {"decimal": "comma"}, [1.234, 2.345]),
        (("1,234", "2,345"), {"decimal": "point"}, [1234, 2345]),
        (("1.234", "2.345"), {}, [1.234, 2.345]),
        (("−1.5", "+2E1"), {}, [-1.5, 20]),
    ],
)
def test_decimal_marks_and_thousands(study, cells, options, expected):
    assert read(study, volumes(study, *cells), **options)["v"].tolist()[:2] == expected


@pytest.mark.parametrize("cells", [("1,234", "2,345"), ("2.296", "2,3"), ("2.5", "2,296")])
def test_a_mark_that_could_be_either_is_refused(study, cells):
    with pytest.raises(BgsmtrError, match=r"line [23], column v.*--decimal"):
        read(study, volumes(study, *cells))


@pytest.mark.parametrize("cell", ["failed", "inf", "1e999", "2.5mm", "#DIV/0!", "1_000"])
def test_text_among_numbers_is_refused_with_its_place(study, cell):
    with pytest.raises(BgsmtrError, match=r"t\.csv, line 3, column v: .* is not a number"):
        read(study, volumes(study, "1", cell))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"subject,lh_a\n", "no rows"),
        (b"subject,lh_a,rh_a\nS1,1,2\nS2,1,2\nS3,1,2\nS4,1", "line 5: 2 cells"),
        (b"subject,lh_a\nS1,1\nS2,1\nS3,1,2\nS4,1\n", "line 4: 3 cells"),
        (b'subject,a,note\nS0,1,x\nS1,2,y\nS2,3,"z\nS3,4,x\nS4,5,y\n', "not closed in the row of S2"),
        (b"S1,1,2\nS2,2,3\nS3,3,1\n", "no header"),
        (bytes(range(256)) * 9, "binary"),
        (gzip.compress(b"subject,lh_a\n" * 999)[:-20], "cut short"),
        (b"PK\x03\x04" + bytes(50), "workbook"),
        (b"PAR1" + bytes(50), "Parquet"),
        ("id,é\nZoë,1\nJosé,2\nS".encode() + b"\xff1,3\n", "stray byte"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_table_is_refused(study, content, cause):
    with pytest.raises(BgsmtrError, match=cause):
        read(study, content)


def test_limits_are_refused(study, monkeypatch):
    with pytest.raises(BgsmtrError, match="from 1 to 5,000"):
        study.plan(phenotypes=measures_for(study.ids, [f"m{index}" for index in range(5001)]))
    with zipfile.ZipFile(study.folder / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2_000_000))
    monkeypatch.setattr(table, "LARGEST_WORKBOOK", 10**6)
    with pytest.raises(BgsmtrError, match=r"more than 1\.0 MB uncompressed"):
        study.plan(phenotypes=study.folder / "big.xlsx")
    monkeypatch.setattr(text, "LONGEST_LINE", 1000)
    with pytest.raises(BgsmtrError, match="line of more than 1,000"):
        read(study, "x" * 1001)
