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
    """Each tree is its only derivation."""
    base = trees.first[owners(trees.first)]
    left, right = (np.where(own < 0, -1, own - base).astype(np.int32) for own in (trees.left, trees.right))
    return Forests(trees.first, np.arange(len(rule) + 1), rule, left, right)


def expected(forests: Forests, model: Tensors) -> Array:
    counts = np.zeros(len(model.values))
    sums(forests, np.zeros(len(forests.parameter)), model, counts)
    return counts


def learn_states(treebank: Treebank, states: int, seed: int) -> Tensors:
    """The model is small and dense, so it is broadcast."""
    plain, keys = plain_of(treebank.labels, treebank.productions), hash_columns(*treebank.productions.rows.T)
    order = np.argsort(keys)
    keys, rule = keys[order], plain.rule[order]
    forests = treebank.blocks.map(
        lambda own: as_forests(
            own.trees, rule[find_all(key_set(keys), hash_columns(*growing.productions(own.trees).T))]
        )
    ).cache()

    def improved(model: Tensors) -> Tensors:
        shared = forests.context.broadcast(model)
        with released_after():
            counts = reduced(forests.map(lambda own: expected(own, shared.value)), lambda parts: np.sum(parts, axis=0))
        shared.destroy()
        return estimated(plain, counts, model.states)

    model = estimated(plain, np.bincount(plain.rule, treebank.productions.counts).astype(np.float64), 1)
    while model.states < states:
        model = split(plain, model, seed)
        for _ in range(ITERATIONS):
            model = improved(model)
        log.info(f"  {model.states} states for each category")
    return model
