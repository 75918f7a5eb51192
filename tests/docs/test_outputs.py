"""docs/outputs.md has the columns of every table, and no others."""

import re

import pandas as pd
import pytest

import bgsmtr_dask as bg
from tests.docs.manual import ROOT

PREFACE, *PARTS = (ROOT / "docs" / "outputs.md").read_text("utf-8").split("\n## ")
SECTIONS = {part.splitlines()[0]: part for part in PARTS}


def listed(text):
    return {name for cell in re.findall(r"(?m)^\| (`.*?) \|", text) for name in re.findall(r"`(\w+)`", cell)}


@pytest.fixture(scope="module")
def tables(tmp_path_factory, no_cluster):
    folder = tmp_path_factory.mktemp("tables")
    files = bg.simulate(folder, subjects=80, variants=8, regions=2, causal=1, effect_sd=2, mz_twins=30, format="plink")
    inputs = {name: files[name] for name in ("genotypes", "phenotypes", "genes")}
    cohort = bg.ingest(folder / "cohort", **inputs, kinship=files["pedigree"])
    gibbs = bg.fit(cohort, folder / "FIT", chains=2, draws=10, warmup=2)
    sparse, marginal = (bg.fit(cohort, model=model) for model in ("sparse", "marginal"))
    bg.summary(marginal, folder / "catalog", format="gwas-ssf")
    bg.tune(cohort, folder / "spatial", rho=0.5, lambda2=10, draws=10)
    bg.tune(cohort, folder / "wang", model="wang", lambda2_gene=10, lambda2=10)
    size = {"subjects": 40, "variants": 10, "regions": 2, "replicates": 3, "methods": "marginal"}
    return {
        "Pairs": [bg.select(gibbs, rule="bfdp"), bg.select(sparse), bg.summary(marginal)],
        "Regions": [bg.summary(fit, by="region") for fit in (gibbs, sparse)],
        "Variants": [bg.summary(fit, by="variant") for fit in (sparse, marginal)],
        "Loci": [bg.summary(marginal, by="locus")],
        "Credible sets": [bg.summary(sparse, by="set")],
        "Genes": [bg.summary(gibbs, by="gene")],
        "GWAS-SSF": [pd.read_csv(next(folder.glob("catalog/*.gz")), sep="\t")],
        "Heritability": [bg.heritability(cohort)],
        "Calibration": [bg.calibrate(sparse, permutations=2)],
        "Comparison": [bg.compare(gibbs, sparse).filter(regex="^(?!shared_with_(?!FIT))")],
        "Tuning grids": [pd.read_csv(folder / model / "results.csv") for model in ("spatial", "wang")],
        "Studies": [bg.study(study, **size).filter(regex="(?<!_se)$") for study in ("estimation", "fdr")],
    }


@pytest.mark.parametrize("title", [title for title, text in SECTIONS.items() if listed(text)])
def test_a_section_has_the_columns_of_its_table(title, tables):
    columns, text = {name for table in tables[title] for name in table}, SECTIONS[title]
    assert listed(text) <= columns
    assert columns <= listed(PREFACE) | set(re.findall(r"`(\w+)`", text))
