"""Shipping a folder to the tasks that need it."""

import secrets
import shutil
import tarfile
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from pyspark import SparkFiles

from foldwise.cluster.run import Run


class Shipped(NamedTuple):
    version: str  # Spark ignores a name that it has seen, so each shipment has a new one
    local_folder: str | None

    def folder(self) -> Path:
        """In a task."""
        return Path(self.local_folder or SparkFiles.get(self.version))


def ship_folder(run: Run, folder: Path, outlive_run: bool = False, without: Collection[str] = ()) -> Shipped:
    """Make a folder readable wherever tasks run. To outlive the run it is copied, and lasts as long as Spark."""
    version = f"foldwise-model-{secrets.token_hex(8)}"
    if run.is_local and not outlive_run:
        return Shipped(version, str(folder.resolve()))
    place = Path(SparkFiles.getRootDirectory()).with_name(version)  # Spark removes its parent when it stops
    if run.is_local:
        return Shipped(version, str(shutil.copytree(folder, place, ignore=shutil.ignore_patterns(*without))))
    archive = place.with_suffix(".tar")
    with tarfile.open(archive, "w", dereference=True) as packed:
        for child in folder.iterdir():  # Hadoop refuses an entry for the folder itself
            if child.name not in without:
                packed.add(child, child.name)
    run.spark.addArchive(f"{archive.as_uri()}#{version}")
    return Shipped(version, None)
