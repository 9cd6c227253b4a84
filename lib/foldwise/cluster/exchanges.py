"""Exchanges by key between all blocks, in a number of pieces that is linear in the blocks.

Up to FAN blocks send a piece straight to each range of keys. More do it in levels. At each level a task merges the
pieces of a few neighbours, for a narrower range of keys. So no task sends or receives many pieces, or more data than a
few blocks hold, however large the corpus.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from foldwise.arrays import tally
from foldwise.arrays.flat import KeyArray
from foldwise.arrays.tally import Tally, Totals
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.sizing import shards_for

T = TypeVar("T")
FAN = 64


class Level(NamedTuple):
    """Its senders are numbered range by range, and within a range of keys by their groups of blocks."""

    ranges: int
    groups: int
    split: int  # each range is cut into so many,
    join: int  # and so many groups become one

    @property
    def joined(self) -> int:
        return -(-self.groups // self.join)

    @property
    def receivers(self) -> int:
        return self.ranges * self.split * self.joined

    def among(self, sender: int) -> range:
        """The narrower ranges that a sender has."""
        return range(start := sender // self.groups * self.split, start + self.split)

    def receivers_of(self, sender: int) -> list[int]:
        return [own * self.joined + sender % self.groups // self.join for own in self.among(sender)]

    def senders_of(self, receiver: int) -> range:
        base, start = receiver // self.joined // self.split * self.groups, receiver % self.joined * self.join
        return range(base + start, base + min(start + self.join, self.groups))


def levels(blocks: int, shards: int) -> list[Level]:
    """The last level's receivers are at least `shards` ranges of keys, in order."""
    found, ranges, count = [], 1, 1
    while FAN**count < min(blocks, shards):
        count += 1
    for left in range(count, 0, -1):
        split, join = (math.ceil(own ** (1 / left) - 1e-9) for own in (-(-shards // ranges), blocks))
        found.append(level := Level(ranges, blocks, split, join))
        ranges, blocks = ranges * split, level.joined
    return found


def _forward(values: Blocks[Any], level: Level, split: Callable[[Any, int, range], Any]) -> Blocks[list[Any]]:
    def pieces(at: int, value: Any) -> Iterator[tuple[int, int, Any]]:
        own = split(value, level.ranges * level.split, level.among(at))
        return ((to, at, piece) for to, piece in zip(level.receivers_of(at), own, strict=True))

    return type(values).gather(values.rows(pieces), level.receivers)


def _back(answers: Blocks[Any], level: Level) -> Blocks[list[Totals]]:
    def pieces(at: int, own: Any) -> Iterator[tuple[int, int, Any]]:
        return ((to, at, piece) for to, piece in zip(level.senders_of(at), zip(*own, strict=True), strict=True))

    got = type(answers).gather(answers.rows(pieces), level.ranges * level.groups)
    return got.map(lambda own: [tally.join(parts) for parts in zip(*own, strict=True)])


def _split_all(own: Sequence[Tally], shards: int, among: range) -> Iterator[tuple[Tally, ...]]:
    return zip(*(tally.split(one, shards, among) for one in own), strict=True)


def all_reduce(tallies: Blocks[Sequence[Tally]]) -> Blocks[list[Totals]]:
    """Total each block's tallies by key over all blocks, and hand every block the totals of its own keys.

    This is the aggregation behind every M-step, and also the join that takes parameters to the blocks that use them. No
    process holds a whole table. Nor can a frequent key skew a task: a shard gets one entry per sender for it.
    """
    route, received = levels(tallies.count, shards_for(tallies.count)), []
    for level in route:
        received.append(got := _forward(tallies, level, _split_all))
        tallies = got.map(lambda own: [tally.merged(pieces) for pieces in zip(*own, strict=True)])
    totals = _back(received[-1].map(lambda own: list(map(tally.reduce, zip(*own, strict=True)))), route[-1])
    for level, got in zip(route[-2::-1], received[-2::-1], strict=True):
        totals = _back(
            got.map(lambda own, above: list(map(tally.reduce, zip(*own, strict=True), above)), totals), level
        )
    return totals


class Ordering(NamedTuple):
    """How to cut and merge values whose rows are in the order of their keys."""

    keys: Callable[[Any], KeyArray]
    part: Callable[[Any, slice], Any]
    merge: Callable[[list[Any]], Any]  # it may also combine rows


def in_ranges(values: Blocks[Any], ordering: Ordering, shards: int | None = None) -> Blocks[Any]:
    """The rows of all the blocks, in at least so many equal ranges of keys."""

    def split(value: Any, count: int, among: range) -> Iterator[Any]:
        return (ordering.part(value, rows) for rows in tally.cuts(ordering.keys(value), count, among))

    for level in levels(values.count, shards or shards_for(values.count)):
        values = _forward(values, level, split).map(ordering.merge)
    return values


def summed(tallies: Blocks[Tally]) -> Blocks[Tally]:
    """Each key once, with its totals."""
    return in_ranges(tallies, Ordering(lambda own: own.keys, tally.part, tally.merged))


def reduced(values: Blocks[T], merge: Callable[[list[T]], T], fan: int = 8) -> T:
    """One value from all. They meet a few at a time, so the driver receives little more than the result."""
    while values.count > 2:
        pieces = values.rows(lambda at, value: [(at // fan, at, value)])
        values = Blocks.gather(pieces, -(-values.count // fan)).map(merge)
    return merge(values.collect())
