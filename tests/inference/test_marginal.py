import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from scipy.stats import false_discovery_control

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.fitting import outputs
from tests.maths.sparse.cohorts import cohort

MEASURES = ["lh_a", "rh_a", "volume"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """PLINK files, measures and covariates, and their fit in blocks of 16 variants."""
    folder = tmp_path_factory.mktemp("marginal")
    design, measures, _ = cohort(0, [5, 30], measures=3)
    ids = [f"s{number}" for number in range(len(design))]
    to_bed(folder / "genotypes.bed", (design - design.min(axis=0)).round(), {"iid": ids, "chromosome": ["1"] * 40})
    covariates = np.random.default_rng(0).normal(size=(len(ids), 2)) + design[:, [4, 20]]
    index = pd.Index(ids, name="IID")
    pd.DataFrame(10 * measures + covariates[:, :1], index, MEASURES).to_csv(folder / "measures.tsv", sep="\t")
    pd.DataFrame(covariates, index, ["age", "height"]).to_csv(folder / "covariates.tsv", sep="\t")
    stored = bgsmtr_dask.ingest(
        folder / "cohort",
        genotypes=folder / "genotypes.bed",
        phenotypes=folder / "measures.tsv",
        covariates=folder / "covariates.tsv",
        adjust=["age", "height"],
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outputs, "SUMMARY_WIDTH", 16)
        assert len(bgsmtr_dask.fit(stored, folder / "fit", model="marginal").summary["mean"].chunks[0]) == 3
    return folder


@pytest.mark.skipif(not shutil.which("plink2"), reason="PLINK 2 is not installed")
def test_it_agrees_with_plink_2(folder):
    command = "plink2 --bfile genotypes --pheno measures.tsv --covar covariates.tsv --glm hide-covar omit-ref --ci 0.95"
    subprocess.run([*command.split(), "--threads", "1", "--memory", "700"], cwd=folder, check=True, capture_output=True)
    table = bgsmtr_dask.summary(folder / "fit", units="raw")
    for name in MEASURES:
        theirs, ours = pd.read_csv(folder / f"plink2.{name}.glm.linear", sep="\t"), table[table["phenotype"] == name]
        assert theirs[["ID", "A1"]].to_numpy().tolist() == ours[["variant", "effect_allele"]].to_numpy().tolist()
        # PLINK prints six digits.
        np.testing.assert_allclose(ours[["mean", "sd", "p_value"]], theirs[["BETA", "SE", "P"]], rtol=1e-5)


@pytest.mark.parametrize(("scope", "axis"), [("all", None), ("phenotype", 0)])
def test_selection_over_blocks_is_benjamini_hochberg(folder, scope, axis):
    table = bgsmtr_dask.summary(folder / "fit")
    wanted = false_discovery_control(table["p_value"].to_numpy().reshape(-1, 3), axis=axis).ravel() <= 0.2
    chosen = bgsmtr_dask.select(folder / "fit", alpha=0.2, scope=scope)
    assert 0 < len(chosen) < (table["p_value"] <= 0.2).sum()
    pd.testing.assert_frame_equal(chosen.drop(columns="tail_prob"), table[wanted].reset_index(drop=True))


def test_c_star_is_refused(folder):
    with pytest.raises(BgsmtrError, match="needs a posterior"):
        bgsmtr_dask.select(folder / "fit", c_star=0.1)
