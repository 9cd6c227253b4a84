"""A distributed list with one value per Spark partition, whose values `exchanges.py` exchanges.

Rows are expensive in Spark and blocks of flat arrays are cheap, so every stage maps whole blocks. All lists of one
length share a partitioner: Spark then lays their partitions side by side without a shuffle, and a chain of `map`s over
several of them runs as one Python task.
"""

from __future__ import annotations

import gc
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

from pyspark import RDD, SparkContext

from foldwise.cluster.caches import note_shuffle, persist
from foldwise.files.hadoop import literal

T = TypeVar("T", covariant=True)
U = TypeVar("U")
Inbox = dict[int, list[tuple[int, Any]]]  # per source: (sender, value)
Record = tuple[int, tuple[int, int, Any]]  # (receiver, (source, sender, value))

_source_numbers = itertools.count()


def _same(receiver: int) -> int:
    return receiver


def _settle() -> None:
    """Spark collects garbage after each task. Hide numba's many long-lived objects from it, or that is slow."""
    gc.collect()
    gc.freeze()


class Blocks(Generic[T]):
    """Lazy, like an RDD: a value is computed again at each use unless it is cached."""

    def __init__(self, count: int, sources: dict[int, RDD[Record]], compute: Callable[[int, Inbox], T]) -> None:
        self.count = count
        self._sources = sources
        self._compute = compute

    @staticmethod
    def gather(pieces: RDD[tuple[int, int, U]], count: int) -> Blocks[list[U]]:
        """From (receiver, sender, piece) rows, each receiver's pieces in order of sender."""
        source = next(_source_numbers)
        shuffled = pieces.map(lambda row: (row[0], (source, row[1], row[2]))).partitionBy(count, _same)
        note_shuffle(shuffled)
        # Both serialisers read lists of records. With the same one named, `union` needs no pass to convert them.
        records: RDD[Record] = RDD(shuffled._jrdd, pieces.context, pieces.context.serializer)
        return Blocks(count, {source: records}, lambda _, inbox: [piece for _, piece in inbox[source]])

    @property
    def context(self) -> SparkContext:
        return next(iter(self._sources.values())).context

    def map(self, function: Callable[..., U], *others: Blocks[Any]) -> Blocks[U]:
        """Apply a function to each block, and to the same block of each other list."""
        parts = [self, *others]
        if any(part.count != self.count for part in parts):
            raise ValueError(f"cannot pair lists of {[part.count for part in parts]} blocks")
        computes = [part._compute for part in parts]
        sources = {source: rdd for part in parts for source, rdd in part._sources.items()}
        return Blocks(self.count, sources, lambda at, inbox: function(*(compute(at, inbox) for compute in computes)))

    def numbers(self) -> Blocks[int]:
        """Each block's position."""
        return Blocks(self.count, self._sources, lambda at, _: at)

    def rows(self, emit: Callable[[int, T], Iterable[U]], in_place: bool = False) -> RDD[U]:
        """An RDD of what `emit` makes of each block's position and value."""
        compute = self._compute

        def run(at: int, records: Iterable[Record]) -> Iterator[U]:
            inbox: Inbox = defaultdict(list)
            for _, (source, sender, value) in records:
                inbox[source].append((sender, value))
            for pieces in inbox.values():
                pieces.sort(key=lambda piece: piece[0])
            yield from emit(at, compute(at, inbox))
            inbox.clear()
            _settle()

        sources = list(self._sources.values())
        together = sources[0] if len(sources) == 1 else self.context.union(sources)
        if together.getNumPartitions() != self.count:
            raise RuntimeError("Spark did not lay the blocks side by side: this version of PySpark is not supported")
        return together.mapPartitionsWithIndex(run, preservesPartitioning=in_place)

    def cache(self, save_to: str | None = None, copies: int = 1) -> Blocks[T]:
        """Compute the values now, and keep them. They may also be saved to a URI, for `load`."""
        source = next(_source_numbers)
        records = self.rows(lambda at, value: [(at, (source, at, value))], in_place=True)
        persist(records, copies)
        # Both actions stay in the JVM: the values need not visit Python a second time.
        records.saveAsPickleFile(save_to, batchSize=0) if save_to else records._jrdd.count()
        return Blocks(self.count, {source: records}, lambda _, inbox: inbox[source][0][1])

    @staticmethod
    def load(context: SparkContext, uri: str, count: int) -> Blocks[Any]:
        saved = context.pickleFile(literal(uri), count).map(lambda record: (record[0], 0, record[1][2]))
        return Blocks.gather(saved, count).map(lambda got: got[0])

    def relayed(self) -> Blocks[T]:
        """The same values, sent through a shuffle. They are computed once, and later tasks only read them back."""
        return Blocks.gather(self.rows(lambda at, value: [(at, at, value)]), self.count).map(lambda got: got[0])

    def collect(self) -> list[T]:
        return self.rows(lambda _, value: [value]).collect()

    def stream(self, ahead: int = 2) -> Iterator[T]:
        """The values in order. They are computed in parallel, but the driver holds only `ahead` at a time."""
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
        """Send the i-th piece of each block to block i of a new list."""
        pieces = self.rows(lambda at, value: ((to, at, piece) for to, piece in enumerate(split(value))))
        return Blocks.gather(pieces, count or self.count)
