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
    """Return how many blocks keep each one small for `size` bytes of text, in whole rounds of the available cores."""
    cores = run.spark.defaultParallelism
    if size <= cores * BLOCK_BYTES:
        count = max(1, min(cores, size // SMALL_BLOCK_BYTES))
    else:
        count = cores * math.ceil(size / BLOCK_BYTES / cores)
    enough_shards(max(count, cores))
    return run.settings.partitions or count


def numbered_batches(run: Run, batches: Iterable[Sequence[T]], blocks_for: Callable[[int], int]) -> Blocks[Numbered[T]]:
    """Deal the batches into blocks of consecutive batches, with about as many items in each.

    `blocks_for` gives the number of blocks from the number of items, unless --partitions does.
    """
    total = 0

    def numbered() -> Iterator[tuple[int, Sequence[T]]]:
        nonlocal total
        for batch in batches:
            yield total, batch
            total += len(batch)

    chunks = run.distribute(numbered())
    default_count = blocks_for(total)
    enough_shards(default_count)
    count = run.settings.partitions or default_count

    def addressed(chunk: tuple[int, Sequence[T]]) -> tuple[int, int, tuple[int, Sequence[T]]]:
        items_before = chunk[0]
        receiver = items_before * count // total
        return receiver, items_before, chunk

    return Blocks.gather(chunks.map(addressed), count)


def rounds_of(run: Run, items_per_block: int, items: int) -> int:
    """Return a number of blocks for slow work on each item: two for each core, or a multiple of that."""
    cores = run.spark.defaultParallelism
    return 2 * cores * (items // (2 * cores * items_per_block) + 1)


def sized_batches(run: Run, batches: Iterable[Sequence[T]], size_of: Callable[[Any], int]) -> Blocks[Numbered[T]]:
    """Deal the batches into as many blocks as `block_count` gives for the sum of their sizes."""
    sizes: list[int] = []

    def measured() -> Iterator[Sequence[T]]:
        for batch in batches:
            sizes.append(size_of(batch))
            yield batch

    return numbered_batches(run, measured(), lambda _: block_count(run, sum(sizes)))
