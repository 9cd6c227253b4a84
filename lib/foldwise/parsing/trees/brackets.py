"""Labelled bracket scores under the conventions of EVALB (Sekine and Collins 1997) with its COLLINS.prm."""

from collections.abc import Callable

import numpy as np

from foldwise.arrays.flat import Array, BoolArray, KeyArray, offsets, owners
from foldwise.arrays.keys import hash_columns, number
from foldwise.parsing.trees.treebank import Trees

PUNCTUATION = [",", ":", "``", "''", "."]  # words with these tags in the reference do not count
SAME = {"PRT": "ADVP"}  # labels that count as another

# The columns of a tree's statistics.
MATCHED = 0  # brackets in both trees
PROPOSED = 1  # brackets in the parse
GOLD = 2  # brackets in the reference
EXACT = 3  # 1 if they all match
TREES = 4  # always 1

SCORES: dict[str, Callable[[Array], float]] = {
    "precision": lambda sums: 100 * sums[MATCHED] / max(sums[PROPOSED], 1),
    "recall": lambda sums: 100 * sums[MATCHED] / max(sums[GOLD], 1),
    "f1": lambda sums: 200 * sums[MATCHED] / max(sums[PROPOSED] + sums[GOLD], 1),
    "exact_match": lambda sums: 100 * sums[EXACT] / sums[TREES],
}
SIGNATURE = "labelled|no root, traces, function tags or punctuation|ADVP=PRT"


def first_difference(parses: Trees, reference: Trees) -> int | None:
    """Return the first of equally many trees whose words are not the same in both."""
    first, words = parses.per_tree(parses.nodes.word)
    gold_first, gold_words = reference.per_tree(reference.nodes.word)
    unequal = np.flatnonzero(first != gold_first)
    same_length = unequal[0] - 1 if len(unequal) else len(first) - 1  # so many trees, from the start
    end = first[same_length]
    differ = np.array(parses.names, object)[words[:end]] != np.array(reference.names, object)[gold_words[:end]]
    if differ.any():
        return int(owners(first)[differ.argmax()])
    return int(same_length) if len(unequal) else None


def _brackets(trees: Trees, counted: BoolArray, label_ids: dict[str, int]) -> tuple[KeyArray, Array]:
    """Return each bracket's key, and its tree. `counted` says which words count."""
    nodes = trees.nodes
    position = offsets(counted)
    words_before = offsets(nodes.word >= 0)[:-1]
    start = position[words_before]
    end = position[words_before + nodes.size]
    kept = (nodes.word < 0) & (nodes.parent >= 0) & (start < end)
    id_of_name = np.array([label_ids.setdefault(SAME.get(name, name), len(label_ids)) for name in trees.names])
    label = id_of_name[nodes.label]
    return hash_columns(label[kept], start[kept], end[kept]), owners(nodes.first)[kept]


def bracket_statistics(parses: Trees, reference: Trees) -> Array:
    """Return a row of statistics per tree. Both sides must have the same words."""
    gold_tags = reference.per_tree(reference.nodes.label).items
    counted = ~np.isin(reference.names, PUNCTUATION)[gold_tags]
    label_ids: dict[str, int] = {}
    proposed_keys, proposed_tree = _brackets(parses, counted, label_ids)
    gold_keys, gold_tree = _brackets(reference, counted, label_ids)
    keys, bracket = number(np.concatenate([proposed_keys, gold_keys]))
    proposed, gold = np.split(bracket, [len(proposed_keys)])
    in_both = np.minimum(np.bincount(proposed, minlength=len(keys)), np.bincount(gold, minlength=len(keys)))
    tree_of_bracket = np.zeros(len(keys), np.int64)
    tree_of_bracket[proposed] = proposed_tree
    trees = len(reference.entry)
    matched = np.bincount(tree_of_bracket, in_both, trees)
    proposed_counts = np.bincount(proposed_tree, minlength=trees)
    gold_counts = np.bincount(gold_tree, minlength=trees)
    exact = 2 * matched == proposed_counts + gold_counts
    return np.column_stack([matched, proposed_counts, gold_counts, exact, np.ones(trees)])
