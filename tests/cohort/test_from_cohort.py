"""A cohort as the source of another's genotypes."""

import shutil
import tarfile

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cohort import assembly
from bgsmtr_dask.readers.genotypes.formats import open_genotypes
from bgsmtr_dask.store.arrays import Store
from tests.cohort.study import Study, measures_for, statistic
from tests.released.releases import pinned


@pytest.fixture
def study(tmp_path):
    study = Study.of(tmp_path, calls=np.random.default_rng(0).integers(-1, 3, (40, 9)))
    study.ingest("first", genes=study.file("genes.csv", "variant,gene\nrs1,A\nrs2,A\n"))
    return study


def test_it_gives_what_its_files_give_and_outlives_it(study):
    options = {"phenotypes": measures_for(study.ids, seed=5)[3:], "exclude": study.file("x", "rs4"), "geno": 0.3}
    expected = study.ingest(genes=study.folder / "genes.csv", **options)
    second = study.ingest("second", genotypes=study.folder / "first", **options)
    assert all(path.stat().st_nlink == 1 for path in (study.folder / "second/genotypes").rglob("*") if path.is_file())
    shutil.rmtree(study.folder / "first")
    xr.testing.assert_equal(second, expected)
    assert_array_equal(statistic(second, "H"), statistic(expected, "H"))


def test_any_subjects_are_read_across_its_chunks():
    rng = np.random.default_rng(0)
    doses = np.where(rng.random((30, 11)) < 0.1, np.nan, rng.uniform(0, 2, (30, 11))).astype(np.float32)
    cohort = bgsmtr_dask.from_arrays(doses, rng.normal(size=(30, 2)), chunks=(7, 3))
    matrix = open_genotypes(cohort.attrs["source"]).matrix
    for rows in (np.arange(4, 22), np.arange(0, 30, 4), rng.permutation(30)[:17]):
        for columns in (np.arange(2, 9), np.array([0, 4, 5, 10])):
            assert_array_equal(matrix.read(rows, columns), doses[np.ix_(rows, columns)])


def test_it_is_known_by_its_content_wherever_it_is(study):
    study.ingest("second", genotypes=study.folder / "first")
    moved = Store("memory://moved/first")
    moved.filesystem.put(str(study.folder / "first"), moved.url, recursive=True)
    study.ingest("second", genotypes=moved.url)
    assert_array_equal(study.ingest(genotypes=moved.url).genotypes, study.calls)
    moved.remove("")
    study.ingest("first", maf=0.01, force=True)
    with pytest.raises(BgsmtrError, match=r"other input \(genotypes\)"):
        study.ingest("second", genotypes=study.folder / "first")


@pytest.mark.parametrize("change", ["replaced", "deleted"])
def test_a_change_to_it_meanwhile_is_noticed(study, monkeypatch, change):
    write = assembly.write_genotypes

    def change_and_write(*arguments):
        shutil.rmtree(study.folder / "first")
        if change == "replaced":
            shutil.copytree(other.attrs["source"], study.folder / "first")
        write(*arguments)

    (study.folder / "other").mkdir()
    other = Study.of(study.folder / "other", calls=study.calls[::-1]).ingest()
    monkeypatch.setattr(assembly, "write_genotypes", change_and_write)
    with pytest.raises(BgsmtrError, match=r"was deleted or replaced|cannot see the input"):
        study.ingest("second", genotypes=study.folder / "first")
    assert not bgsmtr_dask.info(study.folder / "second")["complete"]


def test_itself_a_fit_and_an_unfinished_cohort_are_refused(study):
    first = study.folder / "first"
    (study.folder / "link").symlink_to(first)
    with pytest.raises(BgsmtrError, match="both the source of the genotypes and the cohort to write"):
        study.ingest("first", genotypes=study.folder / "link", force=True)
    assert_array_equal(bgsmtr_dask.open_cohort(first).genotypes, study.calls)
    record = first / "zarr.json"
    text = record.read_text()
    for old, new, cause in (
        ('"cohort"', '"fit"', "is a fit, not a cohort"),
        ('ete": true', 'ete": false', "incomplete"),
    ):
        record.write_text(text.replace(old, new))
        with pytest.raises(BgsmtrError, match=cause):
            study.ingest(genotypes=first)


def test_a_cohort_of_format_1_serves(tmp_path):
    with tarfile.open(pinned("5d344da", "files.tar.xz")) as archive:
        archive.extractall(tmp_path, [file for file in archive if file.name.startswith("cohort.zarr")], filter="data")
    old = tmp_path / "cohort.zarr"
    stored = zarr.open_group(old, mode="r")
    assert stored.attrs["bgsmtr"]["format_version"] == 1
    measures_for(stored["subject"][...].tolist()).to_csv(tmp_path / "m.csv")
    cohort = bgsmtr_dask.ingest(tmp_path / "new", genotypes=old, phenotypes=tmp_path / "m.csv")
    for name in ("genotypes", "variant", "gene", "effect_allele", "position"):
        assert_array_equal(cohort[name].values, stored[name][...].tolist())
