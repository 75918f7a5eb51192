import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.simulation import genotypes
from tests.store.moments import states_during


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return bgsmtr_dask.simulate(tmp_path_factory.mktemp("simulated"))


def test_the_default_is_the_papers_size_with_ld_within_genes(files):
    counts, genes = pd.read_csv(files["genotypes"], index_col=0), pd.read_csv(files["genes"]).gene.to_numpy()
    assert counts.shape == (632, 486)
    assert pd.read_csv(files["phenotypes"], index_col=0).shape == (632, 56)
    assert len(set(genes)) == 33
    strength = np.abs(counts.corr().to_numpy()) - np.eye(486)
    assert 0.75 < np.median(strength.max(axis=1)) < 0.95
    assert strength[genes[:, None] != genes].max() < 0.25
    causal = counts.columns.get_indexer(pd.read_csv(files["truth"]).variant.unique())
    assert len(causal) == 8
    assert counts.iloc[:, causal].std().min() > 0.5
    assert strength[causal].max() <= 0.99


def test_the_truth_is_on_the_scale_of_the_fit(tmp_path):
    made = bgsmtr_dask.simulate(tmp_path, subjects=20_001, variants=30, regions=4, causal=3, format="plink")
    inputs = {name: made[name] for name in ("genotypes", "phenotypes", "adjacency")}
    fit = bgsmtr_dask.fit(bgsmtr_dask.ingest(tmp_path / "cohort", **inputs), method="vb", lambda2=1e-3)
    table = bgsmtr_dask.summary(fit).merge(pd.read_csv(made["truth"]), how="left").fillna({"effect": 0})
    assert (table.effect != 0).sum() == 24
    assert abs((table["mean"] - table.effect) / table.sd).max() < 4.5
    assert (bgsmtr_dask.info(fit)["rho"], bgsmtr_dask.info(fit)["kappa"]) == pytest.approx((0.8, 0.8), abs=0.05)


def test_formats_and_workers_give_the_same_cohort(tmp_path, on_workers):
    size = {"subjects": 33, "variants": 50, "regions": 2, "seed": 4}
    table, plink = (
        bgsmtr_dask.simulate(tmp_path / "a", **size),
        bgsmtr_dask.simulate(tmp_path / "b", format="plink", **size, **on_workers),
    )
    np.testing.assert_array_equal(pd.read_csv(table["genotypes"], index_col=0), open_bed(plink["genotypes"]).read())
    assert table["phenotypes"].read_bytes() == plink["phenotypes"].read_bytes()
    assert sorted(path.name for path in (tmp_path / "b").iterdir()) == [
        *(
            "adjacency.csv",
            "genes.csv",
            "genotypes.bed",
            "genotypes.bim",
            "genotypes.fam",
            "phenotypes.csv",
            "truth.csv",
        )
    ]


def test_every_variant_varies_even_among_few_subjects():
    assert (genotypes.simulate_genotypes(4, genotypes.gene_layout(300, 20, 0), 0).std(axis=0) > 0).all()


def test_no_causal_variants_leave_a_header(tmp_path):
    made = bgsmtr_dask.simulate(tmp_path, subjects=20, variants=5, regions=1, causal=0)
    assert made["truth"].read_text() == "variant,phenotype,effect\n"


@pytest.mark.parametrize(
    ("options", "message"),
    [({"genes": 9}, "more than the 8 variants"), ({"causal": 8}, "cannot be met"), ({"format": "vcf"}, "--format")],
)
def test_an_impossible_design_leaves_nothing(options, message, tmp_path):
    with pytest.raises(BgsmtrError, match=message):
        bgsmtr_dask.simulate(tmp_path, variants=8, subjects=4, **options)
    assert not list(tmp_path.iterdir())


def test_files_that_exist_are_kept(tmp_path):
    (tmp_path / "phenotypes.csv").write_text("mine")
    with pytest.raises(BgsmtrError, match="already exists"):
        bgsmtr_dask.simulate(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_forced_run_leaves_no_genotypes_of_the_other_format(tmp_path):
    for form in ("csv", "plink"):
        bgsmtr_dask.simulate(tmp_path, subjects=20, variants=10, regions=1, format=form, force=True)
    assert not (tmp_path / "genotypes.csv").exists()


SMALL = {"subjects": 20, "variants": 10, "regions": 1}


def texts(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_a_forced_run_spares_genotypes_that_are_the_users(tmp_path):
    for name in ("genotypes.bed", "genotypes.fam"):
        (tmp_path / name).write_text("mine")
    bgsmtr_dask.simulate(tmp_path, force=True, **SMALL)
    assert texts(tmp_path).items() >= {"genotypes.bed": b"mine", "genotypes.fam": b"mine"}.items()


def test_a_forced_run_that_is_refused_midway_leaves_the_old_files(tmp_path):
    bgsmtr_dask.simulate(tmp_path, **SMALL)
    before = texts(tmp_path)
    with pytest.raises(bgsmtr_dask.BgsmtrError, match="cannot be met"):
        bgsmtr_dask.simulate(tmp_path, subjects=4, variants=50, causal=50, force=True)
    assert texts(tmp_path) == before


def test_a_kill_at_any_moment_mixes_no_files_and_the_same_command_ends_the_same(tmp_path):
    def run(place):
        bgsmtr_dask.simulate(place, seed=1, force=True, **SMALL)

    folder = tmp_path / "files"
    bgsmtr_dask.simulate(folder, format="plink", **SMALL)
    old, states = texts(folder), states_during(run, folder)
    new = texts(folder)
    for state in states:
        found = {name: text for name, text in texts(state).items() if text}
        assert found in (old, new) or (state / ".unfinished/whole.json").exists()
        assert found.items() <= old.items() or found.items() <= new.items()
        run(state)
        assert texts(state) == new


def test_a_demo_checks_every_output_first_and_one_that_was_stopped_needs_no_force(tmp_path, monkeypatch):
    def stop(*arguments, **options):
        raise KeyboardInterrupt

    (tmp_path / "taken/fit.zarr").mkdir(parents=True)
    (tmp_path / "taken/fit.zarr/scan.nii").write_text("mine")
    with pytest.raises(bgsmtr_dask.BgsmtrError, match="never replaced"):
        bgsmtr_dask.demo(tmp_path / "taken", force=True)
    assert list(texts(tmp_path / "taken")) == ["fit.zarr"]
    monkeypatch.setattr("bgsmtr_dask.pipeline.demo.run", stop)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            bgsmtr_dask.demo(tmp_path / "stopped")


def test_a_polygenic_cohorts_true_effects_explain_the_share_asked_for(tmp_path):
    made = bgsmtr_dask.simulate(tmp_path, subjects=3000, variants=4000, regions=2, polygenic=0.25, format="plink")
    truth, bed = (
        pd.read_csv(made["truth"]).pivot(index="variant", columns="phenotype", values="effect"),
        open_bed(made["genotypes"]),
    )
    assert len(truth) == 60
    counts = bed.read(np.s_[:, pd.Index(bed.sid).get_indexer(truth.index)], dtype="float64")
    measures = pd.read_csv(made["phenotypes"], index_col=0)[truth.columns]
    genetic, standard = counts @ truth.to_numpy(), (measures / measures.std()).to_numpy()
    np.testing.assert_allclose(genetic.var(axis=0), 0.25, atol=4 * 0.25 * np.sqrt(2 / 3000))
    np.testing.assert_allclose((standard - genetic).var(axis=0), 0.75, atol=4 * 0.75 * np.sqrt(2 / 3000))
    explained = np.sort((truth.to_numpy() ** 2).sum(axis=1) * counts.var(axis=0))
    assert explained[-6:].sum() > 0.4 * explained.sum()


@pytest.mark.parametrize("given", [{"polygenic": 1}, {"effect_sd": 0.1}, {"causal": 0}])
def test_a_polygenic_cohort_that_cannot_be_made_is_refused(tmp_path, given):
    with pytest.raises(BgsmtrError, match="--polygenic"):
        bgsmtr_dask.simulate(tmp_path, **{"polygenic": 0.25} | given)
