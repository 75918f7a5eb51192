"""One small cohort with awkward names, and a fit of it by every model, made once."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import bgsmtr_dask

SUBJECTS, VARIANTS = 150, 30
HOSTILE_VARIANTS = {4: "<script>alert(1)</script>", 11: "=1+1", 23: "$x$"}


@dataclass(frozen=True)
class Stores:
    """`stores["vb"]` is the path of that store."""

    folder: Path

    def __getitem__(self, name):
        return self.folder / f"{name}.zarr"


def write_inputs(folder):
    """Three of the variants act on four pairs and on one measure that has no partner."""
    rng = np.random.default_rng(5)
    subjects = [f"patient{number:04d}" for number in range(SUBJECTS)]
    variants = [HOSTILE_VARIANTS.get(number, f"rs{number}") for number in range(VARIANTS)]
    counts = rng.binomial(2, 0.4, (SUBJECTS, VARIANTS))
    places = {"chromosome": np.repeat(["10", "2", "X"], 10), "bp_position": 1000 * rng.permutation(VARIANTS) + 500}
    to_bed(folder / "genotypes.bed", counts, {"iid": subjects, "sid": variants, **places})
    regions = ["<b>insula</b>", r"$\broken{$", "海馬", 'a"onload="b']
    columns = [f"{side}_{region}" for region in regions for side in ("Left", "Right")] + ["@stem"]
    measures = rng.normal(size=(SUBJECTS, 9)) + np.repeat(rng.normal(size=(SUBJECTS, 5)), 2, axis=1)[:, :9]
    measures += counts[:, list(HOSTILE_VARIANTS)] @ rng.normal(0, 0.9, (3, 9))
    index = pd.Index(subjects, name="subject")
    # The last subject has no measures, so the cohort's own record names it.
    pd.DataFrame(measures, index, columns)[:-1].to_csv(folder / "phenotypes.csv")
    pd.DataFrame({"<i>age": rng.normal(size=SUBJECTS)}, index).to_csv(folder / "covariates.csv")
    genes = np.tile(["$gene$", "</td>", "APOE"], 10)
    genes[23] = "</td>"
    pd.DataFrame({"variant": variants, "gene": genes}).to_csv(folder / "genes.csv", index=False)
    return {"genotypes": folder / "genotypes.bed"} | {
        name: folder / f"{name}.csv" for name in ("phenotypes", "covariates", "genes")
    }


@pytest.fixture(scope="session")
def stores(tmp_path_factory, client):
    made = Stores(tmp_path_factory.mktemp("private-folder"))
    bgsmtr_dask.ingest(made["cohort"], **write_inputs(made.folder))
    fits = {
        "vb": {"method": "vb"},
        "gibbs": {"chains": 2, "draws": 40, "warmup": 20, "scheduler": client.scheduler.address},
        "nonspatial": {"model": "nonspatial", "method": "vb", "lambda2": 20, "lambda2_gene": 20},
        "wang": {"model": "wang", "lambda2_gene": 20},
        "sparse": {"model": "sparse"},
        "marginal": {"model": "marginal"},
    }
    for name, settings in fits.items():
        bgsmtr_dask.fit(made["cohort"], made[name], **settings)
    bgsmtr_dask.tune(made["cohort"], made["grid"], rho=(0.2, 0.8), lambda2=(10, 300, 1e4), draws=100)
    bgsmtr_dask.calibrate(made["vb"], made.folder / "calibration.csv", permutations=20)
    small = {"subjects": 60, "variants": 12, "regions": 2, "replicates": 3, "methods": "vb,mean-field"}
    bgsmtr_dask.study("estimation", made["estimation"], **small)
    bgsmtr_dask.study("fdr", made["fdr"], **small)
    return made


@pytest.fixture
def browser():
    """For one test only: while Playwright runs, its event loop holds the thread."""
    playwright = pytest.importorskip("playwright.sync_api")
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        pytest.skip("Chromium is not on PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=found, args=quiet)
