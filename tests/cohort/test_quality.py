from fractions import Fraction
from math import comb

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cohort import ancestry, relatives
from bgsmtr_dask.maths.genetics.hardy_weinberg import out_of_equilibrium
from bgsmtr_dask.maths.genetics.kinship import add_kinship_sums, kinship
from bgsmtr_dask.maths.linear.lanczos import TOLERANCE, leading_eigenvectors
from tests.cohort.study import Study, details, said, tool, warned, write_vcf

PAPER = ["--mind", 0.1, "--geno", 0.05, "--hwe", 1e-6, "--maf", 0.05, "--king-cutoff", 0.177]


def populations(subjects, variants, seed=0):
    """Three populations with families, bad samples, bad variants and rare alleles."""
    rng = np.random.default_rng(seed)
    frequencies = (rng.uniform(0.01, 0.6, variants) + rng.normal(0, 0.07, (3, variants))).clip(0.005, 0.99)
    haplotypes = rng.random((2, subjects, variants)) < frequencies[rng.integers(0, 3, subjects)]
    for child, parents in ((20, (0, 1)), (21, (0, 1)), (22, (0, 1)), (5, (30, 31)), (40, (5, 41)), (50, (51, 52))):
        for side, parent in enumerate(parents):
            haplotypes[side, child] = np.where(rng.random(variants) < 0.5, *haplotypes[:, parent])
    calls = haplotypes.sum(axis=0)
    calls[60] = calls[61]
    calls[:, :30] = np.where(rng.random((subjects, 30)) < np.linspace(0, 1, 30), 1, calls[:, :30])
    rates = rng.exponential(0.015, (subjects, 1)) + rng.exponential(0.015, variants)
    rates[[7, 70]] = 0.2
    calls[rng.random(calls.shape) < rates] = -1
    return calls


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study.of(tmp_path_factory.mktemp("quality"), calls=populations(200, 1500))


def kept_by_plink(study, *flags, source=None):
    out = study.folder / "plink"
    tool("plink2", *(source or ["--bfile", study.folder / "g"]), "--nonfounders", *flags, "--make-bed", "--out", out)
    return [pd.read_csv(f"{out}.{ending}", sep=r"\s+", header=None)[1].tolist() for ending in ("fam", "bim")]


def assert_same_survivors(cohort, subjects, variants):
    """PLINK keeps variants that do not vary, and ingest lists them."""
    assert cohort.subject.values.tolist() == subjects
    invariant = details(cohort)["variants"].get("no_variation", [])
    assert set(invariant) <= set(variants)
    assert cohort.variant.values.tolist() == [name for name in variants if name not in invariant]


@pytest.mark.parametrize(
    ("flag", "value"), [("mind", 0.04), ("geno", 0.05), ("hwe", 0.01), ("maf", 0.05), ("king_cutoff", 0.0884)]
)
def test_each_filter_keeps_what_plink_keeps(study, flag, value):
    cohort = study.ingest(**{flag: value})
    assert_same_survivors(cohort, *kept_by_plink(study, "--" + flag.replace("_", "-"), value))
    assert details(cohort)["subjects" if flag in ("mind", "king_cutoff") else "variants"][flag]


def test_qc_applies_the_papers_filters_to_the_joined_subjects(study, monkeypatch):
    monkeypatch.setattr(relatives, "STRIPE", 48)
    cohort = study.ingest(phenotypes=study.measures[:170], qc=True)
    keep = study.file("keep", "".join(f"{name} {name}\n" for name in study.ids[:170]))
    assert_same_survivors(cohort, *kept_by_plink(study, "--keep", keep, *PAPER))
    assert {"mind", "king_cutoff", "geno", "hwe", "maf"} <= {*details(cohort)["subjects"], *details(cohort)["variants"]}
    calls = pd.DataFrame(study.calls, study.ids).add_prefix("rs").loc[cohort.subject.values, cohort.variant.values]
    assert (cohort.genotypes.values == calls.to_numpy()).all()
    assert_allclose(cohort.genotype_mean, calls.where(calls >= 0).mean(), rtol=1e-14)
    assert details(cohort)["variants"]["imputed_calls"] == (calls < 0).sum().sum()


def dosage_vcf(study, doses, name="doses.vcf"):
    words = np.where(np.isnan(doses), ".", doses.astype(str))
    records = (f"1 {j + 1} rs{j} G A DS " + " ".join(column) for j, column in enumerate(words.T))
    return write_vcf(study.folder / name, study.ids, *records)


def test_filters_take_dosages_as_plink_does(study):
    """Most dosages are far from a call, and only those that are absent are missing."""
    calls = study.calls[:, :300]
    doses = np.where(calls < 0, np.nan, (calls + np.random.default_rng(1).normal(0, 0.15, calls.shape)).clip(0, 2))
    vcf = dosage_vcf(study, doses.round(2))
    cohort = study.ingest(genotypes=vcf, mind=0.06, geno=0.05, hwe=1e-3, maf=0.1)
    flags = "--mind", 0.06, "dosage", "--geno", 0.05, "dosage", "--hwe", 1e-3, "--maf", 0.1
    assert_same_survivors(cohort, *kept_by_plink(study, *flags, source=["--vcf", vcf, "dosage=DS"]))
    assert cohort.genotypes.dtype == np.float32
    assert {"mind", "geno", "hwe", "maf"} <= {*details(cohort)["subjects"], *details(cohort)["variants"]}
    kept = pd.DataFrame(doses.round(2), study.ids).add_prefix("rs").loc[cohort.subject.values, cohort.variant.values]
    assert_allclose(cohort.genotype_mean, kept.mean(), rtol=1e-6)


def test_min_r2_of_dosages_keeps_what_plinks_mach_filter_keeps(study):
    calls = np.where(study.calls < 0, np.nan, study.calls)[:, 30:330]
    doses = np.nanmean(calls, axis=0) + (calls - np.nanmean(calls, axis=0)) * np.linspace(0.5, 1, 300)
    vcf = dosage_vcf(study, doses.round(3), "shrunk.vcf")
    cohort = study.ingest(genotypes=vcf, min_r2=0.6)
    assert_same_survivors(cohort, *kept_by_plink(study, "--mach-r2-filter", 0.6, source=["--vcf", vcf, "dosage=DS"]))
    assert 100 < len(details(cohort)["variants"]["min_r2"]) < 200
    assert "cannot tell" not in str(cohort.attrs["bgsmtr"]["warnings"])


def test_doubtful_filters_draw_warnings(study):
    warnings = " ".join(study.ingest(mind=0.035, min_r2=0.3).attrs["bgsmtr"]["warnings"])
    assert "were dropped, with too many missing calls (--mind 0.035)" in warnings
    assert "whole calls, from which --min-r2 cannot tell" in warnings


def test_kinship_and_components_of_few_variants_draw_warnings(study):
    cohort = study.ingest(king_cutoff=0.177, pcs=2)
    assert "makes strangers look related" in warned(cohort)
    assert "may describe local LD" in warned(cohort)
    assert "Warning" not in said(cohort)


@pytest.mark.parametrize("shape", [(500, 900), (900, 600)], ids=["wide", "tall"])
@pytest.mark.parametrize("dense", [True, False], ids=["dense", "iterative"])
def test_components_span_the_space_of_plinks(tmp_path, monkeypatch, shape, dense):
    monkeypatch.setattr(ancestry, "DENSE", 3000 if dense else 0)
    monkeypatch.setattr(ancestry, "_SLAB_VALUES", 200_000)
    study = Study.of(tmp_path, calls=populations(*shape))
    cohort = study.ingest(maf=0.05, mind=0.1, king_cutoff=0.177, pcs=4)
    flags = "--maf", 0.05, "--mind", 0.1, "--king-cutoff", 0.177, "--pca", 4, "meanimpute"
    tool("plink2", "--bfile", tmp_path / "g", *flags, "--out", tmp_path / "plink")
    expected = pd.read_csv(tmp_path / "plink.eigenvec", sep="\t", index_col="IID").filter(like="PC")
    assert cohort.subject.values.tolist() == expected.index.tolist()
    assert subspace_angles(cohort.covariates.values, expected.to_numpy()).max() < 1e-3
    assert "residual" not in said(cohort)


def test_components_converge_beside_a_far_larger_one():
    rng = np.random.default_rng(0)
    values = np.r_[1000, 30, 2, np.linspace(1, 0, 597)]
    rotation = np.linalg.qr(rng.normal(size=(600, 600)))[0]
    root = (rotation * np.sqrt(values)).astype(np.float32)
    found, vectors, residual = leading_eigenvectors(lambda block: root @ (root.T @ block.astype(np.float32)), 600, 3)
    assert residual < TOLERANCE
    assert_allclose(found, values[:3], rtol=1e-4)
    assert subspace_angles(vectors, rotation[:, :3]).max() < 1e-3


def test_kinship_equals_plinks(study):
    tool("plink2", "--bfile", study.folder / "g", "--make-king", "square", "bin", "--out", study.folder / "king")
    expected = np.fromfile(study.folder / "king.king.bin").reshape(200, 200)
    sums, calls = np.zeros((3, 80, 120), np.float32), study.calls.astype(np.int8)
    for columns in (slice(700), slice(700, None)):
        add_kinship_sums(sums, calls[:80, columns], calls[80:, columns])
    assert_allclose(kinship(sums), expected[:80, 80:], atol=1e-12)


def test_hardy_weinberg_equals_exact_arithmetic():
    def p_value(zeros, ones, twos):
        n, rare = zeros + ones + twos, ones + 2 * min(zeros, twos)
        ways = {h: 2**h * comb(n, h) * comb(n - h, (rare - h) // 2) for h in range(rare % 2, rare + 1, 2)}
        return Fraction(sum(count for count in ways.values() if count <= ways[ones]), sum(ways.values()))

    counts = np.c_[np.random.default_rng(0).integers(0, 40, (3, 400)), [0, 0, 0], [9, 0, 0], [0, 900, 0]]
    exact = [p_value(*column) for column in counts.T.tolist()]
    for threshold in (1e-12, 1e-6, 0.05, 0.5, 1):
        assert out_of_equilibrium(counts, threshold).tolist() == [p < threshold for p in exact]


def test_hardy_weinberg_spares_the_sex_chromosomes(tmp_path):
    study = Study.of(tmp_path, calls=2 * np.random.default_rng(0).integers(0, 2, (60, 3)), chromosome="23")
    assert "3 on X, Y or MT not tested" in said(study.ingest(hwe=1e-6))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"maf": 0.7}, "--maf must be from 0 to 0.5"),
        ({"hwe": 1, "maf": 0.5}, "No variants are left"),
        ({"pcs": 9}, "Lower --pcs"),
    ],
)
def test_filters_that_cannot_work_are_refused(tmp_path, options, cause):
    with pytest.raises(BgsmtrError, match=cause):
        Study.of(tmp_path).ingest("cohort", **options)
    assert not (tmp_path / "cohort").exists()
