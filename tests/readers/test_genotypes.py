import gzip
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.readers.genotypes.source import Variant
from tests.cohort.study import Study, to_vcz, tool, write_vcf
from tests.readers.genotype_files import read

NA = np.nan


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    calls = np.random.default_rng(0).choice([0, 1, 2, -1], (23, 7), p=[0.5, 0.25, 0.15, 0.1])
    return Study.of(tmp_path_factory.mktemp("formats"), calls=calls)


@pytest.fixture(scope="module")
def expected(study):
    values = np.where(study.calls < 0, NA, study.calls).astype(np.float32)
    return pd.DataFrame(values, study.ids, [f"rs{column}" for column in range(7)])


@pytest.fixture(scope="module")
def exports(study):
    """The study in every format, by the field's own tools."""
    out = study.folder / "x"
    for export in (["vcf", "id-paste=iid"], ["bgen-1.2", "ref-first", "id-paste=iid"], ["A", "include-alt"], ["Av"]):
        tool("plink2", "--bfile", study.folder / "g", "--export", *export, "--out", out)
    tool("plink2", "--bfile", study.folder / "g", "--export", "bgen-1.1", "ref-first", "--out", study.folder / "old")
    tool("plink2", "--bfile", study.folder / "g", "--make-pgen", "vzs", "--out", out)
    vcf = study.folder / "x.vcf"
    tool("bcftools", "view", "-Ob", "-o", study.folder / "x.bcf", vcf)
    tool("bcftools", "view", "-Oz", "-o", study.folder / "x.vcf.gz", vcf)
    study.file("plain.vcf.gz", gzip.compress(vcf.read_bytes()))
    to_vcz(vcf)
    return study.folder


@pytest.mark.parametrize(
    "name", ["g", "g.fam", "x.pgen", "x.vcf", "x.vcf.gz", "plain.vcf.gz", "x.bcf", "x.vcz", "x.bgen", "old.bgen"]
)
def test_every_format_counts_the_allele_that_it_names(exports, expected, name):
    frame, variants = read(exports / name, rows=[1, 2, 9, 22])
    pd.testing.assert_frame_equal(frame, expected.iloc[[1, 2, 9, 22]])
    assert variants == [Variant(f"rs{column}", "1", 100 + 10 * column, "G", "A") for column in range(7)]


@pytest.mark.parametrize("name", ["x.raw", "x.traw"])
def test_plinks_text_exports_count_the_reference_allele(exports, expected, name):
    frame, variants = read(exports / name)
    assert_array_equal(frame, 2 - expected)
    assert [variant[::4] for variant in variants] == [(f"rs{column}", "G") for column in range(7)]
    assert {variant.other_allele for variant in variants} == {"A"}


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    transposed=st.booleans(),
    corner=st.sampled_from(["", "ID", "name", "sample"]),
    separator=st.sampled_from([",", ";", "\t"]),
    missing=st.sampled_from(["", "NA", "NaN", "-9", "-1", "."]),
    spelling=st.sampled_from(["%.0f", "%.2f"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    end=st.sampled_from(["\n", "\r\n"]),
    seed=st.integers(0, 99),
)
def test_a_table_reads_alike_however_it_is_saved(
    study, expected, transposed, corner, separator, missing, spelling, encoding, end, seed
):
    expected = expected.rename(columns=lambda name: name.replace("rs", "marker"))
    frame = (expected.T if transposed else expected).rename_axis(corner)
    frame = frame.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    decimal = "," if separator == ";" else "."
    text = frame.to_csv(sep=separator, na_rep=missing, float_format=spelling, decimal=decimal, lineterminator=end)
    found = read(study.file("table.txt", text.encode(encoding)), set(study.ids))[0]
    pd.testing.assert_frame_equal(found, expected, check_like=True)


def test_genotypes_in_a_workbook_or_parquet(study, expected):
    pytest.importorskip("openpyxl")
    expected.rename_axis("subject").to_excel(study.folder / "g.xlsx")
    expected.rename_axis("subject").to_parquet(study.folder / "g.parquet")
    for name in ("g.xlsx", "g.parquet"):
        pd.testing.assert_frame_equal(read(study.folder / name)[0], expected)


@pytest.mark.parametrize(("cell", "cause"), [("AG", "'AG' is not a number"), ("3", "3 is not a genotype")])
def test_what_is_no_genotype_is_refused_with_its_place(study, cell, cause):
    with pytest.raises(BgsmtrError, match=f"line 3, column rs2: {cause}"):
        read(study.file("bad.csv", f"subject,rs1,rs2,rs3\na,0,1,2\nb,1,{cell},0\n"))


def test_numbered_subjects_and_variants_need_a_heading(study):
    rows = "1,2\n1,0,1\n2,2,0\n3,1,1\n"
    with pytest.raises(BgsmtrError, match="both its rows and its columns"):
        read(study.file("n.csv", "," + rows), {"1", "2", "3"})
    assert read(study.file("n.csv", "subject," + rows), {"1", "2", "3"})[0].shape == (3, 2)
    assert read(study.file("n.csv", "variant," + rows), {"1", "2", "3"})[0].shape == (2, 3)


def test_a_table_without_a_header_is_refused(study, expected):
    with pytest.raises(BgsmtrError, match="no header"):
        read(study.file("bad.csv", expected, header=False))


def test_multi_allelic_haploid_and_half_calls(tmp_path):
    records = "1 5 m A C,G GT 0/1 1|2 2/2 0/.", "1 7 h A C GT 0 1 . 1", "1 9 k A C GT 0/1 1 ./1 0"
    vcf = write_vcf(tmp_path / "x.vcf", "abcd", *records)
    for output in (["--make-pgen"], ["--export", "bcf"]):
        tool("plink2", "--vcf", vcf, "--vcf-half-call", "missing", *output, "--out", tmp_path / "x")
    for path in (vcf, to_vcz(vcf), tmp_path / "x.pgen", tmp_path / "x.bcf"):
        frame, variants = read(path)
        assert_array_equal(frame.T, [[1, 1, 0, NA], [0, 1, 2, NA], [0, 2, NA, 2], [1, 2, NA, 0]])
        assert [variant.site for variant in variants] == ["1:5:A:C", "1:5:A:G", "1:7:A:C", "1:9:A:C"]


def test_dosages_are_read_as_plink_reads_them(tmp_path):
    records = "1 5 a A C GT:DS 0/1:0.9 1:0.8 ./.:. ./.:0.3", "1 7 b A C GT 0/0 0/1 1/1 ./.", "1 9 c A C DS 0.25 1 . 2"
    vcf = write_vcf(tmp_path / "x.vcf", "abcd", *records)
    for output in (["--make-pgen"], ["--export", "bgen-1.3", "ref-first"]):
        tool("plink2", "--vcf", vcf, "dosage=DS", *output, "--out", tmp_path / "x")
    for path in (vcf, to_vcz(vcf), tmp_path / "x.pgen", tmp_path / "x.bgen"):
        assert_allclose(read(path)[0].T, [[0.9, 1.6, NA, 0.3], [0, 1, 2, NA], [0.25, 1, NA, 2]], atol=1e-4)
    vcf = write_vcf(tmp_path / "y.vcf", "abcd", records[0])
    assert_array_equal(read(vcf, vcf_field="GT")[0].T, [[1, 2, NA, NA]])


def test_bgen_with_three_alleles_phase_or_haploid_calls(tmp_path):
    bgen = pytest.importorskip("bgen")
    with bgen.BgenWriter(tmp_path / "x.bgen", 2, samples=["a", "b"]) as file:
        three = np.array([[0, 0, 0, 0, 1, 0], [0, 0, 0, 0.2, 0, 0.8]])
        file.add_variant("m", "m", "1", 1, ["A", "C", "G"], three, bit_depth=16)
        phased = np.array([[1, 0, 0.2, 0.8], [0, 1, 0, 1]])
        file.add_variant("p", "p", "1", 2, ["A", "C"], phased, phased=True, bit_depth=16)
        mixed = np.array([[0.2, 0.8, NA], [0, 1, 0]])
        file.add_variant("h", "h", "X", 3, ["A", "C"], mixed, ploidy=np.array([1, 2], np.uint8), bit_depth=16)
    assert_allclose(read(tmp_path / "x.bgen")[0].T, [[1, 0], [1, 1.8], [0.8, 2], [1.6, 1]], atol=1e-4)


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        ("1 5 a A C GT 0/1/1 0/0", "more than two alleles"),
        ("1 5 a A C GT 0/2 0/0", "allele that is not there"),
        ("1 5 a A C GT 0/1", "damaged"),
        ("1 5 a A C GT 0/x 0/0", "damaged"),
        ("1 5 a A C DS 0.5 7", "7 is not a genotype"),
        ("1 5 a A C,G DS 0.5 1", "one value for each ALT"),
        ("X 5 a A C DS 0.5 1", "which dosages are haploid"),
    ],
)
def test_a_wrong_vcf_record_is_refused(tmp_path, record, cause):
    with pytest.raises(BgsmtrError, match=cause):
        read(write_vcf(tmp_path / "x.vcf", "ab", "1 2 z A C GT 0/1 0/0", record))


@pytest.mark.parametrize("line", ["1", "1\t7\trs1", "1\t7\trs1\tA\tC\t.\t.\t."])
def test_a_short_vcf_line_is_refused(tmp_path, line):
    path = write_vcf(tmp_path / "x.vcf", "ab", "1 2 z A C GT 0/1 0/0")
    path.write_text(f"{path.read_text()}{line}\n")
    with pytest.raises(BgsmtrError, match="damaged"):
        read(path)


@pytest.mark.parametrize("name", ["g.bed", "x.pgen", "x.vcf", "x.vcf.gz", "plain.vcf.gz", "x.bcf", "x.bgen", "x.raw"])
@pytest.mark.parametrize("damage", ["cut in half", "cut at the end", "empty", "noise"])
def test_a_truncated_or_garbled_file_is_refused(exports, tmp_path, name, damage):
    for path in exports.glob("[gx].*"):
        if path.is_file():
            shutil.copy(path, tmp_path)
    content = (exports / name).read_bytes()
    noise = np.random.default_rng(0).bytes(len(content))
    damaged = {
        "cut in half": content[: len(content) // 2],
        "cut at the end": content[:-3],
        "empty": b"",
        "noise": noise,
    }
    (tmp_path / name).write_bytes(damaged[damage])
    with pytest.raises(BgsmtrError, match=name):
        read(tmp_path / name)


def test_a_lost_chunk_of_vcf_zarr_is_not_read_as_zeros(exports, tmp_path):
    path = shutil.copytree(exports / "x.vcz", tmp_path / "x.vcz")
    chunk = next(file for file in (path / "call_genotype").rglob("*0") if file.is_file())
    chunk.write_bytes(chunk.read_bytes()[:10])
    with pytest.raises(BgsmtrError, match="damaged"):
        read(path)
    chunk.unlink()
    with pytest.raises(BgsmtrError, match="chunks of call_genotype are missing"):
        read(path)


@pytest.mark.parametrize("zeros", [1, 20, 40])
@pytest.mark.parametrize("field", ["GT", "GT:DS"])
def test_chunks_of_only_zeros_which_vcf_zarr_leaves_out_are_read(tmp_path, zeros, field):
    zero, one = ("0/0", "0/1") if field == "GT" else ("0/0:0", "0/1:1")
    records = [f"1 {at} . A C {field} {zero} {one if at <= 20 else zero}" for at in range(1, 21 + zeros)]
    path = to_vcz(write_vcf(tmp_path / "zeros.vcf", "ab", *records), variants_chunk_size=20)
    assert_array_equal(read(path)[0], [[0] * (20 + zeros), [1] * 20 + [0] * zeros])


@pytest.mark.parametrize(
    ("name", "companion"), [("g.bed", "g.fam"), ("g.bed", "g.bim"), ("x.pgen", "x.psam"), ("x.bgen", "x.sample")]
)
def test_a_companion_file_that_lost_a_line_is_refused(exports, tmp_path, name, companion):
    for path in exports.glob("[gx].*"):
        if path.is_file():
            shutil.copy(path, tmp_path)
    lines = (exports / companion).read_text().splitlines(keepends=True)
    (tmp_path / companion).write_text("".join(lines[:3] + lines[4:]))
    with pytest.raises(BgsmtrError, match=name):
        read(tmp_path / name)


@pytest.mark.parametrize(
    ("export", "name", "flag"),
    [
        ("ped", "t.ped", "--pedmap"),
        ("ped", "t.map", "--pedmap"),
        ("tped", "t.tped", "--tfile"),
        ("oxford", "t.gen", "--data"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_a_command_that_converts_it(
    study, expected, tmp_path, export, name, flag
):
    order = ["ref-first"] if export == "oxford" else []
    tool("plink2", "--bfile", study.folder / "g", "--export", export, *order, "--out", tmp_path / "t")
    with pytest.raises(BgsmtrError, match=f"which is not read.*plink2 {flag} ") as refusal:
        read(tmp_path / name)
    tool(*shlex.split(str(refusal.value).split("`")[1])[:-1], tmp_path / "converted")
    frame, variants = read(tmp_path / "converted.pgen")
    assert_array_equal(np.where([variant.effect_allele == "A" for variant in variants], frame, 2 - frame), expected)


def test_a_subject_who_is_twice_in_a_vcf_is_named_and_can_be_removed(tmp_path):
    study = Study.of(tmp_path, list("abcde"))
    vcf = write_vcf(tmp_path / "twice.vcf", "abcbde", "1 5 a A C GT 0/0 0/1 1/1 1/1 0/1 0/0")
    with pytest.raises(BgsmtrError, match=r"twice.vcf has more than one subject with the ID b\..*--remove"):
        study.plan(genotypes=vcf)
    cohort = study.ingest(genotypes=vcf, remove=study.file("remove.txt", "b"))
    assert dict(zip(cohort.subject.values, cohort.genotypes.values[:, 0], strict=True)) == {
        "a": 0,
        "c": 2,
        "d": 1,
        "e": 0,
    }


def test_one_sample_file_names_the_subjects_of_every_bgen(tmp_path):
    bgen = pytest.importorskip("bgen")
    study, calls = Study.of(tmp_path, list("abcd")), np.array([[0, 1, 2, 1, 0], [2, 2, 0, 1, 1]])
    for chromosome, own in enumerate(calls, 1):
        with bgen.BgenWriter(tmp_path / f"chr{chromosome}.bgen", 5) as file:
            file.add_variant("v", f"rs{chromosome}", str(chromosome), 1, ["A", "C"], np.eye(3)[own])
    sample = study.file("app.sample", "ID_1 ID_2 missing\n0 0 0\n" + "".join(f"{i} {i} 0\n" for i in ["d", -1, *"abc"]))
    with pytest.raises(BgsmtrError, match=r"holds no subject IDs.*--sample"):
        read(tmp_path / "chr1.bgen")
    cohort = study.ingest(genotypes=str(tmp_path / "chr*.bgen"), sample=sample)
    assert cohort.subject.values.tolist() == list("dabc")
    assert_array_equal(cohort.genotypes.T, np.delete(calls, 1, axis=1))
    with pytest.raises(BgsmtrError, match=r"not a \.sample file"):
        read(tmp_path / "chr1.bgen", sample=str(study.file("ids.txt", "a\nb\nc\nd\ne\nf\ng\n")))
