"""The scheduler and workers of the local cluster, whose ports admit only the holders of the run's key."""

import asyncio
import logging
import os
import ssl
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from typing import Any

import dask
from distributed import Client, Scheduler, Security, SpecCluster, Worker

from bgsmtr_dask.cluster.keeper import CANNOT_START, Crew, Keeper
from bgsmtr_dask.errors import BgsmtrError

_LOOPBACK = "127.0.0.1"


@contextmanager
def running_cluster(keeper: Keeper, workers: int, memory_limit: int, *, dashboard: bool) -> Iterator[Client]:
    """A client, once all workers have joined. The scheduler is a thread of this process."""
    security = _new_keys()
    common = {"host": _LOOPBACK, "protocol": "tls", "port": 0, "security": security}
    web = {"dashboard": dashboard, "dashboard_address": f"{_LOOPBACK}:0"}
    scheduler = {"cls": Scheduler if dashboard else _Scheduler, "options": common | web}
    with _logs_silenced(), SpecCluster({}, scheduler, security=security) as cluster, closing(keeper):
        options = common | {"nthreads": 1, "memory_limit": memory_limit}
        keeper.start(
            Crew(workers, memory_limit, partial(_serve, cluster.scheduler_address, options, dask.config.config))
        )
        with Client(cluster, set_as_default=False) as client:
            keeper.if_lost = client.close  # or it would wait for workers for ever
            while len(cluster.scheduler.running) < workers:
                if keeper.ended.is_set():
                    raise BgsmtrError("The local workers could not start. Allow them more memory, or use fewer.")
                time.sleep(0.005)
            yield client


def _serve(scheduler: str, options: dict[str, Any], settings: dict[str, Any]) -> None:
    """A worker's whole life."""

    async def serve() -> None:
        try:
            worker = await _Worker(scheduler, **options)
        except Exception as error:
            if not isinstance(error.__cause__ or error, ConnectionError):  # the client is gone
                traceback.print_exception(error, limit=0)
            os._exit(CANNOT_START)
        await worker.finished()
        os._exit(0)

    dask.config.set(settings)
    _logs_silenced()
    asyncio.run(serve())


def _logs_silenced() -> ExitStack:
    """From now until the stack is closed. A task's failure still reaches the client, which explains it.

    Dask's `silence_logs` reaches only its own handlers, and a library may add one to the root logger, as bgen does.
    """
    stack = ExitStack()
    for name in ["distributed", *logging.root.manager.loggerDict]:
        if name.partition(".")[0] == "distributed":
            logger = logging.getLogger(name)
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
    return stack


class _Scheduler(Scheduler):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Even without a dashboard, Dask would serve logs and the state of tasks to anyone."""


class _Worker(Worker):
    def start_http_server(self, *args: Any, **kwargs: Any) -> None:
        """Dask would serve the worker's metrics to anyone."""


class _Keys(Security):
    """Dask would load the key anew, by way of a file, for each use."""

    def _get_tls_context(self, tls: dict[str, Any], purpose: ssl.Purpose) -> ssl.SSLContext:
        return _tls_context(tls["cert"], tls["key"], purpose)


@lru_cache(maxsize=2)
def _tls_context(certificate: str, key: str, purpose: ssl.Purpose) -> ssl.SSLContext:
    files = {"ca_file": certificate, "cert": certificate, "key": key}
    return Security(tls_min_version=None, tls_max_version=None)._get_tls_context(files, purpose)


def _new_keys() -> Security:
    """A key and its certificate, held in memory, which both ends of every connection must show.

    `Security.temporary` would search for an RSA key, which is slow. Every field is given, so that the user's TLS
    settings, which are for other clusters, have no part.
    """
    from cryptography import x509  # here, since workers load this module too
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "bgsmtr")])
    valid = now - timedelta(days=1), now + timedelta(days=3650)
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *valid)
    certificate = builder.sign(key, hashes.SHA256()).public_bytes(Encoding.PEM).decode()
    pair = {"cert": certificate, "key": key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode()}
    return _Keys(
        require_encryption=True,
        tls_ca_file=certificate,
        tls_ciphers=None,
        tls_min_version=ssl.TLSVersion.TLSv1_2,
        tls_max_version=None,
        **{f"tls_{role}_{part}": pair[part] for role in ("client", "scheduler", "worker") for part in pair},
    )
