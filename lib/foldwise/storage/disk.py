"""This machine's disks."""

import contextlib
import fcntl
import os
import stat
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from foldwise.errors import InputError
from foldwise.storage import paths
from foldwise.storage.base import FOLDER, Entry, Missing, StoragePath


def _entry_of(path: Path) -> Entry | None:
    try:
        facts = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions.") from None
    if stat.S_ISDIR(facts.st_mode):
        return FOLDER
    return Entry(False, facts.st_size, facts.st_mtime, f"{facts.st_ino}-{facts.st_mtime_ns}-{facts.st_size}")


class DiskPath(StoragePath):
    """Its `uri` is an absolute path, which means the same to the driver and to the tasks of local mode."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        super().__init__(str(self.path))

    def other(self, uri: str) -> Self:
        return type(self)(Path(uri or "/"))

    def resolved(self) -> str:
        return os.path.realpath(self.path)

    def entry(self) -> Entry | None:
        return _entry_of(self.path)

    def listing(self) -> dict[str, Entry]:
        children = self.path.iterdir() if self.is_dir() else []
        return {child.name: entry for child in children if (entry := _entry_of(child))}

    def read(self, start: int = 0, size: int | None = None) -> bytes:
        try:
            with self.path.open("rb") as file:
                file.seek(start)
                return file.read(size)
        except FileNotFoundError:
            raise Missing.at(self.uri) from None
        except PermissionError as error:
            raise InputError(f"cannot read {self.uri}: {error.strerror}. Check its permissions.") from None

    def write(self, chunks: Iterable[bytes]) -> None:
        target = Path(self.resolved())
        target.parent.mkdir(parents=True, exist_ok=True)
        paths.sweep(target.parent, paths.temporary_pattern(target.name))
        new = target.with_name(paths.temporary_name(target.name))
        try:
            with new.open("wb") as file, paths.held(new):
                file.writelines(chunks)
                file.flush()
                paths.replace(new, target)
        finally:
            new.unlink(missing_ok=True)

    def write_if(self, content: bytes, tag: str | None) -> bool:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            with contextlib.suppress(OSError):  # NFS locks no folders, so there the tag alone is checked
                fcntl.flock(folder, fcntl.LOCK_EX)
            if self.tag() != tag:
                return False
            self.write_bytes(content)
            return True
        finally:
            os.close(folder)

    def remove(self) -> None:
        paths.remove(self.path)
