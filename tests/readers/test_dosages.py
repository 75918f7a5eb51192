"""Dosages from DS, HDS and GP, haploid ones among them, and the files' own scores of imputation quality."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.readers.genotypes.formats import open_genotypes
from tests.cohort.study import to_vcz, tool
from tests.readers.genotype_files import read, staged, vcf_with

NA = np.nan


def in_each_form(vcf):
    tool("bcftools", "view", "-Ob", "-o", vcf.with_suffix(".bcf"), vcf)
    return vcf, vcf.with_suffix(".bcf"), to_vcz(vcf)


def test_a_males_dosage_on_x_counts_twice_in_every_format_that_plink_writes(tmp_path):
    males, doses = np.arange(8) % 2 == 0, np.array([0.911, 0.5, 0.013, 1.671, 1, 0.99, 0.4, 2])
    cells = [f"{'0' if male else '0/0'}:{dose}" for male, dose in zip(males, doses, strict=True)]
    vcf = vcf_with(tmp_path / "in.vcf", "abcdefgh", f"X 5000000 a A G . GT:DS {' '.join(cells)}")
    (tmp_path / "in.psam").write_text(
        "#IID SEX\n" + "".join(f"{i} {2 - m}\n" for i, m in zip("abcdefgh", males, strict=True))
    )
    tool("plink2", "--vcf", vcf, "dosage=DS", "--psam", tmp_path / "in.psam", "--make-pgen", "--out", tmp_path / "x")
    exports = {
        "ds.vcf": "vcf vcf-dosage=DS",
        "ds.bcf": "bcf vcf-dosage=DS",
        "hds.vcf": "vcf vcf-dosage=HDS-force",
        "gp.vcf": "vcf vcf-dosage=GP",
        "x.bgen": "bgen-1.2 ref-first",
        "x.traw": "Av",
        "x.raw": "A",
    }
    for name, export in exports.items():
        tool(
            "plink2", "--pfile", tmp_path / "x", "--export", *export.split(), "--out", (tmp_path / name).with_suffix("")
        )
    assert "\t.:0.911\t" in (tmp_path / "ds.vcf").read_text()
    expected = doses * (1 + males)
    for path in (vcf, to_vcz(tmp_path / "ds.vcf"), *(tmp_path / name for name in ("x.pgen", *exports))):
        frame, (variant,) = read(path)
        assert_allclose(
            frame.iloc[:, 0], expected if variant.effect_allele == "G" else 2 - expected, atol=1e-3, err_msg=path
        )
    assert_allclose(read(tmp_path / "hds.vcf", vcf_field="HDS")[0].a, expected, atol=1e-3)


def test_what_is_guessed_of_haploid_dosages_is_said(tmp_path):
    records = {
        "1 1 autosome A G . GT:DS .:0.4 0/1:1 ./.:0.5": [0.4, 1, 0.5],
        "chrX 2 uncalled A G . GT:DS .:0.4 1:0.9 ./.:0.5": [0.8, 1.8, 0.5],
        "MT 3 mitochondrial A G . GT:DS .:0.4 1:0.9 0:.": [0.8, 1.8, 0],
        "23 4 doubled_already A G . GT:DS .:0.4 1:1.9 0:0.1": [0.4, 1.9, 0.1],
    }
    values, _, account = staged(tmp_path / "store", vcf_with(tmp_path / "x.vcf", "abc", *records))
    assert_allclose(values.T, list(records.values()), rtol=1e-6)
    assert "2 variants on X, Y or MT where the dosage of a call written as a lone dot" in "\n".join(account.lines())
    (warning,) = account.warnings
    assert "1 variant with haploid dosages above 1" in warning
    assert "--vcf-field" in warning


def test_dosages_from_haplotypes_and_from_probabilities(tmp_path):
    records = {
        "1 1 a A G . GT:HDS 0|1:0.25,0.9 1:0.8 0|1:. .|.:0.5,0.5": [[1.15, 1.6, 1, 1]],
        "1 2 b A G . GP 0.1,0.2,0.7 0.2,0.8 0,0,0 0.3,0.3,0.3": [[1.6, 1.6, NA, 1]],
        "1 3 c A G,T . GT:GP 1/2:0,0.1,0,0.2,0.7,0 2:0.1,0.2,0.7 0/2:. ./.:.": [[0.8, 0.4, 0, NA], [0.9, 1.4, 1, NA]],
        "1 4 d A G . GT:GP:HDS:DS 0/0:1,0,0:0,0:0.5 0/0:1,0,0:0,0:0.5 0/0 1/1": [[0.5, 0.5, 0, 2]],
        "1 5 e A G . GT 0/0 1 0/1 ./.": [[0, 2, 1, NA]],
    }
    for path in in_each_form(vcf_with(tmp_path / "x.vcf", "abcd", *records)):
        assert_allclose(read(path)[0].T, [row for rows in records.values() for row in rows], rtol=1e-6, err_msg=path)
    only = vcf_with(tmp_path / "gp.vcf", "abcd", list(records)[1])
    assert "dosages from probabilities (GP)" in open_genotypes(only).description
    assert_allclose(read(to_vcz(only))[0].b, [1.6, 1.6, NA, 1], rtol=1e-6)
    with pytest.raises(BgsmtrError, match=r"no DS field.*to read its GP"):
        read(only, vcf_field="DS")


@pytest.mark.parametrize("description", ["Phred-scaled posterior probabilities", "Posteriors"])
def test_probabilities_on_the_phred_scale_are_no_dosages(tmp_path, description):
    header = [f'##FORMAT=<ID=GP,Number=G,Type=Float,Description="{description}">']
    vcf = vcf_with(tmp_path / "x.vcf", "ab", "1 1 a A G . GT:GP 0/0:0,30,60 1/1:45,9,0.6", header=header)
    values, _, account = staged(tmp_path / "store", vcf)
    assert_array_equal(values.T, [[0, 2]])
    assert bool(account.warnings) == (description == "Posteriors")


@pytest.mark.parametrize("key", ["R2", "DR2", "INFO"])
def test_a_files_own_score_drops_what_plink_drops(tmp_path, key):
    scores = ["0.69", "0.7", "1", ".", "7e-2"]
    records = [f"1 {at + 1} v{at} A G ER2=0.1;{key}={score} GT 0/1 0/0" for at, score in enumerate(scores)]
    vcf = vcf_with(tmp_path / "x.vcf", "ab", *records, "1 9 typed A G . GT 0/1 0/0", info=["ER2=1", f"{key}=1"])
    tool("plink2", "--vcf", vcf, "--make-pgen", "--out", tmp_path / "x")
    tool("plink2", "--vcf", vcf, "--exclude-if-info", f"{key}<0.7", "--write-snplist", "--out", tmp_path / "x")
    for index, path in enumerate((tmp_path / "x.pgen", *(in_each_form(vcf) if key == "R2" else [vcf]))):
        _, variants, account = staged(tmp_path / f"store{index}", path, min_r2=0.7)
        assert [variant.id for variant in variants] == (tmp_path / "x.snplist").read_text().split()
        assert [variant.score for variant in variants] == [0.7, 1, None, None]
        assert account.details["variants"]["min_r2"] == ["v0", "v4"]
        assert f"imputation quality in {key}" in open_genotypes(path).description


def test_each_alt_allele_may_have_its_own_score(tmp_path):
    records = "1 1 a A G,T DR2=0.9,0.2 GT 0/1 0/2", "1 2 b A G DR2=0.4 GT 0/1 0/0"
    for path in in_each_form(vcf_with(tmp_path / "x.vcf", "ab", *records, info=["DR2=A"])):
        assert [variant.score for variant in read(path)[1]] == [0.9, 0.2, 0.4]
    with pytest.raises(BgsmtrError, match=r"all 3 variants is below 1\. Lower --min-r2"):
        staged(tmp_path / "store", path, min_r2=1)
