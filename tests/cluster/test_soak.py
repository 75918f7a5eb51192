"""A hundred SIGKILLs at random moments. Each rerun gives the bytes of an undisturbed run, and what was finished
before stays readable throughout.

The seed sets who is killed, and at what share of the time that an undisturbed run works. `BGSMTR_SOAK_SEED` gives
another. A kill that comes too late does not count, and is tried again. `-k` picks commands, and `-s` lists the kills.
"""

import json
import os
import random
import shutil
import signal
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pytest
from distributed import Client

import bgsmtr_dask
from bgsmtr_dask.store.lifecycle import open_store
from tests.cluster.processes import Processes, frozen
from tests.released.likeness import arrays, digests

pytestmark = pytest.mark.slow

SEED = os.environ.get("BGSMTR_SOAK_SEED", "0")
MOST_MISSES = 8
LOOKS_PER_RUN = 5

# With the scheduler that the test starts: the client, whose tasks go on without it; and a worker that has a task.
CLIENT, WORKER = "client", "worker"
# Without one: the whole process group; and where that has a cluster of its own, its client alone, and a worker.
GROUP, OWN_CLIENT, OWN_WORKER = "group", "client of its own cluster", "worker of its own cluster"


@dataclass(frozen=True)
class Soak:
    """`command` writes `out`, after `before` has finished. Both run in a folder of their own, beside `data`."""

    command: str
    kills: int
    before: str = ""
    starts_a_cluster: bool = False

    @property
    def output(self):
        return "out.csv" if self.command.startswith("calibrate") else "out"

    @property
    def victims(self):
        turns = [CLIENT, WORKER, GROUP, *([OWN_CLIENT, OWN_WORKER] if self.starts_a_cluster else [])]
        return (turns * self.kills)[: self.kills]


INGEST = "ingest out --genotypes ../data/large/genotypes.bed --phenotypes ../data/large/phenotypes.csv"
FIT = "fit ../data/cohort out"
GIBBS = f"{FIT} --chains 2 --warmup 50"
TUNE = "tune ../data/cohort out --rho 0.5,0.8 --lambda2 10,100,1000,10000 --draws 200"
STUDY = "study estimation out --subjects 60 --variants 12 --regions 2 --methods gibbs,vb --draws 60 --warmup 20"
CALIBRATE = "calibrate fit -o out.csv --permutations 40"
SOAKS = {
    "ingest": Soak(f"{INGEST} --maf 0.1 --pcs 2", 8),
    "ingest-forced": Soak(f"{INGEST} --maf 0.1 --force", 7, before=INGEST),
    "fit-gibbs": Soak(f"{GIBBS} --draws 600", 10, starts_a_cluster=True),
    "fit-gibbs-extended": Soak(f"{GIBBS} --draws 600", 8, before=f"{GIBBS} --draws 130", starts_a_cluster=True),
    "fit-gibbs-thinned": Soak(f"{GIBBS} --draws 300 --disk-budget 300kB", 3, starts_a_cluster=True),
    "fit-vb-iterative": Soak(f"{FIT} --method vb --route iterative", 5),
    "fit-vb-forced": Soak(f"{FIT} --method vb --waic --force", 7, before=f"{FIT} --model marginal"),
    "fit-mean-field": Soak(f"{FIT} --method mean-field", 4),
    "fit-nonspatial": Soak(f"{GIBBS} --model nonspatial --draws 300", 5, starts_a_cluster=True),
    "fit-wang": Soak(f"{FIT} --model wang", 5),
    "fit-sparse": Soak(f"{FIT} --model sparse", 5),
    "fit-marginal": Soak(f"{FIT} --model marginal", 3),
    "tune": Soak(TUNE, 5),
    "tune-forced": Soak(f"{TUNE} --seed 1 --force", 4, before=TUNE),
    "study": Soak(f"{STUDY} --replicates 10", 5, starts_a_cluster=True),
    "study-extended": Soak(f"{STUDY} --replicates 7", 6, before=f"{STUDY} --replicates 3"),
    "calibrate": Soak(CALIBRATE, 5),
    "calibrate-forced": Soak(f"{CALIBRATE} --seed 1 --force", 5, before=CALIBRATE),
}
assert sum(soak.kills for soak in SOAKS.values()) == 100


class Pool:
    """A scheduler and two workers, each of which is replaced when it has been killed."""

    def __init__(self, processes):
        self.processes, self.scheduler = processes, processes.scheduler()
        self.client = Client(self.scheduler.address, set_as_default=False)
        self.workers = {}
        self.refill()

    def refill(self):
        self.workers = {address: worker for address, worker in self.workers.items() if worker.running}
        while len(self.workers) < 2:
            worker = self.processes.worker(self.scheduler)
            pids = self.client.run(os.getpid)
            self.workers[next(address for address, pid in pids.items() if pid == worker.pid)] = worker

    def busy(self):
        return [self.workers[address] for address, tasks in self.client.processing().items() if tasks]


@pytest.fixture(scope="module")
def pool(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("pool")) as processes:
        running = Pool(processes)
        with running.client:
            yield running


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """A small cohort with a fit, and the files of one whose genotypes fill several chunks."""
    folder = tmp_path_factory.mktemp("data")
    files = bgsmtr_dask.simulate(folder / "small", subjects=150, variants=40, regions=3, causal=3, effect_sd=1)
    bgsmtr_dask.ingest(folder / "cohort", **{name: files[name] for name in ("genotypes", "phenotypes", "genes")})
    bgsmtr_dask.fit(folder / "cohort", folder / "fit", method="vb")
    bgsmtr_dask.simulate(folder / "large", subjects=1200, variants=4000, regions=3, format="plink")
    return folder


def result_bytes(folder):
    """Every file's digest, but for work folders. A record stands as it is, less its timings."""
    found = {path: digest for path, digest in digests(folder).items() if "_work" not in path.split(os.sep)}
    for root in folder.glob("*/zarr.json"):
        node = json.loads(root.read_text())
        node["attributes"]["bgsmtr"].pop("seconds", None)
        found[str(root.relative_to(folder))] = node
    return found


def identity(output):
    """Which finished store or table is there; None if none is."""
    if output.suffix:
        return output.read_bytes() if output.exists() else None
    with suppress(bgsmtr_dask.BgsmtrError):
        record = bgsmtr_dask.info(output)
        return record["fingerprint"] if record["complete"] else None
    return None


def contents(store):
    """Between the switch to a replacement and its move into place, the record says where its files are."""
    store = Path(open_store(store)[0].path(""))
    tables = {path.name: path.read_bytes() for path in store.glob("*.csv")}
    return arrays(store), tables


class Trials:
    """Runs of one soak's command, each in a new copy of the folder that `before` left."""

    def __init__(self, soak, folder, start, pool):
        self.soak, self.folder, self.start, self.pool = soak, folder, start, pool
        self.count, self.seconds, self.wanted, self.finished = 0, {}, None, {}
        self.first = folder / "first"
        self.first.mkdir()
        if soak.command.startswith("calibrate"):
            shutil.copytree(folder / "data" / "fit", self.first / "fit")
        if soak.before:
            start.bgsmtr(*soak.before.split(), "--scheduler", pool.scheduler.address, cwd=self.first).ends()
            self.remember(self.first)
        self.old = identity(self.first / soak.output)
        assert bool(self.old) == bool(soak.before)

    def remember(self, folder):
        output = folder / self.soak.output
        self.finished[identity(output)] = None if output.suffix else contents(output)

    def new_folder(self):
        self.count += 1
        return shutil.copytree(self.first, self.folder / f"trial-{self.count}")

    def held(self, folder, on_pool):
        flags = ("--scheduler", self.pool.scheduler.address) if on_pool else ()
        return self.start.held(*self.soak.command.split(), *flags, cwd=folder)

    def begin(self, run, on_pool):
        """Return when the work begins: after the imports, and those of its own workers."""
        run.release()
        if self.soak.starts_a_cluster and not on_pool:
            run.until(run.own_workers, "its workers had started")

    def time_undisturbed(self, on_pool):
        folder = self.new_folder()
        run = self.held(folder, on_pool)
        self.begin(run, on_pool)
        began = time.monotonic()
        while run.working:
            time.sleep(0.005)
        self.seconds[on_pool] = time.monotonic() - began
        run.ends()
        if self.wanted is None:
            self.wanted = result_bytes(folder)
            self.remember(folder)
            assert identity(folder / self.soak.output) not in (None, self.old)
        assert result_bytes(folder) == self.wanted

    def check_readable(self, folder):
        """The old result is there whole, or the new one is. Only where there was none may there be none."""
        if (folder / "fit").exists():
            fit = {path: digest for path, digest in result_bytes(folder).items() if path.startswith("fit")}
            assert fit == {path: digest for path, digest in self.wanted.items() if path.startswith("fit")}
        output = folder / self.soak.output
        found = identity(output)
        if found is None:
            assert self.old is None, "what was finished before cannot be read"
            return
        assert found in self.finished, "neither the old result nor the new one"
        if output.suffix:
            return
        (new, new_tables), (old, old_tables) = contents(output), self.finished[found]
        assert (new.keys(), new_tables) == (old.keys(), old_tables)
        assert [path for path in old if not new[path].identical(old[path])] == []

    def watch(self, run, folder, on_pool, seconds=float("inf")):
        """Let it work that long, or to its end, and read the old result meanwhile. Returns the time that it worked."""
        worked, between = 0.0, self.seconds[on_pool] / LOOKS_PER_RUN
        while worked < seconds and run.working:
            began, stretch = time.monotonic(), min(between, seconds - worked)
            while time.monotonic() - began < stretch and run.working:
                time.sleep(0.001)
            worked += time.monotonic() - began
            if self.old and worked < seconds:
                with frozen([run, *self.pool.workers.values()]):
                    self.check_readable(folder)
        return worked

    def kill(self, run, victim, rng):
        """Whether the kill landed on a process at work."""
        if victim not in (WORKER, OWN_WORKER):
            if run.working:
                (os.killpg if victim == GROUP else os.kill)(run.pid, signal.SIGKILL)
            return run.killed_at_work
        while run.working:
            if victim == WORKER and (busy := self.pool.busy()):
                worker = rng.choice(busy)
                os.kill(worker.pid, signal.SIGKILL)
                return worker.popen.wait() == -signal.SIGKILL and run.working
            if victim == OWN_WORKER and (workers := run.own_workers()):
                with frozen([run]):  # so that the worker cannot end by itself between the look and the kill
                    if alive := [worker for worker in workers if worker.is_running() and worker.status() != "zombie"]:
                        rng.choice(alive).kill()
                return bool(alive) and run.working
        return False

    def disturbed(self, victim, share, rng):
        """Kill, look, run again and compare. Returns whether the kill landed."""
        on_pool = victim in (CLIENT, WORKER)
        if on_pool not in self.seconds:
            self.time_undisturbed(on_pool)
        folder = self.new_folder()
        run, again = self.held(folder, on_pool), self.held(folder, on_pool)
        self.begin(run, on_pool)
        worked = self.watch(run, folder, on_pool, share * self.seconds[on_pool])
        if not run.working:
            self.seconds[on_pool] = worked
        landed = self.kill(run, victim, rng)
        print(f"{folder.name}: {victim} at {share:.0%}, {worked:.2f} s in: {'killed' if landed else 'too late'}")
        if victim in (WORKER, OWN_WORKER):
            self.watch(run, folder, on_pool)
            run.ends()
            assert result_bytes(folder) == self.wanted
        if landed:
            self.check_readable(folder)
            # A table that is there, whole, is replaced only with --force.
            refused = (folder / "out.csv").exists() and "--force" not in self.soak.command
            again.release()
            self.watch(again, folder, on_pool)
            again.ends(2 if refused else 0)
            assert result_bytes(folder) == self.wanted
        for process in (run, again):
            process.kill()
        self.pool.refill()
        shutil.rmtree(folder, ignore_errors=True)
        return landed


@pytest.mark.parametrize("name", SOAKS)
def test_a_killed_command_loses_nothing_and_its_rerun_gives_the_undisturbed_bytes(name, data, pool, start, tmp_path):
    soak, rng = SOAKS[name], random.Random(f"{SEED} {name}")
    # One kill in each equal stretch of the run, in a random order.
    shares = [(place + rng.random()) / soak.kills for place in rng.sample(range(soak.kills), soak.kills)]
    (tmp_path / "data").symlink_to(data)
    inputs = result_bytes(data)
    pool.refill()
    trials = Trials(soak, tmp_path, start, pool)
    for victim, share in zip(soak.victims, shares, strict=True):
        # Each miss moves the moment forward: workers have nothing to do while the client ends a run.
        tries = (trials.disturbed(victim, share * 0.75**miss, rng) for miss in range(MOST_MISSES))
        assert any(tries), f"no kill landed on the {victim}"
    assert result_bytes(data) == inputs
