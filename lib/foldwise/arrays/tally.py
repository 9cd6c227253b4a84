"""Counts by key: how a block cuts them into shards, and how a shard adds them up.

Counts are integers, and expected counts are fixed-point integers. Their sums are exact, so no result depends on how
the corpus was partitioned or on the order in which its parts arrive.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Int32Array, Int64Array, KeyArray, narrow
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import distinct, sum_by

ONE = 2**30  # an expected count of one; a key's total may reach 8.5 billion


class Tally(NamedTuple):
    """One block's counts."""

    keys: KeyArray  # sorted and distinct
    sums: tuple[Array, ...] = ()  # integer columns to add over all blocks
    unions: tuple[Array, ...] = ()  # bit masks to merge over all blocks


class Totals(NamedTuple):
    """The whole corpus's counts, for the keys of one block's tally."""

    sums: tuple[Array, ...]  # in the narrowest integer types: widen them before arithmetic
    unions: tuple[Array, ...]
    owned: BoolArray  # true in exactly one of the blocks that sent a key
    shared: BoolArray  # whether another block sent it too


def cuts(keys: KeyArray, shards: int, among: range | None = None) -> list[slice]:
    """Cut sorted keys into equal ranges of the key space: all of them, or some that hold all these keys."""
    later_shards = (among or range(shards))[1:]
    first_keys = np.array([(shard << 64) // shards for shard in later_shards], np.uint64)
    boundaries = [0, *np.searchsorted(keys, first_keys).tolist(), len(keys)]
    return [slice(start, end) for start, end in pairwise(boundaries)]


def ranges_of(keys: KeyArray, count: int) -> KeyArray:
    """Return which of `count` equal ranges holds each key, as `keys.bucket` does for one."""
    return (keys >> np.uint64(32)) * np.uint64(count) >> np.uint64(32)


def part(tally: Tally, rows: slice) -> Tally:
    sums = tuple(column[rows] for column in tally.sums)
    unions = tuple(column[rows] for column in tally.unions)
    return Tally(tally.keys[rows], sums, unions)


def split(tally: Tally, shards: int, among: range | None = None) -> list[Tally]:
    """Cut a tally as `cuts` does its keys, with the columns narrowed for transit."""
    narrowed = Tally(tally.keys, tuple(map(narrow, tally.sums)), tuple(map(narrow, tally.unions)))
    return [part(narrowed, cut) for cut in cuts(tally.keys, shards, among)]


@kernel
def positions_in(keys: KeyArray, wanted: KeyArray) -> Int32Array:
    """Return where each of some sorted keys stands in a sorted superset."""
    positions = np.empty(len(wanted), np.int32)
    position = 0
    if len(keys) > 16 * len(wanted):
        for i in range(len(wanted)):
            stride = 1
            while keys[position] != wanted[i]:  # gallop, so that many small parts do not each scan the whole set
                if position + stride < len(keys) and keys[position + stride] <= wanted[i]:
                    position += stride
                    stride *= 2
                else:
                    stride = max(stride // 4, 1)
            positions[i] = position
    else:
        i = 0
        while i < len(wanted):  # branch-free: an entry is overwritten until its key matches
            positions[i] = position
            i += keys[position] == wanted[i]
            position += 1
    return positions


def _merged(tallies: Sequence[Tally]) -> tuple[Tally, list[Int32Array]]:
    """Return the merged tally, and for each of the given ones, where its keys stand in that."""
    keys = distinct(np.concatenate([tally.keys for tally in tallies]))
    # numba would compile the kernel a second time for a read-only array.
    positions = [positions_in(keys, np.require(tally.keys, requirements="W")) for tally in tallies]
    all_positions = np.concatenate(positions)

    def merge(columns: Sequence[Array], union: bool) -> Array:
        values = np.concatenate(columns, dtype=np.int64)
        return narrow(sum_by(all_positions, values, len(keys), union))

    sum_columns = zip(*(tally.sums for tally in tallies), strict=True)
    union_columns = zip(*(tally.unions for tally in tallies), strict=True)
    sums = tuple(merge(columns, union=False) for columns in sum_columns)
    unions = tuple(merge(columns, union=True) for columns in union_columns)
    return Tally(keys, sums, unions), positions


def merged(pieces: Sequence[Tally]) -> Tally:
    """Return one tally with the totals of several."""
    whole, _positions = _merged(pieces)
    return whole


def reduce(pieces: Sequence[Tally], above: Totals | None = None) -> list[Totals]:
    """Add up the tallies that one shard received, and answer each of them.

    A shard that has passed them on as one `merged` tally gives the answer that it got from `above`.
    """
    if above is None:
        whole, positions = _merged(pieces)
        size = len(whole.keys)
        above = Totals(whole.sums, whole.unions, owned=np.ones(size, np.bool_), shared=np.zeros(size, np.bool_))
    else:
        whole, positions = _merged([Tally(tally.keys) for tally in pieces])
    senders_per_key = np.bincount(np.concatenate(positions), minlength=len(whole.keys))
    shared = (senders_per_key > 1) | above.shared
    unclaimed = above.owned.copy()  # of the keys that this shard owns, each goes to the first that sent it
    answers = []
    for rows in positions:
        sums = tuple(column[rows] for column in above.sums)
        unions = tuple(column[rows] for column in above.unions)
        answers.append(Totals(sums, unions, unclaimed[rows], shared[rows]))
        unclaimed[rows] = False
    return answers


def join(answers: Sequence[Totals]) -> Totals:
    """Put together the answers that one block received, in shard order."""
    sum_columns = zip(*(answer.sums for answer in answers), strict=True)
    union_columns = zip(*(answer.unions for answer in answers), strict=True)
    return Totals(
        sums=tuple(np.concatenate(columns) for columns in sum_columns),
        unions=tuple(np.concatenate(columns) for columns in union_columns),
        owned=np.concatenate([answer.owned for answer in answers]),
        shared=np.concatenate([answer.shared for answer in answers]),
    )


def only(shared: BoolArray, keys: KeyArray, columns: Sequence[Array]) -> Tally:
    """Return a tally of the keys that other blocks have too. For the rest, the local counts are already the totals."""
    chosen = np.flatnonzero(shared)
    return Tally(keys[chosen], tuple(column[chosen] for column in columns))


def completed(shared: BoolArray, columns: Sequence[Array], totals: Totals) -> list[Int64Array]:
    """Return the totals of all keys, given the answer to `only`."""
    whole = [column.astype(np.int64) for column in columns]
    chosen = np.flatnonzero(shared)
    for column, total in zip(whole, totals.sums, strict=True):
        column[chosen] = total
    return whole
