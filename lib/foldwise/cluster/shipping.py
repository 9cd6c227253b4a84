"""Shipping a folder to the tasks that need it. Through shared storage, each machine fetches one copy of each file."""

import fcntl
import hashlib
import os
import re
import secrets
import shutil
import tarfile
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple, TypeVar

from pyspark import SparkFiles

from foldwise.arrays import threads
from foldwise.cluster.reach import Reach
from foldwise.cluster.run import Run
from foldwise.files.paths import link_or_copy
from foldwise.files.references import SUFFIX, Reference, references_in
from foldwise.progress import Outcome

T = TypeVar("T")
SMALL = 1 << 16  # bytes of a file that travels with each task


def _machines_folder() -> Path:
    """Where Spark keeps what this application's executors share. The cluster's manager removes it afterwards."""
    names = ["SPARK_EXECUTOR_DIRS", *["LOCAL_DIRS"] * ("CONTAINER_ID" in os.environ), "SPARK_LOCAL_DIRS"]
    return Path(re.split("[,:]", next(filter(None, map(os.environ.get, names))))[0], "foldwise")


class Shipped(NamedTuple):
    version: str  # Spark ignores a name that it has seen, so each shipment has a new one
    local_folder: str | None = None
    reach: Reach | None = None
    files: tuple[tuple[str, Reference | bytes], ...] = ()  # those to fetch with it

    def __hash__(self) -> int:
        return hash(self.version)

    def folder(self) -> Path:
        """In a task."""
        if not self.reach:
            return Path(self.local_folder or SparkFiles.get(self.version))
        (home := _machines_folder()).mkdir(exist_ok=True)
        with (home / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (home / self.version).exists():
                self._fetch(self.reach, home)
        return home / self.version

    def _fetch(self, reach: Reach, home: Path) -> None:
        shutil.rmtree(new := home / "new", ignore_errors=True)
        new.mkdir()
        for name, content in self.files:
            if not (copy := home / hashlib.sha256(repr(content).encode()).hexdigest()).exists():
                partial = home / "partial"
                partial.write_bytes(content) if isinstance(content, bytes) else content.download(reach.remote, partial)
                partial.rename(copy)
            link_or_copy(copy, new / name)
        new.rename(home / self.version)


def _through_storage(run: Run, folder: Path, without: Collection[str], version: str) -> Shipped | None:
    def is_wanted(name: str) -> bool:
        return name.partition("/")[0] not in without and not name.endswith(SUFFIX)

    elsewhere = {name: own for name, own in references_in(folder).items() if is_wanted(name)}
    here = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    spool, files = run.spool(), dict[str, Reference | bytes](elsewhere)
    uris = [part for own in elsewhere.values() for part in own.parts[:1]] + ([spool.uri] if spool else [])
    if not (uris and (reach := run.reach(*uris))):
        return None
    for name, path in here.items():
        if is_wanted(name) and name not in files:
            if spool and path.stat().st_size > SMALL:
                (spool / name).upload(path)
                files[name] = Reference([(spool / name).uri])
            else:
                files[name] = path.read_bytes()
    return Shipped(version, None, reach, tuple(files.items()))


def ship_folder(run: Run, folder: Path, outlive_run: bool = False, without: Collection[str] = ()) -> Shipped:
    """Make a folder readable wherever tasks run. To outlive the run it is copied, and lasts as long as Spark."""
    version = f"foldwise-model-{secrets.token_hex(8)}"
    if not outlive_run:
        if run.is_local and not references_in(folder):
            return Shipped(version, str(folder.resolve()))
        if shipped := _through_storage(run, folder, without, version):
            return shipped
    place = Path(SparkFiles.getRootDirectory()).with_name(version)  # Spark removes its parent when it stops
    if run.is_local:
        return Shipped(version, str(shutil.copytree(folder, place, ignore=shutil.ignore_patterns(*without))))
    archive = place.with_suffix(".tar")
    with tarfile.open(archive, "w", dereference=True) as packed:
        for child in folder.iterdir():  # Hadoop refuses an entry for the folder itself
            if child.name not in without:
                packed.add(child, child.name)
    run.spark.addArchive(f"{archive.as_uri()}#{version}")
    return Shipped(version)


def with_folder(run: Run, folder: Path, work: Callable[[Path], T], without: Collection[str] = ()) -> T:
    """Do some work on a whole copy of a folder: here if the driver has one, and else in a task, on all its cores."""
    if not references_in(folder):
        return work(folder)
    shipped, cores = ship_folder(run, folder, without=without), run.spark.getConf().get("spark.executor.cores")

    def task(_: int) -> Outcome[T]:
        with threads.at_most(int(cores) if cores else None):
            return Outcome.of(lambda: work(shipped.folder()))

    return run.spark.parallelize([0], 1).map(task).collect()[0].result()
