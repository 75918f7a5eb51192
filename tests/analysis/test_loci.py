"""Loci against PLINK's clumps, and GWAS-SSF against the GWAS Catalog's validator."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import yaml
from bed_reader import to_bed

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.analysis import gwas_ssf
from bgsmtr_dask.cli.main import app
from bgsmtr_dask.data import linkage
from bgsmtr_dask.fitting import loci, outputs
from bgsmtr_dask.maths.genetics.linkage import clumps, comparable, r_squared
from tests import synthetic
from tests.maths.test_omnibus import log_beta_tail

pytestmark = pytest.mark.usefixtures("no_cluster")

SUBJECTS, VARIANTS, STRONGEST = 700, 500, 45
MEASURES = ["lh_a", "rh_a", "../up: x.csv", "LH_A!", "nul"]
COLUMNS = ["locus", "chromosome", "start", "end", "lead_variant", "neg_log10_p", "variants", "genes", "top_phenotype"]
needs_plink = pytest.mark.skipif(not shutil.which("plink1.9"), reason="PLINK 1.9 is not installed")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """PLINK files with missing calls on all 25 chromosomes, their cohort, and its marginal fit in several blocks."""
    folder, rng = tmp_path_factory.mktemp("loci"), np.random.default_rng(0)
    counts, effects = synthetic.genotypes(rng, SUBJECTS, VARIANTS), np.zeros((VARIANTS, 5))
    effects[rng.choice(200, 6, replace=False), 1:] = rng.normal(0, 1, (6, 4))
    effects[STRONGEST] = 12, 0, 0, 0, 0
    measures = counts @ effects + rng.normal(size=(SUBJECTS, 5))
    calls = np.where((rng.random(counts.shape) < 0.03) & (np.arange(VARIANTS) != STRONGEST), np.nan, counts)
    chromosomes = np.append(np.repeat([1, 2], 100), np.repeat([*range(3, 27), 26], 12)).astype(str)
    ids, variants = [f"s{number}" for number in range(SUBJECTS)], [f"rs{number}" for number in range(VARIANTS)]
    variants[7], first = "=odd", ["A"] * VARIANTS
    first[300:303] = "I", "at", "<DEL>"
    labels = {"iid": ids, "sid": variants, "chromosome": chromosomes, "bp_position": 1000 * np.arange(1, VARIANTS + 1)}
    to_bed(folder / "genotypes.bed", calls, labels | {"allele_1": first, "allele_2": ["G"] * VARIANTS})
    index = pd.Index(ids, name="IID")
    pd.DataFrame(measures, index, MEASURES).to_csv(folder / "measures.csv")
    pd.DataFrame({"age": rng.normal(size=SUBJECTS)}, index).to_csv(folder / "covariates.csv")
    pd.DataFrame({"variant": variants, "gene": [f"G{at // 2}" for at in range(VARIANTS)]}).to_csv(
        folder / "genes.csv", index=False
    )
    files = {
        "genotypes": "genotypes.bed",
        "phenotypes": "measures.csv",
        "covariates": "covariates.csv",
        "genes": "genes.csv",
    }
    (folder / "pairs.csv").write_text("region,left,right\na,lh_a,rh_a\n")
    bgsmtr_dask.ingest(
        folder / "cohort", pairs=folder / "pairs.csv", **{name: folder / file for name, file in files.items()}
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outputs, "SUMMARY_WIDTH", 256)
        bgsmtr_dask.fit(folder / "cohort", folder / "fit", model="marginal")
    return folder


def plink(folder, flags):
    command = f"plink1.9 --bfile genotypes --chr 1-22 --threads 1 --memory 200 {flags}"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


@needs_plink
@pytest.mark.parametrize(
    "settings",
    [
        {"p1": 5e-8, "p2": 5e-8, "r2": 0.1, "kb": 1000},
        {"p1": 1e-4, "p2": 0.01, "r2": 0.5, "kb": 250},
        {"p1": 0.2, "p2": 1, "r2": 0.05, "kb": 3},
        {"p1": 1, "p2": 1, "r2": 0.003, "kb": 40},
    ],
)
def test_loci_are_plinks_clumps(folder, settings, monkeypatch):
    monkeypatch.setattr(linkage, "_TILE_GENOTYPES", 7 * SUBJECTS)
    monkeypatch.setattr(linkage, "_BYTES_KEPT", 20_000)
    monkeypatch.setattr(loci, "_VARIANTS_A_TASK", 50)
    keywords = {f"clump_{name}": value for name, value in settings.items()}
    table = bgsmtr_dask.summary(folder / "fit", by="variant", **keywords).query("position <= 440_000")
    # PLINK holds p-values as floats, so the least are raised, in their order.
    p_values = 10 ** -table["neg_log10_p"].where(table["neg_log10_p"] < 20, 20 + table["neg_log10_p"] / 100)
    pd.DataFrame({"SNP": table["variant"], "P": p_values}).to_csv(folder / "tests.txt", sep=" ", index=False)
    plink(folder, "--clump tests.txt " + " ".join(f"--clump-{name} {value}" for name, value in settings.items()))
    theirs = pd.read_csv(folder / "plink.clumped", sep=r"\s+")
    wanted = {lead: {lead, *re.findall(r"([^,]+)\(1\)", rest)} for lead, rest in theirs[["SNP", "SP2"]].to_numpy()}
    ours = bgsmtr_dask.summary(folder / "fit", by="locus", **keywords).query("end <= 440_000")
    members = table.groupby("locus")["variant"].agg(set)
    assert list(ours["lead_variant"]) == list(wanted)
    assert list(members[ours["locus"]]) == list(wanted.values())
    assert len(wanted) > 3
    assert ours["variants"].max() > 2


@pytest.mark.parametrize("seed", range(30))
def test_the_sweep_gives_the_clumps_of_going_by_rank(seed):
    rng = np.random.default_rng(seed)
    positions, ranks, reach = np.sort(rng.integers(0, 60, 50)), rng.permutation(50), rng.integers(1, 20)
    linked, wanted = np.triu(rng.random((50, 50)) < rng.random()), np.full(50, -1)
    linked |= linked.T | np.eye(50, dtype=bool)
    for lead in np.argsort(ranks)[:35]:
        if wanted[lead] < 0:
            wanted[(wanted < 0) & linked[lead] & (np.abs(positions - positions[lead]) < reach)] = lead
    assert (clumps(positions, ranks, ranks < 35, reach, lambda lead, others: linked[lead, others]) == wanted).all()


def test_ld_is_that_of_the_likeliest_haplotypes_or_of_the_dosages():
    rng = np.random.default_rng(0)
    calls = synthetic.genotypes(rng, 25, 30).astype(np.int8)
    calls[:, -1], calls[:, -2], calls[3, :5] = 2 - calls[:, 0], 1, -1
    found = r_squared(comparable(calls)[0], comparable(calls))
    for other, value in zip(calls.T[:-2], found, strict=False):
        one, other = (values[(calls[:, 0] >= 0) & (other >= 0)] for values in (calls[:, 0], other))
        p, q = one.mean() / 2, other.mean() / 2
        both = np.linspace(max(0, p + q - 1), min(p, q), 4001)
        shares = {(1, 1): both, (1, 0): p - both, (0, 1): q - both, (0, 0): 1 - p - q + both}
        chances = np.zeros((3, 3, len(both)))
        for first in shares:
            for second in shares:
                chances[tuple(np.add(first, second))] += shares[first] * shares[second]
        best = both[np.log(chances[one, other].clip(1e-300)).sum(axis=0).argmax()]
        assert value == pytest.approx((best - p * q) ** 2 / (p * (1 - p) * q * (1 - q)), abs=2e-3)
    assert found[-1] == pytest.approx(1)
    dosages = rng.random((40, 5), np.float32)
    np.testing.assert_allclose(
        r_squared(comparable(dosages)[0], comparable(dosages)), np.corrcoef(dosages.T)[0] ** 2, atol=1e-6
    )


def test_a_locus_has_its_lead_its_extent_its_genes_and_the_measure_that_moves_most(folder, tmp_path):
    app(["summary", str(folder / "fit"), "--by", "locus", "-o", str(tmp_path / "loci.csv")], standalone_mode=False)
    table, variants = pd.read_csv(tmp_path / "loci.csv"), bgsmtr_dask.summary(folder / "fit", by="variant")
    pairs = bgsmtr_dask.summary(folder / "fit").set_index(["variant", "phenotype"])["mean"].abs()
    assert list(table) == COLUMNS
    assert list(table["locus"]) == list(range(1, len(table) + 1))
    assert (variants["locus"].notna() == (variants["neg_log10_p"] >= -np.log10(5e-8))).all()
    assert (table["lead_variant"][0], table["top_phenotype"][0]) == (f"rs{STRONGEST}", "lh_a")
    for row in table.itertuples():
        own = variants[variants["locus"] == row.locus].sort_values("neg_log10_p", ascending=False)
        assert (row.start, row.end, row.variants) == (own["position"].min(), own["position"].max(), len(own))
        assert row.neg_log10_p == pytest.approx(own["neg_log10_p"].iloc[0])
        assert row.genes.split(";") == list(own["gene"].unique())
        assert row.top_phenotype == pairs[own["variant"].iloc[0]].idxmax()


def test_a_table_of_variants_is_written_without_importing_pandas(folder, tmp_path):
    paths = str(folder / "fit"), str(tmp_path / "variants.parquet")
    code = f"import sys, bgsmtr_dask; bgsmtr_dask.summary(*{paths}, by='variant'); assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
    written, table = pd.read_parquet(paths[1]), bgsmtr_dask.summary(paths[0], by="variant")
    pd.testing.assert_frame_equal(written.astype(table.dtypes), table)


def test_any_model_and_any_part_has_the_loci_of_its_variants_and_measures(folder):
    part = bgsmtr_dask.open_cohort(folder / "cohort").isel(variant=np.r_[60:30:-1], phenotype=[0, 1])
    marginal, other = (bgsmtr_dask.fit(part, **how) for how in ({"model": "marginal"}, {"method": "vb"}))
    table = bgsmtr_dask.summary(marginal, by="locus")
    pd.testing.assert_frame_equal(bgsmtr_dask.summary(other, by="locus"), table)
    assert table["lead_variant"][0] == f"rs{STRONGEST}"
    assert table["start"][0] < 1000 * (STRONGEST + 1) < table["end"][0]


@pytest.mark.slow
def test_with_relatives_every_models_loci_leave_the_chromosome_out_on_any_workers(folder, tmp_path, on_workers):
    files = {"genotypes": folder / "genotypes.bed", "phenotypes": folder / "measures.csv"}
    cohort = bgsmtr_dask.ingest(
        tmp_path / "cohort", **files, measures="?h_a", kinship="genotypes", extract_region=list("1234")
    )
    marginal, joint = (
        bgsmtr_dask.fit(cohort, **how, **on_workers) for how in ({"model": "marginal"}, {"method": "vb"})
    )
    assert bgsmtr_dask.info(joint)["tested_variants"] == "in K"
    table = bgsmtr_dask.summary(marginal, by="locus")
    assert len(table) > 1
    pd.testing.assert_frame_equal(bgsmtr_dask.summary(joint, by="locus", **on_workers), table)
    for name, options in (("here", {}), ("there", on_workers)):
        bgsmtr_dask.summary(marginal, tmp_path / name, format="gwas-ssf", **options)
        bgsmtr_dask.summary(marginal, tmp_path / name / "variants.csv", by="variant", clump_p1=0.01, **options)
    for file in ("lh_a.tsv.gz", "variants.csv"):
        assert (tmp_path / "here" / file).read_bytes() == (tmp_path / "there" / file).read_bytes()


def test_without_its_cohort_a_marginal_fit_has_its_own_loci_and_no_others(folder, tmp_path):
    moved = shutil.copytree(folder / "fit", tmp_path / "fit")
    (moved / "zarr.json").write_text((moved / "zarr.json").read_text().replace(str(folder), "/gone"))
    pd.testing.assert_frame_equal(*(bgsmtr_dask.summary(fit, by="locus") for fit in (moved, folder / "fit")))
    with pytest.raises(BgsmtrError, match="--cohort"):
        bgsmtr_dask.summary(moved, by="locus", clump_r2=0.5)
    assert len(bgsmtr_dask.summary(moved, by="locus", clump_r2=0.5, cohort=folder / "cohort"))
    bgsmtr_dask.summary(moved, tmp_path / "ssf", format="gwas-ssf")
    assert "adjusted_covariates" not in yaml.safe_load((tmp_path / "ssf" / "lh_a.tsv.gz-meta.yaml").read_text())


@pytest.mark.parametrize("dosages", [False, True])
def test_without_positions_loci_go_by_ld_alone_and_there_is_no_gwas_ssf(tmp_path, dosages):
    rng = np.random.default_rng(0)
    counts = rng.binomial(2, 0.4, (300, 8)).astype(float)
    counts[10:, 7] = counts[10:, 0]
    counts = np.abs(counts - dosages * rng.random(counts.shape) / 10)
    fit = bgsmtr_dask.fit(
        bgsmtr_dask.from_arrays(counts, counts[:, [0, 3]] + rng.normal(size=(300, 2))), model="marginal"
    )
    numbers, table = bgsmtr_dask.summary(fit, by="variant")["locus"], bgsmtr_dask.summary(fit, by="locus")
    assert numbers[0] == numbers[7] != numbers[3]
    assert sorted(table["variants"]) == [1, 2]
    assert table[["start", "end"]].isna().all(axis=None)
    bgsmtr_dask.summary(fit, tmp_path / "none.csv", by="locus", clump_p1=1e-300)
    assert (tmp_path / "none.csv").read_text() == ",".join(COLUMNS) + "\n"
    with pytest.raises(BgsmtrError, match="8 variants with no position"):
        bgsmtr_dask.summary(fit, tmp_path / "ssf", format="gwas-ssf")
    assert not (tmp_path / "ssf").exists()


@pytest.mark.parametrize(
    ("keywords", "said"),
    [
        ({"by": "locus", "clump_p1": 0}, "--clump-p1 must be a number above 0"),
        ({"by": "locus", "clump_p1": 1e-3, "clump_p2": 1e-5}, "at least --clump-p1"),
        ({"by": "locus", "clump_r2": 1.5}, "--clump-r2"),
        ({"by": "locus", "clump_kb": -1}, "--clump-kb"),
        ({"format": "gwas-ssf", "by": "variant"}, "leave --by out"),
        ({"format": "gwas-ssf", "genome_build": "a: b"}, "must name an assembly"),
    ],
)
def test_a_wrong_setting_is_named(folder, tmp_path, keywords, said):
    with pytest.raises(BgsmtrError, match=said):
        bgsmtr_dask.summary(folder / "fit", tmp_path / "out", **keywords)


@pytest.fixture(scope="module")
def ssf(folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gwas_ssf, "_OPEN_FILES", 3)
        bgsmtr_dask.summary(folder / "fit", folder / "ssf", format="gwas-ssf", units="raw", genome_build="hg19")
    return folder / "ssf"


def test_gwas_ssf_has_each_measures_regressions_and_metadata(folder, ssf):
    pairs, stems = bgsmtr_dask.summary(folder / "fit", units="raw"), ["lh_a", "rh_a", "up_x_csv", "LH_A_2", "nul_2"]
    pairs = pairs[~pairs["variant"].isin(["rs300", "rs302"])]
    assert len(list(ssf.iterdir())) == 10
    for measure, stem in zip(MEASURES, stems, strict=True):
        path, wanted = ssf / f"{stem}.tsv.gz", pairs[pairs["phenotype"] == measure]
        table, about = (
            pd.read_table(path, dtype={"p_value": str}),
            yaml.safe_load((ssf / f"{path.name}-meta.yaml").read_text()),
        )
        assert table["rsid"].fillna("=odd").tolist() == wanted["variant"].tolist()
        np.testing.assert_allclose(table[["beta", "standard_error"]], wanted[["mean", "sd"]], rtol=1e-6)
        np.testing.assert_allclose(table["p_value"].astype(float), wanted["p_value"], rtol=1e-5, atol=1e-307)
        assert (about["trait_description"], about["data_file_name"]) == ([measure], path.name)
        assert about["data_file_md5sum"] == hashlib.md5(path.read_bytes()).hexdigest()
        assert (about["genome_assembly"], about["adjusted_covariates"]) == ("GRCh37", ["age"])
    assert table["chromosome"].tolist()[-60::12] == [23, 24, 23, 25, 25]
    assert about["is_sorted"] is False
    with pytest.raises(BgsmtrError, match="--force"):
        bgsmtr_dask.summary(folder / "fit", ssf, format="gwas-ssf")


def test_a_p_value_in_gwas_ssf_does_not_underflow(ssf):
    row = pd.read_table(ssf / "lh_a.tsv.gz", dtype={"p_value": str}).iloc[STRONGEST]
    square, dof = (row["beta"] / row["standard_error"]) ** 2, SUBJECTS - 3
    wanted = log_beta_tail(square / (square + dof), 0.5, dof / 2) / np.log(10)
    assert wanted < -600
    assert [float(Decimal(row["p_value"]).log10()), -row["neg_log_10_p_value"]] == pytest.approx([wanted] * 2, rel=1e-6)


@pytest.mark.skipif("GWAS_SSF_PYTHON" not in os.environ, reason="`make test-gwas-ssf` installs the validator")
def test_the_gwas_catalogs_validator_accepts_the_files(ssf):
    script = """if True:
        import pathlib, sys, yaml
        from gwas_sumstats_tools.schema.metadata import SumStatsMetadata
        from gwas_sumstats_tools.validate import validate
        for path in pathlib.Path(sys.argv[1]).glob("*.tsv.gz"):
            about = yaml.safe_load(open(f"{path}-meta.yaml"))
            assert set(about) <= set(SumStatsMetadata(**about).dict())
            print("valid:", validate(path, minimum_rows=400)[0])
    """
    done = subprocess.run([os.environ["GWAS_SSF_PYTHON"], "-c", script, ssf], capture_output=True, text=True)
    assert done.stdout.count("valid: True") == len(MEASURES), done.stdout + done.stderr
