"""Spreading what the driver reads over blocks, in order."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from foldwise.cluster.blocks import Blocks
from foldwise.cluster.run import Run
from foldwise.cluster.sizing import enough_shards

BLOCK_BYTES = 9_000_000  # of text: a task then needs under 1 GB in the hungriest stage
SMALL_BLOCK_BYTES = 200_000  # below this, another task costs more than it saves
T = TypeVar("T")
Numbered = list[tuple[int, Sequence[T]]]  # batches, each after the number of items before it


def block_count(run: Run, size: int) -> int:
    """Enough blocks to keep each small, in whole rounds of the available cores."""
    cores = run.spark.defaultParallelism
    is_small = size <= cores * BLOCK_BYTES
    count = max(1, min(cores, size // SMALL_BLOCK_BYTES)) if is_small else cores * math.ceil(size / BLOCK_BYTES / cores)
    enough_shards(max(count, cores))
    return run.settings.partitions or count


def numbered_batches(run: Run, batches: Iterable[Sequence[T]], blocks_for: Callable[[int], int]) -> Blocks[Numbered[T]]:
    """Equal runs of the batches. `blocks_for` says how many, from the number of items, unless --partitions does."""
    total = 0

    def numbered() -> Iterator[tuple[int, Sequence[T]]]:
        nonlocal total
        for batch in batches:
            yield total, batch
            total += len(batch)

    chunks = run.distribute(numbered())
    enough_shards(usual := blocks_for(total))
    count, items = run.settings.partitions or usual, total
    return Blocks.gather(chunks.map(lambda chunk: (chunk[0] * count // items, chunk[0], chunk)), count)


def rounds_of(run: Run, items_per_block: int, items: int) -> int:
    """For slow work on each item: two blocks for each core, or a multiple of that."""
    cores = run.spark.defaultParallelism
    return 2 * cores * (items // (2 * cores * items_per_block) + 1)


def sized_batches(run: Run, batches: Iterable[Sequence[T]], size_of: Callable[[Any], int]) -> Blocks[Numbered[T]]:
    """As many blocks as `block_count` gives for the batches' sizes."""
    sizes: list[int] = []

    def measured() -> Iterator[Sequence[T]]:
        for batch in batches:
            sizes.append(size_of(batch))
            yield batch

    return numbered_batches(run, measured(), lambda _: block_count(run, sum(sizes)))
