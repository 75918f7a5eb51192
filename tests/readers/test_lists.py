"""Lists of variants: what their words name, and what is said of those that name nothing."""

import pytest

from bgsmtr_dask.readers.selection import select_variants
from tests.cohort.study import tool
from tests.readers.genotype_files import read, staged, vcf_with

IDS = ["rs1", "rs2;rs22", "rs2", "rs4;rs44", "rs5,rs55", "."]


@pytest.fixture(scope="module")
def vcf(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lists")
    path = vcf_with(folder / "g.vcf", "ab", *(f"chrX {at} {name} A G . GT 0/1 0/0" for at, name in enumerate(IDS, 1)))
    tool("plink2", "--vcf", path, "--make-pgen", "--out", folder / "g")
    return path


def selection(folder, flag, text):
    (folder / "list.txt").write_text(text)
    lists = [str(folder / "list.txt")], []
    return select_variants(*(lists if flag == "extract" else lists[::-1]), (), (), None)


@pytest.mark.parametrize("flag", ["extract", "exclude"])
@pytest.mark.parametrize("ending", [".vcf", ".pgen"])
def test_a_list_picks_what_it_picks_in_plink(vcf, tmp_path, flag, ending):
    wanted = selection(tmp_path, flag, "rs1\nrs2;rs22\nrs4\nrs5,rs55\nrs9;rs99\n")
    tool("plink2", "--vcf", vcf, f"--{flag}", tmp_path / "list.txt", "--write-snplist", "--out", tmp_path / "x")
    _, variants, account = staged(tmp_path / "store", vcf.with_suffix(ending), wanted)
    assert [variant.id for variant in variants] == (tmp_path / "x.snplist").read_text().split()
    assert account.details["variants"][f"unmatched_{flag}"] == ["rs4", "rs9;rs99"]
    assert not account.warnings


@pytest.mark.parametrize("flag", ["extract", "exclude"])
@pytest.mark.parametrize(
    ("text", "named", "unmatched"),
    [
        ("rs1;rs2;rs7", ["rs1", "rs2"], ["rs7"]),
        ("rs1, rs2,\n", ["rs1", "rs2"], []),
        ('"SNP","P"\n"rs2;rs22",0.01\nrs4;rs44,0.5\nrs7,0.2\n', ["rs2;rs22", "rs4;rs44"], ["rs7"]),
        ("SNP;P\nrs1;0,01\nrs2;0,5\n", ["rs1", "rs2"], []),
        ("X rs1 0 1 G A\nX rs7 0 7 G A\n", ["rs1"], ["rs7"]),
        ("chrX:6:A:G\n23:1:A:G\nX:3:A:G\nchrX:4:G:A", ["rs1", "rs2", "."], ["chrX:4:G:A"]),
    ],
)
def test_lists_as_people_write_them(vcf, tmp_path, flag, text, named, unmatched):
    wanted = selection(tmp_path, flag, text)
    picked, found = wanted.among(read(vcf)[1])
    assert [name for name, is_in in zip(IDS, picked, strict=True) if is_in == (flag == "extract")] == named
    assert [name for _, names, _ in wanted.misses(found) for name in names] == unmatched


def test_a_list_that_leaves_nothing_out_is_a_warning(vcf, tmp_path):
    account = staged(tmp_path / "store", vcf, selection(tmp_path, "exclude", "rs7\nrs8\n"))[2]
    assert "No variant has any of the 2 names" in account.warnings[0]


def test_a_negative_position_leaves_a_variant_out_as_in_plink(tmp_path):
    vcf = vcf_with(tmp_path / "g.vcf", "ab", "1 -5 a A G . GT 0/1 0/0", "1 5 b A G . GT 1/1 0/0")
    values, variants, account = staged(tmp_path / "store", vcf)
    assert ([variant.id for variant in variants], values.T.tolist()) == (["b"], [[2, 0]])
    assert account.details["variants"]["negative_position"] == ["a"]
