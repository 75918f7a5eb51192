"""Real processes on loopback, each in a group of its own, and waits on conditions."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

# Only a test that has failed waits this long.
PATIENCE = 300
LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
# With these, a client of a local S3 server asks no other host, and reads none of the user's settings.
NO_OTHER_AWS = {
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "no_proxy": "127.0.0.1",
}
_LOADED, _RETURNED = "<imports done>", "<command returned>"


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


class Process:
    def __init__(self, arguments, log, env=None, **options):
        self.log = log
        with log.open("w") as output:
            self.popen = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                stdout=output,
                stderr=output,
                env=os.environ | (env or {}),
                start_new_session=True,
                # A test run in the background of a script would hand down its deafness to Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **options,
            )
        self.pid = self.popen.pid

    @property
    def output(self):
        return self.log.read_text()

    @property
    def running(self):
        return self.popen.poll() is None

    def until(self, condition, what):
        """Wait for something that must happen while this process runs."""

        def happened():
            assert self.running, f"ended before {what}:\n{self.output}"
            return condition()

        return wait_for(happened, what)

    def group(self):
        """The live processes of its group, which outlast it if they are orphaned."""
        members = []
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                if os.getpgid(process.pid) == self.pid and process.status() != psutil.STATUS_ZOMBIE:
                    members.append(process)
        return members

    def listening(self):
        sockets = [socket for process in self.group() for socket in process.net_connections()]
        return [socket.laddr for socket in sockets if socket.status == psutil.CONN_LISTEN]

    def own_workers(self):
        """The workers of the cluster that it started, once they have loaded Python's libraries and listen."""
        workers = []
        with suppress(psutil.Error):
            for child in psutil.Process(self.pid).children(recursive=True):
                if any(socket.status == psutil.CONN_LISTEN for socket in child.net_connections()):
                    workers.append(child)
        return workers

    def release(self):
        """Let a command that `Processes.held` started begin its work."""
        self.until(lambda: _LOADED in self.output, "its imports were done")
        self.popen.stdin.close()

    @property
    def working(self):
        """Whether a held command has neither died nor returned."""
        return self.running and _RETURNED not in self.output

    @property
    def killed_at_work(self):
        """Whether a SIGKILL ended a held command before it returned."""
        return self.popen.wait(PATIENCE) == -signal.SIGKILL and _RETURNED not in self.output

    def ends(self, status=0):
        """Check that it exits with `status` and no traceback, and leaves no process. Returns its output."""
        assert self.popen.wait(PATIENCE) == status, self.output
        wait_for(lambda: not self.group(), "its children to end")
        # A held command may be frozen while Python exits, and Zarr then gives up waiting for its thread.
        assert "Traceback" not in self.output.partition(_RETURNED)[0], self.output
        return self.output

    def kill(self):
        if self.group():
            os.killpg(self.pid, signal.SIGKILL)
        self.popen.wait()


class Processes:
    """Starts processes, with their logs in `folder`, and kills those that are left at the end."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in self.started:
            process.kill()

    def python(self, *arguments, **options):
        self.started.append(Process(arguments, self.folder / f"process-{len(self.started)}.log", **options))
        return self.started[-1]

    def bgsmtr(self, *arguments, first="", **options):
        """The command, after the Python statements `first`."""
        return self.python("-c", f"{first}\nfrom bgsmtr_dask.cli.main import main\nmain()", *arguments, **options)

    def held(self, command, *arguments, **options):
        """The command, which does its imports and then waits for `release`. From then on, all its time is work."""
        first = f"""
import atexit, sys, bgsmtr_dask, bgsmtr_dask.cli.main, distributed, xarray
bgsmtr_dask.{command}
atexit.register(print, {_RETURNED!r}, flush=True)
print({_LOADED!r}, flush=True)
sys.stdin.read()"""
        return self.bgsmtr(command, *arguments, first=first, stdin=subprocess.PIPE, **options)

    def scheduler(self, *flags, **options):
        file = self.folder / f"scheduler-{len(self.started)}.json"
        process = self.python(
            "-m", "dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, *flags, **options
        )
        process.file, process.address = file, process.until(lambda: _address(file), "the scheduler file")
        return process

    def worker(self, scheduler, *flags, threads=1, **options):
        size = ("--nthreads", threads, "--memory-limit", "4GB", "--local-directory", self.folder)
        arguments = ("worker", scheduler.address, *LOOPBACK, "--no-nanny", *size, *flags)
        process = self.python("-m", "dask", *arguments, **options)
        process.until(lambda: "Registered to" in process.output, "the worker to join")
        return process


@contextmanager
def frozen(processes):
    """Stop these processes, each with its group, so that their files stay as they are at this moment."""

    def send(number):
        for process in processes:
            if process.running:
                os.killpg(process.pid, number)

    def stopped(process):
        return not process.running or psutil.Process(process.pid).status() == psutil.STATUS_STOPPED

    send(signal.SIGSTOP)
    try:
        wait_for(lambda: all(map(stopped, processes)), "the processes to stop")
        yield
    finally:
        send(signal.SIGCONT)


def _address(file):
    with suppress(OSError, ValueError):
        return json.loads(Path(file).read_text())["address"]
    return None


def killed_at_write(number, pattern):
    """Statements after which a process SIGKILLs itself inside a write: the file is there, but not yet in place.

    The write is the `number`-th to a path that has `pattern` in it.
    """
    return f"""
import itertools, os, signal, sys
writes = itertools.count(1)
def watch(event, arguments):
    if event == "os.rename" and {pattern!r} in str(arguments[1]) and next(writes) == {number}:
        os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(watch)
"""
