"""Stores on S3, served by moto on loopback."""

import os
import re
import uuid

import pandas as pd
import pytest
import s3fs

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.store.location import Location
from bgsmtr_dask.store.tables import check_output, output_file
from tests.cluster.processes import NO_OTHER_AWS, Processes
from tests.store.comparison import assert_same_store
from tests.store.counting import count, counts


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """The server, and an environment in which no request can go anywhere else."""
    with Processes(tmp_path_factory.mktemp("moto")) as start, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in NO_OTHER_AWS.items():
            patch.setenv(name, value)
        server = start.python("-u", "-m", "moto.server", "-H", "127.0.0.1", "-p", 0)
        endpoint = server.until(lambda: re.search(r"Running on (http://127\.0\.0\.1:\d+)", server.output), "moto")
        patch.setenv("AWS_ENDPOINT_URL", endpoint[1])
        s3fs.S3FileSystem.clear_instance_cache()
        yield s3fs.S3FileSystem(use_listings_cache=False)
        s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def bucket(s3):
    name = uuid.uuid4().hex
    s3.mkdir(name)
    return f"s3://{name}"


def test_a_fit_to_s3_equals_one_on_disk(bucket, cohort, tmp_path):
    fits = [bgsmtr_dask.fit(cohort, f"{place}/fit.zarr", method="vb", waic=False) for place in (bucket, tmp_path)]
    assert fits[0].attrs["source"].startswith("s3://")
    assert fits[0].equals(fits[1])


@pytest.mark.slow
def test_ingest_and_a_killed_fit_on_s3_equal_those_on_disk(s3, bucket, inputs, chains, start):
    cohort, store = f"{bucket}/cohort.zarr", f"{bucket}/my fit.zarr"
    bgsmtr_dask.ingest(cohort, **inputs)
    fit = start.bgsmtr(*chains.command(store, "--workers=1", cohort=cohort))
    fit.until(lambda: "Sampling by the" in fit.output, "the plan")
    fit.until(lambda: len(Location(store).names("_work/done/chains")) > 2, "sampling")
    fit.kill()
    assert chains.under_way(store)
    assert "Resuming" in start.bgsmtr(*chains.command(store, "--workers=1", cohort=cohort)).ends()
    chains.check(store)
    bgsmtr_dask.summary(store, f"{bucket}/summary.parquet")
    with s3.open(f"{bucket}/summary.parquet") as file:
        assert pd.read_parquet(file)["mean"].equals(bgsmtr_dask.summary(chains.reference)["mean"])


@pytest.mark.slow
def test_a_killed_ingest_resumes_and_force_replaces_on_s3(s3, bucket, inputs, cohort, start):
    store = f"{bucket}/cohort.zarr"
    ingest = start.bgsmtr("ingest", store, *(f"--{name}={path}" for name, path in inputs.items()))
    ingest.until(lambda: s3.exists(f"{store}/phenotypes/zarr.json"), "the first arrays")
    ingest.kill()
    assert not bgsmtr_dask.info(store)["complete"]
    bgsmtr_dask.ingest(store, **inputs)
    assert_same_store(store, cohort)
    assert bgsmtr_dask.ingest(store, **inputs, measures="*region[12]", force=True).sizes["phenotype"] == 4


@pytest.mark.slow
def test_a_fit_on_s3_is_calibrated_and_selected_from_there(s3, bucket, cohort):
    store, table, options = f"{bucket}/fit.zarr", f"{bucket}/calibration.csv.gz", {"permutations": 5, "alpha": 0.2}
    bgsmtr_dask.fit(cohort, store, method="vb", lambda2=30)
    remote = bgsmtr_dask.calibrate(store, table, **options)
    assert remote.equals(bgsmtr_dask.calibrate(bgsmtr_dask.fit(cohort, method="vb", lambda2=30), **options))
    assert len(bgsmtr_dask.select(store, calibration=table)) == remote.selected[remote.recommended].sum()
    assert not s3.find(f"{store}/_work/calibration")


def test_only_one_of_two_creations_wins(bucket):
    place = Location(f"{bucket}/store")
    assert [place.create_json("claim.json", number) for number in (1, 2)] == [True, False]
    assert place.read_json("claim.json") == 1


@pytest.mark.parametrize("size", [10, pytest.param(60 << 20, marks=pytest.mark.slow)])
def test_a_table_that_fails_leaves_no_object(s3, bucket, size):
    def fail_while_writing():
        with output_file(f"{bucket}/table.csv", force=False) as file:
            file.write(bytes(size))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_while_writing()
    assert s3.find(bucket) == []


def test_other_objects_are_never_replaced(s3, bucket, cohort):
    s3.pipe_file(f"{bucket}/data/scan.nii", b"scan")
    for place in ("data", "data/scan.nii"):
        with pytest.raises(BgsmtrError, match="never replaced"):
            bgsmtr_dask.fit(cohort, f"{bucket}/{place}", method="vb", force=True)
    with pytest.raises(BgsmtrError, match="takes for a pattern"):
        bgsmtr_dask.fit(cohort, f"{bucket}/dat[a]", method="vb", force=True)
    assert len(s3.find(bucket)) == 1


def test_an_empty_folder_marker_is_an_empty_folder(s3, bucket):
    for key in ("store/", "store/_work/"):
        s3.call_s3("put_object", Bucket=bucket.removeprefix("s3://"), Key=key)
        assert Location(f"{bucket}/{key[:-1]}").names() == []
    assert (count(f"{bucket}/store/"), count(f"{bucket}/store", draws=3)) == ([0, 1], [2])
    assert counts(f"{bucket}/store") == [10, 11, 12]


def test_an_output_is_tried_first_and_leaves_no_object(s3, bucket):
    check_output(f"{bucket}/tables/table.csv", force=False)
    assert s3.find(bucket) == []
    with pytest.raises(BgsmtrError, match="bucket does not exist"):
        check_output("s3://absent/table.csv", force=False)


@pytest.mark.slow
@pytest.mark.parametrize("new", [{"seed": 2, "force": True}, {"draws": 3}], ids=["forced", "extended"])
def test_a_replacement_on_s3_is_whole_at_every_moment_and_ends_the_same(s3, bucket, new, monkeypatch):
    def objects(place):
        found = s3.cat(s3.find(place))
        return {path.split("/", 2)[2]: content for path, content in found.items() if "/lock/" not in path}

    def noting_the_state(change):
        def note_and_change(*arguments, **options):
            if (state := objects(store)) not in states:
                states.append(state)
            return change(*arguments, **options)

        return note_and_change

    store, states = f"{bucket}/store", []
    count(store)
    before = counts(store)
    with monkeypatch.context() as patch:
        for name in ("write_json", "remove", "copy_to"):
            patch.setattr(Location, name, noting_the_state(getattr(Location, name)))
        count(store, **new)
    after, whole = counts(store), objects(store)
    assert len(states) > 15
    for number, state in enumerate(states):
        place = f"{bucket}/state-{number}"
        s3.pipe({f"{place}/{key}": content for key, content in state.items()})
        assert counts(place) in (before, after)
        count(place, **new)
        assert objects(place) == whole


def test_a_missing_bucket_is_named(s3, cohort):
    with pytest.raises(BgsmtrError, match=r"s3://absent/fit.*bucket does not exist"):
        bgsmtr_dask.fit(cohort, "s3://absent/fit", method="vb")
