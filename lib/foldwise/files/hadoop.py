"""Any file system that Spark reads, through a JVM."""

import contextlib
import re
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from py4j.protocol import Py4JJavaError

from foldwise.errors import InputError
from foldwise.files.paths import aside_name, is_hidden, temporary_name, temporary_pattern

ABANDONED_SECONDS = 6 * 3600  # no upload takes so long, and no clocks differ by so much


def literal(uri: str) -> str:
    """Escape a path for Spark's readers, which take it as a comma-separated list of globs."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", uri).replace(",", "?")


class Hadoop(NamedTuple):
    gateway: Any  # py4j's
    configuration: Any


class HadoopPath:
    """A file or folder at a URI, with many of the methods of a `Path`."""

    def __init__(self, hadoop: Hadoop, uri: str) -> None:
        self.uri = uri.rstrip("/")
        self.name = self.uri.rpartition("/")[2]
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
            raise InputError(
                f"cannot {action} {self.uri}: {error.java_exception.getMessage()}.\n"
                "Check the URI, and that Spark has this file system's connector and settings."
            ) from None

    def other(self, uri: str) -> "HadoopPath":
        """Return another path that goes through the same JVM."""
        return HadoopPath(self._hadoop, uri)

    def __truediv__(self, name: str) -> "HadoopPath":
        return self.other(f"{self.uri}/{name}")

    def __str__(self) -> str:
        return self.uri

    @property
    def parent(self) -> "HadoopPath":
        """The folder that holds this path. The root is its own parent."""
        parent = self._path.getParent()
        return self if parent is None else self.other(parent.toString())

    def resolved(self) -> str:
        """Return the canonical spelling of this path: with its host, without `..`, and through any mount table."""
        with contextlib.suppress(Py4JJavaError):
            return str(self._system.resolvePath(self._path).toString())
        if self._path.getParent() is None:
            return str(self._system.makeQualified(self._path).toString())
        return f"{self.parent.resolved().rstrip('/')}/{self._path.getName()}"

    def exists(self) -> bool:
        with self._explained("read"):
            return bool(self._system.exists(self._path))

    def is_dir(self) -> bool:
        return self.exists() and bool(self._system.getFileStatus(self._path).isDirectory())

    def is_file(self) -> bool:
        return self.exists() and not self.is_dir()

    def iterdir(self) -> Iterator["HadoopPath"]:
        return iter(self.children())

    def mkdir(self) -> None:
        with self._explained("write"):
            self._system.mkdirs(self._path)

    def rmdir(self) -> None:
        """Remove this folder if it is empty."""
        with contextlib.suppress(Py4JJavaError):
            self._system.delete(self._path, False)

    def read_bytes(self) -> bytes:
        with self._explained("read"), contextlib.closing(self._system.open(self._path)) as source:
            return bytes(self._jvm.org.apache.commons.io.IOUtils.toByteArray(source))

    def copy_to(self, target: "HadoopPath") -> None:
        copy = self._jvm.org.apache.hadoop.fs.FileUtil.copy
        with self._explained("copy"):
            if not copy(self._system, self._path, target._system, target._path, False, self._hadoop.configuration):
                raise OSError(f"could not copy {self.uri} to {target.uri}")
        target._keep_permissions(self)

    def _keep_permissions(self, old: "HadoopPath") -> None:
        """Do as `paths.keep_permissions`, where the file system has any."""
        if not old.exists() or old.is_dir() != self.is_dir():
            return
        for child in self.children():
            child._keep_permissions(old / child.name)
        with contextlib.suppress(Py4JJavaError):
            wanted = old._system.getFileStatus(old._path).getPermission()
            if not wanted.equals(self._system.getFileStatus(self._path).getPermission()):
                self._system.setPermission(self._path, wanted)

    def _paths(self, statuses: Any) -> list["HadoopPath"]:
        uris = sorted(status.getPath().toString() for status in statuses or [])
        return [self.other(uri) for uri in uris]

    def children(self) -> list["HadoopPath"]:
        return self._paths(self._system.listStatus(self._path)) if self.is_dir() else []

    def matches(self) -> list["HadoopPath"]:
        """Return this path if it exists, or else what it matches as a glob."""
        with self._explained("read"):
            matches = [self] if self.exists() else self._paths(self._system.globStatus(self._path))
        if not matches:
            raise InputError(f"{self.uri} does not exist. Check the URI.")
        return matches

    def files(self) -> Iterator[tuple[str, int]]:
        """Yield the URI and size of this file, or of those in this folder, as `paths.files_in` would list them."""
        with self._explained("read"):
            statuses = {status.getPath().getName(): status for status in self._system.listStatus(self._path)}
            if not self.is_dir():
                yield self.uri, int(statuses[self.name].getLen())
                return
            for name in sorted(statuses):
                if is_hidden(name):
                    continue
                if statuses[name].isDirectory():
                    yield from (self / name).files()
                else:
                    yield f"{self.uri}/{name}", int(statuses[name].getLen())

    def remove(self) -> None:
        self._system.delete(self._path, True)

    def download(self, target: Path) -> None:
        with self._explained("read"):
            self._system.copyToLocalFile(False, self._path, self._new_path(f"file:{target.absolute()}"), True)

    def append_to(self, target: Path, start: int = 0, size: int | None = None) -> None:
        """Add some of this file's bytes to a local one; by default, all."""
        with self._explained("read"), contextlib.closing(self._system.open(self._path)) as source:
            if size is None:
                size = int(self._system.getFileStatus(self._path).getLen()) - start
            source.seek(start)
            with contextlib.closing(self._jvm.java.io.FileOutputStream(str(target), True)) as sink:
                self._jvm.org.apache.commons.io.IOUtils.copyLarge(source, sink, 0, size)

    def write(self, parts: Sequence["HadoopPath"]) -> None:
        """Make this file a copy of others, end to end."""
        with self._explained("write"), contextlib.closing(self._system.create(self._path, True)) as sink:
            for part in parts:
                with contextlib.closing(part._system.open(part._path)) as source:
                    self._jvm.org.apache.commons.io.IOUtils.copyLarge(source, sink)

    def adopt(self, parts: Sequence["HadoopPath"]) -> bool:
        """Do as `write`, by moving the parts' blocks and no bytes. Return whether the file system could.

        The parts must share a folder.
        """
        if not parts:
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

    def create(self) -> bool:
        """Make an empty file, unless the path exists. Return whether it was made."""
        with contextlib.suppress(Py4JJavaError):
            return bool(self._system.createNewFile(self._path))
        if not self.exists():
            raise InputError(f"cannot write {self.uri}. Check the URI and its permissions.")
        return False

    def modified(self) -> int | None:
        """Return the time of the last change in milliseconds, or None if the path does not exist."""
        with contextlib.suppress(Py4JJavaError):
            return int(self._system.getFileStatus(self._path).getModificationTime())
        return None

    def touch(self) -> int:
        """Write an empty file, since object stores cannot set times. Returns the time by the file system's clock."""
        with self._explained("write"):
            self._system.create(self._path, True).close()
        return self.modified() or 0

    def sweep(self, older_than: float) -> None:
        """Remove what killed runs were writing beside this path, and did not finish some seconds ago."""
        folder = self.uri.rpartition("/")[0]
        pattern = f"{literal(folder)}/{temporary_pattern(self.name, literal)}"
        with self._explained("read"):
            leftovers = self._paths(self._system.globStatus(self._new_path(pattern)))
        for leftover in leftovers:
            if not older_than or (leftover.modified() or 0) < 1000 * (time.time() - older_than):
                leftover.remove()

    @contextlib.contextmanager
    def uploaded_beside(self, source: Path) -> Iterator["HadoopPath"]:
        """Upload a local file or folder under a temporary name. What is left of the copy goes afterwards."""
        self.sweep(ABANDONED_SECONDS)
        new = self.parent / temporary_name(self.name)
        try:
            new.upload(source)
            yield new
        finally:
            new.remove()

    def replace_with(self, source: Path, complete: Callable[["HadoopPath"], None] = lambda _: None) -> None:
        """Upload beside this path, `complete` the upload, and only then take its place."""
        with self.uploaded_beside(source) as new:
            if source.is_file():
                self.overwrite_with(new)
                return
            complete(new)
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
