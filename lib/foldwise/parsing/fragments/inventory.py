"""The distinct fragments that a grammar is made from. Blocks describe them by key, and the driver numbers them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, Int32Array, Int64Array, KeyArray, join
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, find_all, hash_columns, key_set, number, representatives
from foldwise.parsing.fragments.growing import SITE, FragmentOccurrences, fragment_key, productions
from foldwise.parsing.trees.binary import Binary

# The columns of a production.
LABEL = 0
LEFT_LABEL = 1
RIGHT_LABEL = 2
TERMINAL = 3


class Described(NamedTuple):
    """Fragments, with NO_KEY for a site. Some are there only as parts of others, and have no count."""

    keys: KeyArray
    rank: Int32Array  # larger than that of its parts
    production: KeyArray
    left: KeyArray
    right: KeyArray
    counts: Int64Array
    uses: Float64Array  # in derivations, if those were counted


class Productions(NamedTuple):
    rows: Int32Array  # in order, and so by label
    counts: Int64Array

    @property
    def arities(self) -> Array:
        return (self.rows[:, [LEFT_LABEL, RIGHT_LABEL]] >= 0).sum(axis=1).astype(np.float64)


class Inventory(NamedTuple):
    """As `Described`, by number, with parts before wholes."""

    productions: Productions
    keys: KeyArray
    production: Int32Array
    left: Int32Array  # a fragment, or SITE
    right: Int32Array
    counts: Float64Array
    uses: Float64Array

    @property
    def labels(self) -> Int32Array:
        return self.productions.rows[self.production, LABEL]

    @property
    def is_rule(self) -> BoolArray:
        return (self.left == SITE) & (self.right == SITE)


def count_productions(parts: Sequence[Productions]) -> Productions:
    rows, counts = join(parts)
    keys, places = number(hash_columns(*rows.T))
    rows = rows[representatives(places, len(keys))]
    counts = np.bincount(places, counts).astype(np.int64)
    order = np.lexsort(rows.T[::-1])
    return Productions(rows[order], counts[order])


@kernel
def with_parts(chosen: BoolArray, left: Int32Array, right: Int32Array) -> BoolArray:
    """Return which fragments are chosen, or are part of a chosen one."""
    needed = np.append(chosen, False)  # the extra entry is that of SITE
    for fragment in range(len(chosen) - 1, -1, -1):
        if needed[fragment]:
            needed[left[fragment]] = True
            needed[right[fragment]] = True
    return needed[:-1]


@kernel
def summed(left: Int32Array, right: Int32Array, at_top: Float64Array) -> Float64Array:
    """Return, per fragment, the sum of a value over its productions, given that of each fragment's top production."""
    total = np.append(at_top, 0.0)
    for fragment in range(len(at_top)):
        total[fragment] += total[left[fragment]] + total[right[fragment]]
    return total[:-1]


def describe(trees: Binary, occurrences: FragmentOccurrences, uses: Float64Array, wanted: BoolArray) -> Described:
    """Describe the wanted fragments that this block owns, and their parts."""
    example = representatives(occurrences.fragment, len(occurrences.keys))  # an occurrence of each fragment
    fragment = np.append(occurrences.fragment, np.int32(SITE))
    left = fragment[occurrences.left[example]]
    right = fragment[occurrences.right[example]]
    chosen = wanted & occurrences.owned
    rows = np.flatnonzero(with_parts(chosen, left, right))
    keys = np.append(occurrences.keys, NO_KEY)
    return Described(
        keys=keys[rows],
        rank=summed(left, right, np.ones(len(example)))[rows].astype(np.int32),
        production=hash_columns(*productions(trees).T)[occurrences.node[example[rows]]],
        left=keys[left[rows]],
        right=keys[right[rows]],
        counts=np.where(chosen, occurrences.counts, 0)[rows],
        uses=np.where(chosen, uses, 0.0)[rows],
    )


@kernel
def _subtrees(trees: Binary, production: KeyArray) -> tuple[KeyArray, Int32Array]:
    """Return the key and the depth of each node's subtree, and then those of an absent child."""
    keys = np.full(len(production) + 1, NO_KEY, np.uint64)
    depth = np.zeros(len(production) + 1, np.int32)
    for node in range(len(production)):
        keys[node] = fragment_key(production[node], keys[trees.left[node]], keys[trees.right[node]])
        depth[node] = 1 + max(depth[trees.left[node]], depth[trees.right[node]])
    return keys, depth


def describe_subtrees(trees: Binary) -> Described:
    """Describe the fragments that have no site, with their counts in this block."""
    production = hash_columns(*productions(trees).T)
    keys, depth = _subtrees(trees, production)
    unique, places = number(keys[:-1])
    node = representatives(places, len(unique))
    return Described(
        keys=unique,
        rank=depth[node],
        production=production[node],
        left=keys[trees.left[node]],
        right=keys[trees.right[node]],
        counts=np.bincount(places, minlength=len(unique)),
        uses=np.zeros(len(node)),
    )


def numbers(keys: KeyArray, wanted: KeyArray) -> Int32Array:
    """Return where each wanted key stands among distinct ones in any order, or -1."""
    order = np.argsort(keys)
    return np.append(order, -1).astype(np.int32)[find_all(key_set(keys[order]), wanted)]


def inventory_of(parts: Sequence[Described], table: Productions) -> Inventory:
    """Merge the blocks' descriptions, and number the fragments."""
    described = join(parts)
    keys, places = number(described.keys)
    rows = representatives(places, len(keys))
    order = np.argsort(described.rank[rows], kind="stable")
    rows = rows[order]
    keys = keys[order]
    left, right = numbers(keys, np.concatenate([described.left[rows], described.right[rows]])).reshape(2, -1)
    production = numbers(hash_columns(*table.rows.T), described.production[rows])
    counts: Array = np.bincount(places, described.counts, len(keys))[order]
    uses: Array = np.bincount(places, described.uses, len(keys))[order]
    return Inventory(table, keys, production, left, right, counts, uses)
