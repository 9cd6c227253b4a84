"""Growing a block's tree fragments, one size at a time.

A fragment is a production with, under each child, either a smaller fragment or a site. Its size is its number of
productions. Whatever recurs has parts that recur, so each size is built only from what the smaller ones kept.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Int32Array, Int64Array, KeyArray, narrow, offsets, owners
from foldwise.arrays.jit import hot, kernel
from foldwise.arrays.keys import NO_KEY, extend, hash_columns, number, sum_by
from foldwise.arrays.tally import Tally, Totals
from foldwise.parsing.trees.binary import Binary

SITE = -1


class Block(NamedTuple):
    trees: Binary  # under the whole treebank's numbers of labels and terminals
    fold: Array  # per node


class Level(NamedTuple):
    """The occurrences of the fragments of one size, by node. They are numbered on from those of smaller sizes."""

    first: Int64Array  # per node, plus one end marker
    fragment: Int32Array  # per occurrence
    left: Int32Array  # per occurrence: the occurrence under its first child, or SITE
    right: Int32Array
    keys: KeyArray  # per fragment, sorted
    counts: Array  # per fragment: in this block until `frequent`, and then in the whole treebank
    folds: Array  # a bit for each
    owned: BoolArray  # after `frequent`: whether this block speaks for it


def productions(trees: Binary) -> Int32Array:
    """Per node: its label, those of its children, and its terminal, with -1 for whatever it lacks."""
    label = np.append(trees.label, np.int32(-1))
    return np.column_stack([trees.label, label[trees.left], label[trees.right], trees.word])


@hot
def fragment_key(production: np.uint64, left: np.uint64, right: np.uint64) -> np.uint64:
    """NO_KEY stands for a site."""
    return extend(extend(production, left), right)


@hot
def _choices(first: Int64Array, child: int, size: int) -> tuple[int, int]:
    """The occurrences of a size at a child. Size 0 is its site, which an absent child has too."""
    if size == 0:
        return SITE, SITE + 1
    return (first[size - 1, child], first[size - 1, child + 1]) if child >= 0 else (0, 0)


@kernel
def _sizes(trees: Binary, first: Int64Array) -> Int64Array:
    found = np.zeros(len(trees.left), np.int64)
    for node in range(len(found)):
        for size in range(len(first) + 1):
            a, b = _choices(first, trees.left[node], size)
            c, d = _choices(first, trees.right[node], len(first) - size)
            found[node] += (b - a) * (d - c)
    return found


@kernel
def _grow(
    trees: Binary, production: KeyArray, first: Int64Array, smaller: KeyArray, total: int
) -> tuple[KeyArray, Int32Array, Int32Array]:
    keys, left, right, at = np.empty(total, np.uint64), np.empty(total, np.int32), np.empty(total, np.int32), 0
    for node in range(len(production)):
        for size in range(len(first) + 1):
            a, b = _choices(first, trees.left[node], size)
            c, d = _choices(first, trees.right[node], len(first) - size)
            for one in range(a, b):
                for other in range(c, d):
                    keys[at], left[at], right[at] = (
                        fragment_key(production[node], smaller[one], smaller[other]),
                        one,
                        other,
                    )
                    at += 1
    return keys, left, right


def firsts(trees: Binary, levels: Sequence[Level]) -> Int64Array:
    """[size - 1, node]: its first occurrence among those of all sizes."""
    starts = offsets(np.array([len(level.fragment) for level in levels], np.int64))
    rows = [level.first + start for level, start in zip(levels, starts, strict=False)]
    return np.array(rows, np.int64).reshape(len(levels), len(trees.left) + 1)


def grow(block: Block, levels: Sequence[Level], room: int) -> Level | None:
    """The candidates of the next size, or None if they have more than `room` occurrences."""
    trees, first = block.trees, firsts(block.trees, levels)
    sizes = _sizes(trees, first)
    if sizes.sum() + first.max(initial=0) > room:
        return None
    smaller = np.concatenate([*(level.keys[level.fragment] for level in levels), [NO_KEY]])
    found, left, right = _grow(trees, hash_columns(*productions(trees).T), first, smaller, sizes.sum())
    keys, fragment = number(found)
    folds = sum_by(fragment, np.repeat(1 << block.fold.astype(np.int64), sizes), len(keys), union=True)
    counts = np.bincount(fragment, minlength=len(keys))
    return Level(offsets(sizes), fragment, left, right, keys, narrow(counts), narrow(folds), np.zeros(0, np.bool_))


def tally(level: Level) -> Tally:
    return Tally(level.keys, (level.counts,), (level.folds,))


def frequent(level: Level, totals: Totals, least: int) -> Level:
    """The fragments that occur so often in the whole treebank."""
    wanted = totals.sums[0] >= least
    stays = wanted[level.fragment]
    fragment = (np.cumsum(wanted, dtype=np.int32) - 1)[level.fragment[stays]]
    facts = level.keys[wanted], totals.sums[0][wanted], totals.unions[0][wanted], totals.owned[wanted]
    return Level(offsets(stays)[level.first], fragment, level.left[stays], level.right[stays], *facts)


class Occurrences(NamedTuple):
    """All sizes as one. Fragments are in order of size, and so after their parts."""

    first: Int64Array  # as `firsts`
    node: Int32Array  # per occurrence
    fragment: Int32Array
    left: Int32Array
    right: Int32Array
    keys: KeyArray  # per fragment
    counts: Int64Array
    folds: Int64Array
    owned: BoolArray
    rules: int  # how many of the fragments are single productions


def joined(trees: Binary, levels: Sequence[Level]) -> Occurrences:
    starts = offsets(np.array([len(level.keys) for level in levels])).tolist()
    _, _, left, right, keys, counts, folds, owned = zip(*levels, strict=True)
    return Occurrences(
        firsts(trees, levels),
        np.concatenate([owners(level.first) for level in levels]),
        np.concatenate([level.fragment + start for level, start in zip(levels, starts, strict=False)]),
        np.concatenate(left),
        np.concatenate(right),
        np.concatenate(keys),
        np.concatenate(counts, dtype=np.int64),
        np.concatenate(folds, dtype=np.int64, casting="unsafe"),
        np.concatenate(owned),
        starts[1],
    )
