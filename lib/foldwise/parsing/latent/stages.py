"""Hidden states on Spark: EM over the treebank's trees, after each split."""

import numpy as np

from foldwise.arrays.flat import Array, Int32Array, owners
from foldwise.arrays.keys import find_all, hash_columns, key_set
from foldwise.cluster.caches import released_after
from foldwise.cluster.exchanges import reduced
from foldwise.em.forests import Forests
from foldwise.parsing.fragments import growing
from foldwise.parsing.fragments.reading import Treebank
from foldwise.parsing.latent.states import estimated, plain_of, split
from foldwise.parsing.latent.sums import Tensors, sums
from foldwise.parsing.trees.binary import Binary
from foldwise.progress import log

ITERATIONS = 20  # after each split


def as_forests(trees: Binary, rule: Int32Array) -> Forests:
    """Return forests in which each tree is its only derivation."""
    base = trees.first[owners(trees.first)]

    def tails(children: Int32Array) -> Int32Array:
        return np.where(children < 0, -1, children - base).astype(np.int32)

    return Forests(trees.first, np.arange(len(rule) + 1), rule, tails(trees.left), tails(trees.right))


def expected(forests: Forests, model: Tensors) -> Array:
    """Return the expected count of each of the model's values. This is the E-step."""
    counts = np.zeros(len(model.values))
    sums(forests, np.zeros(len(forests.parameter)), model, counts)
    return counts


def learn_states(treebank: Treebank, states: int, seed: int) -> Tensors:
    """Split the states and run EM until there are enough. The model is small and dense, so it is broadcast."""
    plain = plain_of(treebank.labels, treebank.productions)
    keys = hash_columns(*treebank.productions.rows.T)
    order = np.argsort(keys)
    keys = keys[order]
    rule_of_key = plain.rule[order]

    def forests_of(block: growing.Block) -> Forests:
        node_keys = hash_columns(*growing.productions(block.trees).T)
        return as_forests(block.trees, rule_of_key[find_all(key_set(keys), node_keys)])

    forests = treebank.blocks.map(forests_of).cache()

    def improved(model: Tensors) -> Tensors:
        shared = forests.context.broadcast(model)
        with released_after():
            block_counts = forests.map(lambda block: expected(block, shared.value))
            counts = reduced(block_counts, lambda parts: np.sum(parts, axis=0))
        shared.destroy()
        return estimated(plain, counts, model.states)

    model = estimated(plain, np.bincount(plain.rule, treebank.productions.counts).astype(np.float64), 1)
    while model.states < states:
        model = split(plain, model, seed)
        for _ in range(ITERATIONS):
            model = improved(model)
        log.info(f"  {model.states} states for each category")
    return model
