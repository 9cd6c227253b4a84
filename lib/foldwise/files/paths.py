"""Local paths: finding inputs, and replacing outputs whole."""

import contextlib
import ctypes
import fcntl
import glob
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlparse

from foldwise.errors import InputError


class InputFile(NamedTuple):
    name: str  # as the user knows it
    path: Path  # where this process can read it


def local_path(location: str) -> Path | None:
    """The path of a plain or `file:` location, and None for any other URI."""
    if location.startswith("file:/"):
        return Path(unquote(urlparse(location.replace("?", "%3F").replace("#", "%23")).path))
    return None if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", location) else Path(location).expanduser()


def as_uri(location: str) -> str:
    """As Hadoop needs it: a bare path would mean the cluster's default file system."""
    path = local_path(location)
    return location.rstrip("/") if path is None else f"file:{path.absolute()}"


def is_hidden(name: str) -> bool:
    """Dot files, the side files of Spark and Foldwise, and the lock files of office programs."""
    return name.startswith((".", "_", "~$"))


def matches(path: Path) -> list[Path]:
    """The path itself if it exists, or else what it matches as a glob."""
    found = [path] if path.exists() else sorted(Path(match) for match in glob.glob(str(path), recursive=True))
    if not found:
        raise InputError(f"{path} does not exist. Check the path; the working folder is {Path.cwd()}.")
    return found


def files_in(folder: Path) -> list[Path]:
    inside = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path for path in inside if not any(map(is_hidden, path.relative_to(folder).parts)))


def temporary_name(name: str) -> str:
    return f".{name[:200]}.{secrets.token_hex(4)}.tmp"


def temporary_pattern(name: str) -> str:
    return f".{glob.escape(name[:200])}.{'[0-9a-f]' * 8}.tmp"


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def held(path: Path) -> Iterator[bool]:
    """Try to lock a file or folder. The system frees the lock when the process ends, however it ends."""
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            taken = True
        except OSError as error:
            taken = not isinstance(error, BlockingIOError)  # some network file systems have no locks
        yield taken
    finally:
        os.close(descriptor)


def sweep(folder: Path, pattern: str) -> None:
    """Remove the temporary files of killed runs. A living run holds its own, from a moment after it makes them."""
    for path in folder.glob(pattern):
        with contextlib.suppress(OSError):
            facts = path.lstat()
            if facts.st_uid == os.getuid() and not path.is_symlink() and facts.st_mtime < time.time() - 2:
                with held(path) as abandoned:
                    if abandoned:
                        remove(path)


def link_or_copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        for child in source.iterdir():
            link_or_copy(child, target / child.name)
        return
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def sync(path: Path) -> None:
    """Make sure that a file, or all in a folder, is on the disk."""
    for each in [*path.rglob("*"), path] if path.is_dir() else [path]:
        descriptor = os.open(each, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _swap(one: Path, other: Path) -> bool:
    """Exchange two paths in one step, where the system can."""
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    return rename is not None and rename(here, os.fsencode(one), here, os.fsencode(other), exchange) == 0


def replace(new: Path, target: Path) -> None:
    """Put a finished file or folder in the target's place."""
    sync(new)
    if not target.is_dir():
        new.replace(target)
    elif _swap(new, target):
        remove(new)
    else:
        old = target.rename(target.with_name(temporary_name(target.name)))
        new.rename(target)
        remove(old)
