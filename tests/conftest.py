import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_limits

import bgsmtr_dask
from tests import synthetic

# Tests run side by side, so each keeps to one thread: here, and in the processes that it starts.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference posteriors, beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public data are not at ../shared")
    return SHARED


@pytest.fixture(scope="session")
def client(tmp_path_factory):
    """Two real worker processes for the whole run. Pass `scheduler=client.scheduler.address` to use them.

    Its key goes into Dask's configuration, here and for the processes that tests start, below any that they set.
    """
    import dask

    from bgsmtr_dask.cluster.local import local_client

    with local_client(2, 4 * 10**9, dashboard=False) as running, pytest.MonkeyPatch.context() as patch:
        keys, folder = running.security, tmp_path_factory.mktemp("keys")
        tls = {"ca-file": keys.tls_ca_file, "client": {"cert": keys.tls_client_cert, "key": keys.tls_client_key}}
        (folder / "tls.json").write_text(json.dumps({"distributed": {"comm": {"tls": tls}}}))
        patch.setenv("DASK_ROOT_CONFIG", str(folder))
        with dask.config.set({f"distributed.comm.tls.{name}": value for name, value in tls.items()}):
            yield running


@pytest.fixture(scope="session")
def bgsmtr():
    """Run the command in a new process, check its exit status, and return the finished process."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "bgsmtr_dask", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def on_workers(client):
    """Keywords that send a call's tasks to the shared workers."""
    return {"scheduler": client.scheduler.address}


@pytest.fixture(scope="session")
def small():
    """A cohort of 80 subjects, 12 variants in 4 genes and 3 pairs; and the arrays that it was made of."""
    counts, measures, adjacency, effects = synthetic.study(0, effect=1.5)
    genes = [f"gene{index // 3}" for index in range(12)]
    cohort = bgsmtr_dask.from_arrays(counts, measures, adjacency=adjacency, genes=genes)
    return SimpleNamespace(cohort=cohort, counts=counts, measures=measures, adjacency=adjacency, effects=effects)


@pytest.fixture(scope="module")
def no_cluster():
    """Calls that are given no workers start none, which spares each a few seconds."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bgsmtr_dask.cluster.connection._WORTH_A_CLUSTER_SECONDS", float("inf"))
        yield
