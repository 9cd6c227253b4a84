"""Counts by key: how a block cuts them into shards, and how a shard adds them up.

Counts are integers, and expected counts are fixed-point integers. Their sums are exact, so no result depends on how
the corpus was partitioned or on the order in which pieces arrive.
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
    limits = np.array([(shard << 64) // shards for shard in (among or range(shards))[1:]], np.uint64)
    return [slice(*ends) for ends in pairwise([0, *np.searchsorted(keys, limits).tolist(), len(keys)])]


def ranges_of(keys: KeyArray, count: int) -> KeyArray:
    """As `keys.bucket`, for each key."""
    return (keys >> np.uint64(32)) * np.uint64(count) >> np.uint64(32)


def part(tally: Tally, rows: slice) -> Tally:
    return Tally(tally.keys[rows], *(tuple(column[rows] for column in columns) for columns in tally[1:]))


def split(tally: Tally, shards: int, among: range | None = None) -> list[Tally]:
    narrowed = Tally(tally.keys, tuple(map(narrow, tally.sums)), tuple(map(narrow, tally.unions)))
    return [part(narrowed, cut) for cut in cuts(tally.keys, shards, among)]


@kernel
def positions_in(keys: KeyArray, wanted: KeyArray) -> Int32Array:
    """Where each of some sorted keys stands in a sorted superset."""
    found = np.empty(len(wanted), np.int32)
    at = 0
    if len(keys) > 16 * len(wanted):
        for i in range(len(wanted)):
            step = 1
            while keys[at] != wanted[i]:  # gallop, so that many small pieces do not each scan the whole set
                if at + step < len(keys) and keys[at + step] <= wanted[i]:
                    at += step
                    step *= 2
                else:
                    step = max(step // 4, 1)
            found[i] = at
    else:
        i = 0
        while i < len(wanted):  # branch-free
            found[i] = at
            i += keys[at] == wanted[i]
            at += 1
    return found


def _merged(pieces: Sequence[Tally]) -> tuple[Tally, list[Int32Array]]:
    keys = distinct(np.concatenate([piece.keys for piece in pieces]))
    places = [positions_in(keys, np.require(piece.keys, requirements="W")) for piece in pieces]
    everywhere = np.concatenate(places)

    def merge(columns: Sequence[Array], union: bool) -> Array:
        return narrow(sum_by(everywhere, np.concatenate(columns, dtype=np.int64), len(keys), union))

    sums = tuple(merge(columns, False) for columns in zip(*(piece.sums for piece in pieces), strict=True))
    unions = tuple(merge(columns, True) for columns in zip(*(piece.unions for piece in pieces), strict=True))
    return Tally(keys, sums, unions), places


def merged(pieces: Sequence[Tally]) -> Tally:
    """One tally with the totals of several."""
    return _merged(pieces)[0]


def reduce(pieces: Sequence[Tally], above: Totals | None = None) -> list[Totals]:
    """Add up the pieces that one shard received, and answer each of them.

    A shard that has passed them on as one `merged` tally gives the answer that it got from `above`.
    """
    whole, places = _merged(pieces if above is None else [Tally(piece.keys) for piece in pieces])
    shared = np.bincount(np.concatenate(places), minlength=len(whole.keys)) > 1
    sums, unions, free, elsewhere = above or (whole.sums, whole.unions, np.ones(len(shared), np.bool_), False)
    free, shared, answers = free.copy(), shared | elsewhere, []
    for place in places:
        answers.append(
            Totals(tuple(c[place] for c in sums), tuple(c[place] for c in unions), free[place], shared[place])
        )
        free[place] = False
    return answers


def join(pieces: Sequence[Totals]) -> Totals:
    """Put together the answers that one block received, in shard order."""
    return Totals(
        tuple(np.concatenate(columns) for columns in zip(*(piece.sums for piece in pieces), strict=True)),
        tuple(np.concatenate(columns) for columns in zip(*(piece.unions for piece in pieces), strict=True)),
        np.concatenate([piece.owned for piece in pieces]),
        np.concatenate([piece.shared for piece in pieces]),
    )


def only(shared: BoolArray, keys: KeyArray, columns: Sequence[Array]) -> Tally:
    """A tally of the keys that other blocks have too. For the rest, the local counts are already the totals."""
    chosen = np.flatnonzero(shared)
    return Tally(keys[chosen], tuple(column[chosen] for column in columns))


def completed(shared: BoolArray, columns: Sequence[Array], totals: Totals) -> list[Int64Array]:
    """The totals of all keys, given the answer to `only`."""
    whole = [column.astype(np.int64) for column in columns]
    chosen = np.flatnonzero(shared)
    for column, total in zip(whole, totals.sums, strict=True):
        column[chosen] = total
    return whole
