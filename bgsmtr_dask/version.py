"""The version of this build: the release, and a digest of the source that tells two builds of it apart."""

import hashlib
import os

RELEASE = "0.2.0"


def _digest() -> str:
    """The same source gives the same digest, however and wherever it was installed."""
    package, digest = os.path.dirname(__file__), hashlib.sha256()
    for folder, folders, names in os.walk(package):
        # Hidden files and caches are left by editors and by Python.
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__pycache__")))
        for name in sorted(names):
            if name.endswith((".py", ".html", ".css")) and not name.startswith("."):
                with open(path := os.path.join(folder, name), "rb") as file:
                    source = file.read().replace(b"\r\n", b"\n")
                digest.update(b"%b\0%b\0" % (os.fsencode(path.removeprefix(package).replace(os.sep, "/")), source))
    return digest.hexdigest()[:12]


VERSION = f"{RELEASE}+{_digest()}"
