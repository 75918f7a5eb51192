"""Real files, unedited."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bgsmtr_dask
from tests.cohort.study import Study, details, measures_for, said, statistic, to_vcz, tool


def fitted(cohort, **options):
    """The variational fit's summary, by variant and phenotype."""
    fit = bgsmtr_dask.fit(cohort, cohort.attrs["source"] + ".fit", method="vb", **options)
    return bgsmtr_dask.summary(fit).set_index(["variant", "phenotype"])


def test_six_formats_give_one_fit(shared, tmp_path):
    folder = shared / "data" / "eur"
    vcf = tmp_path / "EUR.vcf"
    shutil.copy(folder / "EUR.vcf", vcf)
    tool("plink2", "--vcf", vcf, "--make-pgen", "--out", tmp_path / "EUR")
    tool("bcftools", "view", "-Ob", "-o", tmp_path / "EUR.bcf", vcf)
    ids = pd.read_csv(folder / "EUR.fam", sep="\t", header=None)[1].tolist()
    measures_for(ids).to_csv(tmp_path / "m.csv")
    tables = {"phenotypes": tmp_path / "m.csv", "covariates": folder / "EUR.covar"}
    paths = folder / "EUR.bed", vcf, folder / "EUR.bgen", tmp_path / "EUR.pgen", tmp_path / "EUR.bcf", to_vcz(vcf)
    cohorts = [bgsmtr_dask.ingest(tmp_path / path.suffix[1:], genotypes=path, **tables) for path in paths]
    expected, *others = (fitted(cohort, rho=0.5, lambda2=100) for cohort in cohorts)
    assert cohorts[0].genotypes.shape == (489, 123)
    for path, found in zip(paths[1:], others, strict=True):
        same = found.effect_allele.to_numpy(str) == expected.effect_allele.to_numpy(str)
        assert (same == (path.suffix != ".bgen")).all()  # this BGEN file lists ALT first
        assert_allclose(found["mean"] * np.where(same, 1, -1), expected["mean"], atol=1e-9)
        assert_allclose(found["sd"], expected["sd"], rtol=1e-8)


def simulated_genotypes(folder, ids):
    return Study.of(folder, list(ids), np.random.default_rng(0).binomial(2, 0.3, (len(ids), 12)))


def test_abide_is_adjusted_as_dense_least_squares_adjusts_it(shared, tmp_path):
    folder = shared / "data" / "abide"
    paths = [folder / f"{name}.tsv" for name in ("lh.aparc_table_thickness", "rh.aparc_table_thickness", "aseg_table")]
    table = pd.concat([pd.read_csv(path, sep="\t", index_col=0) for path in paths], axis=1)
    covariates = folder / "Phenotypic_V1_0b_preprocessed1.csv"
    study = simulated_genotypes(tmp_path, table.index)
    cohort = study.ingest(phenotypes=paths, covariates=covariates, adjust="AGE_AT_SCAN,SEX,SITE_ID")
    unmeasured = table.index[(table.filter(like="thickness") == 0).any(axis=1)]
    assert details(cohort)["subjects"]["missing_measure"] == unmeasured.tolist()
    assert cohort.sizes["subject"] == 1035 - 8
    assert sorted(details(cohort)["measures"]["constant"]) == sorted(table.columns[(table == 0).all()])
    assert details(cohort)["measures"]["hemisphere_total"] == [
        f"{side}h{name}" for name in ("_MeanThickness_thickness", "CorticalWhiteMatterVol") for side in "lr"
    ]
    assert details(cohort)["measures"]["total"] == [
        name for name in table if name.endswith("Vol") and name[0].isupper()
    ]
    assert cohort.attrs["bgsmtr"]["pairs"] == 34 + 15
    people = pd.read_csv(covariates, index_col="FILE_ID").loc[cohort.subject.values]
    design = pd.get_dummies(people[["AGE_AT_SCAN", "SEX", "SITE_ID"]]).to_numpy(float)
    y = table.loc[cohort.subject.values, cohort.phenotype.values].to_numpy()
    y = y - design @ np.linalg.lstsq(design, y)[0]
    assert_allclose(statistic(cohort, "adjusted"), y / y.std(axis=0, ddof=1), atol=1e-9)
    summary = fitted(cohort)
    assert len(summary) == 12 * 98
    assert (summary["sd"] > 0).all()


def test_enigma(shared, tmp_path):
    folder = shared / "data" / "enigma"
    paths = [folder / "metr1_SubVol.csv", folder / "metr2_CortThick.csv"]
    volumes = pd.read_csv(paths[0], index_col=0)
    study = simulated_genotypes(tmp_path, volumes.index.str.removeprefix("sub-"))
    cohort = study.ingest(phenotypes=paths, covariates=folder / "cov.csv", adjust="Age,Sex")
    assert (cohort.sizes["subject"], cohort.attrs["bgsmtr"]["pairs"]) == (20, 8 + 34)
    assert (details(cohort)["measures"]["total"], cohort.sizes["phenotype"]) == (["ICV"], 84)
    assert details(cohort)["measures"]["hemisphere_total"] == ["LThickness", "RThickness", "LSurfArea", "RSurfArea"]
    assert_array_equal(cohort.phenotypes.sel(phenotype=volumes.columns[:-1].tolist()), volumes.drop(columns="ICV"))
    summary = fitted(cohort)
    assert len(summary) == 12 * 84
    assert (summary["sd"] > 0).all()


def test_ixi_gives_its_regions_and_nothing_else_with_no_warning(shared, tmp_path):
    folder = shared / "data" / "ixi"
    table = pd.read_csv(folder / "IXI_aparc_thickness.csv", index_col=0)
    plan = simulated_genotypes(tmp_path, table.index.unique()).plan(phenotypes=folder / "IXI_aparc_thickness.csv")
    assert (len(plan.measures.pairs), plan.measures.unpaired(), plan.account.warnings) == (34, [], [])


@pytest.mark.parametrize(
    ("name", "measures", "part", "copy"),
    [
        ("bgsmtr_example_data", "phenotypes_left15", "genes", "genes"),
        ("sp_bgsmtr_example_data", "phenotypes_24", "adjacency", "adjacency_12"),
    ],
)
def test_rdata_files_match_their_csv_copies(shared, tmp_path, name, measures, part, copy):
    pytest.importorskip("rdata")
    folder = shared / "data" / "bgsmtr-r"
    path = folder / f"{name}.RData"
    cohort = bgsmtr_dask.ingest(tmp_path / "r", genotypes=path, phenotypes=path, **{part: path})
    files = {"genotypes": "genotypes", "phenotypes": measures, part: copy}
    expected = bgsmtr_dask.ingest(tmp_path / "csv", **{flag: folder / f"{stem}.csv" for flag, stem in files.items()})
    xr.testing.assert_equal(cohort.genotypes, expected.genotypes)
    assert_allclose(cohort.phenotypes.values, expected.phenotypes.values, rtol=1e-7)
    assert "joined by position" in said(cohort)
    if part == "adjacency":
        assert_array_equal(cohort.adjacency, expected.adjacency)
        assert cohort.phenotype.values[:3].tolist() == ["Left_1", "Right_1", "Left_2"]
        assert "first half are left" in said(cohort)
    for damaged in (path.read_bytes()[:9000], b"RDX3\nX\n" + bytes(range(256))):
        (tmp_path / "bad.RData").write_bytes(damaged)
        with pytest.raises(bgsmtr_dask.BgsmtrError, match=r"bad\.RData"):
            bgsmtr_dask.ingest(tmp_path / "bad", genotypes=tmp_path / "bad.RData", phenotypes=path)
