"""chrF (Popović 2015) on character codes, for the tuner. Reported scores come from sacreBLEU."""

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int64Array, Ragged, lengths, owners
from foldwise.metrics.ngrams import clipped_matches, ngram_totals

ORDER = 6
RECALL = 4  # how much more it counts than precision: beta squared


def chrf_statistics(hypotheses: Ragged, first: Int64Array, references: Ragged) -> Float32Array:
    """Return rows as `bleu_statistics` does, for text without spaces.

    A row has the matches, the hypothesis's n-grams and the reference's.
    """
    matches = clipped_matches(hypotheses, first, references, ORDER)
    hypothesis_totals = ngram_totals(lengths(hypotheses), ORDER)
    reference_totals = ngram_totals(lengths(references)[owners(first)], ORDER)
    return np.hstack([matches, hypothesis_totals, reference_totals]).astype(np.float32)


def chrf(statistics: Array) -> float:
    """Return chrF, from 0 to 1."""
    matches, hypothesis_totals, reference_totals = statistics.reshape(3, ORDER)
    precision = float(np.mean(matches / np.maximum(hypothesis_totals, 1)))
    recall = float(np.mean(matches / np.maximum(reference_totals, 1)))
    return (1 + RECALL) * precision * recall / max(RECALL * precision + recall, 1e-9)
