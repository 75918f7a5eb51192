"""Real servers on loopback, in place of the schedulers and the object storage that a page names."""

import re
from contextlib import ExitStack

from tests.cluster.processes import LOOPBACK, NO_OTHER_AWS, Processes

_SCHEDULER = re.compile(r"\b(?:tcp|tls)://[\w.-]+(?::\d+)?|[\w.-]+:8786")
_MAKE_BUCKETS = "import s3fs, sys; [s3fs.S3FileSystem().makedirs(name, exist_ok=True) for name in sys.argv[1:]]"


class StandIns(ExitStack):
    def __init__(self, logs):
        super().__init__()
        self.start, self.scheduler, self.aws = self.enter_context(Processes(logs)), None, {}

    def needed_by(self, text):
        return self.aws or any(mark in text for mark in ("://", "--scheduler", "scheduler=", "Client("))

    def dask(self, call):
        """Start the scheduler or a worker that the page asks for, but on loopback and on free ports."""
        role, *flags = call.words[1:]
        options = {"env": call.environment, "cwd": call.folder}
        if role == "scheduler":
            self.scheduler = self.start.python("-m", "dask", role, *flags, *LOOPBACK, "--port", 0, **options)
            said = self.scheduler.until(lambda: re.search(r"Scheduler at: +(\S+)\n", self.scheduler.output), "it began")
            self.scheduler.address = said[1]
        else:
            assert role == "worker"
            flags = [self.redirected(flag, call) for flag in flags]
            worker = self.start.python("-m", "dask", role, *flags, *LOOPBACK, **options)
            worker.until(lambda: "Registered to" in worker.output, "the worker joined")

    def redirected(self, text, call):
        """`text` with the address of the latest scheduler in place of any other. One is started if there is none."""
        assert set(re.findall(r"(\w+)://", text)) <= {"tcp", "tls", "s3"}, f"nothing stands in for a URL in {text}"
        if self.scheduler is None and _SCHEDULER.search(text):
            self.scheduler = self.start.scheduler(env=call.environment)
            self.start.worker(self.scheduler, env=call.environment)
        return _SCHEDULER.sub(lambda _: self.scheduler.address, text)

    def environment(self, text):
        """Variables that send every request for S3 to moto, which then has the buckets that `text` names."""
        if buckets := set(re.findall(r"s3://([\w.-]+)", text)):
            if not self.aws:
                moto = self.start.python("-u", "-m", "moto.server", "-H", "127.0.0.1", "-p", 0)
                said = moto.until(lambda: re.search(r"Running on (http://127\.0\.0\.1:\d+)", moto.output), "it began")
                self.aws = NO_OTHER_AWS | dict.fromkeys(["AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"], said[1])
            self.start.python("-c", _MAKE_BUCKETS, *buckets, env=self.aws).ends()
        return self.aws
