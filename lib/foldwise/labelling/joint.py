"""The joint model (Shen 2011, section 2): a sentence is a tiling with independent patterns."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Ragged, join, run_starts
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, KeySet, extend, find
from foldwise.labelling.counting import PatternTable

UNKNOWN_SCORE = -100.0  # of a word that no pattern covers; it gets the commonest label, which has number 0


def best_of(parts: Sequence[PatternTable]) -> PatternTable:
    """Keep only the likeliest of the patterns with the same words, in order of key.

    Patterns are independent, so no other is ever used.
    """
    table = join(parts)
    order = np.lexsort((*table.labels.T[::-1], -table.scores, table.keys))
    rows = order[run_starts(table.keys[order])]
    return PatternTable(table.keys[rows], table.labels[rows], table.scores[rows])


@kernel
def viterbi(index: KeySet, labels: Array, scores: Float64Array, sentences: Ragged) -> Int32Array:
    """Return each word's label in the likeliest tiling with patterns."""
    size = len(sentences.items)
    predicted = np.zeros(size, np.int32)
    # Per position: the score of the best tiling up to it, and the start and the pattern of that tiling's last tile.
    best = np.empty(size + 1)
    tile_start = np.empty(size + 1, np.int64)
    tile_pattern = np.empty(size + 1, np.int64)
    for sentence in range(len(sentences.first) - 1):
        first = sentences.first[sentence]
        last = sentences.first[sentence + 1]
        best[first] = 0
        best[first + 1 : last + 1] = -np.inf
        for start in range(first, last):
            key = NO_KEY
            for end in range(start + 1, min(start + labels.shape[1], last) + 1):
                key = extend(key, sentences.items[end - 1])
                row = find(index, key)
                if row >= 0:
                    score = best[start] + scores[row]
                elif end == start + 1:
                    score = best[start] + UNKNOWN_SCORE
                else:
                    continue
                if score > best[end]:
                    best[end] = score
                    tile_start[end] = start
                    tile_pattern[end] = row
        end = last
        while end > first:
            start = tile_start[end]
            if tile_pattern[end] >= 0:
                predicted[start:end] = labels[tile_pattern[end], : end - start]
            end = start
    return predicted
