"""The choices that a run makes from the cohort's shape, and that it states each."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bgsmtr_dask as bg
from bgsmtr_dask.data.opening import open_data
from bgsmtr_dask.data.prepared import Data
from bgsmtr_dask.pipeline import cohort, spatial

pytestmark = pytest.mark.usefixtures("no_figures")


def report_of(folder):
    return (folder / "report.html").read_text()


def simulated(folder, **design):
    made = bg.simulate(folder, **{"subjects": 300, "variants": 300, "regions": 2, "format": "plink"} | design)
    return {name: made[name] for name in ("genotypes", "phenotypes")} | {"spatial": "none"}, made


@pytest.fixture
def small_genome(monkeypatch):
    monkeypatch.setattr(cohort, "_LEAST_VARIANTS", 200)


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    return simulated(tmp_path_factory.mktemp("twins"), mz_twins=100, causal=1, effect_sd=1.0)[0]


@pytest.mark.usefixtures("small_genome")
def test_relatives_get_a_mixed_model_once_and_can_be_refused_one(twins, tmp_path, capsys):
    paths = bg.run(tmp_path, **twins)
    assert bg.info(paths["cohort"])["inputs"]["kinship"] == "genotypes"
    assert "(--kinship genotypes)" in report_of(tmp_path)
    assert "false findings" not in "".join(capsys.readouterr())
    assert pd.read_csv(paths["heritability"])["h2"].to_numpy() == pytest.approx(bg.heritability(paths["cohort"])["h2"])
    made = (tmp_path / "cohort.zarr/zarr.json").stat().st_mtime_ns
    bg.run(tmp_path, **twins)
    assert (tmp_path / "cohort.zarr/zarr.json").stat().st_mtime_ns == made
    paths = bg.run(tmp_path, **twins, kinship="none")
    assert "kinship" not in bg.info(paths["cohort"])["inputs"]
    assert not (tmp_path / "heritability.csv").exists()
    assert "false findings" in report_of(tmp_path)


@pytest.mark.usefixtures("small_genome")
def test_a_mixed_model_that_fails_is_said_to_be_the_runs_own_choice(twins, tmp_path, monkeypatch):
    monkeypatch.setattr("bgsmtr_dask.cohort.relationship.whitening_bytes", lambda _: 1e15)
    with pytest.raises(bg.BgsmtrError, match=r"of memory.*The run added --kinship genotypes itself.*--kinship none"):
        bg.run(tmp_path, **twins)


def test_a_panel_cannot_give_its_own_kinship_and_says_to_distrust_that(twins, tmp_path, capsys):
    paths = bg.run(tmp_path, **twins)
    assert "kinship" not in bg.info(paths["cohort"])["inputs"]
    found, _, doubts = " ".join(capsys.readouterr().out.split()).partition("What to distrust")
    assert "seem to be related" in doubts
    assert found.startswith("What was found - Relatives or ancestry may have made")
    assert "found, but they may be false</h1>" in report_of(tmp_path)


@pytest.mark.usefixtures("small_genome")
def test_ancestry_beside_a_pedigree_gets_components(tmp_path):
    given, made = simulated(tmp_path, siblings=50, populations=3, causal=0)
    paths = bg.run(tmp_path / "run", **given, kinship=made["pedigree"])
    assert bg.info(paths["cohort"])["settings"] == {"pcs": 10}
    assert "(--pcs 10)" in report_of(tmp_path / "run")


def test_a_spatial_model_that_cannot_afford_all_takes_the_findings_and_says_so(files, tmp_path, monkeypatch, capsys):
    def fitted(most):
        monkeypatch.setattr(spatial, "_affordable", lambda data: spatial._SAMPLED if data.variants <= most else None)
        paths = bg.run(tmp_path, **files)
        return set(bg.open_fit(paths["spatial"])["summary"]["variant"].values), paths

    variants, paths = fitted(29)
    in_sets = set(pd.read_csv(paths["credible_sets"])["variant"])
    in_loci = set(pd.read_csv(paths["variants"]).dropna(subset="locus")["variant"])
    assert variants == in_sets | in_loci != in_sets
    assert "chosen on the same data" in " ".join(capsys.readouterr().out.split())
    assert "chosen on the same data" in report_of(tmp_path)
    assert in_sets <= fitted(len(variants) - 1)[0] < variants
    assert "the strongest" in report_of(tmp_path)
    assert len(fitted(30)[0]) == 30
    assert "chosen on the same data" not in report_of(tmp_path)


@pytest.mark.parametrize(
    ("subjects", "variants", "measures", "method"),
    [
        (632, 486, 56, "gibbs"),
        (100_000, 500, 68, "gibbs"),
        (1000, 15_000, 68, "vb"),
        (20_000, 500_000, 68, None),
        (3000, 5000, 6, "vb"),  # so few measures take the slow joint update
    ],
)
def test_what_is_affordable_follows_the_shape(small, subjects, variants, measures, method, monkeypatch):
    monkeypatch.setattr(Data, "require_neighbours", lambda _: None)
    sizes = {"subjects": subjects, "variants": variants, "measures": measures, "pairs": measures // 2}
    shape = replace(open_data(small.cohort), **sizes, chunks=(4096, 1024))
    assert getattr(spatial._affordable(shape), "method", None) == method


def test_without_pairs_or_effects_it_says_so_and_writes_empty_tables(files, tmp_path, capsys):
    measures = pd.read_csv(files["phenotypes"])[["subject"]]
    measures[["speed", "weight", "length"]] = np.random.default_rng(0).normal(size=(len(measures), 3))
    measures.to_csv(tmp_path / "traits.csv", index=False)
    paths = bg.run(tmp_path / "run", **files | {"phenotypes": tmp_path / "traits.csv", "measures": "*"})
    assert not {"spatial", "set_regions"} & set(paths)
    assert all(pd.read_csv(paths[name]).empty for name in ("credible_sets", "set_effects", "loci"))
    assert "does not show that there are no effects" in " ".join(capsys.readouterr().out.split())
    assert "needs pairs of left and right" in report_of(tmp_path / "run")
