"""--kinship on real genotypes, as in benchmarks/relatives.py but without the timing."""

import pytest

import bgsmtr_dask
from benchmarks.relatives import mice_findings, population_replicate

pytestmark = pytest.mark.slow


@pytest.mark.usefixtures("shared")
def test_kinship_alone_calibrates_heritable_measures_of_several_continents(tmp_path_factory):
    mixed, plain = (population_replicate(tmp_path_factory.mktemp("real"), 1, each) for each in ("genotypes", None))
    assert plain["omnibus"] > 1.2
    assert [mixed["omnibus"], mixed["each"].mean()] == pytest.approx([1, 1], abs=0.05)


def test_the_known_loci_of_the_mice_lead_and_few_others_are_found(shared, tmp_path):
    files = {"genotypes": "mice.bed", "phenotypes": "traits.csv", "covariates": "covariates.csv"}
    inputs = {name: shared / "data" / "mice" / file for name, file in files.items()}
    cohort = bgsmtr_dask.ingest(tmp_path / "cohort", **inputs, kinship="genotypes")
    passing, leading, sets = mice_findings(cohort, bgsmtr_dask.fit(cohort, model="marginal"), tmp_path / "sparse")
    assert set(leading) == {"Alpl", "Apoa2"}
    assert 20 < passing < 250
    assert 2 <= sets <= 20
