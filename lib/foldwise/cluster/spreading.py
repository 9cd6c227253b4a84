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
    """Numbers of items."""

    batch: int
    small: int  # this process gets through so many sooner than Spark would
    block: int


def apply_model(
    run: Run, items: Iterable[T], pace: Pace, folder: Path, worker: Callable[[Path], Callable[[Sequence[T]], U]]
) -> Iterator[U]:
    """A result per batch, in order. `worker` opens the model's folder, and returns what to do with a batch."""
    batches = batched(items, pace.batch)
    start = list(itertools.islice(batches, pace.small // pace.batch + 1))
    if not start or not (sum(map(len, start)) > pace.small or run.asks_for_spark):
        yield from in_threads(worker(folder), start)
        return

    # Only now is Spark worth importing.
    from foldwise.cluster.batches import numbered_batches, rounds_of
    from foldwise.cluster.shipping import ship_folder

    shipped = ship_folder(run, folder)
    blocks = numbered_batches(run, itertools.chain(start, batches), lambda size: rounds_of(run, pace.block, size))
    for results in blocks.map(lambda own: list(map(worker(shipped.folder()), (batch for _, batch in own)))).stream():
        yield from results
