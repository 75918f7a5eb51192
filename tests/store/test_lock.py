"""One writing run per store."""

import json
import shutil
import subprocess
import sys
import time

import psutil
import pytest

from bgsmtr_dask import BgsmtrError
from bgsmtr_dask.store import lock
from bgsmtr_dask.store.arrays import Store
from tests.cluster.processes import wait_for


@pytest.fixture
def place(tmp_path):
    return Store(str(tmp_path / "store"))


def rewrite(place, name, **changes):
    key = f"{lock.FOLDER}/{name}"
    place.write_json(key, place.read_json(key) | changes)


def test_a_live_owner_keeps_the_store_until_it_lets_go(place):
    with lock.holding(place), pytest.raises(BgsmtrError, match="another run"), lock.holding(place):
        pass
    with lock.holding(place) as claim:
        assert claim.number == 2


def test_a_dead_owner_on_this_host_is_taken_over_though_its_heartbeat_is_fresh(place):
    with lock.holding(place), subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as owner:
        rewrite(place, "1.json", pid=owner.pid, started=psutil.Process(owner.pid).create_time())
        assert lock.live_owner(place, 1)
        owner.kill()
        wait_for(lambda: psutil.Process(owner.pid).status() == psutil.STATUS_ZOMBIE, "its end")
        with lock.holding(place) as claim:
            assert claim.number == 2


def test_a_later_process_with_the_owners_id_is_not_the_owner(place):
    with lock.holding(place):
        rewrite(place, "1.json", started=0)
        assert lock.live_owner(place, 1) is None


def test_an_owner_elsewhere_lasts_as_long_as_its_heartbeat_and_then_cannot_write(place):
    with lock.holding(place) as first:
        rewrite(place, "1.json", host="another-node")
        with pytest.raises(BgsmtrError, match="on another-node"), lock.holding(place):
            pass
        rewrite(place, first.heartbeat, time=time.time() - 121)
        with lock.holding(place), pytest.raises(BgsmtrError, match="taken over"):
            Store(place.url, first).mark("stage", 1)


def test_the_heartbeat_goes_on(place, monkeypatch):
    monkeypatch.setattr(lock, "_HEARTBEAT_SECONDS", 0.01)
    with lock.holding(place) as claim:
        rewrite(place, claim.heartbeat, time=0)
        wait_for(lambda: place.read_json(f"{lock.FOLDER}/{claim.heartbeat}")["time"] > 0, "a beat")


def test_a_run_whose_store_was_deleted_cannot_write_to_the_next_one_there(place):
    with lock.holding(place) as first:
        shutil.rmtree(place.url)
        with lock.holding(place) as second:
            assert second.number == first.number
            Store(place.url, second).mark("stage", 1, "second")
            with pytest.raises(BgsmtrError, match="taken over"):
                Store(place.url, first).mark("stage", 1, "first")
    assert place.result("stage", 1) == "second"


def test_a_claim_that_was_cut_short_holds_nothing(place, tmp_path):
    (tmp_path / "store" / lock.FOLDER).mkdir(parents=True)
    (tmp_path / "store" / lock.FOLDER / "1.json").write_text(json.dumps({"host": "here"})[:5])
    with lock.holding(place) as claim:
        assert claim.number == 2
