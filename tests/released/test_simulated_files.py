import bgsmtr_dask
from tests.released.releases import RELEASES


def test_a_seed_gives_the_files_that_it_gave(released, tmp_path):
    design = {"subjects": 24, "variants": 30, "regions": 2, "genes": 5, "causal": 2, "effect_sd": 3, "seed": 1}
    bgsmtr_dask.simulate(tmp_path, format="plink", **design)
    for release in RELEASES:
        old = released[release] / "inputs" / "wide"
        assert {path.name for path in tmp_path.iterdir()} == {path.name for path in old.iterdir()}
        for name in ("genotypes.bed", "genotypes.bim", "genotypes.fam", "phenotypes.csv"):
            assert (tmp_path / name).read_bytes() == (old / name).read_bytes()
