import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.analysis.alleles import orientation
from bgsmtr_dask.readers.genotypes import variant_calls
from tests import synthetic
from tests.cohort.study import write_vcf

NAMES = ["lh_a", "rh_a", "lh_b", "rh_b", "lh_c", "rh_c"]
IDS = [f"s{index}" for index in range(140)]
TRAINING, NEW = slice(100), slice(100, 140)


def write_plink(path, counts, subjects, variants=range(8), effect="A", other="G", named=True):
    labels = {
        "iid": IDS[subjects],
        "sid": [f"rs{index}" if named else "." for index in variants],
        "chromosome": ["1"] * len(variants),
        "bp_position": [100 + index for index in variants],
        "allele_1": np.broadcast_to(effect, len(variants)),
        "allele_2": np.broadcast_to(other, len(variants)),
    }
    to_bed(path, counts[subjects][:, variants].astype(float), labels)
    return path


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prediction")
    counts, measures, _, _ = synthetic.study(0, 140, 8, effect=1.0)
    rng = np.random.default_rng(1)
    covariates = pd.DataFrame(
        {"age": rng.normal(70, 8, 140) + 3 * counts[:, 0], "site": rng.choice(list("ABC"), 140)}, IDS
    )
    covariates["w"] = rng.uniform(0.5, 2, 140)
    measures = 1000 + 50 * measures + np.outer(covariates.age + 9 * (covariates.site == "B"), np.arange(6))
    pd.DataFrame(measures, IDS, NAMES)[TRAINING].to_csv(folder / "y.csv", index_label="subject")
    covariates.to_csv(folder / "c.csv", index_label="subject")
    files = {"genotypes": write_plink(folder / "training.bed", counts, TRAINING), "phenotypes": folder / "y.csv"}
    fit = bgsmtr_dask.fit(bgsmtr_dask.ingest(folder / "cohort", **files), method="vb", lambda2=20)
    return folder, files, fit, counts, measures, covariates


def raw_effects(fit):
    return bgsmtr_dask.summary(fit, units="raw")["mean"].to_numpy().reshape(8, 6)


def expected_of(study, counts):
    _, _, fit, every, measures, _ = study
    return measures[TRAINING].mean(axis=0) + np.nan_to_num(counts[NEW] - every[TRAINING].mean(axis=0)) @ raw_effects(
        fit
    )


def test_a_prediction_is_the_training_mean_plus_the_genetic_part(study, tmp_path, on_workers):
    fit, counts = study[2:4]
    path = write_plink(tmp_path / "new.bed", counts, NEW)
    table = bgsmtr_dask.predict(fit, tmp_path / "out.csv", genotypes=path, **on_workers)
    assert list(table.columns) == ["subject", *NAMES]
    assert list(table.subject) == IDS[NEW]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")[NAMES], expected_of(study, counts), rtol=1e-7)


@pytest.mark.parametrize("named", [True, False])
def test_swapped_alleles_and_strands_are_matched_by_id_or_position(study, named, tmp_path, capsys):
    fit, counts = study[2:4]
    swapped = np.where(np.arange(8) % 2, 2 - counts, counts)
    path = write_plink(tmp_path / "new.bed", swapped, NEW, range(8), list("AGTCAGTC"), list("GACTGACT"), named)
    np.testing.assert_allclose(bgsmtr_dask.predict(fit, genotypes=path)[NAMES], expected_of(study, counts), rtol=1e-7)
    assert "Matched 8 of 8 variants; 4 count the other allele" in capsys.readouterr().err


def test_what_is_missing_stands_at_the_training_mean_and_is_reported(study, tmp_path, capsys):
    fit, counts = study[2], study[3].astype(float)
    counts[105, 3] = np.nan
    path = write_plink(tmp_path / "new.bed", counts, NEW, [7, 1, 2, 3, 4, 5], other=list("GCGGGG"))
    table, messages = bgsmtr_dask.predict(fit, genotypes=path), capsys.readouterr().err
    counts[:, [0, 1, 6]] = np.nan
    np.testing.assert_allclose(table[NAMES], expected_of(study, counts), rtol=1e-7)
    assert "2 variants are missing from the genotypes, and stand at their training mean: rs0, rs6" in messages
    assert "1 variants have other alleles in the genotypes, and stand at their training mean: rs1" in messages
    assert "1 missing calls" in messages


def test_files_of_other_formats_and_subject_orders_add_up(study, tmp_path):
    fit, counts = study[2:4]
    calls = np.array(["1/1", "0/1", "0/0"])[counts[NEW][::-1]]  # ALT is the fit's other allele
    lines = ["##fileformat=VCFv4.2", "##contig=<ID=chr1>", '##FORMAT=<ID=GT,Number=1,Type=String,Description="">']
    lines.append("\t".join(["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *IDS[NEW][::-1]]))
    lines += ["\t".join(["chr1", str(100 + v), ".", "A", "G", ".", ".", ".", "GT", *calls[:, v]]) for v in (3, 4, 5)]
    (tmp_path / "b.vcf").write_text("\n".join(lines) + "\n")
    pd.DataFrame(counts[NEW][:, 5:], IDS[NEW], ["other", "rs6", "rs7"]).to_csv(
        tmp_path / "c.csv", index_label="subject"
    )
    paths = write_plink(tmp_path / "a.bed", counts, NEW, range(3)), tmp_path / "b.vcf", tmp_path / "c.csv"
    np.testing.assert_allclose(bgsmtr_dask.predict(fit, genotypes=paths)[NAMES], expected_of(study, counts), rtol=1e-7)


@pytest.mark.parametrize("phenotypes_only", [False, True])
def test_the_covariates_part_is_that_of_weighted_least_squares(study, phenotypes_only, tmp_path):
    folder, files, _, counts, measures, covariates = study
    options = {
        "covariates": folder / "c.csv",
        "adjust": "age,site",
        "weights": "w",
        "adjust_phenotypes_only": phenotypes_only,
    }
    fit = bgsmtr_dask.fit(bgsmtr_dask.ingest(tmp_path / "cohort", **files, **options), method="vb", lambda2=20)
    design = np.column_stack([np.ones(140), covariates.age, covariates.site == "B", covariates.site == "C"])
    genetic, root = (counts - counts[TRAINING].mean(axis=0)) @ raw_effects(fit), np.sqrt(covariates[["w"]].to_numpy())
    rest = measures if phenotypes_only else measures - genetic
    slopes = np.linalg.lstsq((root * design)[TRAINING], (root * rest)[TRAINING])[0]
    expected = measures[TRAINING].mean(axis=0) + genetic + (design - design[TRAINING].mean(axis=0)) @ slopes
    table = bgsmtr_dask.predict(
        fit, genotypes=write_plink(tmp_path / "new.bed", counts, NEW), covariates=folder / "c.csv"
    )
    np.testing.assert_allclose(table[NAMES], expected[NEW], rtol=1e-6)


def test_genotypes_that_cannot_be_used_are_refused(study, tmp_path):
    fit, counts = study[2:4]
    for options, message in (
        ({"effect": "AT"}, "None of the fit's variants"),
        ({"variants": [1, 2, 1]}, "rs1 more than once"),
    ):
        with pytest.raises(BgsmtrError, match=message):
            bgsmtr_dask.predict(
                fit, tmp_path / "out.csv", genotypes=write_plink(tmp_path / "new.bed", counts, NEW, **options)
            )
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("fitted", "given", "expected"),
    [
        (("A", "T"), ("T", "A"), (True, "palindromic")),
        (("A", "G"), ("a", ""), (False, "")),
        (("A", "G"), ("G", ""), (True, "")),
        (("A", "G"), ("", "A"), (True, "")),
        (("A", ""), ("G", ""), (True, "")),
        (("A", ""), ("T", ""), None),
        (("A", "G"), ("C", ""), None),
        (("AT", "A"), ("A", "AT"), (True, "")),
        (("", ""), ("A", "G"), (False, "unnamed")),
    ],
)
def test_partly_known_alleles_are_oriented_only_where_that_is_certain(fitted, given, expected):
    assert orientation(fitted, given) == expected


def test_the_cohorts_missing_value_codes_hold_for_new_covariates(study, tmp_path):
    _, files, _, counts, _, covariates = study
    covariates.assign(age=covariates.age.where(covariates.index != "s101", 999)).to_csv(
        tmp_path / "c.csv", index_label="subject"
    )
    cohort = bgsmtr_dask.ingest(
        tmp_path / "cohort", **files, covariates=tmp_path / "c.csv", adjust="age", missing="999"
    )
    with pytest.raises(BgsmtrError, match="age is missing for s101"):
        bgsmtr_dask.predict(
            bgsmtr_dask.fit(cohort, method="vb"),
            genotypes=write_plink(tmp_path / "new.bed", counts, NEW),
            covariates=tmp_path / "c.csv",
        )


def vcf_of(path, counts, subjects, *sites):
    """Each site is `POS ID REF ALT`, and the column of `counts` that it takes."""
    calls = np.array(["0/0", "0/1", "1/1"])[counts[subjects]]
    return write_vcf(path, IDS[subjects], *(f"1 {site} GT {' '.join(calls[:, column])}" for site, column in sites))


SNPS = [(f"{200 + column} rs{column} G A", column) for column in range(1, 8)]


@pytest.fixture(scope="module", params=["rs100", "1:100"])
def with_deletion(study, request, tmp_path_factory):
    """As `study`, with a deletion for its first variant; and that one's ID."""
    folder, name = tmp_path_factory.mktemp("deletion"), request.param
    training = vcf_of(folder / "training.vcf", study[3], TRAINING, (f"100 {name} AT A", 0), *SNPS)
    cohort = bgsmtr_dask.ingest(folder / "cohort", genotypes=training, phenotypes=study[1]["phenotypes"])
    return (*study[:2], bgsmtr_dask.fit(cohort, method="vb", lambda2=20), *study[3:]), name


def test_an_insertion_is_not_taken_for_the_deletion_at_its_place(with_deletion, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(variant_calls, "PART_VALUES", 100)
    (study, name), path = with_deletion, tmp_path / "new.vcf"
    fit, counts = study[2:4]
    whole, absent = expected_of(study, counts), expected_of(study, np.where(np.arange(8) == 0, np.nan, counts))
    assert np.abs(whole - absent).max() > 1
    for other_name in ("rs200", ".", name):
        insertion, deletion = (f"100 {other_name} A AT", 5), (f"100 {name} AT A", 0)
        for sites in ((insertion, deletion), (deletion, insertion)):
            table = bgsmtr_dask.predict(fit, genotypes=vcf_of(path, counts, NEW, sites[0], *SNPS, sites[1]))
            np.testing.assert_allclose(table[NAMES], whole, rtol=1e-7)
            assert "Warning" not in capsys.readouterr().err
        if other_name != "rs100":
            table = bgsmtr_dask.predict(fit, genotypes=vcf_of(path, counts, NEW, insertion, *SNPS))
            np.testing.assert_allclose(table[NAMES], absent, rtol=1e-7)
            assert f"or the reverse, and stand at their training mean: {name}." in capsys.readouterr().err
    if name == "rs100":
        swapped = vcf_of(path, np.c_[counts, 2 - counts[:, 0]], NEW, ("100 rs100 A AT", 8), *SNPS)
        np.testing.assert_allclose(bgsmtr_dask.predict(fit, genotypes=swapped)[NAMES], whole, rtol=1e-7)
        assert "alleles swapped, and were flipped: rs100" in capsys.readouterr().err


def test_a_raw_column_that_names_no_allele_stands_at_the_training_mean(study, tmp_path, capsys):
    fit, counts = study[2], study[3].astype(float)
    heads = ["rs0_0", "rs1_.", "rs2_0(/A)", "rs3_0(/G)", *(f"rs{column}_A" for column in range(4, 8))]
    frame = pd.DataFrame(np.where(np.arange(8) < 4, 0, counts[NEW]), columns=heads)
    people = pd.DataFrame({"FID": IDS[NEW], "IID": IDS[NEW], "PAT": 0, "MAT": 0, "SEX": 0, "PHENOTYPE": -9})
    people.join(frame).to_csv(tmp_path / "new.raw", sep=" ", index=False)
    counts[NEW, :4] = np.nan, np.nan, 2, 0
    table = bgsmtr_dask.predict(fit, genotypes=tmp_path / "new.raw")
    np.testing.assert_allclose(table[NAMES], expected_of(study, counts), rtol=1e-7)
    assert "Warning: 2 variants are headed with the allele 0" in capsys.readouterr().err
