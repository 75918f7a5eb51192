"""Who may resume, replace or read a store."""

import json
import shutil

import pytest
import zarr

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.store.lifecycle import Job, discard_store, open_store, write_store
from bgsmtr_dask.store.schema import Variable

VALUES = Variable("group/values", ("value",), "float64", "values", "none")
JOB = Job("fit", {"seed": 1, "draws": 10}, {"cohort": "a"}, growing=("draws",))


def fill(store):
    store.put(VALUES, [1.0, 2.0])
    return {}


def fill_and_stop(store):
    fill(store)
    raise KeyboardInterrupt


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def complete(tmp_path):
    write_store(tmp_path / "store", JOB, fill, force=False)
    return tmp_path / "store"


@pytest.fixture
def partial(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        write_store(tmp_path / "store", JOB, fill_and_stop, force=False)
    return tmp_path / "store"


def test_the_same_job_leaves_a_complete_store_untouched(complete):
    before = contents(complete)
    write_store(complete, JOB, fill_and_stop, force=False)
    assert contents(complete) == before


@pytest.mark.parametrize("state", ["complete", "partial"])
@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (Job("fit", {"seed": 2, "draws": 10}, JOB.inputs, JOB.growing), "has seed = 1, not 2"),
        (Job("fit", {"seed": 1, "draws": 9}, JOB.inputs, JOB.growing), "has draws = 10, not 9"),
        (Job("fit", {"seed": 1}, JOB.inputs, JOB.growing), "has draws = 10, not None"),
        (Job("fit", JOB.settings, {"cohort": "b"}), r"other input \(cohort\)"),
        (Job("cohort", JOB.settings, JOB.inputs), "already exists as a fit"),
    ],
)
def test_another_job_is_refused(request, state, job, cause):
    place = request.getfixturevalue(state)
    before = contents(place)
    with pytest.raises(BgsmtrError, match=cause):
        write_store(place, job, fill, force=False)
    assert contents(place) == before


def test_a_setting_that_the_store_lacks_is_no_extension(complete):
    with pytest.raises(BgsmtrError, match="has steps = None, not 5"):
        write_store(complete, Job("fit", JOB.settings | {"steps": 5}, JOB.inputs, ("steps",)), fill, force=False)


def test_another_version_does_not_go_on_with_a_store(partial, monkeypatch):
    monkeypatch.setattr("bgsmtr_dask.store.record.VERSION", "99.0")
    with pytest.raises(BgsmtrError, match=r"version 99\.0 cannot go on"):
        write_store(partial, JOB, fill, force=False)


def test_a_later_format_is_refused(complete):
    root = json.loads((complete / "zarr.json").read_text())
    root["attributes"]["bgsmtr"]["format_version"] += 1
    (complete / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(BgsmtrError, match="Upgrade the package"):
        open_store(complete)


@pytest.mark.parametrize("reader", ["open_fit", "summary", "select"])
def test_a_partial_store_is_described_but_not_read(partial, reader):
    assert bgsmtr_dask.info(partial).items() >= {"complete": False, "running": False}.items()
    with pytest.raises(BgsmtrError, match="is incomplete"):
        getattr(bgsmtr_dask, reader)(partial)


@pytest.mark.parametrize(
    "files",
    [
        {"": "a file"},
        {"scan.nii": "a scan"},
        {"_work/notes.txt": "notes"},
        {"_work/lock/notes.txt": "notes", "scan.nii": "a scan"},
        {"zarr.json": '{"attributes": null}'},
        {"zarr.json": '{"attributes": {"bgsmtr": "fitted with it"}}'},
    ],
)
def test_force_never_replaces_other_files(tmp_path, files):
    for name, text in files.items():
        (tmp_path / "place" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "place" / name).write_text(text)
    before = contents(tmp_path)
    with pytest.raises(BgsmtrError, match="never replaced"):
        write_store(tmp_path / "place", JOB, fill, force=True)
    assert contents(tmp_path) == before


@pytest.mark.filterwarnings("ignore")
def test_a_users_own_zarr_of_part_of_a_cohort_is_no_cohort(cohort, data, tmp_path):
    bgsmtr_dask.open_cohort(cohort).isel(subject=slice(10)).drop_encoding().to_zarr(tmp_path / "part")
    assert "bgsmtr" in zarr.open_group(tmp_path / "part").attrs
    with pytest.raises(BgsmtrError, match="not a store that bgsmtr wrote"):
        bgsmtr_dask.info(tmp_path / "part")
    with pytest.raises(BgsmtrError, match="never replaced"):
        bgsmtr_dask.from_arrays(*data, store=tmp_path / "part", force=True)


def test_force_does_not_replace_a_cohort_by_its_fit(cohort):
    with pytest.raises(BgsmtrError, match="already exists as a cohort"):
        bgsmtr_dask.fit(cohort, cohort, method="vb", force=True)


def test_force_removes_the_arrays_and_spares_the_users_files(complete):
    (complete / "plots").mkdir()
    (complete / "plots/effects.png").write_text("a plot")
    write_store(complete, JOB, lambda store: {}, force=True)
    assert {path.name for path in complete.iterdir()} == {"zarr.json", "_work", "plots"}
    assert (complete / "plots/effects.png").exists()


def test_a_discarded_store_leaves_only_the_users_files(partial):
    (partial / "notes.txt").write_text("notes")
    discard_store(partial, JOB)
    assert [path.name for path in partial.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("harm", [lambda root: root.unlink(), lambda root: root.write_text('{"zarr_fo')])
def test_a_store_that_lost_its_record_is_replaced_only_by_force(complete, harm):
    harm(complete / "zarr.json")
    with pytest.raises(BgsmtrError, match="damaged"):
        open_store(complete)
    with pytest.raises(BgsmtrError, match="damaged"):
        write_store(complete, JOB, fill, force=False)
    assert write_store(complete, JOB, fill, force=True).read(VALUES).tolist() == [1, 2]


def test_a_store_can_be_moved(complete, tmp_path):
    shutil.move(complete, tmp_path / "elsewhere")
    assert open_store(tmp_path / "elsewhere")[0].read(VALUES).tolist() == [1, 2]
