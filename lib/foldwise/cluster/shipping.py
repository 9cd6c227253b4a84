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
from foldwise.files.references import SUFFIX, Reference, references_in
from foldwise.progress import TaskOutcome
from foldwise.storage.paths import link_or_copy

T = TypeVar("T")
SMALL_FILE_BYTES = 1 << 16  # a file up to this size travels with each task


def _machines_folder() -> Path:
    """Return a folder that this application's executors share on this machine. The cluster's manager removes it."""
    variables = ["SPARK_EXECUTOR_DIRS"]
    if "CONTAINER_ID" in os.environ:  # on YARN
        variables.append("LOCAL_DIRS")
    variables.append("SPARK_LOCAL_DIRS")
    folder_list = next(os.environ[name] for name in variables if os.environ.get(name))
    first_folder = re.split("[,:]", folder_list)[0]
    return Path(first_folder, "foldwise")


class Shipped(NamedTuple):
    """A handle by which tasks find a shipped folder."""

    version: str  # Spark ignores a name that it has seen, so each shipment has a new one
    local_folder: str | None = None
    reach: Reach | None = None
    files: tuple[tuple[str, Reference | bytes], ...] = ()  # those to fetch through `reach`, by path within the folder

    def __hash__(self) -> int:
        return hash(self.version)

    def folder(self) -> Path:
        """Return the folder from within a task. The first task on a machine fetches it, if need be."""
        if not self.reach:
            return Path(self.local_folder or SparkFiles.get(self.version))
        home = _machines_folder()
        home.mkdir(exist_ok=True)
        with (home / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (home / self.version).exists():
                self._fetch(self.reach, home)
        return home / self.version

    def _fetch(self, reach: Reach, home: Path) -> None:
        """Build the folder. Files are kept under a hash of their reference or bytes, so shipments share them."""
        new = home / "new"
        shutil.rmtree(new, ignore_errors=True)
        new.mkdir()
        for name, content in self.files:
            copy = home / hashlib.sha256(repr(content).encode()).hexdigest()
            if not copy.exists():
                partial = home / "partial"
                if isinstance(content, bytes):
                    partial.write_bytes(content)
                else:
                    content.download(reach.open, partial)
                partial.rename(copy)
            link_or_copy(copy, new / name)
        new.rename(home / self.version)


def _through_storage(run: Run, folder: Path, without: Collection[str], version: str) -> Shipped | None:
    """Ship a folder through shared storage. Return None if there is none that tasks can reach."""

    def is_wanted(name: str) -> bool:
        return name.partition("/")[0] not in without and not name.endswith(SUFFIX)

    references = {name: reference for name, reference in references_in(folder).items() if is_wanted(name)}
    local_files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    spool = run.spool()
    uris = [reference.parts[0] for reference in references.values() if reference.parts]
    if spool:
        uris.append(spool.uri)
    reach = run.reach(*uris) if uris else None
    if reach is None:
        return None
    files: dict[str, Reference | bytes] = dict(references)
    for name, path in local_files.items():
        if is_wanted(name) and name not in files:
            if spool and path.stat().st_size > SMALL_FILE_BYTES:
                (spool / name).upload(path)
                files[name] = Reference([(spool / name).uri])
            else:
                files[name] = path.read_bytes()
    return Shipped(version, reach=reach, files=tuple(files.items()))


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
        shutil.copytree(folder, place, ignore=shutil.ignore_patterns(*without))
        return Shipped(version, str(place))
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
    shipped = ship_folder(run, folder, without=without)
    cores = run.spark.getConf().get("spark.executor.cores")

    def task(_: int) -> TaskOutcome[T]:
        with threads.at_most(int(cores) if cores else None):
            return TaskOutcome.of(lambda: work(shipped.folder()))

    (outcome,) = run.spark.parallelize([0], 1).map(task).collect()
    return outcome.result()
