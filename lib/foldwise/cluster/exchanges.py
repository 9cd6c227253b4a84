"""Exchanges by key between all blocks, in a number of messages that is linear in the blocks.

Up to FAN blocks send a message straight to each range of keys. More do it in levels. At each level a task merges the
messages of a few neighbours, for a narrower range of keys. So no task sends or receives many messages, or more data
than a few blocks hold, however large the corpus.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from foldwise.arrays import tally
from foldwise.arrays.flat import Array, KeyArray, offsets
from foldwise.arrays.tally import Tally, Totals
from foldwise.cluster.blocks import Blocks
from foldwise.cluster.sizing import shards_for

T = TypeVar("T")
FAN = 64  # the most messages that a task should send or receive


def _divide_up(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def _root_up(number: int, degree: int) -> int:
    """Return a root, rounded up. The margin keeps a rounding error from adding one to an exact root."""
    return math.ceil(number ** (1 / degree) - 1e-9)


class ExchangeLevel(NamedTuple):
    """One shuffle of an exchange. Each sender holds one range of keys, merged over one group of blocks.

    Senders are numbered range by range, and within a range by group. So are receivers, which send at the next level.
    """

    ranges: int  # of keys, among the senders
    groups: int  # of blocks, among the senders
    split: int  # each range is cut into so many
    join: int  # so many groups become one

    @property
    def receiving_ranges(self) -> int:
        return self.ranges * self.split

    @property
    def receiving_groups(self) -> int:
        return _divide_up(self.groups, self.join)

    @property
    def senders(self) -> int:
        return self.ranges * self.groups

    @property
    def receivers(self) -> int:
        return self.receiving_ranges * self.receiving_groups

    def subranges_of(self, sender: int) -> range:
        """Return the numbers of the narrower ranges that a sender's range is cut into."""
        sender_range = sender // self.groups
        first = sender_range * self.split
        return range(first, first + self.split)

    def receivers_of(self, sender: int) -> list[int]:
        sender_group = sender % self.groups
        receiver_group = sender_group // self.join
        return [subrange * self.receiving_groups + receiver_group for subrange in self.subranges_of(sender)]

    def senders_of(self, receiver: int) -> range:
        receiver_range, receiver_group = divmod(receiver, self.receiving_groups)
        sender_range = receiver_range // self.split
        first_in_range = sender_range * self.groups
        first_group = receiver_group * self.join
        end_group = min(first_group + self.join, self.groups)
        return range(first_in_range + first_group, first_in_range + end_group)


def levels(blocks: int, shards: int) -> list[ExchangeLevel]:
    """Plan an exchange. The last level's receivers are at least `shards` ranges of keys, in order."""
    depth = 1
    while FAN**depth < min(blocks, shards):
        depth += 1
    route = []
    ranges = 1
    groups = blocks
    for levels_to_go in range(depth, 0, -1):
        split = _root_up(_divide_up(shards, ranges), levels_to_go)
        join = _root_up(groups, levels_to_go)
        level = ExchangeLevel(ranges, groups, split, join)
        route.append(level)
        ranges = level.receiving_ranges
        groups = level.receiving_groups
    return route


def _forward(values: Blocks[Any], level: ExchangeLevel, split: Callable[[Any, int, range], Any]) -> Blocks[list[Any]]:
    """Cut each sender's value by range of keys, and send the parts to the level's receivers."""

    def messages(sender: int, value: Any) -> Iterator[tuple[int, int, Any]]:
        parts = split(value, level.receiving_ranges, level.subranges_of(sender))
        receivers = level.receivers_of(sender)
        return ((receiver, sender, part) for receiver, part in zip(receivers, parts, strict=True))

    return type(values).gather(values.rows(messages), level.receivers)


def _back(answers: Blocks[Any], level: ExchangeLevel) -> Blocks[list[Totals]]:
    """Return the receivers' answers to the level's senders, each of which puts its answers together."""

    def messages(receiver: int, answers_by_tally: Any) -> Iterator[tuple[int, int, Any]]:
        senders = level.senders_of(receiver)
        answers_by_sender = zip(*answers_by_tally, strict=True)
        return ((sender, receiver, answer) for sender, answer in zip(senders, answers_by_sender, strict=True))

    return type(answers).gather(answers.rows(messages), level.senders).map(_join_each)


# A block may send several tallies at once, so a message has one entry for each. These functions treat each tally apart.


def _split_each(tallies: Sequence[Tally], shards: int, among: range) -> Iterator[tuple[Tally, ...]]:
    return zip(*(tally.split(whole, shards, among) for whole in tallies), strict=True)


def _merge_each(messages: Sequence[Sequence[Tally]]) -> list[Tally]:
    return [tally.merged(parts) for parts in zip(*messages, strict=True)]


def _answer_each(messages: Sequence[Sequence[Tally]]) -> list[list[Totals]]:
    return [tally.reduce(parts) for parts in zip(*messages, strict=True)]


def _pass_down_each(messages: Sequence[Sequence[Tally]], totals_above: Sequence[Totals]) -> list[list[Totals]]:
    """Answer the messages with the totals that the next level gave for their merged tallies."""
    parts_by_tally = zip(*messages, strict=True)
    return [tally.reduce(parts, above) for parts, above in zip(parts_by_tally, totals_above, strict=False)]


def _join_each(messages: Sequence[Sequence[Totals]]) -> list[Totals]:
    return [tally.join(parts) for parts in zip(*messages, strict=True)]


def _own_totals(messages: Sequence[Sequence[Tally]]) -> list[Totals]:
    """Answer the only block there is."""
    return [answers[0] for answers in _answer_each(messages)]


def all_reduce(tallies: Blocks[Sequence[Tally]]) -> Blocks[list[Totals]]:
    """Total each block's tallies by key over all blocks, and hand every block the totals of its own keys.

    This is the aggregation behind every M-step, and also the join that takes parameters to the blocks that use them. No
    process holds a whole table. Nor can a frequent key skew a task: a shard gets one entry per sender for it.
    """
    if tallies.count == 1:  # the answer need not be sent back
        return _forward(tallies, ExchangeLevel(1, 1, 1, 1), _split_each).map(_own_totals)
    hops = []  # each level, with the messages that its receivers get
    for level in levels(tallies.count, shards_for(tallies.count)):
        received = _forward(tallies, level, _split_each)
        hops.append((level, received))
        tallies = received.map(_merge_each)
    # The last level's receivers know the totals. From there, the answers retrace the route.
    level, received = hops.pop()
    totals = _back(received.map(_answer_each), level)
    for level, received in reversed(hops):
        totals = _back(received.map(_pass_down_each, totals), level)
    return totals


def all_reduce_both(
    first: Blocks[Sequence[Tally]], second: Blocks[Sequence[Tally]]
) -> tuple[Blocks[list[Totals]], Blocks[list[Totals]]]:
    """Do as `all_reduce` does over the blocks of two lists, which need not be equally long."""
    totals = all_reduce(Blocks.chained(first, second))
    return totals.part(0, first.count), totals.part(first.count, totals.count)


class Rows(NamedTuple):
    """How to count, take and join the rows of some kind of value."""

    size: Callable[[Any], int]
    take: Callable[[Any, Array], Any]
    join: Callable[[list[Any]], Any]


def redealt(values: Blocks[T], rows: Rows, count: int, sizes: Sequence[int] = ()) -> Blocks[T]:
    """Deal the blocks' rows evenly and in order into `count` blocks. Without their `sizes`, they are computed twice."""
    rows_before = offsets(np.array(sizes or values.map(rows.size).collect())).tolist()
    total = max(rows_before[-1], 1)

    def messages(sender: int, value: Any) -> Iterator[tuple[int, int, Any]]:
        receivers = np.arange(rows_before[sender], rows_before[sender + 1]) * count // total
        # The first sender writes to all, so that a block without rows still gets a value of the right kind.
        for receiver in np.unique(receivers).tolist() if sender else range(count):
            yield receiver, sender, rows.take(value, np.flatnonzero(receivers == receiver))

    return Blocks.gather(values.rows(messages), count).map(rows.join)


class Ordering(NamedTuple):
    """How to cut and merge values whose rows are in the order of their keys."""

    keys: Callable[[Any], KeyArray]
    part: Callable[[Any, slice], Any]
    merge: Callable[[list[Any]], Any]  # it may also combine rows


def in_ranges(values: Blocks[Any], ordering: Ordering, shards: int | None = None) -> Blocks[Any]:
    """Regroup the rows of all the blocks into at least `shards` equal ranges of keys."""

    def split(value: Any, count: int, among: range) -> Iterator[Any]:
        return (ordering.part(value, rows) for rows in tally.cuts(ordering.keys(value), count, among))

    for level in levels(values.count, shards or shards_for(values.count)):
        values = _forward(values, level, split).map(ordering.merge)
    return values


def summed(tallies: Blocks[Tally]) -> Blocks[Tally]:
    """Return shards that hold each key once, with its totals."""
    return in_ranges(tallies, Ordering(lambda counts: counts.keys, tally.part, tally.merged))


def reduced(values: Blocks[T], merge: Callable[[list[T]], T], fan: int = 8) -> T:
    """Merge all values into one. They meet `fan` at a time, so the driver receives little more than the result."""
    while values.count > 2:
        messages = values.rows(lambda sender, value: [(sender // fan, sender, value)])
        values = Blocks.gather(messages, _divide_up(values.count, fan)).map(merge)
    return merge(values.collect())
