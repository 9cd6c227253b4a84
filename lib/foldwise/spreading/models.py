"""Applying a stored model to batches of input: on this machine's cores if they are few, and else on Spark."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from foldwise.arrays.threads import batched, in_threads
from foldwise.cluster.run import Run

T = TypeVar("T")
U = TypeVar("U")


class Pace(NamedTuple):
    """How a kind of work is cut up, in numbers of items."""

    batch: int  # per call of the worker
    small: int  # this process gets through so many sooner than Spark would
    block: int  # the most per Spark task


def apply_model(
    run: Run, items: Iterable[T], pace: Pace, folder: Path, worker: Callable[[Path], Callable[[Sequence[T]], U]]
) -> Iterator[U]:
    """Yield a result per batch, in order. `worker` opens the model's folder, and returns what to do with a batch."""
    batches = batched(items, pace.batch)
    first_batches = list(itertools.islice(batches, pace.small // pace.batch + 1))
    is_small = sum(map(len, first_batches)) <= pace.small
    if not first_batches or (is_small and not run.asks_for_spark):
        yield from in_threads(worker(folder), first_batches)
        return

    # Only now is Spark worth importing.
    from foldwise.cluster.batches import numbered_batches, rounds_of
    from foldwise.cluster.shipping import ship_folder

    shipped = ship_folder(run, folder)
    all_batches = itertools.chain(first_batches, batches)
    blocks = numbered_batches(run, all_batches, lambda size: rounds_of(run, pace.block, size))

    def apply_to_block(block: list[tuple[int, Sequence[T]]]) -> list[U]:
        apply_to_batch = worker(shipped.folder())
        return [apply_to_batch(batch) for _, batch in block]

    for results in blocks.map(apply_to_block).stream():
        yield from results
