"""Keeping the classes that a local JVM has loaded, so that the next one starts in half the time.

This is Java's class data sharing. The first JVM writes an archive as it exits, which takes some seconds. Later ones map
it, after checking that it was made from the same Java and the same jars.
"""

import contextlib
import hashlib
import os
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import pyspark

from foldwise.arrays.kernel_cache import cache_root

PLAIN_PATH = re.compile(r"[\w/.@+-]+")  # one that needs no quoting among Java's options
# These change the class path or the JVM's options, and with some of those Java can make no archive.
OWN_SETUP = ("SPARK_CONF_DIR", "HADOOP_CONF_DIR", "SPARK_DIST_CLASSPATH", "JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS")
OWN_FLAGS = re.compile(r"java-?options|class-?path|memory|properties-file", re.IGNORECASE)


class ClassArchive(NamedTuple):
    kept: Path  # in the cache
    draft: Path  # where a JVM writes it

    @property
    def java_option(self) -> str:
        if not self.kept.exists():
            return f"-XX:ArchiveClassesAtExit={self.draft}"
        return f"-XX:SharedArchiveFile={self.kept}" if self.kept.stat().st_size else ""

    def keep(self) -> None:
        """Call this once the JVM has exited. An empty file says that it could make none, so that none tries again."""
        with contextlib.suppress(OSError):
            if not self.kept.exists():
                self.draft.touch()
                beside = self.kept.with_suffix(f".{os.getpid()}.tmp")
                shutil.move(self.draft, beside)
                beside.replace(self.kept)


def class_archive(java_version: str, scratch: Path) -> ClassArchive | None:
    """`java_version` is what `java -version` prints. Return None unless Spark and Java are set up in the usual way."""
    cache = cache_root()
    package = Path(pyspark.__file__).parent
    has_own_setup = any(map(os.environ.get, OWN_SETUP)) or OWN_FLAGS.search(os.environ.get("PYSPARK_SUBMIT_ARGS", ""))
    if cache is None or has_own_setup or "sharing)" not in java_version or not (package / "jars").is_dir():
        return None
    installed = (package / "jars").stat().st_mtime
    name = hashlib.sha256(f"{java_version} {package} {installed}".encode()).hexdigest()[:16]
    archive = ClassArchive(cache / f"spark-{name}.jsa", scratch / "classes.jsa")
    return archive if all(PLAIN_PATH.fullmatch(str(path)) for path in archive) else None
