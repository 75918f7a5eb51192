import errno
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.cohort import ancestry, assembly
from bgsmtr_dask.readers.genotypes import source, table
from bgsmtr_dask.store.arrays import Store
from tests.cohort.study import Study, details, statistic, write_plink, write_vcf
from tests.cohort.test_quality import populations


@pytest.fixture
def study(tmp_path):
    return Study.of(tmp_path)


def as_vcf(study, name="g.vcf"):
    words = np.array(["0/0", "0/1", "1/1", "./."])[study.calls.T]
    records = (f"1 {100 + 10 * j} rs{j} G A GT {' '.join(column)}" for j, column in enumerate(words))
    return write_vcf(study.folder / name, study.ids, *records)


def assert_identical(cohort, expected):
    xr.testing.assert_equal(cohort, expected)
    assert cohort.attrs["bgsmtr"] == expected.attrs["bgsmtr"]
    assert_array_equal(statistic(cohort, "H"), statistic(expected, "H"))


def test_chromosome_files_are_matched_by_id_and_put_in_the_genomes_order(study):
    rng, order = np.random.default_rng(5), np.random.default_rng(6).permutation(24)[:-1]
    ids, ten = [study.ids[row] for row in order], rng.integers(0, 3, (24, 2))
    bed = write_plink(study.folder / "ten", ten[order], ids, chromosome="10", names=["a", "b"])
    doses = rng.uniform(0, 2, 24).round(2)
    vcf = write_vcf(study.folder / "x.vcf", ids, f"X 5 c A T GT:DS {' '.join(f'0/1:{d}' for d in doses[order])}")
    cohort = study.ingest(genotypes=[vcf, bed, study.folder / "g.bed"])
    assert cohort.subject.values.tolist() == ids
    assert cohort.variant.values.tolist() == [f"rs{j}" for j in range(6)] + ["a", "b", "c"]
    assert cohort.effect_allele.values.tolist() == ["A"] * 8 + ["T"]
    assert_allclose(cohort.genotypes, np.c_[study.calls, ten, doses][order], rtol=1e-6)
    assert details(cohort)["subjects"]["not_in_every_file"] == sorted(set(study.ids) - set(ids))
    other = study.ingest(genotypes=[study.folder / "g.bed", vcf, bed])
    xr.testing.assert_equal(other.sel(subject=ids), cohort)


def test_variants_without_an_id_of_their_own_are_labelled_and_never_merged(tmp_path):
    study = Study.of(tmp_path, list("abcd"))
    records = ["1 5 . A C GT 0/0 0/1 1/1 0/0", "1 6 rs1 A C,G GT 0/1 0/2 0/0 1/2", "1 7 rs2 A C GT 0/1 0/0 0/0 1/1"]
    records += ["1 5 . A C GT 1/1 0/1 0/0 0/0", "1 8 same A C GT 0/1 0/1 0/1 ./.", "1 9 lost A C GT ./. ./. ./. ./."]
    cohort = study.ingest(genotypes=write_vcf(tmp_path / "g.vcf", "abcd", *records))
    assert dict(zip(cohort.variant.values, cohort.genotypes.values.T.tolist(), strict=True)) == {
        "1:5:A:C": [0, 1, 2, 0],
        "1:6:A:C": [1, 0, 0, 1],
        "1:6:A:G": [0, 1, 0, 1],
        "rs2": [1, 0, 0, 2],
        "1:5:A:C#2": [2, 1, 0, 0],
    }
    assert details(cohort)["variants"]["no_variation"] == ["same", "lost"]


@pytest.mark.parametrize("layout", ["subjects in rows", "vcf"])
def test_a_stream_of_many_blocks_gives_the_same_cohort(study, monkeypatch, layout):
    monkeypatch.setattr(source, "BLOCK_VALUES", 50)
    monkeypatch.setattr(table, "BLOCK_VALUES", 50)
    lines = [
        "id,rs0,rs1,rs2,rs3,rs4,rs5",
        *(f"{i},{','.join(map(str, row))}" for i, row in zip(study.ids, study.calls, strict=True)),
    ]
    path = as_vcf(study) if layout == "vcf" else study.file("g.csv", "\n".join(lines))
    cohort = study.ingest(genotypes=path, phenotypes=study.measures[::2], exclude=study.file("x", "rs1"))
    assert_array_equal(cohort.genotypes, np.delete(study.calls[::2], 1, axis=1))
    assert cohort.genotypes.dtype == np.int8
    assert not os.path.exists(cohort.attrs["source"] + "/_work/staged")


def test_a_store_is_known_by_the_content_of_its_inputs(study):
    first = study.ingest("cohort")
    written = (study.folder / "cohort/zarr.json").stat().st_mtime_ns
    study.ingest("cohort", phenotypes=shutil.copy(study.folder / "m.csv", study.folder / "moved.csv"))
    study.file("m.csv", study.measures + 1)
    with pytest.raises(BgsmtrError, match=r"other input \(phenotypes\).*--force"):
        study.ingest("cohort")
    broken = study.file("g.csv", "id,rs1\nS1,0\nS2,x\nS3,1\n")
    with pytest.raises(BgsmtrError, match="not a number"):
        study.ingest("cohort", genotypes=broken, force=True)
    assert (study.folder / "cohort/zarr.json").stat().st_mtime_ns == written
    before = first.phenotypes.values
    assert_allclose(study.ingest("cohort", force=True).phenotypes, before + 1)


def test_a_fault_found_late_leaves_nothing_in_the_way(study):
    with pytest.raises(BgsmtrError, match="not a number"):
        study.ingest("cohort", genotypes=study.file("g.csv", "id,rs1\nS1,0\nS2,x\nS3,1\n"))
    assert not (study.folder / "cohort").exists()


def test_what_cannot_fit_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    study = Study.of(tmp_path, calls=np.random.default_rng(0).integers(0, 3, (1500, 1400)))
    with pytest.raises(BgsmtrError, match=r"needs about [\d.]+ MB of memory.*--memory-limit"):
        study.ingest("cohort", memory_limit="250MB")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(0, 0, 100_000))
    with pytest.raises(BgsmtrError, match=r"needs about \d+ kB, and .* has 100 kB free"):
        study.ingest("cohort")
    assert not (tmp_path / "cohort").exists()


@pytest.mark.parametrize("shape", [(520, 700), (330, 300)], ids=["written and reduced at once", "with G"])
def test_an_ingest_stopped_at_every_task_ends_as_an_uninterrupted_one(tmp_path, monkeypatch, shape):
    """The disk fills, or Ctrl-C comes, after each run has finished just a few more tasks."""
    monkeypatch.setattr(source, "BLOCK_VALUES", 150_000)
    monkeypatch.setattr(ancestry, "DENSE", 0)
    study = Study.of(tmp_path, calls=populations(*shape))
    options = {"genotypes": as_vcf(study), "mind": 0.1, "king_cutoff": 0.177, "pcs": 2}
    expected, write, marked, stops = study.ingest(**options), Store.write_json, [], 0

    def write_until_full(store, key, content):
        if "/done/" in key:
            if len(marked) >= 2 * (stops + 1):
                raise KeyboardInterrupt if stops % 2 else BgsmtrError(os.strerror(errno.ENOSPC))
            marked.append(key)
        write(store, key, content)

    monkeypatch.setattr(Store, "write_json", write_until_full)
    while stops < 40:
        try:
            cohort = study.ingest("stopped", **options)
            break
        except (BgsmtrError, KeyboardInterrupt):
            assert not bgsmtr_dask.info(tmp_path / "stopped")["complete"]
            stops += 1
    assert stops >= 6
    assert len(set(marked)) == len(marked)
    assert_identical(cohort, expected)


def test_workers_and_threads_give_the_result_of_one_process(tmp_path, client, monkeypatch):
    monkeypatch.setattr("bgsmtr_dask.cohort.statistics._WORTH_THREADS", np.inf)
    monkeypatch.setattr("bgsmtr_dask.store.cohort.genotype_chunks", lambda subjects, variants: (48, 200))
    study = Study.of(tmp_path, calls=populations(120, 900))
    extra = write_plink(tmp_path / "two", study.calls[:, 40:50], study.ids, chromosome="2", names=list("abcdefghij"))
    options = {"genotypes": [as_vcf(study), extra], "qc": True, "pcs": 2, "extract_region": ["1", "2"]}
    expected = study.ingest(**options, workers=1)
    assert_identical(study.ingest(**options, scheduler=client.scheduler.address), expected)
    monkeypatch.setattr("bgsmtr_dask.cohort.statistics._WORTH_THREADS", 0)
    assert_identical(study.ingest(**options, workers=3), expected)


def test_a_worker_that_cannot_see_an_input_says_so(study, client, monkeypatch):
    plan = assembly.open_panel

    def vanish(*arguments, **options):
        opened = plan(*arguments, **options)
        (study.folder / "g.bed").unlink()
        return opened

    monkeypatch.setattr(assembly, "open_panel", vanish)
    with pytest.raises(BgsmtrError, match=r"A worker on .* cannot see the input .*g\.bed"):
        study.ingest("cohort", scheduler=client.scheduler.address)
    assert not bgsmtr_dask.info(study.folder / "cohort")["complete"]


@pytest.mark.slow
def test_a_killed_ingest_resumes_on_other_workers(tmp_path):
    study = Study.of(tmp_path, calls=np.random.default_rng(0).integers(-1, 3, (9000, 9000), np.int8))
    command = [sys.executable, "-m", "bgsmtr_dask", "ingest", tmp_path / "killed", "--maf", "0.49"]
    process = subprocess.Popen([*command, "--genotypes", tmp_path / "g.bed", "--phenotypes", tmp_path / "m.csv"])
    while not list(tmp_path.glob("killed/_work/done/cross-products/*")):
        assert process.poll() is None
        time.sleep(0.01)
    process.kill()
    process.wait()
    assert not bgsmtr_dask.info(tmp_path / "killed")["complete"]
    assert_identical(study.ingest("killed", maf=0.49, workers=2), study.ingest(maf=0.49, workers=1))


@pytest.mark.slow
def test_a_cohort_on_s3(study, monkeypatch):
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        settings = {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test", "EC2_METADATA_DISABLED": "true"}
        settings |= {"ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()), "DEFAULT_REGION": "us-east-1"}
        for name, value in settings.items():
            monkeypatch.setenv(f"AWS_{name}", value)
        s3fs = pytest.importorskip("s3fs")
        s3fs.S3FileSystem.clear_instance_cache()
        s3fs.S3FileSystem().mkdir("cohorts")
        options = study.inputs(genotypes=as_vcf(study), pcs=1)
        with pytest.raises(BgsmtrError, match="No variants are left"):
            bgsmtr_dask.ingest("s3://cohorts/a", **options, maf=0.5, hwe=1)
        from bgsmtr_dask.cluster.local import local_client

        with local_client(2, 2 * 10**9, dashboard=False) as client, client.as_current():
            cohort = bgsmtr_dask.ingest("s3://cohorts/a", **options)
        assert_identical(cohort, study.ingest(**options))
        assert_array_equal(study.ingest(genotypes="s3://cohorts/a").genotypes, study.calls)
        with pytest.raises(BgsmtrError, match="s3://cohorts/absent does not exist"):
            study.ingest(genotypes="s3://cohorts/absent")
    finally:
        server.stop()
