import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.simulation import genotypes

FAMILIES = {"mz_twins": 60, "dz_twins": 60, "siblings": 60, "family_size": 3}
SMALL = {"subjects": 30, "variants": 40, "regions": 1, "mz_twins": 3, "siblings": 3, "populations": 2}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("families")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(genotypes, "_PART_GENOTYPES", 1)  # a segment that relatives share spans many tasks
        return bgsmtr_dask.simulate(
            folder, subjects=600, variants=3300, genes=660, regions=1, format="plink", **FAMILIES
        )


def expected_relationship(pedigree):
    family, is_mz = pedigree.family.to_numpy(str), (pedigree.zygosity == "MZ").to_numpy()
    return np.maximum((family[:, None] == family) * (0.5 + 0.5 * np.outer(is_mz, is_mz)), np.eye(len(family)))


def test_genotypes_are_as_alike_as_the_pedigree_says(files):
    pedigree, bed = pd.read_csv(files["pedigree"], dtype=str), open_bed(files["genotypes"])
    assert pedigree.zygosity.value_counts().to_dict() == {"MZ": 120, "DZ": 120}
    for ours, theirs in (("subject", bed.iid), ("family", bed.fid), ("mother", bed.mother), ("father", bed.father)):
        assert list(pedigree[ours]) == list(theirs)
    counts, expected = bed.read(), expected_relationship(pedigree)
    np.testing.assert_array_equal(counts[:180:3], counts[1:180:3])
    scaled = (counts - counts.mean(axis=0)) / counts.std(axis=0)
    realised = scaled @ scaled.T / counts.shape[1]
    assert realised[expected == 0.5].mean() == pytest.approx(0.5, abs=0.015)
    assert abs(realised[expected == 0]).max() < 0.2
    half = counts.mean(axis=0) / 2
    assert (counts == 1).mean() == pytest.approx(np.mean(2 * half * (1 - half)), rel=0.01)


def test_siblings_share_long_segments(files):
    bed = open_bed(files["genotypes"])
    counts = bed.read()[180:540]
    alike = (counts[::3] == counts[1::3]) * 1.0
    alike -= alike.mean(axis=0)
    apart = alike[:, :-25] * alike[:, 25:]  # about 27 cM, and in other genes
    same = bed.chromosome[:-25] == bed.chromosome[25:]
    assert apart[:, same].mean() / alike.var() > 0.03 > 2 * abs(apart[:, ~same].mean() / alike.var())


@pytest.mark.skipif(not shutil.which("plink2"), reason="needs PLINK 2")
def test_plinks_king_finds_the_pedigree(files, tmp_path):
    command = ["plink2", "--bfile", files["genotypes"].with_suffix(""), "--make-king", "square", "--threads", "1"]
    subprocess.run([*command, "--out", tmp_path / "king"], check=True, capture_output=True)
    king, expected = np.loadtxt(tmp_path / "king.king"), expected_relationship(pd.read_csv(files["pedigree"]))
    assert (king[expected == 1] == 0.5).all()
    assert king[expected == 0.5].mean() == pytest.approx(0.25, abs=0.01)
    assert king[expected == 0.5].min() > 0.125 > king[expected == 0].max()


def test_measures_have_the_correlations_of_the_twin_model(tmp_path):
    made = bgsmtr_dask.simulate(
        tmp_path, subjects=18_000, variants=2, regions=1, causal=0, mz_twins=3000, dz_twins=3000, family_size=3,
        heritability=0.6, shared_home=0.1,
    )  # fmt: skip
    measures = pd.read_csv(made["phenotypes"], index_col=0).to_numpy()
    identical, fraternal = (np.corrcoef(family.T) for family in measures[:, 0].reshape(2, -1, 3))
    assert identical[0, 1] == pytest.approx(0.7, abs=0.035)
    assert [identical[0, 2], fraternal[0, 1], fraternal[1, 2]] == pytest.approx([0.4] * 3, abs=0.055)
    assert np.corrcoef(measures.T)[0, 1] == pytest.approx(0.8, abs=0.02)


def test_populations_drift_by_fst_in_genotypes_and_measures_alike(tmp_path):
    made = bgsmtr_dask.simulate(
        tmp_path, subjects=1200, variants=900, genes=150, regions=2, causal=0, populations=60, fst=0.15, format="plink"
    )
    population = pd.read_csv(made["pedigree"]).population.to_numpy()
    frequencies = pd.DataFrame(open_bed(made["genotypes"]).read() / 2).groupby(population).mean().to_numpy()
    overall = frequencies.mean(axis=0)
    within, between = (frequencies * (1 - frequencies)).mean() * 40 / 39, np.mean(overall * (1 - overall))
    assert 1 - within / (between + frequencies.var(axis=0).mean() / 59) == pytest.approx(0.15, abs=0.01)  # Hudson's
    measures = pd.read_csv(made["phenotypes"], index_col=0).groupby(population)
    ratio = (measures.mean().var() / measures.var().mean()).mean() - 1 / 20
    assert ratio == pytest.approx(0.5 * 2 * 0.15 / (1 - 0.5 * 0.15), abs=0.08)


def test_families_are_the_same_on_workers(tmp_path, on_workers):
    here, there = (
        bgsmtr_dask.simulate(tmp_path / "a", **SMALL),
        bgsmtr_dask.simulate(tmp_path / "b", **SMALL, **on_workers),
    )
    assert [path.read_bytes() for path in here.values()] == [path.read_bytes() for path in there.values()]


def test_identical_twins_stay_so_where_a_variant_is_made_to_vary(tmp_path):
    made = bgsmtr_dask.simulate(tmp_path, subjects=4, variants=200, regions=1, mz_twins=2)
    counts = pd.read_csv(made["genotypes"], index_col=0).to_numpy()
    np.testing.assert_array_equal(counts[::2], counts[1::2])
    assert counts.std(axis=0).all()


def test_a_forced_run_leaves_no_pedigree_of_other_subjects(tmp_path):
    bgsmtr_dask.simulate(tmp_path, format="plink", **SMALL)
    made = bgsmtr_dask.simulate(tmp_path, subjects=30, variants=40, regions=1, force=True)
    assert set(tmp_path.iterdir()) == set(made.values())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mz_twins": 200, "family_size": 4}, "Raise --subjects to 800"),
        ({"siblings": -1}, "--siblings must be"),
        ({"siblings": 9, "shared_home": 0.6}, "add up to at most 1"),
        ({"siblings": 9, "heritability": float("nan")}, "shares of the variance"),
        ({"populations": 2, "fst": 1}, "--fst must be"),
        ({"fst": 0.2}, "Add --populations"),
        ({"heritability": 0.2}, "--heritability would change nothing"),
    ],
)
def test_impossible_families_are_refused(options, message, tmp_path):
    with pytest.raises(BgsmtrError, match=message):
        bgsmtr_dask.simulate(tmp_path, **options)


def test_twins_give_false_credible_sets_unless_their_pedigree_is_used(tmp_path):
    made = bgsmtr_dask.simulate(
        tmp_path, subjects=400, variants=20, causal=0, mz_twins=200, heritability=0.9, shared_home=0.1, format="plink"
    )
    sets = {}
    for name, kinship in (("without", None), ("with", made["pedigree"])):
        inputs = {name: made[name] for name in ("genotypes", "phenotypes")}
        cohort = bgsmtr_dask.ingest(tmp_path / name, **inputs, kinship=kinship)
        sets[name] = bgsmtr_dask.summary(bgsmtr_dask.fit(cohort, model="sparse"), by="set")
    assert len(sets["without"]) > 0 == len(sets["with"])
