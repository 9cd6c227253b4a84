"""Word classes by the exchange algorithm (Kneser and Ney 1993; Martin, Liermann and Ney 1998)."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, Ragged, offsets
from foldwise.arrays.jit import kernel
from foldwise.corpus.vocabulary import BEGIN

RARE, BOUNDARY, FIRST_FREE = 0, 1, 2  # RARE is the class of words that the text does not have
PASSES = 8


class _Neighbours(NamedTuple):
    """Per word, the other words seen next to it on one side, and how often."""

    words: Ragged
    counts: Int64Array


def _neighbours(words: Array, others: Array, size: int) -> _Neighbours:
    pairs, counts = np.unique((words.astype(np.int64) * size + others)[words != others], return_counts=True)
    first = offsets(np.bincount(pairs // size, minlength=size))
    return _Neighbours(Ragged(first, (pairs % size).astype(np.int32)), counts.astype(np.int64))


@kernel
def _exchange(
    order: Int64Array,
    sides: tuple[_Neighbours, _Neighbours],
    repeats: Int64Array,
    counts: Int64Array,
    classes: Int32Array,
    bigrams: Int64Array,
    sizes: Int64Array,
    n_log_n: Float64Array,
) -> int:
    """Move each word to the class in which the class bigram model is most likely. Returns how many moved.

    `bigrams[0, d, c]` counts class c before class d, and `bigrams[1, d, c]` c after d, so candidates are contiguous.
    """
    total = len(sizes)
    beside, gain = np.zeros((2, total), np.int64), np.zeros(total)
    moved = 0
    for word in order:
        for side in range(2):
            for d in range(total):
                beside[side, d] = 0
            near = sides[side]
            for k in range(near.words.first[word], near.words.first[word + 1]):
                beside[side, classes[near.words.items[k]]] += near.counts[k]
        best = classes[word]
        for sign in (-1, 1):  # out of its class, and into the best one
            if sign == 1:
                for c in range(total):
                    gain[c] = 2 * (n_log_n[sizes[c]] - n_log_n[sizes[c] + counts[word]])
                    # The cell (c, c) gains from both sides at once, which the loops below count separately.
                    own, after, before = bigrams[0, c, c], beside[0, c], beside[1, c]
                    gain[c] += n_log_n[own + after + before + repeats[word]] + n_log_n[own]
                    gain[c] -= n_log_n[own + after] + n_log_n[own + before]
                for side in range(2):
                    for d in range(total):
                        if beside[side, d]:
                            line, more = bigrams[side, d], beside[side, d]
                            for c in range(total):
                                gain[c] += n_log_n[np.uint64(line[c] + more)] - n_log_n[np.uint64(line[c])]
                for c in range(FIRST_FREE, total):
                    if gain[c] > gain[best] + 1e-6:
                        best = c
                moved += best != classes[word]
                classes[word] = best
            sizes[best] += sign * counts[word]
            for side in range(2):
                bigrams[side, best, best] += sign * repeats[word]
                for d in range(total):
                    bigrams[side, d, best] += sign * beside[side, d]
                    bigrams[1 - side, best, d] += sign * beside[side, d]
    return moved


def cluster(text: Ragged, size: int, count: int) -> Int32Array:
    """A class for each of `size` word ids."""
    stream = np.insert(text.items, text.first, BEGIN)
    before, after = stream[:-1], stream[1:]
    counts = np.bincount(before, minlength=size)
    order = np.argsort(-counts, kind="stable")
    order = order[(counts[order] > 0) & (order != BEGIN)]
    classes = np.full(size, RARE, np.int32)
    classes[BEGIN], classes[order] = BOUNDARY, FIRST_FREE + np.minimum(np.arange(len(order)), count - 1)
    total = FIRST_FREE + count
    joint = np.bincount(classes[before] * total + classes[after], minlength=total * total).reshape(total, total)
    bigrams, sizes = np.ascontiguousarray(np.stack([joint.T, joint])), joint.sum(axis=1)
    sides = _neighbours(before, after, size), _neighbours(after, before, size)
    repeats = np.bincount(before[before == after], minlength=size)
    n = np.arange(len(stream) + 1.0)
    n_log_n = n * np.log(np.maximum(n, 1))
    for _ in range(PASSES):
        if _exchange(order, sides, repeats, counts, classes, bigrams, sizes, n_log_n) <= len(order) // 100:
            break
    return classes
