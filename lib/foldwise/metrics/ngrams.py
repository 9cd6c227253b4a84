"""Counting the n-grams that translations share with their references, for the metrics that the tuner uses."""

import numpy as np

from foldwise.arrays.flat import Float32Array, Int64Array, Ragged
from foldwise.arrays.jit import kernel
from foldwise.arrays.keys import NO_KEY, extend, find, key_set


@kernel
def clipped_matches(hypotheses: Ragged, first: Int64Array, references: Ragged, order: int) -> Float32Array:
    """Count matches as [hypothesis, n - 1]. Reference i goes with hypotheses `first[i]` to `first[i + 1]`."""
    matches = np.zeros((len(hypotheses.first) - 1, order), np.float32)
    for sentence in range(len(first) - 1):
        end = references.first[sentence + 1]
        count = 0
        keys = np.empty(order * (end - references.first[sentence]), np.uint64)
        for start in range(references.first[sentence], end):
            key = NO_KEY
            for position in range(start, min(start + order, end)):
                key = extend(key, references.items[position])
                keys[count] = key
                count += 1
        index = key_set(np.sort(keys[:count]))  # an n-gram that occurs again is found at its first place
        in_reference = np.zeros(count, np.int32)
        unmatched = np.empty(count, np.int32)
        for ngram in range(count):
            in_reference[find(index, keys[ngram])] += 1
        for hypothesis in range(first[sentence], first[sentence + 1]):
            for place in range(count):
                unmatched[place] = in_reference[place]
            for start in range(hypotheses.first[hypothesis], hypotheses.first[hypothesis + 1]):
                key = NO_KEY
                for n in range(min(order, hypotheses.first[hypothesis + 1] - start)):
                    key = extend(key, hypotheses.items[start + n])
                    place = find(index, key)
                    if place < 0:
                        break
                    matches[hypothesis, n] += unmatched[place] > 0
                    unmatched[place] -= 1
    return matches


def ngram_totals(sizes: Int64Array, order: int) -> Int64Array:
    """Return how many n-grams a sentence of each size has, as [sentence, n - 1]."""
    return np.maximum(sizes[:, None] - np.arange(order), 0)
