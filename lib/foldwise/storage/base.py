"""A file or folder in any kind of storage. A new kind implements the abstract methods, and is listed in `kinds.py`."""

import abc
import fnmatch
import glob
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from foldwise.arrays.threads import in_threads
from foldwise.errors import InputError

T = TypeVar("T")
CHUNK_BYTES = 16 << 20  # of a file, read at once


class Entry(NamedTuple):
    """What a storage knows of a path."""

    is_folder: bool
    size: int = 0
    modified: float = 0.0  # in seconds, by the storage's own clock
    tag: str = ""  # changes whenever a file's content does


FOLDER = Entry(is_folder=True)


class Missing(InputError):
    """A file is not there, or no longer."""

    @classmethod
    def at(cls, uri: str) -> Self:
        return cls(f"{uri} does not exist. Check the URI.")


class StoragePath(abc.ABC):
    """It has many of the methods of a `Path`, so that code which only looks around can take either."""

    transfers = 1  # how many files are worth moving at once
    renames_folders = False  # whether that is one step, so that there is no need for `publishing.py`

    def __init__(self, uri: str) -> None:
        self.uri = uri.rstrip("/")
        self.name = self.uri.rpartition("/")[2]

    @abc.abstractmethod
    def entry(self) -> Entry | None:
        """Return None if there is nothing at this path."""

    @abc.abstractmethod
    def listing(self) -> dict[str, Entry]:
        """Return what is in this folder, by name. The folder need not exist."""

    @abc.abstractmethod
    def read(self, start: int = 0, size: int | None = None) -> bytes:
        """Return a range of this file's bytes, cut short where the file ends."""

    @abc.abstractmethod
    def write(self, chunks: Iterable[bytes]) -> None:
        """Write this file whole: a reader gets all of the old content or all of the new."""

    @abc.abstractmethod
    def write_if(self, content: bytes, tag: str | None) -> bool:
        """Write a small file if it still has this tag, or for None if it is absent. Of racing writers, one succeeds."""

    @abc.abstractmethod
    def remove(self) -> None:
        """Remove this file, or this folder and all in it. It need not exist."""

    @abc.abstractmethod
    def other(self, uri: str) -> Self:
        """Return another path of the same kind, with the same credentials."""

    def resolved(self) -> str:
        """Return the canonical spelling of this path."""
        return self.uri

    def why_unsafe(self) -> str | None:
        """Say why a store could not be kept here, with advice."""
        return None

    def __str__(self) -> str:
        return self.uri

    def __truediv__(self, name: str) -> Self:
        return self.other(f"{self.uri}/{name}")

    @property
    def parent(self) -> Self:
        """The folder that holds this path. The root is its own parent."""
        folder = self.uri.rpartition("/")[0]
        return self if folder.endswith((":", ":/")) else self.other(folder)

    def exists(self) -> bool:
        return self.entry() is not None

    def is_dir(self) -> bool:
        entry = self.entry()
        return entry is not None and entry.is_folder

    def is_file(self) -> bool:
        entry = self.entry()
        return entry is not None and not entry.is_folder

    def tag(self) -> str | None:
        entry = self.entry()
        return entry.tag if entry else None

    def size(self) -> int:
        entry = self.entry()
        if entry is None:
            raise Missing.at(self.uri)
        return entry.size

    def iterdir(self) -> Iterator[Self]:
        return (self / name for name in sorted(self.listing()))

    def walk(self) -> Iterator[tuple[str, Entry]]:
        """Yield the files at any depth in this folder, each with its path within it."""
        for name, entry in sorted(self.listing().items()):
            if entry.is_folder:
                yield from ((f"{name}/{inner}", inner_entry) for inner, inner_entry in (self / name).walk())
            else:
                yield name, entry

    def glob(self) -> list[Self]:
        """Return what this path matches as a pattern, by the rules of Python's `glob`."""
        if not glob.has_magic(self.uri) or self.parent is self:
            return [self] if self.exists() else []
        folders = self.parent.glob()
        if self.name == "**":
            return [inner for folder in folders for inner in folder._folders_within()]
        return [
            folder / name
            for folder in folders
            for name in fnmatch.filter(sorted(folder.listing()), self.name)
            if self.name.startswith(".") or not name.startswith(".")
        ]

    def _folders_within(self) -> Iterator[Self]:
        yield self
        for name, entry in sorted(self.listing().items()):
            if entry.is_folder and not name.startswith("."):
                yield from (self / name)._folders_within()

    def matches(self) -> list[Self]:
        """Return this path if it exists, or else what it matches as a pattern."""
        matches = [self] if self.exists() else self.glob()
        if not matches:
            raise Missing.at(self.uri)
        return matches

    def read_bytes(self) -> bytes:
        return self.read()

    def write_bytes(self, content: bytes) -> None:
        self.write([content])

    def touch(self) -> None:
        """Give this file, whose content means nothing, a new tag and time."""
        self.write_bytes(secrets.token_hex(16).encode())

    def sweep(self, older_than: float) -> None:
        """Remove what killed runs were writing beside this path, on storage where writing does not see to that."""
        return

    def rmdir(self) -> None:
        """Remove this folder if it is empty, on storage that has empty folders."""
        return

    def chunks(self, start: int = 0, size: int | None = None) -> Iterator[bytes]:
        end = self.size() if size is None else start + size
        for position in range(start, end, CHUNK_BYTES):
            yield self.read(position, min(CHUNK_BYTES, end - position))

    def append_to(self, target: Path, start: int = 0, size: int | None = None) -> None:
        """Add some of this file's bytes to a local one; by default, all."""
        with target.open("ab") as file:
            file.writelines(self.chunks(start, size))

    def download(self, target: Path) -> None:
        """Copy this file to a local one."""
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(b"")
        self.append_to(target)

    def upload(self, source: Path) -> None:
        """Copy a local file or folder here. Nobody should be reading this path yet."""
        if source.is_dir():
            files = [path for path in source.rglob("*") if path.is_file()]
            self.for_each(lambda file: (self / file.relative_to(source).as_posix()).upload(file), files)
            return
        with source.open("rb") as file:
            self.write(iter(lambda: file.read(CHUNK_BYTES), b""))

    def join(self, parts: Sequence["StoragePath"]) -> None:
        """Make this file a copy of others, end to end. Nobody should be reading it yet."""
        self.write(chunk for part in parts for chunk in part.chunks())

    def adopt(self, parts: Sequence["StoragePath"]) -> bool:
        """Do as `join`, by moving the parts and none of their bytes. Return whether the storage could."""
        return False

    def replace_file(self, fill: Callable[["StoragePath"], None]) -> None:
        """Replace this file in one step by what `fill` uploads or joins."""
        fill(self)

    def copy_to(self, target: "StoragePath") -> None:
        """Replace another file by a copy of this one."""
        target.replace_file(lambda new: new.join([self]))

    def for_each(self, transfer: Callable[[T], object], items: Iterable[T]) -> None:
        for _ in map(transfer, items) if self.transfers == 1 else in_threads(transfer, items, self.transfers):
            pass
