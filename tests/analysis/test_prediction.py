import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.analysis.alleles import orientation
from tests import synthetic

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
