"""Sentence scores from the counts of n-grams (Haffari 2009, sections 4.2.5 and 5.3.2)."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array
from foldwise.arrays.jit import kernel
from foldwise.selection.units import KINDS, Counted, UnitCensus, kinds

DIGITS = 12  # scores that are equal as fractions then tie, in whatever order they were added up


@kernel
def _means(first: Int64Array, kinds: Array, units: Int32Array, values: Float64Array, weights: Float64Array) -> Array:
    scores = np.zeros(len(first) - 1)
    sums = np.zeros(KINDS)
    counts = np.zeros(KINDS)
    for sentence in range(len(scores)):
        sums[:] = 0
        counts[:] = 0
        for occurrence in range(first[sentence], first[sentence + 1]):
            sums[kinds[occurrence]] += values[units[occurrence]]
            counts[kinds[occurrence]] += 1
        for kind in range(KINDS):
            if counts[kind]:
                scores[sentence] += weights[kind] * sums[kind] / counts[kind]
    return scores


def by_kind(weights: Sequence[float]) -> Float64Array:
    """Turn the weights of kinds 1, 2 and so on into an array that any kind can index."""
    return np.pad(np.array(weights, np.float64), (1, KINDS - 1 - len(weights)))


def weighted_means(counted: Counted, values: Array, weights: Sequence[float]) -> Float64Array:
    """Return, per sentence, the weighted sum over kinds of its units' mean value. A kind that it lacks counts as 0."""
    scores = _means(counted.first, counted.kind, counted.unit, values.astype(np.float64), by_kind(weights))
    return scores.round(DIGITS)


def coverage(counted: Counted, weights: Sequence[float]) -> Float64Array:
    """Return the weighted share of each sentence's n-grams that the other text has too."""
    return weighted_means(counted, counted.there > 0, weights)


def smoothed(counts: Array, tokens: Array | float, types: Array | float, epsilon: float) -> Float64Array:
    """Return relative frequencies, with epsilon added to the count of each type."""
    return (counts + epsilon) / (tokens + epsilon * np.maximum(types, 1))


def ngram_utility(
    counted: Counted, censuses: Sequence[UnitCensus], weights: Sequence[float], epsilon: float, geometric: bool
) -> Float64Array:
    """Return how much likelier each sentence's n-grams are in the pool than in training (equations 5.3 and 5.4)."""
    order = kinds(counted.keys)
    pool, training = censuses
    in_pool = smoothed(counted.here, pool.tokens[order], pool.types[order], epsilon)
    in_training = smoothed(counted.there, training.tokens[order], training.types[order], epsilon)
    ratios = in_pool / in_training
    return weighted_means(counted, np.log(ratios) if geometric else ratios, weights)
