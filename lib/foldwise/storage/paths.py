"""Local paths: finding inputs, and replacing outputs whole."""

import contextlib
import ctypes
import fcntl
import glob
import os
import re
import secrets
import shutil
import stat
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlparse

from foldwise.errors import InputError

AT_FDCWD = -100  # for Linux's renameat2: paths start from the working folder
RENAME_EXCHANGE = 2  # for the same call: swap the two paths


class InputFile(NamedTuple):
    name: str  # as the user knows it
    path: Path  # where this process can read it


def local_path(location: str) -> Path | None:
    """Return the path of a plain or `file:` location, and None for any other URI."""
    if location.startswith("file:/"):
        return Path(unquote(urlparse(location.replace("?", "%3F").replace("#", "%23")).path))
    return None if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", location) else Path(location).expanduser()


def is_stream(location: str) -> bool:
    """Whether a location is a standard stream, a pipe or a device."""
    path = local_path(location)
    return location in ("-", "/dev/stdout") or (path is not None and (path.is_fifo() or path.is_char_device()))


def as_uri(location: str) -> str:
    """Spell a location as Hadoop needs it: a bare path would mean the cluster's default file system."""
    path = local_path(location)
    return location.rstrip("/") if path is None else f"file:{path.absolute()}"


def is_hidden(name: str) -> bool:
    """Whether a name is that of a dot file, a side file of Spark or Foldwise, or an office program's lock file."""
    return name.startswith((".", "_", "~$"))


def matches(path: Path) -> list[Path]:
    """Return the path itself if it exists, or else what it matches as a glob."""
    matching = [path] if path.exists() else sorted(Path(match) for match in glob.glob(str(path), recursive=True))
    if not matching:
        raise InputError(f"{path} does not exist. Check the path; the working folder is {Path.cwd()}.")
    return matching


def files_in(folder: Path) -> list[Path]:
    inside = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path for path in inside if not any(map(is_hidden, path.relative_to(folder).parts)))


def _temporary_prefix(name: str) -> str:
    """Return a prefix that no person or other program would choose. It leaves room within the limit of 255 bytes."""
    return f".{os.fsencode(name)[:200].decode(errors='ignore')}.foldwise-"


def temporary_name(name: str) -> str:
    return f"{_temporary_prefix(name)}{secrets.token_hex(4)}.tmp"


def temporary_pattern(name: str, escape: Callable[[str], str] = glob.escape) -> str:
    return f"{escape(_temporary_prefix(name))}{'[0-9a-f]' * 8}.tmp"


def is_temporary(name: str) -> bool:
    return bool(re.fullmatch(r"(?s)\..*\.foldwise-[0-9a-f]{8}\.tmp", name))


def aside_name(name: str) -> str:
    """Return a name for a folder between the two renames that replace it.

    It is the only whole copy then, so no sweep takes such a name.
    """
    return temporary_name(name).removesuffix(".tmp") + ".old"


def remove_if_empty(folder: Any) -> None:
    """Remove a local or a Hadoop folder, unless there is something in it."""
    with contextlib.suppress(OSError):
        folder.rmdir()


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


def sweep(folder: Path, pattern: str, marker: str | None = None) -> None:
    """Remove the temporary files of killed runs. A living run holds its own, from a moment after it makes them.

    With a `marker`, only folders that have a file of that name are removed.
    """
    for path in folder.glob(pattern):
        with contextlib.suppress(OSError):
            if marker and not (path / marker).exists():
                continue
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
    contents = list(path.rglob("*")) if path.is_dir() else []
    for entry in [*contents, path]:
        descriptor = os.open(entry, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _swap(first: Path, second: Path) -> bool:
    """Exchange two paths in one step, and return whether the system could."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    if rename is None:
        return False
    return rename(AT_FDCWD, os.fsencode(first), AT_FDCWD, os.fsencode(second), RENAME_EXCHANGE) == 0


def keep_permissions(new: Path, old: Path) -> None:
    """Give a file or folder, and each thing in it, the permission bits and group of the one that it replaces."""
    if not old.exists() or new.is_symlink() or old.is_dir() != new.is_dir():
        return
    if new.is_dir():
        for child in list(new.iterdir()):
            keep_permissions(child, old / child.name)
    wanted = old.stat()
    actual = new.stat()
    if (actual.st_mode, actual.st_gid) == (wanted.st_mode, wanted.st_gid):
        return
    if new.is_file() and actual.st_nlink > 1:  # its other names, as in another model, keep their permissions
        copy = shutil.copyfile(new, new.with_name(temporary_name(new.name)))
        sync(copy)
        copy.replace(new)
    with contextlib.suppress(OSError):  # we may not be in that group
        os.chown(new, -1, wanted.st_gid)
    with contextlib.suppress(OSError):  # some file systems have no permissions
        new.chmod(stat.S_IMODE(wanted.st_mode))


def replace(new: Path, target: Path, complete: Callable[[Path], None] = lambda _: None) -> None:
    """Put a finished file or folder in the target's place. Just before, `complete` may add to it."""
    sync(new)
    complete(new)
    keep_permissions(new, target)
    if not target.is_dir():
        new.replace(target)
    elif _swap(new, target):
        remove(new)
    else:
        old = target.rename(target.with_name(aside_name(target.name)))
        try:
            new.rename(target)
        except BaseException:
            old.rename(target)
            raise
        remove(old)
