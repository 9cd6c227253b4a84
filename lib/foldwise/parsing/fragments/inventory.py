"""The distinct fragments that a grammar is made from. Blocks describe them by key, and the driver numbers them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, Float64Array, Int32Array, Int64Array, KeyArray, join
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, find_all, hash_columns, key_set, number, representatives
from foldwise.parsing.fragments.growing import SITE, Occurrences, fragment_key, productions
from foldwise.parsing.trees.binary import Binary

LABEL, LEFT_LABEL, RIGHT_LABEL, TERMINAL = range(4)  # the columns of a production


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
    rows, counts = rows[representatives(places, len(keys))], np.bincount(places, counts).astype(np.int64)
    order = np.lexsort(rows.T[::-1])
    return Productions(rows[order], counts[order])


@kernel
def with_parts(chosen: BoolArray, left: Int32Array, right: Int32Array) -> BoolArray:
    needed = np.append(chosen, False)
    for fragment in range(len(chosen) - 1, -1, -1):
        if needed[fragment]:
            needed[left[fragment]] = needed[right[fragment]] = True
    return needed[:-1]


@kernel
def summed(left: Int32Array, right: Int32Array, own: Float64Array) -> Float64Array:
    """Per fragment, the sum of a value over its productions, from that of its top one."""
    total = np.append(own, 0.0)
    for fragment in range(len(own)):
        total[fragment] += total[left[fragment]] + total[right[fragment]]
    return total[:-1]


def describe(trees: Binary, found: Occurrences, uses: Float64Array, wanted: BoolArray) -> Described:
    """The wanted fragments that this block speaks for, and their parts."""
    one, fragment = representatives(found.fragment, len(found.keys)), np.append(found.fragment, np.int32(SITE))
    left, right, chosen = fragment[found.left[one]], fragment[found.right[one]], wanted & found.owned
    rows, keys = np.flatnonzero(with_parts(chosen, left, right)), np.append(found.keys, NO_KEY)
    return Described(
        keys[rows],
        summed(left, right, np.ones(len(one)))[rows].astype(np.int32),
        hash_columns(*productions(trees).T)[found.node[one[rows]]],
        keys[left[rows]],
        keys[right[rows]],
        (found.counts * chosen)[rows],
        (uses * chosen)[rows],
    )


@kernel
def _subtrees(trees: Binary, production: KeyArray) -> tuple[KeyArray, Int32Array]:
    keys, depth = np.full(len(production) + 1, NO_KEY, np.uint64), np.zeros(len(production) + 1, np.int32)
    for node in range(len(production)):
        keys[node] = fragment_key(production[node], keys[trees.left[node]], keys[trees.right[node]])
        depth[node] = 1 + max(depth[trees.left[node]], depth[trees.right[node]])
    return keys, depth


def describe_subtrees(trees: Binary) -> Described:
    """The fragments that have no site, with their counts in this block."""
    production = hash_columns(*productions(trees).T)
    keys, depth = _subtrees(trees, production)
    unique, places = number(keys[:-1])
    one, counts = representatives(places, len(unique)), np.bincount(places, minlength=len(unique))
    return Described(
        unique, depth[one], production[one], keys[trees.left[one]], keys[trees.right[one]], counts, np.zeros(len(one))
    )


def numbers(keys: KeyArray, wanted: KeyArray) -> Int32Array:
    """Where each wanted key stands among distinct ones in any order, or -1."""
    order = np.argsort(keys)
    return np.append(order, -1).astype(np.int32)[find_all(key_set(keys[order]), wanted)]


def inventory_of(parts: Sequence[Described], table: Productions) -> Inventory:
    every = join(parts)
    keys, places = number(every.keys)
    one = representatives(places, len(keys))
    order = np.argsort(every.rank[one], kind="stable")

    def total(column: Array) -> Array:
        return np.bincount(places, column, len(keys))[order]

    one, keys = one[order], keys[order]
    left, right = numbers(keys, np.concatenate([every.left[one], every.right[one]])).reshape(2, -1)
    production = numbers(hash_columns(*table.rows.T), every.production[one])
    return Inventory(table, keys, production, left, right, total(every.counts), total(every.uses))
