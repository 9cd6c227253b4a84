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

SITE = -1  # in the place of a fragment: a substitution site


class Block(NamedTuple):
    trees: Binary  # under the whole treebank's numbers of labels and terminals
    fold: Array  # per node


class FragmentLevel(NamedTuple):
    """The occurrences of the fragments of one size, by node. They are numbered on from those of smaller sizes."""

    first: Int64Array  # per node, plus one end marker
    fragment: Int32Array  # per occurrence
    left: Int32Array  # per occurrence: the occurrence under its first child, or SITE
    right: Int32Array
    keys: KeyArray  # per fragment, sorted
    counts: Array  # per fragment: in this block until `frequent`, and then in the whole treebank
    folds: Array  # a bit for each
    owned: BoolArray  # after `frequent`: whether this block is the one that counts it


def productions(trees: Binary) -> Int32Array:
    """Return, per node, its label, those of its children, and its terminal, with -1 for whatever it lacks."""
    label = np.append(trees.label, np.int32(-1))
    return np.column_stack([trees.label, label[trees.left], label[trees.right], trees.word])


@hot
def fragment_key(production: np.uint64, left: np.uint64, right: np.uint64) -> np.uint64:
    """Return a fragment's key, from those of its top production and its parts. NO_KEY stands for a site."""
    return extend(extend(production, left), right)


@hot
def _choices(first: Int64Array, child: int, size: int) -> tuple[int, int]:
    """Return the range of the occurrences of a size at a child. Size 0 is its site, which an absent child has too."""
    if size == 0:
        return SITE, SITE + 1
    if child < 0:
        return 0, 0
    return first[size - 1, child], first[size - 1, child + 1]


@kernel
def _candidate_counts(trees: Binary, first: Int64Array) -> Int64Array:
    """Return, per node, how many occurrences of the next size `_grow` will make."""
    counts = np.zeros(len(trees.left), np.int64)
    for node in range(len(counts)):
        for left_size in range(len(first) + 1):
            left_start, left_end = _choices(first, trees.left[node], left_size)
            right_start, right_end = _choices(first, trees.right[node], len(first) - left_size)
            counts[node] += (left_end - left_start) * (right_end - right_start)
    return counts


@kernel
def _grow(
    trees: Binary, production: KeyArray, first: Int64Array, smaller: KeyArray, total: int
) -> tuple[KeyArray, Int32Array, Int32Array]:
    """Return the key and the two parts of each occurrence of the next size. `smaller` has the parts' keys."""
    keys = np.empty(total, np.uint64)
    lefts = np.empty(total, np.int32)
    rights = np.empty(total, np.int32)
    count = 0
    for node in range(len(production)):
        for left_size in range(len(first) + 1):
            left_start, left_end = _choices(first, trees.left[node], left_size)
            right_start, right_end = _choices(first, trees.right[node], len(first) - left_size)
            for left in range(left_start, left_end):
                for right in range(right_start, right_end):
                    keys[count] = fragment_key(production[node], smaller[left], smaller[right])
                    lefts[count] = left
                    rights[count] = right
                    count += 1
    return keys, lefts, rights


def firsts(trees: Binary, levels: Sequence[FragmentLevel]) -> Int64Array:
    """Return, as [size - 1, node], the first occurrence of that size at that node, among those of all sizes."""
    starts = offsets(np.array([len(level.fragment) for level in levels], np.int64))
    rows = [level.first + start for level, start in zip(levels, starts, strict=False)]
    return np.array(rows, np.int64).reshape(len(levels), len(trees.left) + 1)


def grow(block: Block, levels: Sequence[FragmentLevel], room: int) -> FragmentLevel | None:
    """Return the candidates of the next size, or None if they have more than `room` occurrences."""
    trees = block.trees
    first = firsts(trees, levels)
    per_node = _candidate_counts(trees, first)
    if per_node.sum() + first.max(initial=0) > room:
        return None
    smaller = np.concatenate([*(level.keys[level.fragment] for level in levels), [NO_KEY]])
    occurrence_keys, left, right = _grow(trees, hash_columns(*productions(trees).T), first, smaller, per_node.sum())
    keys, fragment = number(occurrence_keys)
    fold_bits = np.repeat(1 << block.fold.astype(np.int64), per_node)
    folds = sum_by(fragment, fold_bits, len(keys), union=True)
    counts = np.bincount(fragment, minlength=len(keys))
    owned = np.zeros(0, np.bool_)
    return FragmentLevel(offsets(per_node), fragment, left, right, keys, narrow(counts), narrow(folds), owned)


def tally(level: FragmentLevel) -> Tally:
    return Tally(level.keys, (level.counts,), (level.folds,))


def frequent(level: FragmentLevel, totals: Totals, least: int) -> FragmentLevel:
    """Keep the fragments that occur at least `least` times in the whole treebank."""
    is_frequent = totals.sums[0] >= least
    stays = is_frequent[level.fragment]
    renumbered = np.cumsum(is_frequent, dtype=np.int32) - 1
    return FragmentLevel(
        first=offsets(stays)[level.first],
        fragment=renumbered[level.fragment[stays]],
        left=level.left[stays],
        right=level.right[stays],
        keys=level.keys[is_frequent],
        counts=totals.sums[0][is_frequent],
        folds=totals.unions[0][is_frequent],
        owned=totals.owned[is_frequent],
    )


class FragmentOccurrences(NamedTuple):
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


def joined(trees: Binary, levels: Sequence[FragmentLevel]) -> FragmentOccurrences:
    starts = offsets(np.array([len(level.keys) for level in levels])).tolist()
    return FragmentOccurrences(
        first=firsts(trees, levels),
        node=np.concatenate([owners(level.first) for level in levels]),
        fragment=np.concatenate([level.fragment + start for level, start in zip(levels, starts, strict=False)]),
        left=np.concatenate([level.left for level in levels]),
        right=np.concatenate([level.right for level in levels]),
        keys=np.concatenate([level.keys for level in levels]),
        counts=np.concatenate([level.counts for level in levels], dtype=np.int64),
        folds=np.concatenate([level.folds for level in levels], dtype=np.int64, casting="unsafe"),
        owned=np.concatenate([level.owned for level in levels]),
        rules=starts[1],
    )
