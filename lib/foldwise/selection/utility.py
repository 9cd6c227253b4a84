"""Sentence scores from the counts of n-grams (Haffari 2009, sections 4.2.5 and 5.3.2)."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import Array, Float64Array, Int32Array, Int64Array
from foldwise.arrays.jit import kernel
from foldwise.selection.units import KINDS, Census, Counted, kinds

DIGITS = 12  # scores that are equal as fractions then tie, in whatever order they were added up


@kernel
def _means(first: Int64Array, kind: Array, unit: Int32Array, values: Float64Array, weights: Float64Array) -> Array:
    scores, sums, sizes = np.zeros(len(first) - 1), np.zeros(KINDS), np.zeros(KINDS)
    for sentence in range(len(scores)):
        sums[:], sizes[:] = 0, 0
        for at in range(first[sentence], first[sentence + 1]):
            sums[kind[at]] += values[unit[at]]
            sizes[kind[at]] += 1
        for k in range(KINDS):
            if sizes[k]:
                scores[sentence] += weights[k] * sums[k] / sizes[k]
    return scores


def by_kind(weights: Sequence[float]) -> Float64Array:
    """From the weights of kinds 1, 2 and so on."""
    return np.pad(np.array(weights, np.float64), (1, KINDS - 1 - len(weights)))


def weighted_means(counted: Counted, values: Array, weights: Sequence[float]) -> Float64Array:
    """Per sentence, the weighted sum over kinds of its units' mean value. A kind that it lacks counts as 0."""
    found = _means(counted.first, counted.kind, counted.unit, values.astype(np.float64), by_kind(weights))
    return found.round(DIGITS)


def coverage(counted: Counted, weights: Sequence[float]) -> Float64Array:
    """The weighted share of a sentence's n-grams that the other text has too."""
    return weighted_means(counted, counted.there > 0, weights)


def smoothed(counts: Array, tokens: Array | float, types: Array | float, epsilon: float) -> Float64Array:
    """A relative frequency, with epsilon added to the count of each type."""
    return (counts + epsilon) / (tokens + epsilon * np.maximum(types, 1))


def ngram_utility(
    counted: Counted, texts: Sequence[Census], weights: Sequence[float], epsilon: float, geometric: bool
) -> Float64Array:
    """Equations 5.3 and 5.4: how much likelier a sentence's n-grams are in the pool than in the training pairs."""
    order = kinds(counted.keys)
    here, there = (
        smoothed(counts, text.tokens[order], text.types[order], epsilon)
        for counts, text in zip((counted.here, counted.there), texts, strict=True)
    )
    return weighted_means(counted, np.log(here / there) if geometric else here / there, weights)
