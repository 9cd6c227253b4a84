"""A distributed list with one value per Spark partition, whose values `exchanges.py` exchanges.

Rows are expensive in Spark and blocks of flat arrays are cheap, so every stage maps whole blocks. All lists of one
length share a partitioner: Spark then lays their partitions side by side without a shuffle, and a chain of `map`s over
several of them runs as one Python task.
"""

from __future__ import annotations

import functools
import gc
import itertools
import operator
import secrets
import shutil
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Generic, TypeVar

from pyspark import RDD, SparkContext, SparkFiles

from foldwise.cluster.caches import note_shuffle, on_release, persist
from foldwise.cluster.parcels import Packer, Parcel, least_free, unpacked
from foldwise.cluster.spark import is_local
from foldwise.storage.hadoop import literal

T = TypeVar("T", covariant=True)
U = TypeVar("U")
# A source is an RDD that a list of blocks is computed from. Each has a number, and holds records.
Record = tuple[int, tuple[int, int, Any]]  # (receiver, (source, sender, value))
Inbox = dict[int, list[tuple[int, Any]]]  # what one block has received, per source: (sender, value)

_source_numbers = itertools.count()


def _partition_of(receiver: int) -> int:
    """Return the partition of a block. All lists use this one function, so Spark sees one partitioner."""
    return receiver


def _inbox_of(records: Iterable[Record]) -> Inbox:
    """Group a partition's records by source, each source's in order of sender."""
    inbox: Inbox = defaultdict(list)
    for _, (source, sender, value) in records:
        inbox[source].append((sender, unpacked(value)))
    for messages in inbox.values():
        messages.sort(key=lambda message: message[0])
    return inbox


def _only_value(received: list[U]) -> U:
    return received[0]


def freeze_survivors() -> None:
    """Spark collects garbage after each task. Hide numba's many long-lived objects from it, or that is slow."""
    gc.collect()
    gc.freeze()


def _local_folder(uri: str) -> Path | None:
    """Undo `paths.as_uri`, which escapes nothing. Returns None for another file system."""
    return Path(uri.removeprefix("file:")) if uri.startswith("file:") else None


def _new_packer(context: SparkContext, save_to: str | None = None) -> Packer:
    """Return one for a shuffle or a cache. Its parcels are freed with that, unless they belong to a saved copy."""
    if not is_local(context.master or ""):
        return Packer()
    if save_to:
        folder = _local_folder(save_to)
        if folder is None:
            return Packer()
        return Packer(folder, least_free(next(parent for parent in folder.parents if parent.exists())), is_saved=True)
    home = Path(SparkFiles.getRootDirectory()).parent  # Spark removes it when it stops
    folder = home / f"parcels-{secrets.token_hex(8)}"
    on_release(functools.partial(shutil.rmtree, folder, ignore_errors=True))
    return Packer(folder, least_free(home))


class Blocks(Generic[T]):
    """A list of blocks. It is lazy, like an RDD: a value is computed again at each use unless it is cached."""

    def __init__(self, count: int, sources: dict[int, RDD[Record]], compute: Callable[[int, Inbox], T]) -> None:
        self.count = count
        self._sources = sources
        self._compute = compute

    @staticmethod
    def gather(pieces: RDD[tuple[int, int, U]], count: int) -> Blocks[list[U]]:
        """Shuffle (receiver, sender, value) rows. Each block is the list of its values, in order of sender."""
        source = next(_source_numbers)
        packer = _new_packer(pieces.context)

        def as_records(rows: Iterable[tuple[int, int, Any]]) -> Iterator[Record]:
            previous = packed = None
            for receiver, sender, value in rows:
                if value is not previous:  # a value that goes to several receivers is packed once
                    previous = value
                    packed = packer.pack(value)
                yield receiver, (source, sender, packed)

        shuffled = pieces.mapPartitions(as_records).partitionBy(count, _partition_of)
        note_shuffle(shuffled)
        # Both serialisers read lists of records. With the same one named, `union` needs no pass to convert them.
        records: RDD[Record] = RDD(shuffled._jrdd, pieces.context, pieces.context.serializer)
        return Blocks(count, {source: records}, lambda _, inbox: [value for _, value in inbox[source]])

    @staticmethod
    def chained(first: Blocks[U], second: Blocks[U]) -> Blocks[U]:
        """Return one list with the blocks of both."""
        offset = first.count
        count = offset + second.count
        # A union before the shuffle would take a second Python worker in each task, and send the values through both.
        earlier = Blocks.gather(first.rows(lambda position, value: [(position, 0, value)]), count)
        later = Blocks.gather(second.rows(lambda position, value: [(offset + position, 0, value)]), count)
        return earlier.map(operator.add, later).map(_only_value)

    def part(self, start: int, end: int) -> Blocks[T]:
        """Return a list of some of the blocks."""
        rows = self.rows(lambda position, value: [(position - start, 0, value)] if start <= position < end else [])
        return Blocks.gather(rows, end - start).map(_only_value)

    @property
    def context(self) -> SparkContext:
        return next(iter(self._sources.values())).context

    def map(self, function: Callable[..., U], *others: Blocks[Any]) -> Blocks[U]:
        """Apply a function to each block, and to the same block of each other list."""
        lists = [self, *others]
        if any(blocks.count != self.count for blocks in lists):
            raise ValueError(f"cannot pair lists of {[blocks.count for blocks in lists]} blocks")
        # Tasks get these functions and not the lists, whose RDDs cannot be pickled.
        computes = [blocks._compute for blocks in lists]
        sources = {source: rdd for blocks in lists for source, rdd in blocks._sources.items()}

        def mapped(position: int, inbox: Inbox) -> Any:
            return function(*(compute(position, inbox) for compute in computes))

        return Blocks(self.count, sources, mapped)

    def numbers(self) -> Blocks[int]:
        """Return a list whose values are the blocks' positions."""
        return Blocks(self.count, self._sources, lambda position, _: position)

    def rows(self, emit: Callable[[int, T], Iterable[U]], in_place: bool = False) -> RDD[U]:
        """Return an RDD of the rows that `emit` makes of each block's position and value."""
        compute = self._compute

        def run(position: int, records: Iterable[Record]) -> Iterator[U]:
            inbox = _inbox_of(records)
            yield from emit(position, compute(position, inbox))
            inbox.clear()
            freeze_survivors()

        sources = list(self._sources.values())
        together = sources[0] if len(sources) == 1 else self.context.union(sources)
        if together.getNumPartitions() != self.count:
            raise RuntimeError("Spark did not lay the blocks side by side: this version of PySpark is not supported")
        return together.mapPartitionsWithIndex(run, preservesPartitioning=in_place)

    def cache(self, save_to: str | None = None, copies: int = 1) -> Blocks[T]:
        """Compute the values now, and keep them. They may also be saved to a URI, for `load`.

        On a cluster, `copies` executors keep each one.
        """
        source = next(_source_numbers)
        packer = _new_packer(self.context, save_to)

        def as_records(position: int, value: Any) -> list[Record]:
            return [(position, (source, position, packer.pack(value)))]

        records = self.rows(as_records, in_place=True)
        persist(records, 1 if is_local(self.context.master or "") else copies)
        # Both actions stay in the JVM: the values need not visit Python a second time.
        if save_to:
            records.saveAsPickleFile(save_to, batchSize=0)
        else:
            records._jrdd.count()

        def cached_value(_position: int, inbox: Inbox) -> Any:
            _sender, value = inbox[source][0]
            return value

        return Blocks(self.count, {source: records}, cached_value)

    @staticmethod
    def load(context: SparkContext, uri: str, count: int) -> Blocks[Any]:
        """Read the blocks that `cache` saved."""
        folder = _local_folder(uri)

        def as_row(record: Record) -> tuple[int, int, Any]:
            receiver, (_source, _sender, value) = record
            if folder and isinstance(value, Parcel):
                value = value.found_in(folder)
            return receiver, 0, value

        saved = context.pickleFile(literal(uri), count).map(as_row)
        return Blocks.gather(saved, count).map(_only_value)

    def relayed(self) -> Blocks[T]:
        """Send the values through a shuffle, so that they are computed once, and later tasks only read them back."""
        rows = self.rows(lambda position, value: [(position, position, value)])
        return Blocks.gather(rows, self.count).map(_only_value)

    def collect(self) -> list[T]:
        return self.rows(lambda _, value: [value]).collect()

    def stream(self, ahead: int = 2) -> Iterator[T]:
        """Yield the values in order. They are computed in parallel, but the driver holds only `ahead` at a time."""
        if self.count <= ahead:
            yield from self.collect()
            return
        values = self.rows(lambda _, value: [value])
        persist(values)
        try:
            values._jrdd.count()
            yield from values.toLocalIterator()
        finally:
            values.unpersist()

    def shuffle(self, split: Callable[[T], Iterable[U]], count: int | None = None) -> Blocks[list[U]]:
        """Split each block, and send its i-th part to block i of a new list."""

        def addressed(sender: int, value: Any) -> Iterator[tuple[int, int, Any]]:
            return ((receiver, sender, part) for receiver, part in enumerate(split(value)))

        return Blocks.gather(self.rows(addressed), count or self.count)
