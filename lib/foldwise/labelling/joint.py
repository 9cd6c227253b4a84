"""The joint model (Shen 2011, section 2): a sentence is a tiling with independent patterns."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Ragged, join, run_starts
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, KeySet, extend, find
from foldwise.labelling.counting import Table

UNKNOWN_SCORE = -100.0  # of a word that no pattern covers; it gets the commonest label, which has number 0


def best_of(parts: Sequence[Table]) -> Table:
    """In order of key. Patterns are independent, so of those with the same words only the likeliest is ever used."""
    every = join(parts)
    order = np.lexsort((*every.labels.T[::-1], -every.scores, every.keys))
    rows = order[run_starts(every.keys[order])]
    return Table(every.keys[rows], every.labels[rows], every.scores[rows])


@kernel
def viterbi(index: KeySet, labels: Array, scores: Float64Array, sentences: Ragged) -> Int32Array:
    """Per word, its label in the likeliest tiling with patterns."""
    size = len(sentences.items)
    found, best = np.zeros(size, np.int32), np.empty(size + 1)
    begun, pattern = np.empty(size + 1, np.int64), np.empty(size + 1, np.int64)  # of the last tile before each word
    for sentence in range(len(sentences.first) - 1):
        first, last = sentences.first[sentence], sentences.first[sentence + 1]
        best[first], best[first + 1 : last + 1] = 0, -np.inf
        for start in range(first, last):
            key = NO_KEY
            for end in range(start + 1, min(start + labels.shape[1], last) + 1):
                key = extend(key, sentences.items[end - 1])
                row = find(index, key)
                score = best[start] + (scores[row] if row >= 0 else UNKNOWN_SCORE if end == start + 1 else -np.inf)
                if score > best[end]:
                    best[end], begun[end], pattern[end] = score, start, row
        while last > first:
            if pattern[last] >= 0:
                found[begun[last] : last] = labels[pattern[last], : last - begun[last]]
            last = begun[last]
    return found
