"""Translating on Spark: each task decodes batches of lines with its machine's one mapped copy of the model."""

import functools
import secrets
import shutil
import tarfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pyspark import SparkFiles

from foldwise.decode.decoder import Decoder
from foldwise.decode.output import Request, Written, write_batch
from foldwise.runtime.blocks import Blocks
from foldwise.runtime.run import Run
from foldwise.store.folder import open_model
from foldwise.store.manifest import DATA

LINES_PER_BLOCK = 20_000
LineBlocks = Blocks[list[tuple[int, Sequence[str]]]]


@functools.lru_cache(maxsize=2)
def _decoder(folder: str, _version: str, pop_limit: int | None) -> Decoder:
    """Once per Python worker. The driver has already verified the files."""
    return Decoder(open_model(Path(folder), verify=False), pop_limit=pop_limit)


class ShippedModel(NamedTuple):
    version: str  # Spark ignores a name that it has seen, so each shipment has a new one
    local_folder: str | None

    def decoder(self, pop_limit: int | None) -> Decoder:
        return _decoder(self.local_folder or SparkFiles.get(self.version), self.version, pop_limit)


def ship(run: Run, folder: Path, outlive_run: bool = False) -> ShippedModel:
    """Make a model readable wherever tasks run. One that must outlive the run is copied, and lasts as long as Spark."""
    version = f"foldwise-model-{secrets.token_hex(8)}"
    if run.is_local and not outlive_run:
        return ShippedModel(version, str(folder.resolve()))
    place = Path(SparkFiles.getRootDirectory()).with_name(version)  # Spark removes its parent when it stops
    if run.is_local:
        return ShippedModel(version, str(shutil.copytree(folder, place, ignore=shutil.ignore_patterns(DATA))))
    archive = place.with_suffix(".tar")
    with tarfile.open(archive, "w", dereference=True) as packed:
        for child in folder.iterdir():  # Hadoop refuses an entry for the folder itself
            if child.name != DATA:
                packed.add(child, child.name)
    run.spark.addArchive(f"{archive.as_uri()}#{version}")
    return ShippedModel(version, None)


def line_blocks(run: Run, batches: Iterable[Sequence[str]]) -> LineBlocks:
    """Runs of (number of the first line, lines), in order."""
    total = 0

    def numbered() -> Iterator[tuple[int, Sequence[str]]]:
        nonlocal total
        for batch in batches:
            yield total, batch
            total += len(batch)

    chunks = run.distribute(numbered())
    cores = run.spark.defaultParallelism
    count, lines = run.settings.partitions or 2 * cores * (total // (2 * cores * LINES_PER_BLOCK) + 1), total
    return Blocks.gather(chunks.map(lambda chunk: (chunk[0] * count // lines, chunk[0], chunk)), count)


def translate_blocks(blocks: LineBlocks, model: ShippedModel, request: Request) -> Iterator[Written]:
    def translate(chunks: list[tuple[int, Sequence[str]]]) -> list[Written]:
        return [write_batch(model.decoder(request.pop_limit), request, *chunk) for chunk in chunks]

    for written in blocks.map(translate).stream():
        yield from written
