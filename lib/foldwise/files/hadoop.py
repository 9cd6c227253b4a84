"""Any file system that Spark reads, through the driver's JVM."""

import contextlib
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JJavaError
from pyspark import SparkContext

from foldwise.errors import InputError
from foldwise.files.paths import temporary_name

ABANDONED_SECONDS = 6 * 3600  # no upload takes so long, and no clocks differ by so much


def literal(uri: str) -> str:
    """As Spark's readers need a path, since they take it as a comma-separated list of globs."""
    return re.sub(r"[\\*?\[\]{}]", r"\\\g<0>", uri).replace(",", "?")


class HadoopPath:
    def __init__(self, context: SparkContext, uri: str) -> None:
        self.uri = uri.rstrip("/")
        self.name = self.uri.rpartition("/")[2]
        self._context = context
        jvm: Any = context._jvm
        self._new_path = jvm.org.apache.hadoop.fs.Path
        with self._explained("open"):
            self._path = self._new_path(uri)
            self._system = self._path.getFileSystem(context._jsc.hadoopConfiguration())

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except Py4JJavaError as error:
            raise InputError(
                f"cannot {action} {self.uri}: {error.java_exception.getMessage()}.\n"
                "Check the URI, and that Spark has this file system's connector and settings."
            ) from None

    def __truediv__(self, name: str) -> "HadoopPath":
        return HadoopPath(self._context, f"{self.uri}/{name}")

    def _beside(self) -> "HadoopPath":
        return HadoopPath(self._context, f"{self.uri.rpartition('/')[0]}/{temporary_name(self.name)}")

    def exists(self) -> bool:
        with self._explained("read"):
            return bool(self._system.exists(self._path))

    def is_dir(self) -> bool:
        return self.exists() and bool(self._system.getFileStatus(self._path).isDirectory())

    def _paths(self, statuses: Any) -> list["HadoopPath"]:
        return [HadoopPath(self._context, uri) for uri in sorted(s.getPath().toString() for s in statuses or [])]

    def children(self) -> list["HadoopPath"]:
        return self._paths(self._system.listStatus(self._path)) if self.is_dir() else []

    def matches(self) -> list["HadoopPath"]:
        with self._explained("read"):
            found = [self] if self.exists() else self._paths(self._system.globStatus(self._path))
        if not found:
            raise InputError(f"{self.uri} does not exist. Check the URI.")
        return found

    def remove(self) -> None:
        self._system.delete(self._path, True)

    def download(self, target: Path) -> None:
        with self._explained("read"):
            self._system.copyToLocalFile(False, self._path, self._new_path(f"file:{target.absolute()}"), True)

    def upload(self, source: Path) -> None:
        with self._explained("write"):
            self._system.copyFromLocalFile(False, True, self._new_path(f"file:{source.absolute()}"), self._path)

    def rename(self, target: "HadoopPath") -> None:
        with self._explained("rename"):
            if not self._system.rename(self._path, target._path):
                raise OSError(f"could not rename {self.uri} to {target.uri}")

    def _overwrite(self, new: "HadoopPath") -> None:
        gateway: Any = self._context._gateway
        hadoop = gateway.jvm.org.apache.hadoop.fs
        options = gateway.new_array(hadoop.Options.Rename, 1)
        options[0] = hadoop.Options.Rename.OVERWRITE
        with self._explained("write"):
            hadoop.FileUtil.rename(self._system, new._path, self._path, options)

    def create(self) -> bool:
        """Make an empty file, unless the path exists."""
        with contextlib.suppress(Py4JJavaError):
            return bool(self._system.createNewFile(self._path))
        if not self.exists():
            raise InputError(f"cannot write {self.uri}. Check the URI and its permissions.")
        return False

    def modified(self) -> int | None:
        """In milliseconds, or None if the path does not exist."""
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
        pattern = literal(f"{self.uri.rpartition('/')[0]}/.{self.name[:200]}.") + "[0-9a-f]" * 8 + ".tmp"
        with self._explained("read"):
            found = self._paths(self._system.globStatus(self._new_path(pattern)))
        for own in found:
            if not older_than or (own.modified() or 0) < 1000 * (time.time() - older_than):
                own.remove()

    def replace_with(self, source: Path) -> None:
        """Upload beside this path, and only then take its place."""
        self.sweep(ABANDONED_SECONDS)
        new, old = self._beside(), self._beside()
        try:
            new.upload(source)
            if source.is_file():  # in one step where the file system can, as HDFS does
                self._overwrite(new)
                return
            if self.exists():
                self.rename(old)
            new.rename(self)
        finally:
            if old.exists() and not self.exists():
                old.rename(self)
            new.remove()
            old.remove()
