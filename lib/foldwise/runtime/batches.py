"""Spreading what the driver reads over blocks, in order, and shipping a folder to the tasks that need it."""

import secrets
import shutil
import tarfile
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from pyspark import SparkFiles

from foldwise.runtime.blocks import Blocks
from foldwise.runtime.run import Run

T = TypeVar("T")
Numbered = list[tuple[int, Sequence[T]]]  # batches, each after the number of items before it


def numbered_batches(run: Run, batches: Iterable[Sequence[T]], blocks_for: Callable[[int], int]) -> Blocks[Numbered[T]]:
    """Equal runs of the batches. `blocks_for` says how many, from the number of items, unless --partitions does."""
    total = 0

    def numbered() -> Iterator[tuple[int, Sequence[T]]]:
        nonlocal total
        for batch in batches:
            yield total, batch
            total += len(batch)

    chunks = run.distribute(numbered())
    count, items = run.settings.partitions or blocks_for(total), total
    return Blocks.gather(chunks.map(lambda chunk: (chunk[0] * count // items, chunk[0], chunk)), count)


def rounds_of(run: Run, items_per_block: int, items: int) -> int:
    """For slow work on each item: two blocks for each core, or a multiple of that."""
    cores = run.spark.defaultParallelism
    return 2 * cores * (items // (2 * cores * items_per_block) + 1)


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
