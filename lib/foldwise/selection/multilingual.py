"""Choosing for several source languages at once (Haffari 2009, section 6.3)."""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays.flat import BoolArray, Float64Array, Ragged
from foldwise.metrics.bleu import sentence_bleu


def combined_rank(scores: Sequence[Float64Array], eligible: BoolArray, weights: Sequence[float]) -> Float64Array:
    """Return minus the weighted sum of each line's ranks. Lines that tie share the mean of theirs."""
    from scipy.stats import rankdata  # slow to import

    total = np.zeros(len(eligible))
    for language_scores, weight in zip(scores, weights, strict=True):
        total[eligible] -= weight * rankdata(-language_scores[eligible])
    return total


def from_center(translations: Sequence[Ragged], center: Ragged, weights: Sequence[float]) -> Float64Array:
    """Return, per sentence, how far the languages' translations are from another one, such as their consensus."""
    distances = [1 - sentence_bleu(translation, center) for translation in translations]
    return np.array(weights) @ np.array(distances)


def pairwise(translations: Sequence[Ragged], weights: Sequence[float]) -> Float64Array:
    """Return, per sentence, how far the languages' translations are from each other."""
    return np.sum([from_center(translations, center, weights) for center in translations], axis=0)
