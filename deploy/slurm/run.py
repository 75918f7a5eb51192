r"""Run a bgsmtr command on workers that are SLURM jobs, as many as there is work for.

    python deploy/slurm/run.py --partition short --walltime 60 --max-jobs 8 -- \
        run results --genotypes study.bed --phenotypes lh.aparc.tsv --phenotypes rh.aparc.tsv

Run it in a folder that every node mounts. Each job is one worker of one thread, which retires before its time
limit and is replaced. The scheduler runs here, and admits only the holders of certificates made for this run.
"""

import argparse
import os
import shlex
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster
from distributed import Security

MAKE_CERTIFICATES = Path(__file__).resolve().parents[1] / "tls" / "make-certificates.sh"
SETTINGS = {
    # Dask gives a task up once three workers have died with it, and here time limits end workers too.
    "distributed.scheduler.allowed-failures": 10,
    "distributed.deploy.lost-worker-timeout": "2s",
}
WORKER_ENVIRONMENT = {
    # The command has checked that its tasks fit. A worker that paused would hold its job and do nothing.
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
    "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
    "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--partition")
    parser.add_argument("--account")
    parser.add_argument("--walltime", type=int, default=60, help="each job's limit, in minutes (default 60)")
    parser.add_argument("--margin", type=int, help="seconds before it that a worker retires (default 5%%, at least 30)")
    parser.add_argument("--memory", default="4GB", help="for each job (default 4GB)")
    parser.add_argument("--max-jobs", type=int, default=4, help="jobs at a time (default 4)")
    parser.add_argument("--interface", help="the network that joins the nodes, such as ib0")
    parser.add_argument("--dashboard", action="store_true", help="serve it, to every user of this machine")
    parser.add_argument("--logs", default="slurm-logs", help="the folder for the jobs' output (default slurm-logs)")
    parser.add_argument("command", nargs="+", help="after --, the arguments of bgsmtr")
    return parser.parse_args()


def slurm_cluster(options: argparse.Namespace, security: Security) -> SLURMCluster:
    limit = 60 * options.walltime
    margin = max(30, limit // 20) if options.margin is None else options.margin
    return SLURMCluster(
        queue=options.partition,
        account=options.account,
        walltime=str(options.walltime),
        cores=1,
        processes=1,
        memory=options.memory,
        interface=options.interface,
        security=security,
        log_directory=options.logs,
        job_name="bgsmtr",
        job_script_prologue=[f"export {name}={shlex.quote(value)}" for name, value in WORKER_ENVIRONMENT.items()],
        worker_extra_args=[
            *("--lifetime", f"{limit - margin}s", "--lifetime-stagger", f"{abs(margin) // 4}s"),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
        ],
        scheduler_options={"dashboard": options.dashboard, "dashboard_address": "127.0.0.1:0"},
    )


def main() -> int:
    options = parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix=".bgsmtr-tls-", dir=os.getcwd()) as folder:
        subprocess.run(["sh", MAKE_CERTIFICATES, folder], check=True)
        dask.config.update(dask.config.config, dask.config.collect([folder], env={}))
        # Dask's HTTP pages have no log-in, and login nodes are shared.
        pages = ["distributed.http.scheduler.info", "distributed.http.statics"] if options.dashboard else []
        private = {"distributed.scheduler.http.routes": pages, "temporary-directory": f"{folder}/scratch"}
        with dask.config.set(SETTINGS | private), slurm_cluster(options, Security()) as cluster:
            if options.dashboard:
                print(f"Dashboard: http://127.0.0.1:{cluster.scheduler.http_server.port}/status", file=sys.stderr)
            cluster.adapt(minimum_jobs=1, maximum_jobs=options.max_jobs, wait_count=10)
            # With a worker there, the command can refuse at once what would not fit its memory.
            print(f"Waiting for the first job. Its output goes to {options.logs}.", file=sys.stderr)
            cluster.wait_for_workers(1)
            command = [sys.executable, "-m", "bgsmtr_dask", *options.command, "--scheduler", cluster.scheduler_address]
            with subprocess.Popen(command, env=os.environ | {"DASK_CONFIG": folder}) as run:
                try:
                    return run.wait()
                finally:
                    run.terminate()


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
