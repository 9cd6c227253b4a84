"""BLEU (Papineni et al. 2002) on word ids, for the tuners' inner loops. Reported scores come from sacreBLEU."""

import math

import numpy as np

from foldwise.arrays.flat import Array, Float32Array, Float64Array, Int64Array, Ragged, lengths, owners
from foldwise.arrays.jit import hot
from foldwise.metrics.ngrams import clipped_matches, ngram_totals

ORDER = 4

# The columns of a sentence's statistics.
MATCHES = 0  # the first of ORDER columns: the clipped matches of n-grams
TOTALS = ORDER  # the first of ORDER columns: the hypothesis's n-grams
REFERENCE = 2 * ORDER  # the reference's length
STATISTICS = 2 * ORDER + 1  # how many columns there are


def bleu_statistics(hypotheses: Ragged, first: Int64Array, references: Ragged) -> Float32Array:
    """Return a row per hypothesis. Those from `first[i]` to `first[i + 1]` translate the sentence with reference i."""
    matches = clipped_matches(hypotheses, first, references, ORDER)
    totals = ngram_totals(lengths(hypotheses), ORDER)
    return np.column_stack([matches, totals, lengths(references)[owners(first)]]).astype(np.float32)


@hot
def bleu(statistics: Array) -> float:
    """Return BLEU, from 0 to 1.

    An order without a match counts as a small part of one, so that tiny dev sets still have a slope.
    """
    product = 1.0
    for n in range(ORDER):
        product *= max(statistics[MATCHES + n], 0.01) / max(statistics[TOTALS + n], 0.01)
    brevity = 1 - statistics[REFERENCE] / max(statistics[TOTALS], 0.01)
    brevity_penalty = math.exp(brevity) if brevity < 0 else 1.0
    return math.sqrt(math.sqrt(product)) * brevity_penalty


def sentence_bleu(hypotheses: Ragged, references: Ragged) -> Float64Array:
    """Return each sentence's BLEU, from 0 to 1, with one added to the counts above unigrams (Lin and Och 2004)."""
    statistics = bleu_statistics(hypotheses, np.arange(len(references.first)), references).astype(np.float64)
    added = np.arange(ORDER) > 0
    matches = statistics[:, MATCHES:TOTALS] + added
    totals = np.maximum(statistics[:, TOTALS:REFERENCE] + added, 1)
    brevity = np.minimum(1 - statistics[:, REFERENCE] / totals[:, 0], 0)
    return np.prod(matches / totals, axis=1) ** (1 / ORDER) * np.exp(brevity)
