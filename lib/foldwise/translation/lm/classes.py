"""Word classes by the exchange algorithm (Kneser and Ney 1993; Martin, Liermann and Ney 1998)."""

from typing import NamedTuple

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array, Ragged, offsets
from foldwise.arrays.jit import kernel
from foldwise.corpus.vocabulary import BEGIN

RARE = 0  # the class of words that the text does not have
BOUNDARY = 1  # the class of the mark between sentences
FIRST_FREE = 2  # the first class that words can move to
PASSES = 8  # over all words, at most
NO_WORDS = np.zeros(0, np.int32)


class _Neighbours(NamedTuple):
    """Per word, the other words seen next to it on one side, and how often."""

    words: Ragged
    counts: Int64Array


def _neighbours(words: Array, others: Array, size: int) -> _Neighbours:
    bigrams = words.astype(np.int64) * size + others
    pairs, counts = np.unique(bigrams[words != others], return_counts=True)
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
    class_count = len(sizes)
    beside = np.zeros(
        (2, class_count), np.int64
    )  # [side, class]: how often the class follows the word, and precedes it
    gain = np.zeros(class_count)  # per class: in log-likelihood, if the word joins it
    moved = 0
    for word in order:
        for side in range(2):
            for d in range(class_count):
                beside[side, d] = 0
            neighbours = sides[side]
            for neighbour in range(neighbours.words.first[word], neighbours.words.first[word + 1]):
                beside[side, classes[neighbours.words.items[neighbour]]] += neighbours.counts[neighbour]
        best = classes[word]
        for sign in (-1, 1):  # out of its class, and into the best one
            if sign == 1:
                for c in range(class_count):
                    gain[c] = 2 * (n_log_n[sizes[c]] - n_log_n[sizes[c] + counts[word]])
                    # The cell (c, c) gains from both sides at once, which the loops below count separately.
                    within = bigrams[0, c, c]
                    after = beside[0, c]
                    before = beside[1, c]
                    gain[c] += n_log_n[within + after + before + repeats[word]] + n_log_n[within]
                    gain[c] -= n_log_n[within + after] + n_log_n[within + before]
                for side in range(2):
                    for d in range(class_count):
                        if beside[side, d]:
                            row = bigrams[side, d]
                            added = beside[side, d]
                            for c in range(class_count):  # unsigned indices spare numba's test for negative ones
                                gain[c] += n_log_n[np.uint64(row[c] + added)] - n_log_n[np.uint64(row[c])]
                for c in range(FIRST_FREE, class_count):
                    if gain[c] > gain[best] + 1e-6:
                        best = c
                if best != classes[word]:
                    moved += 1
                classes[word] = best
            sizes[best] += sign * counts[word]
            for side in range(2):
                bigrams[side, best, best] += sign * repeats[word]
                for d in range(class_count):
                    bigrams[side, d, best] += sign * beside[side, d]
                    bigrams[1 - side, best, d] += sign * beside[side, d]
    return moved


def cluster(text: Ragged, size: int, count: int, known: Array = NO_WORDS) -> Int32Array:
    """Return a class for each of `size` word ids. There are `count` classes beside RARE and BOUNDARY.

    The first words may have `known` classes. Those stay, unless they are RARE.
    """
    stream = np.insert(text.items, text.first, BEGIN)
    before = stream[:-1]
    after = stream[1:]
    counts = np.bincount(before, minlength=size)
    order = np.argsort(-counts, kind="stable")
    order = order[(counts[order] > 0) & (order != BEGIN)]
    classes = np.full(size, RARE, np.int32)
    classes[BEGIN] = BOUNDARY
    # At first each of the commonest words has a class to itself, and the rest share the last.
    classes[order] = FIRST_FREE + np.minimum(np.arange(len(order)), count - 1)
    settled = np.flatnonzero(known != RARE)
    classes[settled] = known[settled]
    order = order[~np.isin(order, settled)]
    class_count = FIRST_FREE + count
    class_bigrams = classes[before] * class_count + classes[after]
    joint = np.bincount(class_bigrams, minlength=class_count * class_count).reshape(class_count, class_count)
    bigrams = np.ascontiguousarray(np.stack([joint.T, joint]))
    sizes = joint.sum(axis=1)
    successors = _neighbours(before, after, size)
    predecessors = _neighbours(after, before, size)
    repeats = np.bincount(before[before == after], minlength=size)
    n = np.arange(len(stream) + 1.0)
    n_log_n = n * np.log(np.maximum(n, 1))
    for _ in range(PASSES):
        moved = _exchange(order, (successors, predecessors), repeats, counts, classes, bigrams, sizes, n_log_n)
        if moved <= len(order) // 100:
            break
    return classes
