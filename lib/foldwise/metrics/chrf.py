"""chrF (Popović 2015) on character codes, for the tuner. Reported scores come from sacreBLEU."""

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Int64Array, Ragged, lengths, owners
from foldwise.metrics.ngrams import clipped_matches, ngram_totals

ORDER = 6
RECALL = 4  # how much more it counts than precision: beta squared


def chrf_statistics(hypotheses: Ragged, first: Int64Array, references: Ragged) -> Float32Array:
    """As `bleu_statistics`, for text without spaces: the matches, the hypothesis's n-grams and the reference's."""
    totals = [ngram_totals(sizes, ORDER) for sizes in (lengths(hypotheses), lengths(references)[owners(first)])]
    return np.hstack([clipped_matches(hypotheses, first, references, ORDER), *totals]).astype(np.float32)


def chrf(statistics: Array) -> float:
    """From 0 to 1."""
    matches, *totals = statistics.reshape(3, ORDER)
    precision, recall = (float(np.mean(matches / np.maximum(own, 1))) for own in totals)
    return (1 + RECALL) * precision * recall / max(RECALL * precision + recall, 1e-9)
