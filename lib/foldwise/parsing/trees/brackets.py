"""Labelled bracket scores under the conventions of EVALB (Sekine and Collins 1997) with its COLLINS.prm."""

from collections.abc import Callable

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, KeyArray, offsets, owners
from foldwise.arrays.keys import hash_columns, number
from foldwise.parsing.trees.treebank import Trees

PUNCTUATION = [",", ":", "``", "''", "."]  # words with these tags in the reference do not count
SAME = {"PRT": "ADVP"}
MATCHED, FOUND, WANTED, EXACT, TREES = range(5)  # the columns of a tree's statistics
SCORES: dict[str, Callable[[Array], float]] = {
    "precision": lambda sums: 100 * sums[MATCHED] / max(sums[FOUND], 1),
    "recall": lambda sums: 100 * sums[MATCHED] / max(sums[WANTED], 1),
    "f1": lambda sums: 200 * sums[MATCHED] / max(sums[FOUND] + sums[WANTED], 1),
    "exact_match": lambda sums: 100 * sums[EXACT] / sums[TREES],
}
SIGNATURE = "labelled|no root, traces, function tags or punctuation|ADVP=PRT"


def first_difference(one: Trees, other: Trees) -> int | None:
    """The first of equally many trees whose words are not the same in both."""
    (first, words), (other_first, other_words) = (own.per_tree(own.nodes.word) for own in (one, other))
    unequal = np.flatnonzero(first != other_first)
    tree = unequal[0] - 1 if len(unequal) else len(first) - 1
    differ = (
        np.array(one.names, object)[words[: first[tree]]] != np.array(other.names, object)[other_words[: first[tree]]]
    )
    return int(owners(first)[differ.argmax()]) if differ.any() else int(tree) if len(unequal) else None


def _brackets(trees: Trees, counted: BoolArray, ids: dict[str, int]) -> tuple[KeyArray, Array]:
    """Each bracket's key, and its tree."""
    nodes, position = trees.nodes, offsets(counted)
    before = offsets(nodes.word >= 0)[:-1]
    start, end = position[before], position[before + nodes.size]
    kept = (nodes.word < 0) & (nodes.parent >= 0) & (start < end)
    label = np.array([ids.setdefault(SAME.get(name, name), len(ids)) for name in trees.names])[nodes.label]
    return hash_columns(label[kept], start[kept], end[kept]), owners(nodes.first)[kept]


def bracket_statistics(found: Trees, reference: Trees) -> Array:
    """Per tree. Both must have the same words."""
    counted, ids = (
        ~np.isin(reference.names, PUNCTUATION)[reference.per_tree(reference.nodes.label).items],
        dict[str, int](),
    )
    (one, tree), (other, other_tree) = _brackets(found, counted, ids), _brackets(reference, counted, ids)
    keys, place = number(np.concatenate([one, other]))
    both = np.minimum(*(np.bincount(own, minlength=len(keys)) for own in np.split(place, [len(one)])))
    home, size = np.zeros(len(keys), np.int64), len(reference.entry)
    home[place[: len(one)]] = tree
    matched, sizes = np.bincount(home, both, size), [np.bincount(own, minlength=size) for own in (tree, other_tree)]
    return np.column_stack([matched, *sizes, 2 * matched == sizes[0] + sizes[1], np.ones(size)])
