"""No refused, failed or killed run harms a store that was there before it."""

import errno
import json
import os
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr

import bgsmtr_dask
from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.store import replacement
from bgsmtr_dask.store.lifecycle import Job, amending, open_store, write_store
from bgsmtr_dask.store.schema import Variable
from tests.store.comparison import assert_same_store
from tests.store.counting import count, counts
from tests.store.moments import states_during

CHAINS = {"chains": 1, "warmup": 5, "lambda2": 10, "rho": 0.5, "waic": False}
EXTRA = Variable("added/extra", ("one",), "int64", "added later")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.parent.name != "lock")
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def listed(place):
    return set(json.loads((place / "zarr.json").read_text())["consolidated_metadata"]["metadata"])


@pytest.fixture
def old(tmp_path):
    count(tmp_path / "store")
    return tmp_path / "store"


@pytest.mark.parametrize("links", [True, False], ids=["links", "no links"])
@pytest.mark.parametrize("new", [{"seed": 2, "force": True}, {"draws": 3}], ids=["forced", "extended"])
def test_a_kill_at_any_moment_leaves_a_whole_store_and_a_run_that_ends_the_same(old, new, links, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not links:
        monkeypatch.setattr(os, "link", refuse)
    before, states = counts(old), states_during(lambda store: count(store, **new), old)
    found = [counts(state) for state in states]
    switched = found.index(counts(old))
    assert found == [before] * switched + [counts(old)] * (len(found) - switched)
    assert 0 < switched < len(found) - 5
    for number, state in enumerate(states):
        begun = number >= switched or (state / "_work/new/zarr.json").exists()
        count(state, **new | ({"force": False} if begun and number % 2 else {}))
        assert contents(state) == contents(old), number
    assert xr.open_datatree(old, engine="zarr")["group/counts"].values.tolist() == counts(old)


@pytest.mark.parametrize("force", [True, False])
def test_a_stopped_replacement_resumes_and_meanwhile_blocks_nothing(old, force):
    with pytest.raises(KeyboardInterrupt):
        count(old, 2, 4, force=True, stop=KeyboardInterrupt, at=3)
    assert (count(old), counts(old)) == ([], [10, 11])
    with pytest.raises(BgsmtrError, match="has seed = 1, not 3"):
        count(old, 3)
    assert count(old, 2, 4, force=force) == [3]
    assert counts(old) == [20, 21, 22, 23]


def test_an_abandoned_replacement_gives_way_to_the_next(old, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        count(old, 2, 4, force=True, stop=KeyboardInterrupt, at=3)
    assert count(old, draws=3) == [2]
    count(tmp_path / "undisturbed", draws=3)
    assert contents(old) == contents(tmp_path / "undisturbed")


@pytest.mark.parametrize("name", ["store", "fresh"])
@pytest.mark.parametrize(
    ("stop", "force", "made"), [(KeyboardInterrupt, True, [1]), (BgsmtrError, False, [1]), (BgsmtrError, True, [0, 1])]
)
def test_force_starts_over_only_after_an_error(old, name, stop, force, made):
    with pytest.raises(stop):
        count(old.with_name(name), 2, force=True, stop=stop, at=1)
    assert count(old.with_name(name), 2, force=force) == made


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("refused", [{"seed": 2, "force": True, "at": 0}, {"draws": 9, "at": "next"}])
def test_a_refused_run_leaves_the_store_as_it_was(tmp_path, finished, refused):
    place = tmp_path / "store"
    if finished:
        count(place)
    else:
        with pytest.raises(KeyboardInterrupt):
            count(place, stop=KeyboardInterrupt, at=1)
    before = contents(place)
    with pytest.raises(BgsmtrError, match="refused"):
        count(place, stop=BgsmtrError("refused"), **refused | ({"at": 1 + finished} if refused["at"] else {}))
    assert contents(place) == before
    assert count(place) == ([] if finished else [1])


def test_another_build_neither_extends_nor_resumes_this_ones_work(old, monkeypatch, caplog):
    with pytest.raises(KeyboardInterrupt):
        count(old, draws=4, stop=KeyboardInterrupt, at=3)
    monkeypatch.setattr("bgsmtr_dask.store.record.VERSION", "99.0")
    assert count(old) == []
    assert count(old, draws=4) == [0, 1, 2, 3]
    assert "starts from the beginning" in caplog.text


@pytest.mark.parametrize("lost", ["_work", "_work/chains", "_work/done/chains"])
def test_a_fit_that_lacks_work_is_extended_from_the_beginning(cohort, tmp_path, lost, caplog, tasks_run_here):
    bgsmtr_dask.fit(cohort, tmp_path / "copy", draws=20, **CHAINS)
    shutil.rmtree(tmp_path / "copy" / lost)
    for name in ("copy", "whole"):
        bgsmtr_dask.fit(cohort, tmp_path / name, draws=50, **CHAINS)
    assert "lacks some or all of its _work folder" in caplog.text
    assert_same_store(tmp_path / "copy", tmp_path / "whole")


def test_draws_that_the_disk_cannot_hold_leave_a_finished_fit_as_it_was(cohort, tmp_path, monkeypatch, tasks_run_here):
    bgsmtr_dask.fit(cohort, tmp_path / "fit", draws=20, disk_budget="10kB", **CHAINS)
    before, disk = contents(tmp_path / "fit"), shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: disk)
    with pytest.raises(BgsmtrError, match="of disk"):
        bgsmtr_dask.fit(cohort, tmp_path / "fit", draws=10**5, disk_budget="10kB", **CHAINS)
    assert contents(tmp_path / "fit") == before


@pytest.mark.parametrize("fault", ["genes", "pcs", "region", "genotypes"])
def test_a_faulty_forced_ingest_leaves_the_old_cohort(tmp_path, fault):
    files = bgsmtr_dask.simulate(tmp_path, subjects=40, variants=10, regions=2)
    inputs = {name: files[name] for name in ("genotypes", "phenotypes")}
    bgsmtr_dask.ingest(tmp_path / "cohort", **inputs)
    before = contents(tmp_path / "cohort")
    (tmp_path / "other-genes.csv").write_text("variant,gene\nrs1,APOE\n")
    (tmp_path / "faulty.csv").write_text(files["genotypes"].read_text()[:-2] + "seven\n")
    faults = {
        "genes": {"genes": tmp_path / "other-genes.csv"},
        "pcs": {"pcs": 100},
        "region": {"extract_region": "99"},
        "genotypes": {"genotypes": tmp_path / "faulty.csv"},
    }
    with pytest.raises(BgsmtrError):
        bgsmtr_dask.ingest(tmp_path / "cohort", **inputs | faults[fault], force=True)
    assert contents(tmp_path / "cohort") == before


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("listing", ["ours", "of everything, as 0.1.0 made it"])
def test_what_a_user_put_inside_a_store_is_neither_removed_nor_listed(cohort, data, listing):
    nodes, ours = listed(cohort), contents(cohort)
    fit = bgsmtr_dask.fit(cohort, cohort / "fit.zarr", method="vb")
    bgsmtr_dask.fit(cohort, cohort / "statistics/fit.zarr", method="vb")
    fit["summary"].to_dataset()[["mean"]].to_zarr(cohort / "export.zarr")
    zarr.create_array(cohort / "mine", name="scores", data=np.arange(3))
    for name in ("results.csv", "genotypes/notes.txt", "statistics/notes.txt"):
        (cohort / name).write_text("mine")
    theirs = {name: content for name, content in contents(cohort).items() if name not in ours}
    if listing != "ours":
        zarr.consolidate_metadata(cohort)
    assert bgsmtr_dask.from_arrays(data[0][:, :3], data[1], store=cohort, force=True).sizes["variant"] == 3
    assert contents(cohort).items() >= theirs.items()
    assert listed(cohort) == nodes


def test_a_users_store_where_the_new_one_needs_the_name_stops_the_switch(old):
    count(old / "seed-2", 7)
    with pytest.raises(BgsmtrError, match=r"seed-2 is no part of the store.*Move it away"):
        count(old, 2, force=True)
    assert (counts(old), counts(old / "seed-2")) == ([10, 11], [70, 71])
    (old / "seed-2").rename(old / "elsewhere")
    assert (count(old, 2, force=True), counts(old)) == ([], [20, 21])


def test_no_store_is_written_in_anothers_work_folder(old):
    with pytest.raises(BgsmtrError, match="in the work folder"):
        count(old / "_work/fit")


def test_a_study_loses_a_table_that_its_replacement_lacks(tmp_path):
    for names in (["results.csv", "default_rule.csv"], ["results.csv"]):

        def fill(store, names=names):
            for name in names:
                store.write_json(name, len(names))
            return {}

        write_store(tmp_path, Job("study", {"tables": names}, {}), fill, force=True)
    assert {path.name: path.read_text() for path in tmp_path.glob("*.csv")} == {"results.csv": "1"}


@pytest.mark.parametrize("then", ["amended again", "replaced"])
def test_an_amendment_that_is_stopped_is_unseen_and_leaves_no_strays(old, then):
    def amend(stop):
        with amending(open_store(old)[0]) as (store, record):
            store.create(EXTRA, (1,))
            store.write(EXTRA, ..., [5])
            record["extra"] = True
            if stop:
                raise KeyboardInterrupt

    shutil.copytree(old / "group", old / "backup")
    nodes = listed(old)
    with pytest.raises(KeyboardInterrupt):
        amend(stop=True)
    assert (listed(old), counts(old)) == (nodes, [10, 11])
    if then == "replaced":
        count(old, force=True)
        assert not (old / "added").exists()
    else:
        amend(stop=False)
        assert listed(old) == nodes | {"added", "added/extra"}
    assert (old / "backup/counts/c/0").exists()


def test_a_fit_that_was_stopped_while_moving_in_serves_every_reader(cohort, tmp_path, monkeypatch):
    def stop(store):
        shutil.rmtree(tmp_path / "fit/summary")
        raise KeyboardInterrupt

    settings = {"method": "vb", "lambda2": 20, "waic": False}
    whole = bgsmtr_dask.fit(cohort, tmp_path / "whole", **settings)
    bgsmtr_dask.fit(cohort, tmp_path / "fit", **settings | {"lambda2": 5})
    with monkeypatch.context() as patch:
        patch.setattr(replacement, "settle", stop)
        with pytest.raises(KeyboardInterrupt):
            bgsmtr_dask.fit(cohort, tmp_path / "fit", force=True, **settings)
    moving = bgsmtr_dask.open_fit(tmp_path / "fit")
    assert moving.equals(whole)
    assert bgsmtr_dask.summary(moving).equals(bgsmtr_dask.summary(whole))
    assert bgsmtr_dask.compare(moving, whole)["waic"].nunique() == 1
    bgsmtr_dask.fit(cohort, tmp_path / "fit", **settings)
    assert not (tmp_path / "fit/_work/new").exists()
    assert_same_store(tmp_path / "fit", tmp_path / "whole")
