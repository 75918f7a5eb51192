"""Local files and folders that are closed to other users from their first moment, and need no hard links.

Each is created without the others' bits, so the umask decides the group's access and is never changed.
"""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

# How the name of a file ends until it is whole.
PARTIAL = ".partial"


def make_folder(path: str, *, private: bool = True) -> None:
    """With any parents that it lacks. `os.makedirs` would give those no mode."""
    if not os.path.isdir(path) and (parent := os.path.dirname(path)) != path:
        make_folder(parent, private=private)
        with suppress(FileExistsError):
            os.mkdir(path, 0o770 if private else 0o777)


def close_folder(path: str) -> None:
    """Make a folder for a store, or shut others out of one that is there. Its parents are the user's affair."""
    make_folder(os.path.dirname(path), private=False)
    make_folder(path)
    with suppress(OSError):  # it is another's, or its file system has no permissions
        os.chmod(path, os.stat(path).st_mode & 0o7770)


def new_file(path: str, *, private: bool = True) -> IO[bytes]:
    """Open a file that must not exist yet."""
    make_folder(os.path.dirname(path), private=private)
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o660 if private else 0o666))


@contextmanager
def whole_file(path: str, *, private: bool = True) -> Iterator[IO[bytes]]:
    """Open a file that appears under its name only once it is whole."""
    folder, name = os.path.split(path)
    partial = os.path.join(folder, f"{name[:50]}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with new_file(partial, private=private) as file:
            yield file
        os.replace(partial, path)
    except BaseException:
        with suppress(OSError):
            os.remove(partial)
        raise


def link_or_copy(source: str, target: str) -> None:
    """A link is as good as a copy, since a store's files are replaced and never written over."""
    make_folder(os.path.dirname(target))
    try:
        os.link(source, target)
    except OSError:
        with open(source, "rb") as original, whole_file(target) as copy:
            shutil.copyfileobj(original, copy, 1 << 20)


def try_writing(path: str) -> None:
    """Raise what writing this file, and the folders that it lacks, would. Nothing is left behind."""
    with suppress(FileNotFoundError):
        os.stat(path)  # a name that is too long, or a file where a folder must be
    nearest = next(folder for folder in Path(path).parents if os.path.lexists(folder))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(nearest)) from error


def remove(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path)
    else:
        os.remove(path)
