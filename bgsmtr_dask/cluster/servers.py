"""The scheduler and workers of the local cluster, whose ports admit only the holders of the run's key."""

import gc
import logging
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

from distributed import Nanny, Scheduler, Security, SpecCluster, Worker

_LOOPBACK = "127.0.0.1"
_USUAL_GC_THRESHOLD = 700


@contextmanager
def running_cluster(workers: int, memory_limit: int, *, dashboard: bool) -> Iterator[SpecCluster]:
    security = _new_keys()
    common = {"host": _LOOPBACK, "protocol": "tls", "port": 0, "security": security}
    web = {"dashboard": dashboard, "dashboard_address": f"{_LOOPBACK}:0"}
    scheduler = {"cls": Scheduler if dashboard else _Scheduler, "options": common | web}
    nanny = {"cls": Nanny, "options": common | {"worker_class": _Worker, "nthreads": 1, "memory_limit": memory_limit}}
    with _logs_silenced(), SpecCluster(dict.fromkeys(range(workers), nanny), scheduler, security=security) as cluster:
        yield cluster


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
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        _logs_silenced()
        gc.freeze()
        gc.set_threshold(_USUAL_GC_THRESHOLD)
        super().__init__(*args, **kwargs)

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
