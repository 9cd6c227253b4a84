"""Any file system that Spark reads, through a JVM."""

import contextlib
import random
import re
import secrets
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

from py4j.protocol import Py4JJavaError

from foldwise.errors import InputError, Unavailable
from foldwise.storage.base import FOLDER, Entry, Missing, StoragePath
from foldwise.storage.paths import aside_name, temporary_name, temporary_pattern

ABANDONED_SECONDS = 6 * 3600  # no upload takes so long, and no clocks differ by so much
CLAIM_SECONDS = 20  # a claim is held for a few requests, so an older one has lost its run
RENAMING = {"hdfs", "webhdfs", "swebhdfs", "maprfs", "file"}  # the file systems whose renames are known to be one step
WRITING_WHOLE = {"s3", "s3a", "s3n", "gs", "oss", "obs", "cos", "cosn"}  # a file appears there when it is closed
DIRECT_SCHEMES = {"s3": ("s3", "s3a", "s3n"), "gs": ("gs",), "az": ("abfs", "abfss", "wasb", "wasbs")}


def literal(uri: str) -> str:
    """Escape a path for Spark's readers, which take it as a comma-separated list of globs."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", uri).replace(",", "?")


class Hadoop(NamedTuple):
    gateway: Any  # py4j's
    configuration: Any


def unsafe_for_stores(scheme: str) -> str | None:
    """Say why a store cannot be kept on a file system of Hadoop's, if it cannot."""
    if scheme in RENAMING:
        return None
    advice = "Keep the store on HDFS, on a disk, or under an s3://, gs:// or az:// URI."
    for direct, connectors in DIRECT_SCHEMES.items():
        if scheme in connectors:
            advice = f"Install the extra `s3`, and name the same place by its {direct}:// URI."
    return (
        f"it is on an object store, or may be, and Hadoop's connector for {scheme}: has no conditional writes.\n"
        f"{advice} Single models, and reading a store, work anywhere."
    )


def _entry_of(status: Any) -> Entry:
    if status.isDirectory():
        return FOLDER
    size = int(status.getLen())
    milliseconds = int(status.getModificationTime())
    return Entry(False, size, milliseconds / 1000, f"{milliseconds}-{size}")


class HadoopPath(StoragePath):
    def __init__(self, hadoop: Hadoop, uri: str) -> None:
        super().__init__(uri)
        self._hadoop = hadoop
        self._jvm = hadoop.gateway.jvm
        self._new_path = self._jvm.org.apache.hadoop.fs.Path
        with self._explained("open"):
            self._path = self._new_path(uri)
            self._system = self._path.getFileSystem(hadoop.configuration)

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        """Turn an error of the JVM into one for the user."""
        try:
            yield
        except Py4JJavaError as error:
            if action == "read" and error.java_exception.getClass().getSimpleName() == "FileNotFoundException":
                if "denied" not in str(error.java_exception.getMessage()):
                    raise Missing.at(self.uri) from None
            raise InputError(
                f"cannot {action} {self.uri}: {error.java_exception.getMessage()}.\n"
                "Check the URI, and that Spark has this file system's connector and settings."
            ) from None

    def other(self, uri: str) -> Self:
        return type(self)(self._hadoop, uri)

    @property
    def parent(self) -> Self:
        parent = self._path.getParent()
        return self if parent is None else self.other(parent.toString())

    @cached_property
    def _scheme(self) -> str:
        """That of the file system which holds the bytes, behind any mount table."""
        uri = self.resolved() if self.uri.startswith("viewfs:") else self.uri
        return uri.partition(":")[0].lower()

    @property
    def renames_folders(self) -> bool:  # type: ignore[override]
        return self._scheme in RENAMING

    def why_unsafe(self) -> str | None:
        return unsafe_for_stores(self._scheme)

    def resolved(self) -> str:
        """Return the canonical spelling of this path: with its host, without `..`, and through any mount table."""
        with contextlib.suppress(Py4JJavaError):
            return str(self._system.resolvePath(self._path).toString())
        if self._path.getParent() is None:
            return str(self._system.makeQualified(self._path).toString())
        return f"{self.parent.resolved().rstrip('/')}/{self._path.getName()}"

    def entry(self) -> Entry | None:
        with contextlib.suppress(Missing), self._explained("read"):
            return _entry_of(self._system.getFileStatus(self._path))
        return None

    def listing(self) -> dict[str, Entry]:
        with contextlib.suppress(Missing), self._explained("read"):
            statuses = self._system.listStatus(self._path) if self.is_dir() else []
            return {status.getPath().getName(): _entry_of(status) for status in statuses}
        return {}

    def _matching(self, pattern: Any) -> list[Self]:
        with self._explained("read"):
            uris = sorted(status.getPath().toString() for status in self._system.globStatus(pattern) or [])
        return [self.other(uri) for uri in uris]

    def glob(self) -> list[Self]:
        return self._matching(self._path)

    def read(self, start: int = 0, size: int | None = None) -> bytes:
        with tempfile.NamedTemporaryFile() as copy:  # py4j is slow to carry bytes
            self.append_to(Path(copy.name), start, size)
            return copy.read()

    def write(self, chunks: Iterable[bytes]) -> None:
        with tempfile.NamedTemporaryFile() as copy:
            copy.writelines(chunks)
            copy.flush()
            self.replace_file(lambda new: new.upload(Path(copy.name)))

    @contextlib.contextmanager
    def _claimed(self) -> Iterator[None]:
        """Be the only writer of this file for a moment, since Hadoop has no conditional writes.

        Each writer first leaves a claim and then looks for others. So of two, at least one sees the other and retreats.
        """
        prefix = f".{self.name}.foldwise-claim-"
        claim = self.parent / f"{prefix}{secrets.token_hex(8)}"
        deadline = time.monotonic() + 3 * CLAIM_SECONDS
        pause = 0.05
        while time.monotonic() < deadline:
            claim.touch()
            try:
                times = {
                    name: entry.modified for name, entry in self.parent.listing().items() if name.startswith(prefix)
                }
                now = times.pop(claim.name, 0)
                if now and all(modified < now - CLAIM_SECONDS for modified in times.values()):
                    for dead in times:
                        (self.parent / dead).remove()
                    yield
                    return
            finally:
                claim.remove()
            pause = min(2 * pause, 2)
            time.sleep(random.uniform(0, pause))
        raise Unavailable(f"other runs keep writing {self.uri}. Wait for them to end.")

    def write_if(self, content: bytes, tag: str | None) -> bool:
        if self.tag() != tag:
            return False
        with self._claimed():
            if self.tag() != tag:
                return False
            self.write_bytes(content)
            return True

    def touch(self) -> None:
        """Write an empty file, in one request."""
        with self._explained("write"):
            self._system.create(self._path, True).close()

    def remove(self) -> None:
        with self._explained("remove"):
            self._system.delete(self._path, True)

    def mkdir(self) -> None:
        with self._explained("write"):
            self._system.mkdirs(self._path)

    def rmdir(self) -> None:
        with contextlib.suppress(Py4JJavaError):
            self._system.delete(self._path, False)

    def duplicate_as(self, target: "HadoopPath") -> None:
        """Copy this file or folder to a new path, with its permissions."""
        copy = self._jvm.org.apache.hadoop.fs.FileUtil.copy
        with self._explained("copy"):
            if not copy(self._system, self._path, target._system, target._path, False, self._hadoop.configuration):
                raise OSError(f"could not copy {self.uri} to {target.uri}")
        target._keep_permissions(self)

    def _keep_permissions(self, old: "HadoopPath") -> None:
        """Do as `paths.keep_permissions`, where the file system has any."""
        if not old.exists() or old.is_dir() != self.is_dir():
            return
        for child in self.iterdir():
            child._keep_permissions(old / child.name)
        with contextlib.suppress(Py4JJavaError):
            wanted = old._system.getFileStatus(old._path).getPermission()
            if not wanted.equals(self._system.getFileStatus(self._path).getPermission()):
                self._system.setPermission(self._path, wanted)

    def append_to(self, target: Path, start: int = 0, size: int | None = None) -> None:
        with self._explained("read"), contextlib.closing(self._system.open(self._path)) as source:
            if size is None:
                size = int(self._system.getFileStatus(self._path).getLen()) - start
            source.seek(start)
            with contextlib.closing(self._jvm.java.io.FileOutputStream(str(target), True)) as sink:
                self._jvm.org.apache.commons.io.IOUtils.copyLarge(source, sink, 0, size)

    def join(self, parts: Sequence[StoragePath]) -> None:
        with self._explained("write"), contextlib.closing(self._system.create(self._path, True)) as sink:
            for part in parts:
                with tempfile.NamedTemporaryFile() as copy:
                    if not isinstance(part, HadoopPath):
                        part.download(Path(copy.name))
                    readable = part if isinstance(part, HadoopPath) else self.other(f"file:{copy.name}")
                    with contextlib.closing(readable._system.open(readable._path)) as source:
                        self._jvm.org.apache.commons.io.IOUtils.copyLarge(source, sink)

    def adopt(self, given: Sequence[StoragePath]) -> bool:
        """HDFS can, if the parts share a folder."""
        parts = [part for part in given if isinstance(part, HadoopPath)]
        if not parts or parts != list(given):
            return False
        is_same_system = self._system.getUri().equals(parts[0]._system.getUri())
        if not is_same_system or self._system.getScheme() != "hdfs":
            return False
        rest = self._hadoop.gateway.new_array(self._new_path, len(parts) - 1)
        for index, part in enumerate(parts[1:]):
            rest[index] = part._path
        try:
            if not (self._system.mkdirs(self._path.getParent()) and self._is_movable(parts[0])):
                return False
            if len(parts) > 1:
                self._system.concat(parts[0]._path, rest)
        except Py4JJavaError:
            return False
        parts[0].rename(self)
        return True

    def _is_movable(self, part: "HadoopPath") -> bool:
        """Whether a part can be moved here. HDFS moves nothing into or out of an encryption zone."""
        ends = (part._path, self._path.getParent())
        return not any(self._system.getFileStatus(path).isEncrypted() for path in ends)

    def upload(self, source: Path) -> None:
        with self._explained("write"):
            self._system.copyFromLocalFile(False, True, self._new_path(f"file:{source.absolute()}"), self._path)

    def rename(self, target: "HadoopPath") -> None:
        with self._explained("rename"):
            if not self._system.rename(self._path, target._path):
                raise OSError(f"could not rename {self.uri} to {target.uri}")

    def overwrite_with(self, new: "HadoopPath") -> None:
        """Move a file here: in one step where the file system can, as HDFS does."""
        new._keep_permissions(self)
        hadoop = self._jvm.org.apache.hadoop.fs
        options = self._hadoop.gateway.new_array(hadoop.Options.Rename, 1)
        options[0] = hadoop.Options.Rename.OVERWRITE
        with self._explained("write"):
            hadoop.FileUtil.rename(self._system, new._path, self._path, options)

    def sweep(self, older_than: float) -> None:
        folder = self.uri.rpartition("/")[0]
        pattern = f"{literal(folder)}/{temporary_pattern(self.name, literal)}"
        for leftover in self._matching(self._new_path(pattern)):
            with contextlib.suppress(Py4JJavaError):
                modified = leftover._system.getFileStatus(leftover._path).getModificationTime() / 1000
                if not older_than or modified < time.time() - older_than:
                    leftover.remove()

    @contextlib.contextmanager
    def filled_beside(self, fill: Callable[[StoragePath], None]) -> Iterator[Self]:
        """Yield a file or folder that was written under a temporary name. What is left of it goes afterwards."""
        self.sweep(ABANDONED_SECONDS)
        new = self.parent / temporary_name(self.name)
        try:
            fill(new)
            yield new
        finally:
            new.remove()

    def replace_file(self, fill: Callable[[StoragePath], None]) -> None:
        if self._scheme in WRITING_WHOLE:  # a rename there would first remove this file
            fill(self)
            return
        with self.filled_beside(fill) as new:
            self.overwrite_with(new)

    def replace_folder(self, fill: Callable[[StoragePath], None]) -> None:
        """Take this folder's place by two renames."""
        with self.filled_beside(fill) as new:
            new._keep_permissions(self)
            old = self.parent / aside_name(self.name)
            try:
                if self.exists():
                    self.rename(old)
                new.rename(self)
            finally:
                if old.exists() and not self.exists():
                    old.rename(self)
            old.remove()
